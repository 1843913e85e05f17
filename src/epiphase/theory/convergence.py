"""Least squares for a block's cells: the frame for each, the scale of its errors, and the tails."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epiphase.model.core import Array, Index
from epiphase.theory.changes import Changes
from epiphase.theory.equation import Equation
from epiphase.theory.mix import Frame, Shape, centred_frame, log_growth, simplex_frame
from epiphase.theory.moments import stays_positive
from epiphase.theory.poisson import Estimate, converge, least_squares
from epiphase.theory.roots import rightmost
from epiphase.theory.surroundings import Surroundings

WORST = 1e-2
"""The largest error of a rate that is given, relative to the slowest turnover or to the rate."""
# Where a rate can be negative, only errors this small show that the mix keeps to the simplex.
_TRUSTED, _TRUSTED_IF_RARE = 1e-4, 1e-3


@np.errstate(all="ignore")
def by_least_squares(
    surroundings: Surroundings,
    equation_for: Callable[[int], Equation],
    aim: float,
    signed_shape: Shape = Shape.SPHERE,
) -> tuple[Array, Array]:
    """[cell]: the rate and its error, or NaN. The equation may depend on the degree.

    `signed_shape` is for cells in which a coordinate can be negative.
    """
    first, basis = equation_for(2), surroundings.basis(4)
    rate, error = np.full((2, first.count), np.nan)
    if basis is None:
        return rate, error
    for cells in first.batches(basis.places):
        system = first.at(cells, basis.places, basis.mark_nodes)
        scale, typical = _turnover(system, basis.weights)
        # Rates that are negative now and then, as an Ornstein-Uhlenbeck rate is, may do no harm.
        diagonal = ~(system.noise * (1 - np.eye(first.size))).any(axis=(1, 2, 3, 4))
        negative = ~stays_positive(system) @ basis.weights
        positive = (diagonal & (negative < 0.1)) | (first.size == 1)
        positive &= np.isfinite(typical).all(axis=(1, 2))
        signed = np.flatnonzero(~positive & np.isfinite(typical).all(axis=(1, 2)))
        for some in (np.flatnonzero(positive), *signed[:, None]):
            if len(some):
                frame = simplex_frame(typical[some]) if positive[some[0]] else signed_shape
                chosen = cells[some]
                rate[chosen], error[chosen] = _converged(
                    surroundings, equation_for, chosen, frame, scale[some], aim
                )
        # If they do, the mix leaves the simplex, and no residual on it shows the error of that.
        trusted = np.where(negative < 0.01, _TRUSTED_IF_RARE, _TRUSTED) * scale
        leaves = positive & (negative > 0) & (first.size > 1) & ~(error[cells] <= trusted)
        for some in np.flatnonzero(leaves)[:, None]:
            rate[cells[some]], error[cells[some]] = _converged(
                surroundings, equation_for, cells[some], signed_shape, scale[some], aim
            )
        error[cells] += 1e-13 * scale
        rate[cells[~(error[cells] <= WORST * np.maximum(scale, np.abs(rate[cells])))]] = np.nan
    return rate, np.where(np.isnan(rate), np.nan, error)


def _turnover(system: Changes, weights: Array) -> tuple[Array, Array]:
    """[cell]: the slowest rate at which a compartment changes; and a typical drift of ln x."""
    own = np.stack(
        [log_growth(system.block(np.array([i]))) for i in range(system.drift.shape[-1])], axis=-1
    )
    mean = np.einsum("cpij,p->cij", system.mean_drift, weights)
    noise = np.einsum("cpkii,p->ci", system.noise**2, weights)
    noise += np.einsum("cpj,cpjii,p->ci", system.rates, np.minimum(system.jumps**2, 1), weights)
    rates = np.einsum("cpii,p->ci", np.abs(system.drift), weights) + noise / 2
    eye = np.eye(mean.shape[-1])
    scale = np.maximum(rates.min(axis=1), rightmost(np.abs(mean) * (1 - eye)) / 10)
    logs = np.einsum("cpi,p->ci", np.where(np.isfinite(own), own, 0.0), weights)
    return np.maximum(scale, np.abs(rightmost(mean))), mean * (1 - eye) + logs[..., None] * eye


def _converged(
    surroundings: Surroundings,
    equation_for: Callable[[int], Equation],
    chosen: Index,
    simplex: Frame | Shape,
    scale: Array,
    aim: float,
) -> tuple[Array, Array]:
    """For the `chosen` cells on the simplex, or for one cell and another shape."""
    tails = _in_the_tails(surroundings, equation_for(2), chosen)

    def estimate(degree: int, cells: Index) -> Estimate | None:
        basis, equation = surroundings.basis(degree), equation_for(degree)
        if basis is None:
            return None

        def system_of(some: Index) -> Changes:
            return equation.at(chosen[cells[some]], basis.places, basis.mark_nodes)

        if isinstance(simplex, Shape):
            frame = centred_frame(system_of(cells), basis.weights, simplex)
        else:
            frame = simplex.take(cells)
        found = least_squares(system_of, frame, basis, degree) if frame else None
        unresolved = surroundings.unresolved(basis) * scale[cells]
        return replace(found, unseen=tails[cells] + unresolved) if found else None

    return converge(estimate, scale, aim)


def _in_the_tails(surroundings: Surroundings, equation: Equation, cells: Index) -> Array:
    """[cell]: what the law's tails may add beyond all nodes. It is large if λ is infinite."""
    places, density = surroundings.law.tails()
    system = equation.at(cells, places, 2)
    size = rightmost(np.abs(system.drift) + (system.noise**2).sum(axis=2))
    return 100 * np.where(density > 0, size, 0.0) @ density
