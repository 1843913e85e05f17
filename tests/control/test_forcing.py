"""Control problems that change with t: seasons and short pulses."""

import numpy as np
import pytest
from exact_costs import geometric
from support import case, example, make_model

from epiphase import solve_control
from epiphase.api.numerics import _scenario
from epiphase.control.collocation import collocate
from epiphase.control.forcing import forcing_mesh
from epiphase.control.problem import Problem
from epiphase.control.sweep import sweep
from epiphase.plan.cost import control_load


def treated(model, cost):
    flows = [*model.resolved["flows"], {"from": "I", "to": "R", "rate": "u*I"}]
    control = {"levers": {"u": [0, 1]}, "cost": cost}
    return make_model(**model.resolved | {"flows": flows, "control": control})


SEASONAL = treated(example("seasonal"), "10*I + u^2")


@pytest.mark.parametrize(("b", "by_sweep"), [(0.9, 7.825828), (1, 11.591345), (1.1, 16.980201)])
def test_ten_seasons_from_an_empty_latent_class(b, by_sweep):
    problem = Problem.of(SEASONAL, SEASONAL.values({"b": b}), 200.0)
    for solver in (collocate, sweep) if b == 1.1 else (collocate,):
        schedule = solver(problem, 1e-6)
        assert schedule.status == "converged"
        assert schedule.cost == pytest.approx(by_sweep, rel=1e-6)


def test_the_costates_are_the_slopes_of_the_optimal_cost():
    def solve(**initial):
        return solve_control(SEASONAL, initial=initial, horizon=3, tolerance=1e-8)

    found = solve()
    for name, start in (("E", 0), ("I", 0.1)):
        slope = (solve(**{name: start + 1e-4})["cost"] - found["cost"]).item() / 1e-4
        assert found["costate"].sel(compartment=name)[0] == pytest.approx(slope, rel=2e-3)


@pytest.mark.parametrize("method", ["collocation", "sweep"])
@pytest.mark.parametrize("width", [1e-2, 1e-5])
def test_a_pulse_of_vaccination_is_seen(method, width):
    model = treated(case("pulse"), "S + u^2")
    found = solve_control(model, {"w": width}, horizon=100, method=method)
    assert found["control_status"] == "converged"
    assert found["state_uncontrolled"].sel(compartment="S")[-1] == pytest.approx(0.1345, abs=1e-4)
    assert found["cost"] == pytest.approx(50.3 + 49.7 * np.exp(-2), rel=5e-3)


def test_a_pulse_in_the_cost_is_seen_under_noise():
    model = geometric(0.3, "I*(1 + u^2) + I*exp(-((t - 3.217)/0.005)^2)/(0.005*sqrt(pi))")
    found = solve_control(model, horizon=5, stochastic=True, paths=1000)
    exact = 10 * (np.exp(0.5) - 1) + np.exp(0.3217)
    assert abs(found["cost_uncontrolled"] - exact) <= found["cost_uncontrolled_error"]
    assert abs(found["cost"] - found["cost_deterministic"]) <= found["cost_error"]
    assert found["ensemble_status"] == "converged"


@pytest.mark.parametrize(
    "shape",
    [
        "1/(1 + ((t - 7.31)/1e-4)^2)",
        "max(0, 1 - abs(t - 7.31)/1e-4)",
        "tanh((t - 7.3099)/1e-5) - tanh((t - 7.3101)/1e-5)",
        "100*cos(t) + 0.01*exp(-abs(t - 7.31)/1e-4)",
        "exp(1e8*(sin(t - 7.31 + pi/2) - 1))",
    ],
)
def test_the_mesh_finds_a_pulse_of_any_shape(shape):
    model = geometric(0, f"u^2 + I*({shape})")
    mesh = forcing_mesh(model, model.values(), 10.0)
    assert (np.abs(mesh - 7.31) < 2e-4).sum() >= 3
    assert len(mesh) < 200


@pytest.mark.parametrize("method", ["collocation", "sweep"])
def test_forcing_that_is_too_fast_to_resolve_is_declined(method):
    found = solve_control(geometric(0, "u^2 + I*(1 + sin(1e6*t))"), horizon=10, method=method)
    assert "changes with t too often" in found["control_status"].item()
    assert np.isnan(found["cost"]) and np.isnan(found["cost_uncontrolled"])


def test_the_planned_resources_follow_the_horizon():
    short, long = (control_load(_scenario(SEASONAL, control={"horizon": h})) for h in (20, 1000))
    assert long.cell_seconds > 5 * short.cell_seconds
    assert long.megabytes > short.megabytes + 400
