"""The Hamilton-Jacobi-Bellman equation on one grid: its nodes, its time steps and its solution."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np
import sympy as sp
from scipy.interpolate import CubicSpline

from epiphase.control import upwind
from epiphase.control.coordinates import Coordinates, lever_bounds
from epiphase.control.equations import control_of
from epiphase.control.forcing import subdivide
from epiphase.control.pilot import Pilot, StochasticProblem, Visits
from epiphase.control.schedule import Levers
from epiphase.files.compiled import load_compiled
from epiphase.files.digest import code_digest
from epiphase.files.signals import raise_if_interrupted
from epiphase.model.core import TIME, Array, evaluate, symbol
from epiphase.model.policy import Policy

REFINEMENT = 1.4  # each level divides the spacing by this
_POLICY_INTERVALS = 100
_COURANT = 1.4
_TABLE_WORK = 5  # renewing the coefficients at a node takes about as long as this many steps
# Points that fill a cell evenly along either axis: the Fibonacci lattice, centred on the node.
_CELL_OFFSETS = np.array([(k, (5 * k + 6) % 13 - 6) for k in range(-6, 7)]) / 13
_SOURCE = """\
from numba import njit

from epiphase.control import upwind


@njit(
    "void(f8[:, ::1], f8[:, :, :, ::1], f8[:, ::1], UniTuple(b1, 2), f8, f8, i8, f8[:, :, ::1])",
    cache=True,
)
def march(value, table, bounds, at_zero, cap, dt, steps, policy):
    upwind.march(value, table, bounds, at_zero, cap, dt, steps, policy)
"""


@dataclass(frozen=True)
class Extent:
    """The grid along one axis. Its nodes lie at whole multiples of a spacing from `anchor`."""

    low: float
    high: float
    anchor: float
    spacing: float
    """On the coarsest level; inf if nothing moves along this axis."""
    logarithmic: bool = False
    lowest: float = -math.inf

    def nodes(self, level: int) -> Array:
        if math.isinf(self.spacing):
            return np.array([self.anchor])
        step = self.spacing / REFINEMENT**level
        first, last = ((end - self.anchor) / step for end in (self.low, self.high))
        return self.anchor + step * np.arange(math.floor(first), math.ceil(last) + 1)

    @property
    def _widening(self) -> float:
        if math.isinf(self.spacing):
            return 0.0
        span = self.high - self.low
        return min(span / 2, max(span / 4, 2.0)) if self.logarithmic else span / 2

    def lowered(self) -> "Extent":
        return replace(self, low=max(self.low - self._widening, self.lowest))

    def raised(self) -> "Extent":
        return replace(self, high=self.high + self._widening)


@dataclass(frozen=True)
class Truncation:
    """What a grid leaves out: the states beyond its box, and the speeds above its cap."""

    first: Extent
    second: Extent
    cap_factor: float = 1.0

    @classmethod
    def around(cls, pilot: Pilot, coordinates: Coordinates, cutoff: float) -> "Truncation":
        """A box around the ordinary paths, and all states whose importance is above `cutoff`."""
        extents = []
        for index, axis in enumerate(coordinates.axes):
            start = float(pilot.start[index])
            ordinary = np.r_[start, pilot.ordinary.point[index]]
            seen = np.r_[ordinary, pilot.forced.point[index, pilot.importance >= cutoff]]
            span = np.ptp(seen)
            if span <= 1e-9 * (1 if axis.logarithmic else abs(start)):
                extents.append(Extent(start, start, start, math.inf))
                continue
            spacing, margin = max(np.ptp(ordinary) / 10, span / 100), span / 10
            if axis.logarithmic:
                spacing, margin = min(spacing, 0.8), min(margin, 0.6)
            anchor, lowest = (0.0, 0.0) if axis.stops_at_zero else (start, -math.inf)
            # A reflecting edge disturbs the few nodes next to it, so the start keeps away.
            low = max(min(seen.min() - margin, start - 4 * spacing), lowest)
            high = max(seen.max() + margin, start + 4 * spacing)
            extents.append(Extent(low, high, anchor, spacing, axis.logarithmic, lowest))
        return cls(extents[0], extents[1])


@dataclass(frozen=True)
class GridSolution:
    cost: float
    policy: Policy | None
    """None for a schedule."""
    value: Array
    """At t = 0."""
    states: dict[str, Array]
    """The compartments' values at the nodes."""
    inside: tuple[slice, ...]
    """The part of the grid that ordinary paths visit."""


@dataclass(frozen=True)
class _Coefficients:
    closed_form: list[str]
    """The levers whose best setting has a formula. The others are searched."""
    row: list[sp.Expr]
    """In the order of `upwind`'s table."""


@lru_cache(maxsize=32)
def _coefficients(coordinates: Coordinates) -> _Coefficients:
    control = control_of(coordinates.model)
    levers, drift, cost = list(map(symbol, control.levers)), coordinates.drift, control.cost
    diffusivities = [coordinates.diffusivity(i, j) for i, j in ((0, 0), (0, 1), (1, 1))]
    closed_form = [
        u
        for u in levers
        if not any(term.has(u) for term in diffusivities)
        and not any(term.diff(u).has(*levers) for term in (*drift, cost.diff(u)))
        and not any(cost.diff(u).has(other) for other in levers if other != u)
        and not cost.diff(u, 2).is_negative
    ]
    row = [*drift, *diffusivities, cost]
    for u in closed_form:
        row += [*(term.diff(u) for term in drift), cost.diff(u), cost.diff(u, 2)]
    return _Coefficients([u.name for u in closed_form], row)


@cache
def _march() -> Callable[..., None]:
    return load_compiled(_SOURCE, code_digest("control/upwind.py")).march


class Grid:
    """For the optimal feedback, or for the expected cost with the levers on a schedule.

    Time is divided into slabs, within which the coefficients and the schedule are those of the
    slab's middle. Each slab takes as many steps as stability needs.
    """

    def __init__(
        self,
        problem: StochasticProblem,
        schedule: Levers | None,
        pilot: Pilot,
        truncation: Truncation,
        level: int,
    ) -> None:
        self.problem, self.schedule, self.pilot = problem, schedule, pilot
        extents, finer = (truncation.first, truncation.second), REFINEMENT**level
        self.nodes = [extent.nodes(level) for extent in extents]
        self.spacing = np.array([extent.spacing / finer for extent in extents])
        self.at_zero = tuple(
            bool(len(nodes) > 1 and nodes[0] == extent.lowest)
            for nodes, extent in zip(self.nodes, extents, strict=True)
        )
        self.coefficients = _coefficients(problem.coordinates)
        self.bounds = lever_bounds(problem.coordinates.model, problem.values)
        self.searched = [name for name in self.bounds if name not in self.coefficients.closed_form]
        self.tries = 1 if schedule else math.ceil(10 * finer / max(len(self.searched), 1)) + 1
        in_time = any(term.has(TIME) for term in self.coefficients.row)
        self.changing = in_time or bool(schedule and self.searched)

        intervals = math.ceil(_POLICY_INTERVALS * (finer if in_time or schedule else 1))
        self.policy_times = np.linspace(0, problem.horizon, intervals + 1)
        self.times = np.union1d(
            self.policy_times, subdivide(problem.forcing, math.ceil(4 * finer) if in_time else 1)
        )
        self.middles = (self.times[:-1] + self.times[1:]) / 2
        self.caps = truncation.cap_factor * self._speed_caps()
        self.steps = np.ceil(np.diff(self.times) * self.caps / _COURANT)

    @property
    def work(self) -> float:
        """In steps of one node with one setting of the levers."""
        steps = self.steps.sum() + len(self.steps) * (1 + _TABLE_WORK * self.changing)
        return steps * math.prod(map(len, self.nodes)) * self.tries ** len(self.searched)

    def _speed_caps(self) -> Array:
        """For each slab: a speed, in nodes a unit of time, that the paths that matter stay below.

        The far corners of a box can be faster by many orders, and would dictate the step.
        """
        forcing = self.problem.forcing

        def by_interval(visits: Visits, quantile: float) -> Array:
            speed = (1 / self.spacing) @ np.abs(visits.drift)
            speed += upwind.DIFFUSION_SPEED / self.spacing**2 @ visits.diffusivity
            interval = np.searchsorted(forcing, visits.time, "right") - 1
            ends = np.cumsum(np.bincount(interval, minlength=len(forcing) - 1))[:-1]
            groups = np.split(speed[np.argsort(interval, kind="stable")], ends)
            return np.array([np.quantile(group, quantile) if len(group) else 0 for group in groups])

        important = self.pilot.forced.where(self.pilot.importance >= 0.05)
        caps = np.maximum(by_interval(self.pilot.ordinary, 0.999), by_interval(important, 0.95))
        caps = np.maximum(caps, 1e-9 / self.problem.horizon)
        return caps[np.searchsorted(forcing, self.middles) - 1]

    @cached_property
    def points(self) -> Array:
        """[axis, row, column]"""
        return np.array(np.meshgrid(*self.nodes, indexing="ij"))

    def _table(self, time: float, candidates: Mapping[str, Array]) -> Array:
        """[row, column, candidate, coefficient], in units of the spacing."""
        closed_form, (h1, h2) = self.coefficients.closed_form, self.spacing
        levers = dict.fromkeys(closed_form, np.zeros(1)) | dict(candidates)
        row = self._at_nodes(self.coefficients.row, time, levers)
        row[upwind.COST] = self._cost_at_nodes(self.coefficients.row[upwind.COST], time, levers)
        units = [h1, h2, h1**2, h1 * h2, h2**2, 1, *[h1, h2, 1, 1] * len(closed_form)]
        return np.ascontiguousarray(np.moveaxis(row, 0, -1) / units)

    def _at_nodes(
        self,
        formulas: list[sp.Expr],
        time: float,
        levers: Mapping[str, Array],
        shift: Array | float = 0.0,
    ) -> Array:
        """[formula, row, column, candidate]"""
        points = (self.points + shift)[..., None]
        at = self.problem.coordinates.at(self.problem.values, points, time)
        return evaluate(formulas, at | dict(levers)) + np.zeros(points.shape[1:])

    def _cost_at_nodes(self, cost: sp.Expr, time: float, levers: Mapping[str, Array]) -> Array:
        """A cost with a corner, such as max(0, I - capacity), is averaged over each node's cell.

        Otherwise the error would jump about with the corner's place between the nodes, and
        successive grids could agree by chance.
        """
        states = self.problem.coordinates.model.state
        if not any(part.has(*states) for part in cost.atoms(sp.Abs, sp.Min, sp.Max)):
            return self._at_nodes([cost], time, levers)[0]
        widths = np.nan_to_num(self.spacing, posinf=0)[:, None, None] + 0 * self.points
        for axis in np.flatnonzero(self.at_zero):
            np.moveaxis(widths[axis], axis, 0)[0] = 0  # nothing lies below zero
        shifts = [offset[:, None, None] * widths for offset in _CELL_OFFSETS]
        return np.mean([self._at_nodes([cost], time, levers, by)[0] for by in shifts], axis=0)

    def solve(self) -> GridSolution:
        """Back from the horizon. The cost is NaN if the equation is undefined anywhere."""
        problem, closed_form = self.problem, self.coefficients.closed_form
        ending = problem.coordinates.at(problem.values, self.points, problem.horizon)
        terminal = control_of(problem.coordinates.model).terminal_cost
        value = np.ascontiguousarray(self._cost_at_nodes(terminal, problem.horizon, {})[..., 0])
        shares = np.linspace(0, 1, self.tries)
        tried = np.meshgrid(*(np.interp(shares, [0, 1], self.bounds[u]) for u in self.searched))
        candidates = {name: u.ravel() for name, u in zip(self.searched, tried, strict=True)}
        bounds, scheduled = self.bounds, self.schedule(self.middles) if self.schedule else None
        chosen, policies = np.zeros((*value.shape, 2 * len(closed_form) + 1)), []
        kept = np.isin(self.times, self.policy_times) & (self.schedule is None)

        def read_policy() -> Array:
            best = chosen[..., len(closed_form)].astype(int)
            levers = {name: settings[best] for name, settings in candidates.items()}
            for index, name in enumerate(closed_form):
                levers[name] = self._continued_to_zero(chosen[..., index], table, index)
            return np.stack([levers[name] for name in self.bounds], axis=-1)

        last = len(self.middles) - 1
        for slab in range(last, -1, -1):
            if scheduled is not None:
                now = dict(zip(self.bounds, scheduled[:, slab], strict=True))
                bounds = {name: np.array([u, u]) for name, u in now.items()}
                candidates = {name: np.array([now[name]]) for name in self.searched}
            if self.changing or slab == last:
                table = self._table(self.middles[slab], candidates)
            limits = np.reshape([bounds[name] for name in closed_form], (-1, 2))
            steps = int(self.steps[slab])
            dt = (self.times[slab + 1] - self.times[slab]) / steps
            if slab == last and kept[-1]:  # no step is taken: this finds the policy at the horizon
                _march()(value, table, limits, self.at_zero, self.caps[slab], dt, 0, chosen)
                policies.append(read_policy())
            _march()(value, table, limits, self.at_zero, self.caps[slab], dt, steps, chosen)
            if kept[slab]:
                policies.append(read_policy())
            raise_if_interrupted()
        return GridSolution(
            cost=self._at_start(value),
            policy=self._policy(np.array(policies[::-1])) if policies else None,
            value=value,
            states={name: ending[name] for name in problem.coordinates.inverse},
            inside=tuple(
                slice(*np.searchsorted(nodes, (seen.min(), seen.max())))
                if len(nodes) > 1
                else slice(None)
                for nodes, seen in zip(self.nodes, self.pilot.ordinary.point, strict=True)
            ),
        )

    def _continued_to_zero(self, settings: Array, table: Array, lever: int) -> Array:
        """At an empty compartment a lever may do nothing and cost nothing, so any setting is best.

        It takes its neighbour's there, since the policy is interpolated between the two.
        """
        settings, first = settings.copy(), upwind.FIRST_LEVER + upwind.PER_LEVER * lever
        for axis in np.flatnonzero(self.at_zero):
            idle = ~np.moveaxis(table, axis, 0)[0, :, 0, first : first + upwind.PER_LEVER].any(
                axis=1
            )
            lines = np.moveaxis(settings, axis, 0)
            lines[0, idle] = lines[1, idle]
        return settings

    def _policy(self, table: Array) -> Policy:
        first, second = self.problem.coordinates.axes
        rows, columns = self.nodes
        high = (rows[-1] + (len(rows) == 1), columns[-1] + (len(columns) == 1))
        return Policy(table, (first.formula, second.formula), (rows[0], columns[0]), high)

    def _at_start(self, value: Array) -> float:
        """By a spline through the nearest nodes only: far ones may be larger by many orders."""
        if not np.isfinite(value).all():
            return math.nan
        for nodes, start in zip(self.nodes, self.pilot.start, strict=True):
            near = np.sort(np.argsort(np.abs(nodes - start))[:6])
            spline = CubicSpline(nodes[near], value[near]) if len(nodes) > 1 else None
            value = spline(start) if spline else np.asarray(value[0])
        return float(value)
