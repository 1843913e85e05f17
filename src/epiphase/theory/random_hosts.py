"""Hosts that noise keeps moving. The growth rate is then an average over their stationary law.

For infected compartments that do not feed each other both ways, each grows at the mean of
a(x) - v(x)/2, with a its per-capita drift, v its squared per-capita noise, and x the hosts.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.model.core import Array, Model, Values
from epiphase.theory import stationary
from epiphase.theory.equilibrium import conserved_by_hosts
from epiphase.theory.exponents import exponents
from epiphase.theory.host_line import HostLine, find_line
from epiphase.theory.host_noise import host_coefficients, host_slopes, keep_their_signs
from epiphase.theory.hosts import relevant_hosts
from epiphase.theory.linear import Linearised, linearise
from epiphase.theory.regime import Regime

_PAIRS = 24


@dataclass(frozen=True)
class Average:
    method: str
    rate: float = np.nan
    error: float = np.nan


def _declined(reason: str) -> Average:
    return Average(f"none: the disease-free state is random, and {reason}")


@np.errstate(all="ignore")
def averaged_growth(
    model: Model, values: Values, regime: Regime, seeded: NDArray[np.bool_]
) -> Average:
    """For the one cell in `values`: the largest rate among the `seeded` infected compartments."""
    if regime.periodic:
        return _declined("its coefficients change in time")
    hosts, rest = relevant_hosts(model), regime.states[:, :, 0]
    positive = bool(keep_their_signs(model, values, regime)[0])
    scattered = _scatter(model, rest, positive=True)
    _, groups = next(linearise(model, values, scattered).blocks())
    if any(len(group) > 1 and seeded[group].any() for group in groups):
        return _declined("no quadrature applies to infected compartments that feed each other")

    _, noise = host_coefficients(model, values, scattered)
    conserved = conserved_by_hosts(model, values, rest, hosts)
    weighted = np.nan_to_num(conserved.weight[0, :, None] * noise[:, :, 0])
    leak = np.abs(conserved.projector[0] @ weighted).max(axis=1)
    if (leak > 1e-9 * np.abs(weighted).max(axis=1)).any() or not regime.attracts[0]:
        return _declined("nothing restores it, so it has no stationary law")

    at_rest = linearise(model, values, regime.states)
    growth = _ito_growth(at_rest)[seeded]
    rounding = 1e-13 * (np.abs(at_rest.infections).max() + np.abs(growth).max())
    reachable = scattered if positive else _scatter(model, rest, positive=False)
    if (
        _is_affine(host_coefficients(model, values, reachable)[0][:, 0])
        and _is_affine(_ito_growth(linearise(model, values, reachable))[seeded])
        and _mean_is_the_equilibrium(model, values, regime, scattered, positive)
    ):
        return Average("formula: linear in the exact mean", growth.max(), rounding)

    line = find_line(model, values, rest)
    if line is None:
        return _declined("no quadrature applies")
    if not line.law_is_single_well:
        return _declined("the hosts can die out, or have several lasting levels")
    if not _line_attracts(model, values, line):
        return _declined("the hosts may leave the line on which its law is known")
    means = [
        line.average(row) for row in _ito_growth(linearise(model, values, line.states))[seeded]
    ]
    rates, errors = np.transpose(means)
    if not np.isfinite(rates).all():
        return _declined("the growth rate has no mean under its law")
    method = "quadrature: stationary law of the uninfected"
    return Average(method, rates.max(), errors.max() + rounding)


def _scatter(model: Model, rest: Array, positive: bool) -> Array:
    """[compartment, 1, node]: States over twelve decades, their partners, then the midpoints."""
    hosts, random = list(relevant_hosts(model)), np.random.default_rng(0)
    sizes = (rest[hosts].sum() or 1.0) * np.geomspace(1e-6, 1e6, _PAIRS)
    first, second = sizes * random.uniform(0.05 if positive else -1, 1, (2, len(hosts), _PAIRS))
    states = np.repeat(rest[..., None], 3 * _PAIRS, axis=2)
    states[hosts, 0] = np.hstack([first, second, (first + second) / 2])
    return states


def _is_affine(samples: Array) -> bool:
    """For samples[function, node] on `_scatter`: is each midpoint's value the mean of its ends?"""
    first, second, middle = np.split(samples, 3, axis=1)
    size = np.abs(first) + np.abs(second)
    size = size + np.median(size, axis=1, keepdims=True)
    return bool((np.abs((first + second) / 2 - middle) <= 1e-12 * size).all())


def _ito_growth(system: Linearised) -> Array:
    """[compartment, node] for one cell: a - v/2, the Itô drift of each one's logarithm."""
    squares = (np.einsum("nwii->inw", system.noise[0]) ** 2).sum(axis=2)
    return np.einsum("nii->in", system.drift[0]) - squares / 2


def _mean_is_the_equilibrium(
    model: Model, values: Values, regime: Regime, scattered: Array, positive: bool
) -> bool:
    """Whether E[x] = x* under the stationary law, for hosts with an affine drift.

    Taking means in the equation drops the noise only if its integral is a true martingale, which
    holds if the noise grows at most linearly. Faster noise gives a strict local martingale, and a
    smaller mean. The mean must also exist: it does for hosts that stay positive, and else if the
    first or second moment of the linear part decays.
    """
    _, far = host_coefficients(model, values, 1e20 * scattered)
    _, farther = host_coefficients(model, values, 1e40 * scattered)
    if not (np.abs(farther) <= (1 + 1e-9) * 1e20 * np.abs(far)).all():
        return False
    if positive:
        return True
    _, noise = host_coefficients(model, values, _scatter(model, regime.states[:, :, 0], False))
    if not _is_affine(noise.reshape(-1, noise.shape[-1])):
        return False
    system = host_slopes(model, values, regime.states)
    moments = exponents(system, regime.period, [1, 2]).moments
    return bool((moments <= 1e-12 * np.abs(system.drift).max()).any())


def _line_attracts(model: Model, values: Values, line: HostLine) -> bool:
    """Whether a small departure from the line decays, as an excluded competitor must.

    The departure u obeys a linear equation along the line. Each of its blocks must be one
    compartment with a negative mean growth, or have constant coefficients and be stable.
    """
    if len(line.direction) == 1:
        return True
    others = np.delete(np.arange(len(line.direction)), line.pivot)

    def transverse(matrices: Array) -> Array:
        along = line.direction[:, None] * matrices[..., line.pivot, None, :]
        across = (matrices - along)[..., others[:, None], others]
        gross = (np.abs(matrices) + np.abs(along))[..., others[:, None], others]
        return np.where(np.abs(across) > 1e-12 * gross, across, 0.0)

    slopes = host_slopes(model, values, line.states)
    system = Linearised(*map(transverse, (slopes.drift, slopes.infections, slopes.noise)))
    cell, groups = next(system.blocks())
    for group in groups:
        block = system.take(cell, group)
        if len(group) == 1:
            growth = _ito_growth(block)[0]
            decays = not growth.any() or sum(line.average(growth)) < 0
        else:
            parts = (block.drift, block.infections, block.noise)
            middle = Linearised(*(part[:, [stationary.NODES // 2]] for part in parts))
            found = exponents(middle, np.zeros(1), [2])
            decays = (
                np.allclose(block.drift, middle.drift, rtol=1e-9, atol=0)
                and np.allclose(block.noise, middle.noise, rtol=1e-9, atol=0)
                and np.fmin(found.rate, found.moments[0])[0] <= 1e-12 * np.abs(middle.drift).max()
            )
        if not decays:
            return False
    return True
