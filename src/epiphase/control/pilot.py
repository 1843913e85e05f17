"""Rough paths that show which states matter to an expected cost. No result is read from them.

Ordinary paths show where the probability lies. The cost may lie elsewhere, in outbreaks too rare
for any sample. Those are found by forcing the noise: dW is replaced by θ dt. The chance that real
noise does as much is about exp(-action), with action = ½∫|θ|² dt (Freidlin and Wentzell, "Random
Perturbations of Dynamical Systems"). So a state on a forced path at time t stands for about

    ∫_t^T exp(-action(s)) |cost(s)| ds + exp(-action(T)) |terminal cost|

of the expected cost. That, as a share of the whole, is the state's importance.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from epiphase.control.coordinates import GRID_DIMENSIONS, Coordinates, lever_bounds
from epiphase.control.equations import control_of
from epiphase.control.schedule import Levers
from epiphase.model.core import Array, Index, Values, evaluate

_PATHS = 512  # of each kind
_MOST_STEPS = 4000
_DEVIATIONS = (8, 16, 32)  # the strongest forcing; the next is tried if this one still matters
_LARGEST_LOGARITHM = 150.0


@dataclass(frozen=True)
class Visits:
    """One entry, along the last axis, for each step of each path."""

    path: Index
    time: Array
    point: Array
    """[axis, visit], at the step's end."""
    drift: Array
    diffusivity: Array
    action: Array
    weighted_cost: Array
    """∫ exp(-action) |cost| dt before this step."""

    def where(self, kept: NDArray[np.bool_]) -> "Visits":
        return Visits(*(getattr(self, item.name)[..., kept] for item in fields(self)))

    @staticmethod
    def joined(parts: list["Visits"]) -> "Visits":
        columns = ([getattr(part, item.name) for part in parts] for item in fields(Visits))
        return Visits(*(np.concatenate(column, axis=-1) for column in columns))


@dataclass(frozen=True)
class _Paths:
    visits: Visits
    finished: bool
    cost: Array
    action: Array
    weighted_cost: Array
    """Each path's, at its end."""


@dataclass(frozen=True)
class Pilot:
    start: Array
    ordinary: Visits
    forced: Visits
    importance: Array
    """Of each forced visit."""
    typical_cost: float
    """The median over the ordinary paths."""
    forced_cost: Array
    forced_chance: Array
    """Of each forced path: exp(-action)."""

    def third_moment(self, negligible: float) -> float:
        """E|cost - typical cost|³ by Laplace's method: its largest term among the forced paths.

        A path counts only if it adds more than `negligible` to the mean. The pilot's own costs
        are allowed to be 5% off.
        """
        deviation = np.abs(self.forced_cost - self.typical_cost) - 0.05 * abs(self.typical_cost)
        counts = self.forced_chance * deviation > negligible
        return float(np.max(self.forced_chance[counts] * deviation[counts] ** 3, initial=0.0))


@dataclass(frozen=True)
class StochasticProblem:
    """One cell's control problem under noise."""

    coordinates: Coordinates
    values: Values
    horizon: float
    forcing: Array
    """A mesh that resolves the model's functions of t."""


@np.errstate(all="ignore")
def run_pilot(problem: StochasticProblem, schedule: Levers | None, cutoff: float) -> Pilot | None:
    """With the levers on a schedule, or else on all sorts of settings.

    The forcing grows until its strongest has an importance below `cutoff`. None if the ordinary
    paths are too fast to follow, or undefined.
    """
    ordinary = _follow(problem, schedule, deviations=0, most_steps=_MOST_STEPS)
    if not ordinary.finished:
        return None
    steps_taken = np.bincount(ordinary.visits.path).max()
    for deviations in _DEVIATIONS:
        forced = _follow(problem, schedule, deviations, 2 * steps_taken + 40 * deviations)
        largest = max(np.median(ordinary.weighted_cost), forced.weighted_cost.max())
        # The optimal cost is nearer to that of the cheapest settings than to the dearest.
        whole = largest if schedule else np.quantile(ordinary.weighted_cost, 0.1) or largest
        visits = forced.visits
        to_come = forced.weighted_cost[visits.path] - visits.weighted_cost
        # A path on which the cost vanishes matters too, in proportion to its chance.
        importance = np.fmax(to_come / whole, np.exp(-visits.action))
        if visits.action[importance >= cutoff].max(initial=0) < (0.8 * deviations) ** 2 / 2:
            break
    return Pilot(
        start=_start(problem),
        ordinary=ordinary.visits,
        forced=visits,
        importance=importance,
        typical_cost=float(np.median(ordinary.cost)),
        forced_cost=forced.cost,
        forced_chance=np.exp(-forced.action),
    )


def _start(problem: StochasticProblem) -> Array:
    """A logarithm of an empty compartment starts well below those of the others."""
    start = evaluate([axis.formula for axis in problem.coordinates.axes], problem.values)[:, 0]
    logs = np.array([axis.logarithmic for axis in problem.coordinates.axes])
    return np.where(np.isfinite(start), start, start[logs & np.isfinite(start)].min(initial=0) - 5)


def _floor(problem: StochasticProblem) -> Array:
    """Where a path is held up. A grid then tries for itself whether it must reach deeper."""
    axes = problem.coordinates.axes
    deep = np.minimum(_start(problem) - (8 if len(axes) == GRID_DIMENSIONS else 40), -12)
    plain = [0 if axis.stops_at_zero else -np.inf for axis in axes]
    return np.where([axis.logarithmic for axis in axes], deep, plain)


def _lever_settings(
    problem: StochasticProblem, schedule: Levers | None, random: np.random.Generator
) -> Callable[[Index, Array], dict[str, Array]]:
    """For some paths at their own times. Without a schedule, each switches once at random."""
    bounds = lever_bounds(problem.coordinates.model, problem.values)
    if schedule:
        times = np.union1d(np.linspace(0, problem.horizon, 401), problem.forcing)
        table = dict(zip(bounds, schedule(times), strict=True))
        return lambda _, time: {name: np.interp(time, times, row) for name, row in table.items()}
    switch = random.uniform(0, problem.horizon, _PATHS)
    settings = {  # a third at each bound
        name: np.interp(random.uniform(-1, 2, (2, _PATHS)), [0, 1], pair)
        for name, pair in bounds.items()
    }
    return lambda paths, time: {
        name: np.where(time < switch[paths], before[paths], after[paths])
        for name, (before, after) in settings.items()
    }


def _follow(
    problem: StochasticProblem, schedule: Levers | None, deviations: float, most_steps: int
) -> _Paths:
    """Euler's method, with a step for each path. Ordinary paths if `deviations` is 0.

    Otherwise each path is forced in a direction and during a window of its own, by as much as a
    normal variable of up to that many standard deviations.
    """
    coordinates, values, horizon = problem.coordinates, problem.values, problem.horizon
    control, size = control_of(coordinates.model), len(coordinates.axes)
    formulas = [control.cost, *coordinates.drift, *(g for row in coordinates.noise for g in row)]
    logs = np.array([[axis.logarithmic] for axis in coordinates.axes])
    population = sum(values[x][0] for x in coordinates.model.compartments) or 1.0
    floor, forcing_widths = _floor(problem)[:, None], np.diff(problem.forcing)

    random = np.random.default_rng(0)
    levers = _lever_settings(problem, schedule, random)
    direction = random.standard_normal((size, _PATHS)) / np.where(logs, 1.0, population)
    opens = horizon * np.maximum(random.uniform(-1, 0.95, _PATHS), 0)
    closes = opens + (horizon - opens) * np.minimum(random.uniform(0.05, 1.5, _PATHS), 1)
    strength = random.uniform(0, deviations, _PATHS) / np.sqrt(closes - opens)

    points = np.repeat(_start(problem)[:, None], _PATHS, axis=1)
    times, costs, actions, weighted = np.zeros((4, _PATHS))
    paths, visits, finished = np.arange(_PATHS), [], True
    for _ in range(most_steps + 2 * len(problem.forcing)):
        time = times[paths]
        terms = evaluate(
            formulas, coordinates.at(values, points[:, paths], time) | levers(paths, time)
        )
        cost, drift, noise = terms[0], terms[1 : size + 1], terms[size + 1 :]
        noise = noise.reshape(size, len(noise) // size, len(paths))  # [axis, Wiener process, path]
        diffusivity = np.square(noise).sum(axis=1) / 2
        unit = np.where(logs, 1.0, np.maximum(np.abs(points[:, paths]), population))
        if deviations:
            theta = (noise * direction[:, None, paths]).sum(axis=0)
            theta /= np.linalg.norm(theta, axis=0) + 1e-300
            theta *= strength[paths] * ((opens[paths] <= time) & (time < closes[paths]))
            velocity = drift + (noise * theta).sum(axis=1)
            # Forced paths go far, and a logarithm that moves steadily needs no short step.
            rate = np.maximum(np.abs(velocity) / 0.4, np.abs(drift) / 1.0) / unit
        else:
            rate = np.maximum(np.abs(drift) / (0.2 * unit), diffusivity / (0.1 * unit**2))
        longest = forcing_widths[np.searchsorted(problem.forcing, time, "right") - 1] / 2
        dt = np.minimum(1 / np.maximum(rate.max(axis=0), 100 / horizon), longest)
        dt = np.minimum(dt, horizon - time)
        if deviations:
            moved, spent = velocity * dt, np.square(theta).sum(axis=0) * dt / 2
        else:
            shocks = (noise * random.standard_normal(noise.shape[1:])).sum(axis=1) * np.sqrt(dt)
            moved, spent = drift * dt + shocks, 0 * dt
        point = np.maximum(points[:, paths] + moved, floor)
        sound = np.isfinite(point.sum(axis=0) + cost)
        sound &= (point * logs).max(axis=0) < _LARGEST_LOGARITHM
        step = Visits(paths, time, point, drift, diffusivity, actions[paths], weighted[paths])
        if not sound.all():
            finished, step, paths = False, step.where(sound), paths[sound]
            cost, dt, spent = cost[sound], dt[sound], spent[sound]
        visits.append(step)
        costs[paths] += cost * dt
        weighted[paths] += np.exp(-step.action) * np.abs(cost) * dt
        actions[paths] += spent
        points[:, paths], times[paths] = step.point, step.time + dt
        paths = paths[times[paths] < horizon * (1 - 1e-12)]
        if not len(paths):
            break
    terminal = evaluate([control.terminal_cost], coordinates.at(values, points, times))[0]
    terminal = np.where(np.isfinite(terminal), terminal, 0)
    return _Paths(
        visits=Visits.joined(visits),
        finished=finished and not len(paths),
        cost=costs + terminal,
        action=actions,
        weighted_cost=weighted + np.exp(-actions) * np.abs(terminal),
    )
