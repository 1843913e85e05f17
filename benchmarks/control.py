"""A grid of control problems against building and solving each afresh, a stochastic solve, and
the planned resources of control jobs against those that they use.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.common import EXAMPLES, table, timed
from epiphase import load_model
from epiphase.compute.control import control_cells
from epiphase.control.collocation import collocate
from epiphase.control.coordinates import find_coordinates
from epiphase.control.feedback import expected_cost
from epiphase.control.forcing import forcing_mesh
from epiphase.control.pilot import StochasticProblem
from epiphase.control.problem import Problem
from epiphase.files.document import Document
from epiphase.measure.batches import silent
from epiphase.model.build import build_model
from epiphase.model.core import NOISE
from epiphase.plan.cost import control_load, control_resources
from epiphase.study.experiment import Experiment
from epiphase.study.schema import StudySection

MODEL = load_model("sir_general_incidence")
CELLS = [(beta, price) for beta in np.linspace(0.3, 0.9, 10) for price in np.linspace(0.5, 3, 10)]
JOBS = [
    ("sir_general_incidence", {"horizon": 10}),
    ("sir_general_incidence", {"horizon": 200, "cross_check": True}),
    ("sir_general_incidence", {"horizon": 10, "stochastic": True}),
    ("sir_general_incidence", {"horizon": 40, "stochastic": True}),
    ("seasonal", {"horizon": 20}),
    ("seasonal", {"horizon": 200}),
    ("seasonal", {"horizon": 200, "stochastic": True}),
    ("seasonal", {"horizon": 1000}),
]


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


def planned_and_used(name: str, control: dict[str, Any]) -> list[Any]:
    """For a job of three cells. It must have a process of its own."""
    model = MODEL
    if name == "seasonal":
        file = load_model(EXAMPLES / "seasonal.yaml").resolved
        treated = {
            "flows": [*file["flows"], {"from": "I", "to": "R", "rate": "u*I"}],
            "control": {"levers": {"u": [0, 1]}, "cost": "10*I + u^2"},
        }
        model = build_model(Document(file | treated, name))
    assert model.transmission
    rates = model.parameters[model.transmission] * np.array([1.1, 1.25, 1.4])
    study = StudySection.model_validate({"models": [name], "control": control})
    axes = {model.transmission: rates}
    unit = Experiment("job", study, model, axes, axes | {NOISE.name: np.ones(3)})
    job = control_resources(control_load(unit), slice(None))
    control_cells(unit, slice(None), 1, silent)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [name, control, job.seconds, time.process_time(), job.mem_mb(1), round(megabytes)]


def resources() -> None:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = pool.map(planned_and_used, *zip(*JOBS, strict=True))
        table(["Model", "Control", "Seconds planned", "used", "Megabytes planned", "used"], rows)


def main() -> None:
    resources()  # first, since a child's peak memory starts from its parent's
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
    noisy = MODEL.values({"sigma": 0.6})
    forcing = forcing_mesh(MODEL, noisy, 10.0)
    problem = StochasticProblem(find_coordinates(MODEL, noisy), noisy, 10.0, forcing)
    seconds, feedback = timed(partial(expected_cost, problem, 1e-3), 2)
    table(
        ["Stochastic solve, seconds", "Relative error"],
        [[seconds, abs(feedback.cost / 3.42368 - 1)]],
    )


if __name__ == "__main__":
    main()
