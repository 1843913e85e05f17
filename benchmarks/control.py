"""A grid of control problems against building and solving each afresh, and a stochastic solve."""

from functools import partial

import casadi as ca
import numpy as np

from benchmarks.common import table, timed
from epiphase import load_model
from epiphase.control.collocation import collocate
from epiphase.control.feedback import solve_feedback
from epiphase.control.problem import Problem

MODEL = load_model("sir_general_incidence")
CELLS = [(beta, price) for beta in np.linspace(0.3, 0.9, 10) for price in np.linspace(0.5, 3, 10)]


def ours(tolerance: float = 1e-6) -> np.ndarray:
    problems = (
        Problem.of(MODEL, MODEL.values({"beta": beta, "B1": price}), 10.0) for beta, price in CELLS
    )
    return np.array([collocate(problem, tolerance).cost for problem in problems])


def afresh(beta: float, price: float, intervals: int) -> float:
    """Radau collocation on a uniform mesh, from one start, and with no check of its result."""
    slopes, _, weights = ca.collocation_coeff(ca.collocation_points(3, "radau"))
    x, u = ca.SX.sym("x", 2, 3 * intervals), ca.SX.sym("u", 2, 3 * intervals)
    s, i, h = x[0, :], x[1, :], 10 / intervals
    new = beta * s * i / (1 + 0.1 * s + 0.2 * i + 0.02 * s * i)
    rate = ca.vertcat(
        0.5 - (0.1 + u[0, :]) * s - new, new - (0.25 + u[1, :]) * i - 0.2 * i / (1 + 0.5 * i)
    )
    path = ca.horzcat(ca.DM([4, 0.5]), x)
    defects = (
        ca.horzcat(*(path[:, 3 * k : 3 * k + 4] @ slopes for k in range(intervals))) - h * rate
    )
    cost = h * (i + price * u[0, :] ** 2 / 2 + u[1, :] ** 2) @ ca.repmat(weights, intervals, 1)
    program = {"x": ca.vertcat(ca.vec(x), ca.vec(u)), "f": cost, "g": ca.vec(defects)}
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
    upper = np.repeat([np.inf, 1], 6 * intervals)
    return float(
        ca.nlpsol("s", "ipopt", program, quiet)(x0=0.5, lbx=0, ubx=upper, lbg=0, ubg=0)["f"]
    )


def main() -> None:
    seconds, costs = timed(ours)
    exact = ours(1e-8)
    rows = [["epiphase", 1e3 * seconds / len(CELLS), np.abs(costs / exact - 1).max()]]
    for n in (20, 40, 60, 80, 120, 160):
        seconds, costs = timed(lambda n=n: np.array([afresh(*cell, n) for cell in CELLS]))
        rows.append(
            [f"afresh, {n} intervals", 1e3 * seconds / len(CELLS), np.abs(costs / exact - 1).max()]
        )
        if rows[-1][2] <= 1e-6:
            break
    table(["Solver", "Milliseconds a cell", "Largest relative error"], rows)
    solve = partial(solve_feedback, MODEL, MODEL.values({"sigma": 0.6}), 10.0, 1e-3, {})
    seconds, (feedback, _) = timed(solve, 2)
    table(
        ["Stochastic solve, seconds", "Relative error"],
        [[seconds, abs(feedback.cost / 3.42368 - 1)]],
    )


if __name__ == "__main__":
    main()
