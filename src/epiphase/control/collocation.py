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
from epiphase.control.forcing import is_resolved, slivers
from epiphase.control.problem import Dynamics, Problem, call
from epiphase.control.schedule import (
    CONVERGED,
    TOO_FAST,
    Schedule,
    Trajectory,
    failed,
    first_guesses,
    replay,
)
from epiphase.files.signals import raise_if_interrupted, stoppable
from epiphase.model.core import Array
from epiphase.model.switching import share_out

SIZES = (12, 28, 48, 80, 128, 224, 384, 640, 1024)
_MOST_FAILURES = 4  # meshes on which IPOPT may fail before a solve is given up
_RIVAL = 0.03  # a start whose coarse cost is this close to the best is refined too

_NODES = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_WEIGHTS = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])
_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True))  # values -> coefficients
_QUADRATIC = np.linalg.inv(np.vander(_NODES[1:], increasing=True))
_SLOPES = (np.vander(_NODES[1:], 3, increasing=True) * [1, 2, 3]) @ _CUBIC[1:]
_IPOPT_TOLERANCE = 1e-10
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": _IPOPT_TOLERANCE,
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
class PiecewisePolynomial:
    """Polynomials on a mesh: coefficients[row, interval, power]."""

    mesh: Array
    coefficients: Array

    def __call__(self, times: Array) -> Array:
        index = np.clip(np.searchsorted(self.mesh, times) - 1, 0, len(self.mesh) - 2)
        local = (times - self.mesh[index]) / (self.mesh[index + 1] - self.mesh[index])
        powers = np.vander(local, self.coefficients.shape[2], increasing=True)
        return (self.coefficients[:, index] * powers).sum(axis=2)

    def derivative(self) -> "PiecewisePolynomial":
        return PiecewisePolynomial(
            self.mesh, self.coefficients[..., 1:] * [1, 2, 3] / np.diff(self.mesh)[:, None]
        )


@dataclass(frozen=True)
class _Solution:
    schedule: Schedule
    state: PiecewisePolynomial
    levers: PiecewisePolynomial


@dataclass(frozen=True)
class _Start:
    """A first guess, solved on a coarse mesh."""

    solution: _Solution
    simulated_cost: float


@stoppable()
def collocate(problem: Problem, tolerance: float) -> Schedule:
    """The best of several starts. Nothing proves that it is the global minimum."""
    sizes = [intervals for intervals in SIZES if intervals >= len(problem.forcing) - 1]
    if len(sizes) < 2:
        return failed(problem, TOO_FAST + "; try the method `sweep`" * is_resolved(problem.forcing))
    guesses = [(guess, replay(problem, guess, 1e-3)) for guess in first_guesses(problem)]
    guesses = [(guess, path) for guess, path in guesses if math.isfinite(path.cost)]
    scale = min((abs(path.cost) for _, path in guesses if path.cost), default=1.0)
    starts: list[_Start] = []
    reason = "the equations cannot be followed from any start"
    # On a mesh that is too coarse the equations may have no solution. What IPOPT then leaves
    # behind is no guess for a finer mesh, so each begins again from the simulated paths.
    for intervals in sizes[:-1][:_MOST_FAILURES]:
        for guess, path in guesses:
            mesh = _first_mesh(problem, path, intervals)
            points = _points(mesh)
            solution = _solve(problem, mesh, path.at(points), guess.levers(points), scale)
            if solution.schedule.status != CONVERGED:
                reason = solution.schedule.status.removeprefix("failed: ")
            elif math.isfinite(cost := replay(problem, solution.schedule, 1e-4).cost):
                starts.append(_Start(solution, cost))
        if starts:
            break
    rivals: list[_Solution] = []
    starts.sort(key=lambda start: start.simulated_cost)
    for start in starts:
        cost, solution = start.simulated_cost, start.solution
        margin = _RIVAL * abs(cost) + abs(cost - solution.schedule.cost)
        close = cost - starts[0].simulated_cost <= margin
        if close and not any(_alike(problem, solution, rival) for rival in rivals):
            rivals.append(solution)
    refined = [_refine(problem, solution, scale, tolerance) for solution in rivals]
    return min(
        refined, key=lambda s: (s.status != CONVERGED, s.cost), default=failed(problem, reason)
    )


def _alike(problem: Problem, a: _Solution, b: _Solution) -> bool:
    times = np.linspace(0, problem.horizon, 101)
    gap = np.abs(a.schedule.levers(times) - b.schedule.levers(times)).mean(axis=1)
    return bool((gap <= 0.02 * (problem.high - problem.low)[:, 0]).all())


def _refine(problem: Problem, solution: _Solution, scale: float, tolerance: float) -> Schedule:
    """Each mesh starts from the last solution that IPOPT found."""
    failures, error = 0, math.inf
    for intervals in (size for size in SIZES if size >= len(solution.state.mesh)):
        mesh = _next_mesh(problem, solution, intervals)
        points = _points(mesh)
        finer = _solve(
            problem, mesh, solution.state(points), solution.schedule.levers(points), scale
        )
        schedule = finer.schedule
        if schedule.status != CONVERGED:
            failures += 1
            if failures == _MOST_FAILURES:
                return schedule
            continue
        error, solution = abs(schedule.cost - solution.schedule.cost), finer
        allowed = tolerance * max(abs(schedule.cost), 1e-3 * scale)
        barrier = _IPOPT_TOLERANCE * len(points) * scale
        if abs(schedule.cost) <= barrier:  # IPOPT's barrier keeps it this far from a cost of zero
            allowed = max(allowed, barrier)
        if error <= allowed:
            cost = replay(problem, schedule, tolerance / 10).cost
            error = float(np.maximum(error, abs(cost - schedule.cost)))
            if error <= allowed:
                return replace(schedule, cost=cost, error=error)
    cost = solution.schedule.cost
    status = f"unconverged: the cost, about {cost:.7g}, is uncertain by {error:.1g}"
    return replace(solution.schedule, error=error, status=status)


def _points(mesh: Array) -> Array:
    return (mesh[:-1, None] + np.diff(mesh)[:, None] * _NODES[1:]).ravel()


def _equidistribute(problem: Problem, edges: Array, mass: Array, intervals: int) -> Array:
    """A mesh whose intervals hold equal shares of the mass that lies between `edges`.

    Mass is first added wherever an interval would be longer than the forcing mesh's. Each
    sliver's start is a point of the mesh. Its end need not be, as no Radau point lies on the left
    end of an interval.
    """
    is_sliver = slivers(problem.forcing)
    times = np.union1d(edges, problem.forcing)
    wanted = np.diff(np.interp(times, edges, np.r_[0, np.cumsum(mass)])) * intervals / mass.sum()
    needed = np.diff(np.interp(times, problem.forcing, np.r_[0, np.cumsum(~is_sliver)]))
    total = np.r_[0, np.cumsum(np.maximum(wanted, needed))]
    fixed = np.unique([0, *problem.forcing[:-1][is_sliver], problem.horizon])
    levels = np.interp(fixed, times, total)
    counts = share_out(np.diff(levels), intervals, 1)
    pieces = [
        [start, *np.interp(np.linspace(low, high, count + 1)[1:-1], total, times)]
        for start, low, high, count in zip(fixed, levels, levels[1:], counts, strict=False)
    ]
    return np.concatenate([*pieces, [problem.horizon]])


def _first_mesh(problem: Problem, path: Trajectory, intervals: int) -> Array:
    """Even out the length of the path. A logarithm far below its peak does not count."""
    y = path.coordinates
    change = np.abs(np.diff(np.maximum(y, y.max(axis=1, keepdims=True) - 12)))
    length = (change / (change.sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0)
    mass = length + np.diff(path.times) / problem.horizon
    return _equidistribute(problem, path.times, mass, intervals)


def _next_mesh(problem: Problem, solution: _Solution, intervals: int) -> Array:
    """Even out the harm to the cost from the equation's defect, the quadrature and the levers."""
    mesh = solution.state.mesh
    times = (mesh[:-1, None] + np.diff(mesh)[:, None] * [0.02, 0.4, 0.85]).ravel()
    costate, levers = (
        solution.schedule.costate(times),
        np.clip(solution.levers(times), problem.low, problem.high),
    )
    rate, slope, _ = problem.each(
        problem.dynamics.slopes, solution.state(times), costate, levers, times
    )
    room = np.where(slope > 0, levers - problem.low, problem.high - levers)
    harm = np.abs(costate * (solution.state.derivative()(times) - rate)).sum(axis=0)
    harm += 0.3 * (np.abs(slope) * room).sum(axis=0)
    if len(problem.forcing) > 2:  # a pulse in the cost alone leaves no defect in the equation
        harm += np.abs(_cost_defect(problem, solution, times))
    mass = np.nan_to_num(harm.reshape(-1, 3).mean(axis=1) * np.diff(mesh), posinf=0) ** 0.3
    mass = mass / (mass.sum() or 1) + 0.1 * np.diff(mesh) / problem.horizon + 0.1 / len(mass)
    return _equidistribute(problem, mesh, mass, intervals)


def _cost_defect(problem: Problem, solution: _Solution, times: Array) -> Array:
    """The running cost, less the parabolas through its values at the collocation points."""

    def running_cost(at: Array) -> Array:
        return problem.each(problem.dynamics.rates, solution.state(at), solution.levers(at), at)[1]

    mesh = solution.state.mesh
    known = running_cost(_points(mesh)).reshape(1, -1, 3)
    return (running_cost(times) - PiecewisePolynomial(mesh, known @ _QUADRATIC.T)(times))[0]


def _solve(problem: Problem, mesh: Array, states: Array, levers: Array, scale: float) -> _Solution:
    """On one mesh, from a guess at its points. IPOPT sees the cost divided by `scale`."""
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
        p=np.concatenate([problem.constants[:, 0], problem.start, mesh, [scale]]),
    )
    raise_if_interrupted()
    found = result["x"].full().ravel()
    y, multipliers = (
        np.repeat(problem.start[:, None], 3 * count + 1, axis=1),
        np.zeros((len(states), count, 3)),
    )
    y[rows, 1:] = found[: 3 * count * len(rows)].reshape(3 * count, len(rows)).T
    multipliers[rows] = scale * result["lam_g"].full().reshape(count, 3, len(rows)).transpose(
        2, 0, 1
    )
    pieces = np.split(
        found[3 * count * len(rows) :], np.cumsum(np.where(linear, count, 3 * count))[:-1]
    )
    u = np.array([np.broadcast_to(piece.reshape(count, -1), (count, 3)) for piece in pieces])
    ending = call(problem.dynamics.ending, y[:, -1:], mesh[None, -1:], problem.constants)[1]
    joints = np.hstack([-multipliers @ _SLOPES[:, 0], ending])
    inner = (multipliers / _WEIGHTS)[..., :2]
    costate = PiecewisePolynomial(
        mesh, np.dstack([joints[:, :-1], inner, joints[:, 1:]]) @ _CUBIC.T
    )
    state = PiecewisePolynomial(
        mesh, np.dstack([y[:, :-1:3], y[:, 1:].reshape(-1, count, 3)]) @ _CUBIC.T
    )
    raw = PiecewisePolynomial(mesh, u @ _QUADRATIC.T)

    def control(times: Array) -> Array:
        """By the control law where there is one: it puts the corners in the right places."""
        near = np.clip(raw(times), problem.low, problem.high)
        return np.where(
            linear[:, None], near, problem.best_levers(state(times), costate(times), near, times)[0]
        )

    stats = solver.stats()
    status = CONVERGED if stats["success"] else f"failed: IPOPT reports {stats['return_status']}"
    return _Solution(
        Schedule(mesh, control, costate, scale * float(result["f"]), status=status), state, raw
    )


@lru_cache(maxsize=64)
def _program(dynamics: Dynamics, count: int, linear: tuple[bool, ...]) -> Any:
    """A lever that enters linearly is constant on each interval, which stops it from chattering."""
    rows, total = list(relevant_states(dynamics.model, False)), len(dynamics.logs)
    p, start = ca.SX.sym("p", dynamics.rates.size1_in(3)), ca.SX.sym("start", total)
    mesh, scale, unknown = (
        ca.SX.sym("mesh", 1, count + 1),
        ca.SX.sym("scale"),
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
        "p": ca.vertcat(p, start, mesh.T, scale),
        "f": value / scale,
        "g": ca.vec(ca.repmat(h, len(rows), 1) * rate[rows, :] - slopes),
    }
    return ca.nlpsol("collocation", "ipopt", program, _OPTIONS)
