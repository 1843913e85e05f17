"""Expected costs that lie in outbreaks too rare for an ensemble."""

from dataclasses import replace

import numpy as np
import pytest
from exact_costs import geometric, overflow_cost, power_cost, sis_cost, stages, stages_cost
from support import case, make_model

from epiphase import solve_control
from epiphase.control import feedback
from epiphase.control.coordinates import find_coordinates
from epiphase.control.pilot import StochasticProblem, run_pilot


def problem_of(model, horizon):
    values = model.values()
    return StochasticProblem(
        find_coordinates(model, values), values, horizon, np.array([0.0, horizon])
    )


def idle(times):
    return np.zeros((1, len(times)))


def assert_covers(cost, error, exact):
    assert abs(cost - exact) <= error <= 1e-3 * cost


def test_a_geometric_cost_is_right_and_its_ensemble_says_that_it_is_not():
    found = solve_control(case("gbm_cost", s=1.5), horizon=10, stochastic=True)
    assert found["feedback_status"] == found["cost_uncontrolled_status"] == "converged"
    for column, exact in (
        ("cost_uncontrolled", 10 * (np.e - 1)),
        ("cost", power_cost(1.5, 10, 1, 0, 2)),
        ("cost_open_loop", found["cost_deterministic"]),
    ):
        assert_covers(found[column], found[f"{column}_error"], exact)
    assert np.isinf(found["cost_simulated_none_se"])
    assert np.isinf(found["gain_feedback_over_none_se"])
    assert found["ensemble_status"].item().startswith("not to be trusted")


def test_rare_outbreaks_from_a_tiny_seed():
    exact = sis_cost(1.5, 1e-6, 10)
    assert exact == pytest.approx(1.705e-4, rel=5e-4)
    problem = problem_of(case("sis_control", sigma=1.5, i0=1e-6), 10)
    found = feedback.expected_cost(problem, 1e-3, idle)
    assert_covers(found.cost, found.error, exact)


@pytest.mark.parametrize(
    ("noise", "horizon", "power", "terminal"), [(1, 5, 2, 0), (1.5, 10, 1, 5), (2, 10, 0.5, 1)]
)
def test_powers_and_terminal_costs(noise, horizon, power, terminal):
    model = geometric(noise, f"(1 + u^2)*I^{power}", f"{terminal}*I^{power}")
    for schedule, strongest in ((idle, 0), (None, 2)):
        found = feedback.expected_cost(problem_of(model, horizon), 1e-3, schedule)
        exact = power_cost(noise, horizon, power, terminal, strongest)
        assert_covers(found.cost, found.error, exact)


def test_a_cost_that_no_ordinary_path_ever_pays():
    problem = problem_of(geometric(0.5, "max(0, I - 200) + u^2"), 4)
    found = feedback.expected_cost(problem, 1e-3, idle)
    assert_covers(found.cost, found.error, overflow_cost(0.5, 4, 200))


def test_two_states():
    found = feedback.expected_cost(problem_of(stages(2, 0.7), 10), 1e-3, idle)
    assert_covers(found.cost, found.error, stages_cost(2, 10))


def test_square_root_noise_with_its_boundary_at_zero():
    model = make_model(
        compartments=["I"],
        initial={"I": 1},
        flows=[
            {"to": "I", "rate": "0.1*I", "noise": {"W": "sqrt(I)"}},
            {"from": "I", "rate": "u*I"},
        ],
        control={"levers": {"u": [0, 2]}, "cost": "(1 + u^2)*I"},
    )
    found = solve_control(model, horizon=4, stochastic=True)
    assert_covers(found["cost"], found["cost_error"], power_cost(0, 4, 1, 0, 2))
    assert np.isfinite(found["cost_simulated_feedback_se"])


def test_the_grid_finds_its_own_box_and_cap_when_the_pilot_has_missed_the_rare_paths(monkeypatch):
    def blind(*arguments):
        pilot = run_pilot(*arguments)
        return replace(pilot, importance=0 * pilot.importance)

    monkeypatch.setattr(feedback, "run_pilot", blind)
    found = feedback.expected_cost(problem_of(case("gbm_cost", s=1.5), 10), 1e-3, idle)
    assert_covers(found.cost, found.error, 10 * (np.e - 1))


def test_a_solve_that_runs_out_of_work_gives_no_number(monkeypatch):
    monkeypatch.setattr(feedback, "_MOST_WORK", 2e5)
    found = feedback.expected_cost(problem_of(case("gbm_cost", s=1.5), 10), 1e-3, idle)
    assert found.status.startswith("unconverged") and np.isnan(found.cost)


def test_without_a_grid_the_ensemble_stands_in_only_where_it_can_be_trusted():
    mild = solve_control(stages(3, 0.3), horizon=10, stochastic=True)
    assert mild["cost_uncontrolled_status"] == "simulated"
    assert abs(mild["cost_uncontrolled"] - stages_cost(3, 10)) < 3 * mild["cost_uncontrolled_error"]
    wild = solve_control(stages(3, 2), horizon=10, stochastic=True)
    assert np.isnan(wild["cost_uncontrolled"]) and np.isinf(wild["cost_simulated_none_se"])


def test_a_penalty_that_no_path_of_the_ensemble_meets_is_still_noticed():
    control = {"levers": {"u": [0, 1]}, "cost": "I + u^2*I + 1e12*max(0, I - 12)"}
    model = make_model(**stages(3, 0.3).resolved | {"control": control})
    found = solve_control(model, horizon=10, stochastic=True)
    assert found["cost_simulated_none"] < 20
    assert "too rare" in found["ensemble_status"].item()
