"""The forward-backward sweep, with each update damped until the cost falls.

A fixed damping can oscillate or diverge. This one cannot, but like any sweep it stops in the
local minimum nearest its start, so it is run from several.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epiphase.control.forcing import is_resolved, subdivide
from epiphase.control.problem import Problem
from epiphase.control.schedule import CONVERGED, TOO_FAST, Schedule, failed, first_guesses, replay
from epiphase.files.signals import stoppable
from epiphase.model.core import Array

_FIRST_STEPS = 256
_MOST_HALVINGS = 6
_MOST_STEPS = 2**17
_SWEEPS = 400


@stoppable()
def sweep(problem: Problem, tolerance: float) -> Schedule:
    if not is_resolved(problem.forcing):
        return failed(problem, TOO_FAST)
    found = [_refine(problem, guess, tolerance) for guess in first_guesses(problem)]
    return min(found, key=lambda schedule: (schedule.status != CONVERGED, schedule.cost))


def _refine(problem: Problem, schedule: Schedule, tolerance: float) -> Schedule:
    error, before, stalls = math.inf, math.nan, 0
    shares = np.diff(problem.forcing) / problem.horizon
    parts = np.maximum(np.round(_FIRST_STEPS * shares), 1).astype(int)
    # A model that changes often with t needs a finer step for each of those changes.
    most_steps = min(max(parts.sum() << _MOST_HALVINGS, 256 * len(parts)), _MOST_STEPS)
    for halvings in range(int(math.log2(most_steps / parts.sum())) + 1):
        times = subdivide(problem.forcing, 2 * parts << halvings)  # the steps' ends and middles
        if math.isinf(problem.simulate(times, schedule.levers(times))[1]):
            continue  # too stiff for this step
        schedule = _descend(problem, times, schedule.levers(times), tolerance)
        allowed = tolerance * abs(schedule.cost)
        error, before = schedule.error + abs(schedule.cost - before), schedule.cost
        if error <= allowed:
            cost = replay(problem, schedule, tolerance / 10).cost
            error = float(np.maximum(error, abs(cost - schedule.cost)))
            if error <= allowed:
                return replace(schedule, cost=cost, error=error)
        stalls += not schedule.error <= allowed
        if stalls > 3:
            break
    status = f"unconverged: the cost, about {schedule.cost:.7g}, is uncertain by {error:.1g}"
    return replace(schedule, error=error, status=status)


@np.errstate(all="ignore")
def _descend(problem: Problem, times: Array, levers: Array, tolerance: float) -> Schedule:
    """Its error is the fall in cost that the control law still promises."""
    path, cost = problem.simulate(times, levers)
    damping, last = 1.0, None
    for _ in range(_SWEEPS):
        y, costate = _adjoint(problem, times, levers, path)
        best, fall = problem.best_levers(y, costate, levers, times)
        promised, move = float(np.trapezoid(fall, times)), best - levers
        if not promised > 1e-4 * tolerance * abs(cost):
            break
        if last is not None:  # Aitken's estimate of the best damping
            change = move - last
            estimate = -damping * (last * change).sum() / (change**2).sum()
            damping = min(estimate if estimate > 0 else 2 * damping, 1.0)
        while damping > 1e-7:
            trial = problem.simulate(times, levers + damping * move)
            if trial[1] < cost:
                break
            damping /= 2
        else:
            break
        levers, (path, cost), last = levers + damping * move, trial, move

    def through(rows: Array) -> Callable[[Array], Array]:
        return lambda at: np.array([np.interp(at, times, row) for row in rows])

    return Schedule(times[::2], through(levers), through(costate), cost, promised)


def _adjoint(problem: Problem, times: Array, levers: Array, path: Array) -> tuple[Array, Array]:
    """The coordinates and their costates at all the times."""
    dynamics, h = problem.dynamics, np.diff(times[::2])
    y = _with_middles(path, problem.each(dynamics.rates, path, levers[:, ::2], times[::2])[0], h)
    ending = problem.each(dynamics.ending, path[:, -1:], times[-1:])[1][:, 0]
    given = np.vstack([levers, y])[:, ::-1]
    costate = problem.march(dynamics.backward, ending, times[::-1], given)[:, ::-1]
    slope = problem.each(dynamics.adjoint, path, costate, levers[:, ::2], times[::2])[0]
    return y, _with_middles(costate, slope, h)


def _with_middles(values: Array, slopes: Array, h: Array) -> Array:
    """By cubic Hermite interpolation."""
    full = np.repeat(values, 2, axis=1)[:, :-1]
    full[:, 1::2] = (values[:, 1:] + values[:, :-1]) / 2 - h / 8 * np.diff(slopes)
    return full
