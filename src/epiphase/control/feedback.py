"""The value function and the feedback policy under noise, on grids refined until they agree.

Each finer grid also reaches further out, and slows fewer of its fast corners, so the change
between two grids measures all three errors.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import numpy as np
import sympy as sp
from scipy.interpolate import CubicSpline

from epiphase.control.equations import control_of, relevant_states
from epiphase.control.plane import Plane, Survey, find_plane, survey
from epiphase.control.schedule import CONVERGED
from epiphase.files.compiled import load_compiled
from epiphase.files.digest import code_digest
from epiphase.model.core import TIME, Array, Model, Values, evaluate, symbol
from epiphase.model.policy import Policy

Levers = Callable[[Array], Array]

_SLABS = 100  # the policy is kept, and coefficients that change are renewed, this many times
_COURANT = 1.4
_FINER = 1.4
_MOST_WORK = 4e8  # node-steps of one solve
_SOURCE = """\
from numba import njit

from epiphase.control import upwind


@njit("void(f8[:, ::1], f8[:, :, :, ::1], f8[:, ::1], f8, f8, i8, f8[:, :, ::1])", cache=True)
def march(value, table, bounds, cap, dt, steps, policy):
    upwind.march(value, table, bounds, cap, dt, steps, policy)
"""


@dataclass(frozen=True)
class Feedback:
    status: str
    cost: float = math.nan
    error: float = math.nan
    policy: Policy | None = None
    value: Array | None = None
    """At t = 0, on the policy's grid."""
    states: dict[str, Array] = field(default_factory=dict)
    """The compartments' values on that grid."""
    inside: tuple[slice, ...] = ()
    """The grid without its margins, where the reflecting edges bend the policy."""


def solve_feedback(
    model: Model, values: Values, horizon: float, tolerance: float, schedules: Mapping[str, Levers]
) -> tuple[Feedback, dict[str, Feedback]]:
    """The optimal feedback for the one cell in `values`, and the expected cost of each schedule."""
    names = [model.compartments[row] for row in relevant_states(model, True)]
    if len(names) > 2:
        reason = f"{len(names)} states ({', '.join(names)}) affect the cost, and the limit is 2"
        return Feedback(f"no feedback policy is computed: {reason}"), {}
    plane = find_plane(model, values)
    found = survey(plane, values, horizon)
    if found is None:
        return Feedback("failed: the paths are too fast, or undefined, for a grid to follow"), {}

    def refine(levers: Levers | None) -> Feedback:
        last = Feedback("failed: the equation is too stiff, or undefined, on the coarsest grid")
        error, change = math.inf, math.inf
        for level in itertools.count():
            finer = _Grid(plane, values, horizon, found, level).solve(levers)
            if finer is None or not math.isfinite(finer.cost):
                break
            # Two grids can agree by chance, so the change before counts too, as third order has it.
            gap = abs(finer.cost - last.cost) if level else math.inf
            last, error, change = finer, max(gap, change / _FINER**3), gap
            if error <= tolerance * abs(last.cost):
                return replace(last, error=error)
        status = f"unconverged: the cost, about {last.cost:.5g}, is uncertain by {error:.1g}"
        return Feedback(status, error=error) if math.isfinite(last.cost) else last

    return refine(None), {name: refine(levers) for name, levers in schedules.items()}


@cache
def _march() -> Callable[..., None]:
    return load_compiled(_SOURCE, code_digest("control/upwind.py")).march


@lru_cache(maxsize=32)
def _table_terms(plane: Plane) -> tuple[list[str], list[sp.Expr]]:
    """The levers that have a closed-form optimum, and the entries of a row of the table."""
    levers = [symbol(name) for name in control_of(plane.model).levers]
    drifts, spreads, cost = plane.terms[:2], plane.terms[2:5], plane.terms[5]
    closed = [
        u
        for u in levers
        if not any(term.has(u) for term in spreads)
        and not any(term.diff(u).has(*levers) for term in (*drifts, cost.diff(u)))
        and not any(cost.diff(u).has(other) for other in levers if other != u)
        and not cost.diff(u, 2).is_negative
    ]
    slopes = [
        part
        for u in closed
        for part in (*(d.diff(u) for d in drifts), cost.diff(u), cost.diff(u, 2))
    ]
    return [u.name for u in closed], [*plane.terms, *slopes]


class _Grid:
    def __init__(
        self, plane: Plane, values: Values, horizon: float, found: Survey, level: int
    ) -> None:
        self.plane, self.values, self.horizon, self.found, self.level = (
            plane,
            values,
            horizon,
            found,
            level,
        )
        self.axes = [self._axis(index) for index in range(2)]
        self.points = np.array(np.meshgrid(*self.axes, indexing="ij"))
        h1, h2 = (axis[1] - axis[0] if len(axis) > 1 else math.inf for axis in self.axes)
        self.units = np.array([1 / h1, 1 / h2, 1 / h1**2, 1 / (h1 * h2), 1 / h2**2, 1])
        visited = (self.units[:5] * [1, 1, 3.5, 0, 3.5]) @ found.speeds
        self.cap = max(np.quantile(visited, 1 - 0.01 / 2**level), 1e-9 / horizon)

    def _axis(self, index: int) -> Array:
        low, high, floor = (x[index] for x in (self.found.low, self.found.high, self.found.floor))
        if high - low <= 1e-9 * abs(high):
            return np.array([self.found.start[index]])
        log, span = self.plane.logarithmic[index], high - low
        spacing = min(span / 10, 0.8 if log else math.inf) / _FINER**self.level
        margin = min(0.1 * span, 0.4 if log else math.inf) * (1 + 0.1 * self.level)
        deeper = self.level * (log and low <= floor)
        low = max(low - margin, 0) if self.plane.bounded[index] else low - margin - deeper
        return np.linspace(low, high + margin, math.ceil((high + margin - low) / spacing) + 1)

    def _table(
        self, time: float, searched: Mapping[str, Array], closed: list[str], terms: list[sp.Expr]
    ) -> Array:
        at = self.plane.at(self.values, self.points[..., None], time)
        table = evaluate(terms, at | dict.fromkeys(closed, np.zeros(1)) | dict(searched))
        units = np.concatenate([self.units, np.tile([*self.units[:2], 1, 1], len(closed))])
        return np.ascontiguousarray(np.moveaxis(table, 0, -1) * units)

    def solve(self, schedule: Levers | None) -> Feedback | None:
        """Optimal, or with the levers on a schedule. None if it would take too long."""
        control, (closed, terms) = control_of(self.plane.model), _table_terms(self.plane)
        ranges = {name: evaluate(pair, self.values)[:, 0] for name, pair in control.levers.items()}
        others = [name for name in ranges if name not in closed]
        tried = math.ceil(10 * _FINER**self.level / max(len(others), 1)) + 1
        settings = np.meshgrid(
            *(np.linspace(ranges[name][0], ranges[name][1], tried) for name in others)
        )
        searched = {name: setting.ravel() for name, setting in zip(others, settings, strict=True)}
        changing = any(term.has(TIME) for term in terms) or bool(schedule and others)
        slabs = math.ceil(_SLABS * (_FINER**self.level if changing or schedule else 1))
        steps = math.ceil(self.horizon / slabs * self.cap / _COURANT)
        if (
            slabs * steps * self.points[0].size * (1 if schedule else tried ** len(others))
            > _MOST_WORK
        ):
            return None
        ending = self.plane.at(self.values, self.points, self.horizon)
        value = evaluate([control.terminal_cost], ending)[0] + np.zeros(self.points.shape[1:])
        chosen, policies = np.zeros((*value.shape, 2 * len(closed) + 1)), []
        for slab in range(slabs, -1, -1):  # the first pass only reads the policy at the horizon
            time = min(slab + 0.5, slabs) * self.horizon / slabs
            if schedule:
                now = dict(zip(ranges, schedule(np.array([time])), strict=True))
                ranges = {name: np.repeat(u, 2) for name, u in now.items()}
                searched = {name: now[name] for name in others}
            if changing or slab == slabs:
                table = self._table(time, searched, closed, terms)
            bounds = np.reshape([ranges[name] for name in closed], (-1, 2))
            dt = self.horizon / (slabs * steps)
            _march()(value, table, bounds, self.cap, dt, steps * (slab < slabs), chosen)
            if not schedule:
                levers = {
                    name: tries[chosen[..., len(closed)].astype(int)]
                    for name, tries in searched.items()
                }
                levers |= {name: chosen[..., index] for index, name in enumerate(closed)}
                policies.append(np.stack([levers[name] for name in ranges], axis=-1))
        low, high = (
            [axis[0] for axis in self.axes],
            [axis[-1] + (len(axis) == 1) for axis in self.axes],
        )
        policy = Policy(
            np.array(policies[::-1]), self.plane.coordinates, (low[0], low[1]), (high[0], high[1])
        )
        states = {x.name: ending[x.name] for x in self.plane.inverse}
        ranges_seen = zip(self.axes, self.found.low, self.found.high, strict=True)
        inside = tuple(
            slice(*np.searchsorted(axis, (a, b))) if len(axis) > 1 else slice(None)
            for axis, a, b in ranges_seen
        )
        return Feedback(CONVERGED, self._at_start(value), math.nan, policy, value, states, inside)

    def _at_start(self, value: Array) -> float:
        if not np.isfinite(value).all():
            return math.nan
        for axis, start in zip(self.axes, self.found.start, strict=True):
            value = CubicSpline(axis, value)(start) if len(axis) > 1 else value[0]
        return float(value)
