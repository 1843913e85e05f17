"""Direct collocation at three Radau points, solved by IPOPT on meshes that adapt to the error.

The mesh and all constants are parameters of the program, so one program of each size serves a
whole grid. A solve has converged when the last two meshes and a separate simulation of its
control all give the same cost, to the tolerance.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from epiphase.control.equations import relevant_states
from epiphase.control.problem import Dynamics, Problem, call
from epiphase.control.schedule import CONVERGED, Schedule, first_guesses, replay
from epiphase.model.core import Array

SIZES = (12, 28, 48, 80, 128, 224, 384, 640)
_RIVAL = 0.03  # a start whose coarse cost is this close to the best is refined too

_NODES = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_WEIGHTS = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])
_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True))  # values -> coefficients
_QUADRATIC = np.linalg.inv(np.vander(_NODES[1:], increasing=True))
_SLOPES = (np.vander(_NODES[1:], 3, increasing=True) * [1, 2, 3]) @ _CUBIC[1:]
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-10,
        "max_iter": 300,
        "mu_strategy": "adaptive",
        "bound_relax_factor": 0.0,
        "bound_push": 1e-4,
        "bound_frac": 1e-4,
        "bound_mult_init_val": 1e-3,
        "min_refinement_steps": 0,
        "mumps_pivot_order": 0,
        "mumps_scaling": 0,
        "mumps_permuting_scaling": 0,
    },
}


@dataclass(frozen=True)
class Pieces:
    """Polynomials on a mesh: coefficients[row, interval, power]."""

    mesh: Array
    coefficients: Array

    def __call__(self, times: Array) -> Array:
        index = np.clip(np.searchsorted(self.mesh, times) - 1, 0, len(self.mesh) - 2)
        local = (times - self.mesh[index]) / (self.mesh[index + 1] - self.mesh[index])
        powers = np.vander(local, self.coefficients.shape[2], increasing=True)
        return (self.coefficients[:, index] * powers).sum(axis=2)

    def derivative(self) -> "Pieces":
        return Pieces(
            self.mesh, self.coefficients[..., 1:] * [1, 2, 3] / np.diff(self.mesh)[:, None]
        )


@dataclass(frozen=True)
class _Solve:
    schedule: Schedule
    state: Pieces
    levers: Pieces


def collocate(problem: Problem, tolerance: float) -> Schedule:
    """The best of several starts. Nothing proves that it is the global minimum."""
    coarse: list[tuple[float, _Solve]] = []
    starts = [(guess, *replay(problem, guess, 1e-3)) for guess in first_guesses(problem)]
    size = min((abs(cost) for *_, cost in starts if abs(cost) > 0), default=1.0)
    for guess, times, path, cost in starts:
        if math.isnan(cost):
            continue
        change = np.abs(np.diff(np.maximum(path, path.max(axis=1, keepdims=True) - 12)))
        length = (change / (change.sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0)
        mesh = _spread(times, length + np.diff(times) / problem.horizon, SIZES[0])
        states = np.array([np.interp(_points(mesh), times, row) for row in path])
        solve = _solve(problem, mesh, states, guess.levers(_points(mesh)), size)
        if not math.isfinite(solve.schedule.cost):
            continue
        cost = replay(problem, solve.schedule, 1e-4)[2]
        if math.isfinite(cost):
            coarse.append((cost, solve))
    rivals: list[_Solve] = []
    coarse.sort(key=lambda pair: (pair[1].schedule.status != CONVERGED, pair[0]))
    for cost, solve in coarse:
        close = cost - coarse[0][0] <= _RIVAL * abs(cost) + abs(cost - solve.schedule.cost)
        if close and not any(_alike(problem, solve, rival) for rival in rivals):
            rivals.append(solve)
    refined = [_refine(problem, solve, size, tolerance) for solve in rivals]
    nothing = replace(
        starts[0][0], status="failed: the equations cannot be followed from any start"
    )
    return min(refined, key=lambda s: (s.status != CONVERGED, s.cost), default=nothing)


def _alike(problem: Problem, a: _Solve, b: _Solve) -> bool:
    times = np.linspace(0, problem.horizon, 101)
    gap = np.abs(a.schedule.levers(times) - b.schedule.levers(times)).mean(axis=1)
    return bool((gap <= 0.02 * (problem.high - problem.low)[:, 0]).all())


def _refine(problem: Problem, solve: _Solve, size: float, tolerance: float) -> Schedule:
    failures = 0
    for intervals in SIZES[1:]:
        before, mesh = solve.schedule.cost, _next_mesh(problem, solve, intervals)
        solve = _solve(
            problem, mesh, solve.state(_points(mesh)), solve.schedule.levers(_points(mesh)), size
        )
        schedule = solve.schedule
        error = abs(schedule.cost - before)
        allowed = tolerance * max(abs(schedule.cost), 1e-3 * size)
        if schedule.status != CONVERGED:
            failures += 1
            if failures > 2 or math.isnan(error):
                return schedule
        elif error <= allowed:
            cost = replay(problem, schedule, tolerance / 10)[2]
            error = float(np.maximum(error, abs(cost - schedule.cost)))
            if error <= allowed:
                return replace(schedule, cost=cost, error=error)
    status = f"unconverged: the cost, about {schedule.cost:.7g}, is uncertain by {error:.1g}"
    return (
        replace(schedule, error=error, status=status) if schedule.status == CONVERGED else schedule
    )


def _points(mesh: Array) -> Array:
    return (mesh[:-1, None] + np.diff(mesh)[:, None] * _NODES[1:]).ravel()


def _spread(edges: Array, mass: Array, intervals: int) -> Array:
    """A mesh whose intervals hold equal shares of the mass that lies between `edges`."""
    total = np.concatenate([[0], np.cumsum(mass)])
    return np.interp(np.linspace(0, total[-1], intervals + 1), total, edges)


def _next_mesh(problem: Problem, solve: _Solve, intervals: int) -> Array:
    """Even out the harm to the cost from the equation's defect and from levers that miss."""
    mesh = solve.state.mesh
    times = (mesh[:-1, None] + np.diff(mesh)[:, None] * [0.02, 0.4, 0.85]).ravel()
    costate, levers = (
        solve.schedule.costate(times),
        np.clip(solve.levers(times), problem.low, problem.high),
    )
    rate, slope, _ = problem.each(
        problem.dynamics.slopes, solve.state(times), costate, levers, times
    )
    room = np.where(slope > 0, levers - problem.low, problem.high - levers)
    harm = np.abs(costate * (solve.state.derivative()(times) - rate)).sum(axis=0)
    harm += 0.3 * (np.abs(slope) * room).sum(axis=0)
    mass = np.nan_to_num(harm.reshape(-1, 3).mean(axis=1) * np.diff(mesh), posinf=0) ** 0.3
    mass = mass / (mass.sum() or 1) + 0.1 * np.diff(mesh) / problem.horizon + 0.1 / len(mass)
    return _spread(mesh, mass, intervals)


def _solve(problem: Problem, mesh: Array, states: Array, levers: Array, size: float) -> _Solve:
    rows, count, points = (
        list(relevant_states(problem.dynamics.model, False)),
        len(mesh) - 1,
        _points(mesh),
    )
    probe = np.ones_like(states)
    curvature = problem.each(problem.dynamics.slopes, states, probe, levers, points)[2]
    linear = (curvature == 0).all(axis=1)
    solver = _program(problem.dynamics, count, tuple(linear))

    def pack(y: Array, u: Array) -> Array:
        y, u = (np.broadcast_to(x, (len(x), 3 * count)) for x in (y, u))
        return np.concatenate(
            [y[rows].T.ravel(), *(r[1::3] if k else r for r, k in zip(u, linear, strict=True))]
        )

    result = solver(
        x0=pack(states, levers),
        lbx=pack(problem.floor[:, None], problem.low),
        ubx=pack(np.where(problem.dynamics.logs, 300, np.inf)[:, None], problem.high),
        lbg=0,
        ubg=0,
        p=np.concatenate([problem.constants[:, 0], problem.start, mesh, [size]]),
    )
    found = result["x"].full().ravel()
    y, multipliers = (
        np.repeat(problem.start[:, None], 3 * count + 1, axis=1),
        np.zeros((len(states), count, 3)),
    )
    y[rows, 1:] = found[: 3 * count * len(rows)].reshape(3 * count, len(rows)).T
    multipliers[rows] = size * result["lam_g"].full().reshape(count, 3, len(rows)).transpose(
        2, 0, 1
    )
    pieces = np.split(
        found[3 * count * len(rows) :], np.cumsum(np.where(linear, count, 3 * count))[:-1]
    )
    u = np.array([np.broadcast_to(piece.reshape(count, -1), (count, 3)) for piece in pieces])
    ending = call(problem.dynamics.ending, y[:, -1:], mesh[None, -1:], problem.constants)[1]
    joints = np.hstack([-multipliers @ _SLOPES[:, 0], ending])
    inner = (multipliers / _WEIGHTS)[..., :2]
    costate = Pieces(mesh, np.dstack([joints[:, :-1], inner, joints[:, 1:]]) @ _CUBIC.T)
    state = Pieces(mesh, np.dstack([y[:, :-1:3], y[:, 1:].reshape(-1, count, 3)]) @ _CUBIC.T)
    raw = Pieces(mesh, u @ _QUADRATIC.T)

    def control(times: Array) -> Array:
        """By the control law where there is one: it puts the corners in the right places."""
        near = np.clip(raw(times), problem.low, problem.high)
        return np.where(
            linear[:, None], near, problem.best_levers(state(times), costate(times), near, times)[0]
        )

    stats = solver.stats()
    status = CONVERGED if stats["success"] else f"failed: IPOPT reports {stats['return_status']}"
    return _Solve(
        Schedule(mesh, control, costate, size * float(result["f"]), status=status), state, raw
    )


@lru_cache(maxsize=64)
def _program(dynamics: Dynamics, count: int, linear: tuple[bool, ...]) -> Any:
    """A lever that enters linearly is constant on each interval, which stops it from chattering."""
    rows, total = list(relevant_states(dynamics.model, False)), len(dynamics.logs)
    p, start = ca.SX.sym("p", dynamics.rates.size1_in(3)), ca.SX.sym("start", total)
    mesh, size, unknown = (
        ca.SX.sym("mesh", 1, count + 1),
        ca.SX.sym("size"),
        ca.SX.sym("y", len(rows), 3 * count),
    )
    levers = [ca.SX.sym("u", 1, count if flat else 3 * count) for flat in linear]
    u = ca.vertcat(
        *(
            ca.kron(x, np.ones((1, 3))) if flat else x
            for x, flat in zip(levers, linear, strict=True)
        )
    )
    y = ca.repmat(start, 1, 3 * count + 1)
    y[rows, 1:] = unknown
    h = ca.kron(mesh[1:] - mesh[:-1], np.ones((1, 3)))
    times = ca.kron(mesh[:-1], np.ones((1, 3))) + h * np.tile(_NODES[1:], (1, count))
    rate, cost = dynamics.rates.map(3 * count)(y[:, 1:], u, times, p)
    slopes = ca.horzcat(*(y[rows, 3 * k : 3 * k + 4] @ _SLOPES.T for k in range(count)))
    value = (
        ca.sum2(h * cost * np.tile(_WEIGHTS, (1, count)))
        + dynamics.ending(y[:, -1], mesh[-1], p)[0]
    )
    program = {
        "x": ca.vertcat(ca.vec(unknown), *(x.T for x in levers)),
        "p": ca.vertcat(p, start, mesh.T, size),
        "f": value / size,
        "g": ca.vec(ca.repmat(h, len(rows), 1) * rate[rows, :] - slopes),
    }
    return ca.nlpsol("collocation", "ipopt", program, _OPTIONS)
