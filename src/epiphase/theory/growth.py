"""The derived growth rate and moment exponents of a small infection, by the method that fits."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epiphase.model import structure
from epiphase.model.core import Array, Columns, Model, Values, count_cells, take
from epiphase.theory.background import averaged_growth, is_random
from epiphase.theory.direction import two_compartments
from epiphase.theory.linear import Linearised, linearise
from epiphase.theory.periodic import backgrounds, floquet
from epiphase.theory.reproduction import reproduction_number
from epiphase.theory.roots import rightmost

_ROUNDING = 1e-13
# By rising difficulty: a cell reports the hardest method that it needed.
_METHODS = (
    "formula",
    "eigenvalue",
    "quadrature: mean over one period",
    "Floquet exponent",
    "quadrature: stationary law of the infection's mix",
    "none: no method is known for these coupled compartments under noise",
)


def derive(model: Model, values: Values, orders: Sequence[float] = ()) -> Columns:
    """R0, and the growth rate with its error and method; NaN where nothing can be derived."""
    growth = derive_growth(model, values, orders)
    return {"r0": reproduction_number(model, values), **growth}


def derive_growth(model: Model, values: Values, orders: Sequence[float] = ()) -> Columns:
    return structure.by_case(lambda case, cells: _one_case(case, cells, orders), model, values)


def _one_case(model: Model, values: Values, orders: Sequence[float]) -> Columns:
    count = count_cells(values)
    found = np.full((2 + len(orders), count), np.nan)
    method = np.empty(count, object)
    method[:] = _why_not(model)
    for cells, states, times in (
        backgrounds(model, values) if structure.has_linear_limit(model) else ()
    ):
        some = take(values, cells)
        found[:, cells], kind = _exponents(linearise(model, some, states, times), times, orders)
        method[cells] = np.array(_METHODS, object)[kind]
        for index in np.flatnonzero(is_random(model, some, states, times)):
            rate, error, name = np.nan, np.nan, ""
            if times.shape[1] == 1:
                one = take(some, slice(index, index + 1))
                rate, error, name = averaged_growth(model, one, states[:, index])
            found[:, cells[index]] = rate, error, *np.full(len(orders), np.nan)
            unknown = "none: the disease-free state is random, and no quadrature applies"
            method[cells[index]] = name if np.isfinite(rate) else unknown
    failed = np.flatnonzero(np.isnan(found[0]))
    found[1, failed] = np.nan
    reason = "none: the equation of a small infection is undefined or not linear"
    method[failed] = [text if text.startswith("none") else reason for text in method[failed]]
    moments = {
        f"moment_exponent_{p:g}_theory": row for p, row in zip(orders, found[2:], strict=True)
    }
    return {
        "growth_rate_theory": found[0],
        "growth_rate_theory_error": found[1],
        "growth_rate_method": method,
        **moments,
    }


def _why_not(model: Model) -> str:
    if not model.infected:
        return "none: the model lists no infected compartment"
    if not structure.has_linear_limit(model):
        if min(structure.infection_orders(model)) <= 0:
            return (
                "none: infection or its noise goes on at zero infected, so no growth rate applies"
            )
        return "none: no growth rate applies, as zero infected is absorbing or not left linearly"
    if structure.depends_on_time(model):
        return "none: the coefficients change in time, and no periodic disease-free state was found"
    return "none: the population does not settle without the disease"


@np.errstate(all="ignore")
def _exponents(
    system: Linearised, times: Array, orders: Sequence[float]
) -> tuple[Array, NDArray[np.intp]]:
    """[rate, error, then each moment; cell], and the method: the largest over the blocks."""
    found = np.full((2 + len(orders), len(times)), -np.inf)
    kind = np.zeros(len(times), np.intp)
    for cells, groups in system.blocks():
        for block in groups:
            part, way = _block(system.take(cells, block), times[cells, -1], orders)
            found[:, cells] = np.maximum(found[:, cells], part)
            kind[cells] = np.maximum(kind[cells], way)
    return found, kind


def _block(
    system: Linearised, period: Array, orders: Sequence[float]
) -> tuple[Array, NDArray[np.intp]]:
    drift, noise = system.drift, system.noise
    size, periodic = drift.shape[-1], drift.shape[1] > 1
    # Noise that scales all compartments alike commutes with the drift, and only adds Itô's term.
    scalar = noise[..., :1, :1]
    uneven = np.abs(noise - scalar * np.eye(size)) > 1e-14 * np.abs(scalar)
    mixing = np.flatnonzero(uneven.any(axis=(1, 2, 3, 4)))
    variance, error = _over_period((scalar**2).sum(axis=(2, 3, 4)))
    if size == 1:
        rate, slack = _over_period(drift[..., 0, 0])
    else:
        rate, slack = floquet(drift, period) if periodic else (rightmost(drift[:, 0]), 0 * error)
    gross = np.abs(np.einsum("cnii->cni", system.infections - drift)).max(axis=(1, 2))
    rounding = _ROUNDING * (gross + np.abs(rate) + variance)

    def exponent(order: float) -> Array:
        value = rate + (order - 1) * variance / 2
        return np.where(np.abs(value) <= rounding, 0.0, value)

    found = np.array([exponent(0), error + slack + rounding, *(p * exponent(p) for p in orders)])
    way = np.full(len(drift), 2 * periodic + (size > 1))
    found[:, mixing], way[mixing] = np.nan, 5
    if len(mixing) and not periodic:
        a, b = drift[mixing, 0], noise[mixing, 0]
        found[2:, mixing] = np.reshape([_moment(a, b, p) for p in orders], (-1, len(mixing)))
        if size == 2:
            found[:2, mixing], way[mixing] = two_compartments(a, b), 4
            found[1, mixing] += rounding[mixing]
    return found, way


def _over_period(samples: Array) -> tuple[Array, Array]:
    if samples.shape[1] == 1:
        return samples[:, 0], np.zeros(len(samples))
    mean = samples[:, :-1].mean(axis=1)
    return mean, np.abs(mean - samples[:, :-1:2].mean(axis=1))


def _moment(a: Array, b: Array, order: float) -> Array:
    """The first two moments obey linear equations of their own; the first if signs are kept."""
    eye = np.eye(a.shape[-1])
    if order == 1:
        return np.where((b * (1 - eye)).any(axis=(1, 2, 3)), np.nan, rightmost(a))
    if order != 2:
        return np.full(len(a), np.nan)
    squares = (
        np.kron(x, eye) + np.kron(eye, x) + sum(np.kron(y, y) for y in ys)
        for x, ys in zip(a, b, strict=True)
    )
    return np.array([rightmost(square[None])[0] for square in squares])
