"""A cell's control problem: solved without noise, solved with it, and checked by simulation."""

import math
from typing import Any

import numpy as np

from epiphase.compute.control_noise import solve_under_noise
from epiphase.control.collocation import collocate
from epiphase.control.problem import Problem
from epiphase.control.schedule import CONVERGED, Levers, Schedule, constant, replay
from epiphase.control.sweep import sweep
from epiphase.files.signals import stoppable
from epiphase.measure.batches import Progress
from epiphase.measure.settings import Settings
from epiphase.model.core import Array, Columns, Model, Values, distinct, take
from epiphase.model.structure import cases
from epiphase.study.chunks import Arrays, packed
from epiphase.study.experiment import Experiment
from epiphase.study.schema import ControlSection

_TIMES = 1201


@stoppable()
def control_cells(
    experiment: Experiment, cells: slice, threads: int, progress: Progress
) -> Columns:
    """The control columns; for a scenario, its arrays too."""
    section, values = experiment.study.control, experiment.values(cells)
    assert section
    study = experiment.study
    settings = Settings(
        section.paths, section.horizon, None, study.seed, study.extinction_level, threads
    )
    alike = distinct(values, [*experiment.model.parameters, *experiment.model.compartments])[1]
    rows: dict[int, dict[str, Any]] = {}
    for model, members in cases(experiment.model, values):
        solved: dict[int, _NoiseFree] = {}  # it is the same along a noise axis
        for cell in members:
            one = take(values, slice(cell, cell + 1))
            if alike[cell] not in solved:
                solved[alike[cell]] = _NoiseFree(model, one, section)
            noise_free = solved[alike[cell]]
            rows[cell], arrays = (
                dict(noise_free.columns),
                {} if experiment.axes else noise_free.arrays(),
            )
            if section.stochastic:
                columns, policy = solve_under_noise(
                    model, one, noise_free.schedules(), section, settings
                )
                rows[cell] |= columns | {"cost_deterministic": noise_free.columns["cost"]}
                arrays |= {} if experiment.axes else policy
            progress(len(rows) / len(alike))
    columns = {name: np.array([rows[cell][name] for cell in sorted(rows)]) for name in rows[0]}
    return columns | packed(arrays)


class _NoiseFree:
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
            "cost_uncontrolled": replay(problem, self.idle, section.tolerance / 10).cost,
            "control_status": schedule.status,
        }
        if section.cross_check:
            self.columns["cost_cross_check"] = _cost(solvers[1](problem, section.tolerance))

    def schedules(self) -> dict[str, Levers]:
        """Those to try under noise."""
        optimal = {"open_loop": self.schedule.levers} if self.converged else {}
        return {"none": self.idle.levers} | optimal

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
        y = replay(self.problem, schedule, self.tolerance, self.times).at(self.times)
        return self.problem.physical(y, schedule.costate(self.times), self.times)


def _cost(schedule: Schedule) -> float:
    return schedule.cost if schedule.status == CONVERGED else math.nan
