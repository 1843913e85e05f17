"""A cell's control problem under noise: solved on a grid, and tried on an ensemble.

An ensemble's standard error is itself estimated from the paths. If the cost lies in paths too rare
for the ensemble, the mean and its error are both far too small. Such a mean is kept, with an
infinite error, and `ensemble_status` says why.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from epiphase.control.coordinates import find_coordinates
from epiphase.control.feedback import ExpectedCost, expected_cost
from epiphase.control.forcing import forcing_mesh, is_resolved, slivers
from epiphase.control.grid import GridSolution
from epiphase.control.kinds import why_no_feedback, with_wiener_noise_alone
from epiphase.control.pilot import StochasticProblem, run_pilot
from epiphase.control.schedule import CONVERGED, Levers
from epiphase.measure.policies import Estimate, Trial, try_policies
from epiphase.measure.settings import Settings
from epiphase.model.core import Model, Values, evaluate
from epiphase.model.policy import Policy
from epiphase.model.stationary_law import rate_table
from epiphase.model.surroundings import in_each_regime
from epiphase.study.chunks import Arrays
from epiphase.study.schema import ControlSection

_POLICIES = ("none", "open_loop", "feedback")
_SCHEDULE_COLUMNS = {"none": "cost_uncontrolled", "open_loop": "cost_open_loop"}
_SCHEDULE_TIMES = 1201
_POLICY_TIMES = 11
_MOST_STEPS = 2**20  # that the ensemble takes for the sake of a short pulse
_FEWEST_EVENTS = 25  # Cochran's rule for a Poisson count, whose skewness is 1/√mean
_MISSING = Estimate(math.nan, math.nan, math.nan, math.nan)


def solve_under_noise(
    model: Model,
    values: Values,
    schedules: Mapping[str, Levers],
    section: ControlSection,
    settings: Settings,
) -> tuple[dict[str, Any], Arrays]:
    """The columns of the one cell in `values`, and the arrays of its feedback policy."""
    horizon, tolerance = section.horizon, section.stochastic_tolerance
    forcing = forcing_mesh(model, values, horizon)
    coordinates = find_coordinates(with_wiener_noise_alone(model), values)
    problem = StochasticProblem(coordinates, values, horizon, forcing)
    expected = _expected_costs(problem, schedules, tolerance, why_no_feedback(model))
    feedback = expected["feedback"]
    trial = _try(model, problem, schedules, feedback.solution, settings)
    too_rare = _doubt_of_events(model, values, horizon, settings.paths)
    doubts = {
        name: _doubt_of_cost(estimate, expected[name], settings.paths, tolerance) or too_rare
        for name, estimate in trial.costs.items()
    }
    columns: dict[str, Any] = {
        "cost": feedback.cost,
        "cost_error": feedback.error,
        "feedback_status": feedback.status,
    }
    for name, column in _SCHEDULE_COLUMNS.items():
        found = expected.get(name, ExpectedCost("failed: there is no noise-free schedule"))
        if found.status != CONVERGED and doubts.get(name) == "":  # the ensemble's mean stands in
            found = ExpectedCost("simulated", trial.costs[name].mean, trial.costs[name].error)
        columns |= {column: found.cost, f"{column}_error": found.error}
        columns[f"{column}_status"] = found.status
    has_value = feedback.status == CONVERGED
    columns |= _ensemble_columns(trial, doubts, settings.paths, tolerance, has_value)
    return columns, _policy_arrays(feedback.solution, horizon)


def _expected_costs(
    problem: StochasticProblem, schedules: Mapping[str, Levers], tolerance: float, refusal: str
) -> dict[str, ExpectedCost]:
    """Of each schedule, and of the feedback. If that is refused, there are only pilot paths."""
    if not refusal:
        expected = {name: expected_cost(problem, tolerance, u) for name, u in schedules.items()}
        return expected | {"feedback": expected_cost(problem, tolerance)}
    expected = {"feedback": ExpectedCost(f"no feedback policy is computed: {refusal}")}
    for name, levers in schedules.items():
        pilot = run_pilot(problem, levers, tolerance) if is_resolved(problem.forcing) else None
        expected[name] = ExpectedCost(f"no grid is solved: {refusal}", pilot=pilot)
    return expected


def _try(
    model: Model,
    problem: StochasticProblem,
    schedules: Mapping[str, Levers],
    feedback: GridSolution | None,
    settings: Settings,
) -> Trial:
    longest_step = np.diff(problem.forcing)[~slivers(problem.forcing)].min() / 2
    steps = math.ceil(problem.horizon / longest_step)
    if steps > _MOST_STEPS or not is_resolved(problem.forcing):
        return Trial({}, {}, {})
    times = np.linspace(0, problem.horizon, max(_SCHEDULE_TIMES, steps + 1))
    policies = {name: Policy(levers(times).T[:, None, None]) for name, levers in schedules.items()}
    if feedback and feedback.policy:
        policies["feedback"] = feedback.policy
    return try_policies(model, problem.values, policies, settings, longest_step)


def _doubt_of_cost(estimate: Estimate, expected: ExpectedCost, paths: int, tolerance: float) -> str:
    """Why the ensemble's mean cost is not to be trusted; empty if there is no reason."""
    if not math.isfinite(estimate.mean):
        return "a path could not be followed"
    negligible = tolerance * abs(estimate.mean)
    if expected.status == CONVERGED:
        gap = abs(estimate.mean - expected.cost) - expected.error - negligible
        if gap > 4 * estimate.error:
            return "the mean is far from the equation's value, as when rare paths are missed"
        return _doubt_of_skewness(estimate, paths, negligible, gap <= 2 * estimate.error)
    if expected.pilot is None:
        return "no check for rare paths could be made"
    # An ensemble that has missed the rare paths looks well behaved. The pilot's paths do not.
    third_moment = expected.pilot.third_moment(max(estimate.error, negligible) / 100)
    if _too_skewed(third_moment / (estimate.deviation**3 + 1e-300), paths):
        return "paths too rare for the ensemble carry much of the cost"
    return _doubt_of_skewness(estimate, paths, negligible, confirmed=False)


def _doubt_of_events(model: Model, values: Values, horizon: float, paths: int) -> str:
    """The pilot paths have no jumps and no regimes, so the ensemble must see enough of each."""
    shares = evaluate(model.regimes.shares, values)[:, 0] if model.regimes else np.ones(1)
    counts: dict[str, float] = {}
    if regimes := model.regimes:
        leaving = rate_table(regimes.rates, values)[:, :, 0].sum(axis=1)
        visits = shares * (1 + leaving * horizon)
        counts |= {
            f"visits to the regime {x}": n for x, n in zip(regimes.names, visits, strict=True)
        }
    for process in model.jump_processes:
        rates = [evaluate([process.rate], cell).item() for cell in in_each_regime(model, values)]
        counts[f"jumps of {process.name}"] = float(shares @ rates) * horizon
    rare = [events for events, count in counts.items() if 0 < count * paths < _FEWEST_EVENTS]
    return f"the ensemble has too few {rare[0]}" if rare else ""


def _doubt_of_skewness(estimate: Estimate, paths: int, negligible: float, confirmed: bool) -> str:
    """Unless the equation confirms the mean, the sample's skewness counts double.

    The samples that understate their skewness most are also those whose mean is most wrong.
    """
    skewed = _too_skewed(estimate.skewness * (1 if confirmed else 2), paths)
    return "a few paths dominate the mean" if skewed and estimate.deviation > negligible else ""


def _too_skewed(skewness: float, paths: int) -> bool:
    """Cochran's rule: a mean is close to normal only over more than 25 skewness² paths."""
    return abs(skewness) > math.sqrt(paths / 25)


def _ensemble_columns(
    trial: Trial, doubts: Mapping[str, str], paths: int, tolerance: float, has_value: bool
) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    doubted: dict[str, list[str]] = {}

    def add(column: str, estimate: Estimate, doubt: str) -> None:
        error = math.inf if doubt and math.isfinite(estimate.mean) else estimate.error
        columns.update({column: estimate.mean, f"{column}_se": error})
        if doubt:
            doubted.setdefault(doubt, []).append(column)

    for index, name in enumerate(_POLICIES):
        columns[f"p_extinct_{name}"] = trial.p_extinct.get(name, math.nan)
        add(f"cost_simulated_{name}", trial.costs.get(name, _MISSING), doubts.get(name, ""))
        for earlier in _POLICIES[:index]:
            gain, doubt = trial.gains.get((name, earlier), _MISSING), ""
            if (name, earlier) in trial.gains:
                negligible = tolerance * abs(trial.costs[name].mean)
                skewed = _doubt_of_skewness(gain, paths, negligible, confirmed=has_value)
                doubt = doubts[earlier] or doubts[name] or skewed
            add(f"gain_{name}_over_{earlier}", gain, doubt)
    reasons = "; ".join(f"{doubt} ({', '.join(names)})" for doubt, names in doubted.items())
    status = f"not to be trusted: {reasons}" if reasons else CONVERGED
    if not trial.costs:
        status = "failed: the model changes with t too fast for the ensemble's steps"
    return columns | {"ensemble_status": status}


def _policy_arrays(solution: GridSolution | None, horizon: float) -> Arrays:
    if solution is None or solution.policy is None:
        return {}
    table, grid = solution.policy.table[:, *solution.inside], ("policy_row", "policy_column")
    states = [state[solution.inside] for state in solution.states.values()]
    kept = np.linspace(0, len(table) - 1, _POLICY_TIMES).round().astype(int)
    return {
        "policy_time": (("policy_time",), kept * horizon / (len(table) - 1)),
        "policy_compartment": (("policy_compartment",), np.array(list(solution.states), object)),
        "policy_state": (
            ("policy_compartment", *grid),
            np.reshape(states, (-1, *table.shape[1:3])),
        ),
        "policy": (("policy_time", *grid, "lever"), table[kept]),
        "value": (grid, solution.value[solution.inside]),
    }
