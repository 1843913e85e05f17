"""A cell's control problem: solved without noise, solved with it, and checked by simulation."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from epiphase.control.collocation import collocate
from epiphase.control.feedback import Feedback, solve_feedback
from epiphase.control.problem import Problem
from epiphase.control.schedule import CONVERGED, Schedule, constant, replay
from epiphase.control.sweep import sweep
from epiphase.model.core import Array, Columns, Model, Values, distinct, take
from epiphase.model.policy import Policy
from epiphase.model.structure import cases
from epiphase.simulate.policies import try_policies
from epiphase.simulate.settings import Progress, Settings
from epiphase.study.schema import ControlSection
from epiphase.study.store import Arrays, packed
from epiphase.study.unit import Unit

_TIMES = 1201
_POLICY_TIMES = 11
_POLICIES = ("none", "open_loop", "feedback")


def control_cells(unit: Unit, cells: slice, threads: int, progress: Progress) -> Columns:
    """The control columns; for a scenario, its arrays too."""
    section, values = unit.study.control, unit.values(cells)
    assert section
    study = unit.study
    settings = Settings(
        section.paths, section.horizon, None, study.seed, study.extinction_level, threads
    )
    alike = distinct(values, [*unit.model.parameters, *unit.model.compartments])[1]
    rows: dict[int, dict[str, Any]] = {}
    for model, members in cases(unit.model, values):
        solved: dict[int, _Plan] = {}  # the noise-free problem is the same along a noise axis
        for cell in members:
            one = take(values, slice(cell, cell + 1))
            if alike[cell] not in solved:
                solved[alike[cell]] = _Plan(model, one, section)
            plan = solved[alike[cell]]
            rows[cell], arrays = dict(plan.columns), {} if unit.axes else plan.arrays()
            if section.stochastic:
                feedback, noisy = _under_noise(model, one, plan, section, settings)
                rows[cell] |= noisy
                arrays |= {} if unit.axes else _policy_arrays(feedback, section.horizon)
            progress(len(rows) / len(alike))
    columns = {name: np.array([rows[cell][name] for cell in sorted(rows)]) for name in rows[0]}
    return columns | packed(arrays)


class _Plan:
    """The noise-free solution. What did not converge is NaN, and its status says why."""

    def __init__(self, model: Model, values: Values, section: ControlSection) -> None:
        self.problem = problem = Problem.of(model, values, section.horizon)
        self.times, self.tolerance = np.linspace(0, section.horizon, _TIMES), section.tolerance
        solvers = (sweep, collocate) if section.method == "sweep" else (collocate, sweep)
        self.schedule = schedule = solvers[0](problem, section.tolerance)
        self.idle = constant(problem, 0 * problem.low)
        self.converged = schedule.status == CONVERGED
        self.columns: dict[str, Any] = {
            "cost": _cost(schedule),
            "cost_error": schedule.error,
            "cost_uncontrolled": replay(problem, self.idle, section.tolerance / 10)[2],
            "control_status": schedule.status,
        }
        if section.cross_check:
            self.columns["cost_cross_check"] = _cost(solvers[1](problem, section.tolerance))

    def arrays(self) -> Arrays:
        lost = 0.0 if self.converged else math.nan
        state, costate = self._physical(self.schedule if self.converged else self.idle)
        return {
            "control_time": (("control_time",), self.times),
            "control": (("control_time", "lever"), self.schedule.levers(self.times).T + lost),
            "state": (("control_time", "compartment"), state.T + lost),
            "costate": (("control_time", "compartment"), costate.T + lost),
            "state_uncontrolled": (("control_time", "compartment"), self._physical(self.idle)[0].T),
        }

    def _physical(self, schedule: Schedule) -> tuple[Array, Array]:
        times, path, _ = replay(self.problem, schedule, self.tolerance, self.times)
        y = np.array([np.interp(self.times, times, row) for row in path])
        return self.problem.physical(y, schedule.costate(self.times))


def _cost(schedule: Schedule) -> float:
    return schedule.cost if schedule.status == CONVERGED else math.nan


def _under_noise(
    model: Model, values: Values, plan: _Plan, section: ControlSection, settings: Settings
) -> tuple[Feedback, dict[str, Any]]:
    schedules = {"none": plan.idle.levers} | (
        {"open_loop": plan.schedule.levers} if plan.converged else {}
    )
    feedback, expected = solve_feedback(
        model, values, section.horizon, section.stochastic_tolerance, schedules
    )
    policies = {
        name: Policy(levers(plan.times).T[:, None, None]) for name, levers in schedules.items()
    }
    policies |= {"feedback": feedback.policy} if feedback.policy else {}
    tried = try_policies(model, values, policies, settings)
    columns: dict[str, Any] = {
        "cost": feedback.cost,
        "cost_error": feedback.error,
        "cost_deterministic": plan.columns["cost"],
        "feedback_status": feedback.status,
    }
    for name, column in (("none", "cost_uncontrolled"), ("open_loop", "cost_open_loop")):
        found = expected.get(name, Feedback("missing"))
        if found.status != CONVERGED:  # the ensemble's estimate stands in, with its standard error
            mean, se = (tried.get(f"cost_simulated_{name}{end}", math.nan) for end in ("", "_se"))
            found = replace(found, cost=mean, error=se)
        columns |= {column: found.cost, f"{column}_error": found.error}
    for index, name in enumerate(_POLICIES):
        means = [
            f"cost_simulated_{name}",
            *(f"gain_{name}_over_{old}" for old in _POLICIES[:index]),
        ]
        for column in (f"p_extinct_{name}", *(mean + end for mean in means for end in ("", "_se"))):
            columns[column] = tried.get(column, math.nan)
    return feedback, columns


def _policy_arrays(feedback: Feedback, horizon: float) -> Arrays:
    if feedback.policy is None or feedback.value is None:
        return {}
    table, grid = feedback.policy.table[:, *feedback.inside], ("policy_row", "policy_column")
    states = [state[feedback.inside] for state in feedback.states.values()]
    kept = np.linspace(0, len(table) - 1, _POLICY_TIMES).round().astype(int)
    return {
        "policy_time": (("policy_time",), kept * horizon / (len(table) - 1)),
        "policy_compartment": (("policy_compartment",), np.array(list(feedback.states), object)),
        "policy_state": (
            ("policy_compartment", *grid),
            np.reshape(states, (-1, *table.shape[1:3])),
        ),
        "policy": (("policy_time", *grid, "lever"), table[kept]),
        "value": (grid, feedback.value[feedback.inside]),
    }
