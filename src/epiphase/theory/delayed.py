"""The growth of a small infection whose equation has delays.

With constant coefficients and no noise it is the rightmost characteristic root. Otherwise the past
is kept as the first few coefficients of its Legendre series, which obey a linear equation of their
own (Voelker, Kajić and Eliasmith, "Legendre memory units"). That replaces exp(-s τ) by Padé's
approximation, and leaves an equation without delays. More coefficients are kept as the degree of
the least squares rises, so that its error covers both.

In β S(t - τ) I(t - τ) with a random S, it is the past of the product that is kept.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from epiphase.model.core import Array, Index, Mask, Model
from epiphase.theory.block_growth import RANDOM, UNCONVERGED
from epiphase.theory.changes import Changes, Places
from epiphase.theory.characteristic import rightmost_root
from epiphase.theory.convergence import by_least_squares
from epiphase.theory.equation import Equation, Growth, Lagged
from epiphase.theory.mix import Shape
from epiphase.theory.moments import stays_positive
from epiphase.theory.motion import scattered
from epiphase.theory.setting import Needs, Setting, differs
from epiphase.theory.stationarity import why_no_law

_AIM = 1e-3
_MOST_LINES = 2


def _past_of(model: Model, places: Places) -> dict[str, Array]:
    """The present values at these places, as the past of the hosts and the environment."""
    return {x.name: places.variables[x.of] for x in model.delays if x.of not in model.infected}


def _elsewhere(setting: Setting) -> Places:
    """Other values of all that varies, at other times."""
    other = scattered(setting.centre, setting.directions, seed=2)
    return other.take(np.random.default_rng(0).permutation(len(other.regime)))


def why_past_obstructs(model: Model, setting: Setting, equation: Equation) -> str | None:
    """A reason, if the past of varying surroundings acts in a way that is not allowed for.

    It may act only as one factor on all the terms in a compartment's past at the same lag.
    """
    past = _past_of(model, _elsewhere(setting))
    if not past:
        return None
    here, reason = (
        setting.samples,
        "none: no method is known for this delay in varying surroundings",
    )
    if differs(equation.everywhere(here), equation.everywhere(here.moved(past))).any():
        return reason
    cells = np.arange(equation.count)
    for term in equation.lagged:
        true = term.at(cells, here.moved(past), 6)
        output, factor = _factored(model, setting, term, cells, here, _elsewhere(setting))
        by_column, by_source = factor[:, :, None], factor[:, :, None, None]
        drift, noise, jumps = output.parts
        product = Changes(drift * by_column, noise * by_source, jumps * by_source, output.rates)
        if differs(true, product).any():
            return reason
        lags = {x.lag for x in model.delays if x.name in past}
        for lag in lags:
            own = {x.name: past[x.name] for x in model.delays if x.name in past and x.lag == lag}
            acts = differs(term.at(cells, here, 6), term.at(cells, here.moved(own), 6)).any()
            if acts and lag != term.formula:
                return reason
    return None


@np.errstate(all="ignore")
def _factored(
    model: Model,
    setting: Setting,
    term: Lagged,
    cells: Index,
    now: Places,
    then: Places,
    nodes: int = 6,
) -> tuple[Changes, Array]:
    """The term `now` with the past at the centre; and its factor [cell, place, column] `then`."""
    samples = setting.centre.samples
    strength = np.abs(term.at(cells[:1], samples, 2).drift[0]).sum(axis=(1, 2))
    usual = samples.take(np.full(len(now.regime), strength.argmax()))
    output = term.at(cells, now.moved(_past_of(model, usual)), nodes)
    base, moved = (term.at(cells, usual.moved(_past_of(model, x)), 2) for x in (usual, then))
    weight = (base.drift**2).sum(axis=2)
    factor = np.where(weight > 0, (moved.drift * base.drift).sum(axis=2) / weight, 1.0)
    return output, factor


def is_cooperative(systems: Sequence[Changes]) -> Mask:
    """[cell]: whether the infected stay positive. The present comes first, then the pasts."""
    positive = stays_positive(systems[0]).all(axis=1)
    for past in systems[1:]:
        positive &= (past.drift >= 0).all(axis=(1, 2, 3)) & ~past.noise.any(axis=(1, 2, 3, 4))
        positive &= ~past.jumps.any(axis=(1, 2, 3, 4))
    return np.asarray(positive)


def delayed_growth(
    model: Model, setting: Setting, equation: Equation, needs: Needs, orders: Sequence[float]
) -> Growth:
    found = Growth.unknown(equation.count, len(orders), UNCONVERGED)
    if reason := why_no_law(setting, needs):
        found.method[:] = RANDOM + reason
        return found
    if setting.centre.cycle is not None and setting.closure(needs).directions:
        return found
    surroundings, samples = setting.surroundings(needs), setting.samples
    systems = [equation.everywhere(samples), *equation.pasts(samples)]
    quiet = np.full(equation.count, not surroundings.varies)
    for system in systems:
        quiet &= ~system.noise.any(axis=(1, 2, 3, 4)) & ~system.acting_jumps.any(axis=(1, 2, 3, 4))
    for cell in np.flatnonzero(quiet).tolist():
        present, *past = (system.drift[cell, 0] for system in systems)
        rate, error = rightmost_root(present, past, [term.lag[cell] for term in equation.lagged])
        method = "characteristic root" if np.isfinite(rate) else "none: the delay is too long"
        found.settle(cell, rate, error, method)
        found.moments[:, cell] = np.multiply(orders, rate if abs(rate) > error else np.nan)

    for cell in np.flatnonzero(~quiet).tolist():
        one = equation.part(np.array([cell]), np.arange(equation.size))
        lines = [
            (term, int(column))
            for term, system in zip(one.lagged, systems[1:], strict=True)
            for column in np.flatnonzero(system.links[cell].any(axis=0))
        ]
        if len(lines) <= _MOST_LINES and not any(x.jumps.any() for x in systems[1:]):
            remembering = partial(_with_memory, model, setting, one, lines)
            shape = Shape.PLANE if is_cooperative(systems)[cell] else Shape.SPHERE
            (rate,), (error,) = by_least_squares(surroundings, remembering, _AIM, shape)
            if np.isfinite(rate):
                found.settle(cell, rate, error, "least squares, with the past as a Legendre series")
    return found


def _with_memory(
    model: Model, setting: Setting, equation: Equation, lines: list[tuple[Lagged, int]], degree: int
) -> Equation:
    """For one cell: the equation without delays, in x and the series of each (term, column)."""
    order, size = (3 if len(lines) == 1 else 2) * degree // 2, equation.size
    row, column = np.indices((order, order))
    decay = (2 * row + 1) * np.where(row < column, -1.0, (-1.0) ** (row - column + 1))
    extra = order * sum(term.lag[0] > 0 for term, _ in lines)

    def at(cells: Index, places: Places, nodes: int) -> Changes:
        system = equation.at(cells, places, nodes)
        system = system.map(lambda x: np.pad(x, [(0, 0)] * (x.ndim - 2) + [(0, extra)] * 2))
        first = size
        for term, k in lines:
            output, factor = _factored(model, setting, term, cells, places, places, nodes)
            if term.lag[0] == 0:
                system.drift[..., :size, k] += output.drift[..., k] * factor[..., k, None]
                system.noise[..., :size, k] += output.noise[..., k] * factor[..., k, None, None]
                continue
            series, first = slice(first, first + order), first + order
            system.drift[..., series, series] = decay / term.lag[0]
            system.drift[..., series, k] = -decay[:, 0] * factor[..., k, None] / term.lag[0]
            system.drift[..., :size, series] = output.drift[..., k, None]
            system.noise[..., :size, series] = output.noise[..., k, None]
        return system

    return Equation(1, size + extra, at)
