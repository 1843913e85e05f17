"""An open-loop control, and its cost by a simulation that shares nothing with the solver's mesh."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epiphase.control.forcing import is_resolved
from epiphase.control.problem import Problem
from epiphase.model.core import Array

Levers = Callable[[Array], Array]
"""Times -> settings[lever, time]."""

CONVERGED = "converged"
TOO_FAST = "the model changes with t too often within the horizon for a mesh to follow"
_MOST_STEPS = 2**18


@dataclass(frozen=True)
class Schedule:
    mesh: Array
    """The times between which the levers are smooth."""
    levers: Levers
    costate: Callable[[Array], Array]
    cost: float = math.nan
    error: float = math.nan
    status: str = CONVERGED


@dataclass(frozen=True)
class Trajectory:
    times: Array
    coordinates: Array
    """[compartment, time]"""
    cost: float

    def at(self, times: Array) -> Array:
        return np.array([np.interp(times, self.times, row) for row in self.coordinates])


def constant(problem: Problem, levers: Array) -> Schedule:
    return Schedule(
        mesh=np.linspace(0, problem.horizon, 65),
        levers=lambda times: levers + 0 * times,
        costate=lambda times: np.full((len(problem.start), len(times)), np.nan),
    )


def first_guesses(problem: Problem) -> list[Schedule]:
    """No effort, full effort, and half. Local minima differ most in how hard they start."""
    return [constant(problem, problem.low + s * (problem.high - problem.low)) for s in (0, 1, 0.5)]


def failed(problem: Problem, reason: str) -> Schedule:
    return replace(constant(problem, problem.low), status=f"failed: {reason}")


def replay(
    problem: Problem, schedule: Schedule, tolerance: float, mesh: Array | None = None
) -> Trajectory:
    """By steps that are halved until the cost settles. If it never does, all is NaN."""
    mesh = np.unique(np.r_[schedule.mesh, problem.forcing, [] if mesh is None else mesh])
    # A step of no length at each joint lets the levers jump there.
    parts, before, resolved = 2, math.nan, is_resolved(problem.forcing)
    while True:
        inner = np.linspace(0, 1, 2 * parts + 1)
        grid = mesh[:-1, None] + np.diff(mesh)[:, None] * inner
        within = mesh[:-1, None] + np.diff(mesh)[:, None] * np.clip(inner, 1e-9, 1 - 1e-9)
        times, nudged = (np.hstack([x, x[:, -1:]]).ravel()[:-1] for x in (grid, within))
        path, cost = problem.simulate(times, schedule.levers(nudged))
        if (
            abs(cost - before) <= tolerance * abs(cost) + 1e-300
            and math.isfinite(cost)
            and resolved
        ):
            return Trajectory(times[::2], path, cost)
        if parts * len(mesh) > _MOST_STEPS or not resolved:
            return Trajectory(times[::2], np.full_like(path, np.nan), math.nan)
        parts, before = 2 * parts, cost
