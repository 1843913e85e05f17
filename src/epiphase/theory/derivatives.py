"""How R0 and the growth rate change with each parameter, at one set of values.

Either may be known only as numbers, so both are differentiated numerically: the slope is that of
the quartic through five values. Parabolas through three of them give its error, to which the error
of the values is added. Where the slopes to the left and to the right differ, as when two strains
have the same R0, there is no derivative, and none is given.

A parameter takes with it all that is a formula in it. One that is itself a formula is moved alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import polynomial

from epiphase.model.core import Array, Model, Values, count_cells, symbol, take
from epiphase.theory.growth import derive_growth
from epiphase.theory.noise_centre import NoCentreError, noise_centres
from epiphase.theory.published_r0 import published_r0
from epiphase.theory.reproduction import reproduction_number
from epiphase.theory.work import counted

SECONDS = 3.0  # nominal ones, of counted work, for each of the two; unless all are asked for
_CENTRAL, _FORWARD = np.array([-2.0, -1, 1, 2]), np.array([1.0, 2, 3, 4])
_STEPS = 1e-3, 4e-2  # the least and the most, relative to the parameter
_ROUNDING = 1e-11  # a growth rate with a larger error is numerical
_TOLERANCE = 0.01  # of a slope: the most by which the parabolas' may differ from it
_NEGLIGIBLE = 1e-6  # of the largest slope, with each in units of its parameter

Function = Callable[[Values], tuple[Array, Array]]
"""Cells -> a quantity, and its error."""


@dataclass
class Derivatives:
    """By parameter. Those that are None do not exist, could not be found, or were `skipped`."""

    value: dict[str, float | None] = field(default_factory=dict)
    error: dict[str, float | None] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)


def r0_elasticities(model: Model, r0: float, seconds: float) -> Derivatives:
    """(p / R0) ∂R0/∂p, of the model's own `r0` if it has one."""

    def relative(values: Values) -> tuple[Array, Array]:
        found = (reproduction_number if model.r0 is None else published_r0)(model, values)
        return found / r0, np.zeros_like(found)

    formulas = [*model.without_noise.formulas, *([] if model.r0 is None else [model.r0])]
    used = {x.name for formula in formulas for x in formula.free_symbols}
    found = _differentiate(model, relative, 1.0, 0.0, used, seconds)
    for name, slope in found.value.items():
        found.value[name] = slope and slope * model.parameters[name] + 0.0
    return found


def growth_rate_derivatives(
    model: Model, rate: float, error: float, seconds: float, cell_seconds: float
) -> Derivatives:
    """∂λ/∂p. Its elasticity would be infinite at the threshold, where it is of most interest.

    `cell_seconds` is the work of deriving `rate`. A numerical λ takes as much again in each cell,
    and may not be worth starting on.
    """
    if error > _ROUNDING and len(_CENTRAL) * cell_seconds > seconds:
        names = list(model.own_parameters)
        return Derivatives(dict.fromkeys(names), dict.fromkeys(names), names)

    def growth(values: Values) -> tuple[Array, Array]:
        try:
            centres = noise_centres(model, values) if model.equilibria else {}
        except NoCentreError:
            return np.full(count_cells(values), np.nan), np.zeros(count_cells(values))
        found = derive_growth(model, {**values, **centres})
        return found["growth_rate_theory"], found["growth_rate_theory_error"]

    used = {x.name for formula in model.formulas for x in formula.free_symbols}
    return _differentiate(model, growth, rate, error, used, seconds)


def _differentiate(
    model: Model, function: Function, value: float, error: float, used: set[str], seconds: float
) -> Derivatives:
    """In batches that double, while the budget lasts. `used` are the names that it reads."""
    names = model.own_parameters
    if not used.isdisjoint(set(model.parameters) - {*names}):
        used = {*names}  # a constant that is worked out may depend on any of them
    used = used | {x.name for formula in model.initial.values() for x in formula.free_symbols}
    found = Derivatives(dict.fromkeys(names, 0.0), dict.fromkeys(names, 0.0))
    waiting = [name for name in names if used & {name, *model.following([name])}]
    # Transmission first: it is wanted most, and it shows what size of slope is negligible.
    waiting.sort(key=lambda name: not any(x.has(symbol(name)) for x in model.new_infections))
    search, count, spent, last = _Search(model, function, value, error, abs(value)), 1, 0.0, 0.0
    while waiting and spent + last * min(2, 2 * len(waiting) / count) <= seconds:
        batch, waiting = waiting[:count], waiting[count:]
        with counted() as work:
            for name, (slope, slope_error) in search.slopes(batch).items():
                found.value[name], found.error[name] = slope, slope_error
        last = work.seconds + len(batch) * _seconds_a_parameter(model)
        spent, count = spent + last, 2 * count
    found.skipped = [name for name in names if name in waiting]
    for by_name in (found.value, found.error):
        by_name.update(dict.fromkeys(waiting))
    return found


def _seconds_a_parameter(model: Model) -> float:
    """The nominal cost of its cells' values and of their linear algebra."""
    return 5e-6 * len(model.parameters) + 2e-6 * len(model.compartments) ** 2


@dataclass
class _Search:
    model: Model
    function: Function
    value: float
    error: float
    size: float
    """The largest change per relative change of a parameter so far, or the value itself."""

    def slopes(self, names: list[str]) -> dict[str, tuple[float | None, float | None]]:
        """Each with its error. All the parameters' cells are derived together."""
        found: dict[str, tuple[float | None, float | None]] = dict.fromkeys(names, (None, None))
        tries = {name: self._offsets(name) for name in names}
        is_retry = False
        while tries:
            offsets = {name: remaining.pop(0) for name, remaining in tries.items()}
            values, errors = (x.reshape(len(offsets), -1) for x in self.function(self._at(offsets)))
            for (name, at), own, error in zip(offsets.items(), values, errors, strict=True):
                if slope := self._slope(name, at, own, error, is_retry):
                    found[name], tries[name] = slope, []
                elif at[0] == -at[-1] and (is_known := np.isfinite(own[[0, -1]])).sum() == 1:
                    # The parameter is at the end of its range, as a share may be at 1.
                    tries[name].append(_FORWARD * at[1 + is_known[1]])
            tries, is_retry = {name: left for name, left in tries.items() if left}, True
        return found

    def _offsets(self, name: str) -> list[Array]:
        """To be tried in turn. A parameter that is 0 can only rise, and has no known unit."""
        # The parabolas' error grows like step², and that from the values like 1 / step.
        step = np.clip(np.cbrt(self.error / (self.size or np.inf)), *_STEPS)
        if base := abs(self.model.parameters[name]):
            return [_CENTRAL * step * base * factor for factor in (1, 1 / 32)]
        return [_FORWARD * step * unit for unit in (1, 1e-3, 1e-6, 1e-9)]

    def _at(self, offsets: dict[str, Array]) -> Values:
        same = take(self.model.values(), np.zeros(len(_CENTRAL), np.intp))
        parts = [self.model.with_parameter(same, n, same[n] + at) for n, at in offsets.items()]
        return {name: np.concatenate([part[name] for part in parts]) for name in same}

    def _slope(
        self, name: str, offsets: Array, values: Array, errors: Array, is_retry: bool
    ) -> tuple[float, float] | None:
        if not np.isfinite(values + errors).all():
            return None
        order, step = np.argsort([0, *offsets]), np.abs(offsets).min()
        nodes, changes = (
            np.append(0, offsets)[order] / step,
            np.append(0, values - self.value)[order],
        )
        weights = _slope_weights(nodes) / step
        slope = weights @ changes
        threes = [slice(k, k + 3) for k in range(3) if 0 in nodes[k : k + 3]]
        gap = max(abs(_slope_weights(nodes[k]) @ changes[k] / step - slope) for k in threes)
        from_values = np.abs(weights) @ np.append(self.error, errors)[order] * changes.any()
        floor = _NEGLIGIBLE * self.size / (abs(self.model.parameters[name]) or 1)
        # The values' error excuses a gap, but at a shorter step it could hide a kink.
        allowance = -from_values if is_retry else 3 * from_values
        if gap > _TOLERANCE * abs(slope) + allowance + floor:
            return None
        self.size = max(self.size, abs(slope * self.model.parameters[name]))
        rounding = 1e-14 * self.size / step
        return float(slope if abs(slope) > rounding else 0), float(gap + from_values + rounding)


def _slope_weights(nodes: Array) -> Array:
    """w such that w @ y is the slope at 0 of the polynomial through the points (nodes, y)."""
    return np.linalg.inv(polynomial.polyvander(nodes, len(nodes) - 1))[1]
