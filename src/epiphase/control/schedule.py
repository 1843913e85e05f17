"""An open-loop control, and its cost by a simulation that shares nothing with the solver's mesh."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epiphase.control.problem import Problem
from epiphase.model.core import Array

CONVERGED = "converged"
_MOST_STEPS = 2**18


@dataclass(frozen=True)
class Schedule:
    mesh: Array
    """The times between which the levers are smooth."""
    levers: Callable[[Array], Array]
    costate: Callable[[Array], Array]
    cost: float = math.nan
    error: float = math.nan
    status: str = CONVERGED


def constant(problem: Problem, levers: Array) -> Schedule:
    return Schedule(
        mesh=np.linspace(0, problem.horizon, 65),
        levers=lambda times: levers + 0 * times,
        costate=lambda times: np.full((len(problem.start), len(times)), np.nan),
    )


def first_guesses(problem: Problem) -> list[Schedule]:
    """No effort, full effort, and half. Local minima differ most in how hard they start."""
    return [constant(problem, problem.low + s * (problem.high - problem.low)) for s in (0, 1, 0.5)]


def replay(
    problem: Problem, schedule: Schedule, tolerance: float, mesh: Array | None = None
) -> tuple[Array, Array, float]:
    """Times, coordinates and cost, by steps that are halved until the cost settles; else NaN."""
    mesh = schedule.mesh if mesh is None else np.union1d(mesh, schedule.mesh)
    # A step of no length at each joint lets the levers jump there.
    parts, before = 2, math.nan
    while True:
        inner = np.linspace(0, 1, 2 * parts + 1)
        grid = mesh[:-1, None] + np.diff(mesh)[:, None] * inner
        within = mesh[:-1, None] + np.diff(mesh)[:, None] * np.clip(inner, 1e-9, 1 - 1e-9)
        times, nudged = (np.hstack([x, x[:, -1:]]).ravel()[:-1] for x in (grid, within))
        path, cost = problem.simulate(times, schedule.levers(nudged))
        if abs(cost - before) <= tolerance * abs(cost) + 1e-300 and math.isfinite(cost):
            return times[::2], path, cost
        if parts * len(mesh) > _MOST_STEPS:
            return times[::2], np.full_like(path, np.nan), math.nan
        parts, before = 2 * parts, cost
