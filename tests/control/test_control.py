import numpy as np
import pytest
import sympy as sp
from support import REFERENCE, example, make_model, model_of

from epiphase import InputError, control_equations, load_model, solve_control
from epiphase.control.equations import costate
from epiphase.model.expression import parse_expression

STEER = {"compartments": ["x"], "initial": {"x": 1}, "flows": [{"to": "x", "rate": "u"}]}


def steer(cost, bounds=(-10, 10), **more):
    flows = more.pop("flows", STEER["flows"])
    return make_model(
        **STEER | {"flows": flows}, control={"levers": {"u": list(bounds)}, "cost": cost, **more}
    )


@pytest.mark.parametrize("method", ["collocation", "sweep"])
@pytest.mark.parametrize("case", REFERENCE["control"]["cases"])
def test_reference_schedules(case, method):
    found = solve_control(model_of(case), horizon=case["horizon"], method=method)
    assert found["control_status"] == "converged"
    for name in ("cost", "cost_uncontrolled"):
        assert found[name] == pytest.approx(case[name], rel=1e-6)
    for lever in found["lever"].values:
        control = found["control"].sel(lever=lever).interp(time=REFERENCE["control"]["times"])
        assert control.values == pytest.approx(case[lever], abs=1e-3)
    if "costate_at_0" in case:
        assert found["costate"][0].values == pytest.approx(case["costate_at_0"], abs=1e-4)


@pytest.mark.parametrize("method", ["collocation", "sweep"])
def test_the_problem_on_which_a_half_damped_sweep_diverges(method):
    found = solve_control(steer("(x^2 + u^2)/2"), horizon=3, method=method)
    assert found["cost"] == pytest.approx(np.tanh(3) / 2, rel=1e-6)
    assert found["state"][:, 0].values == pytest.approx(
        np.cosh(3 - found["time"].values) / np.cosh(3), abs=1e-4
    )


def test_a_terminal_cost():
    found = solve_control(steer("u^2/2", terminal_cost="x^2/2"), horizon=3, cross_check=True)
    assert [found["cost"], found["cost_cross_check"]] == pytest.approx([1 / 8, 1 / 8], rel=1e-6)


def test_a_cost_that_is_linear_in_the_lever_gives_a_switch():
    found = solve_control(steer("x - 1.3*u", (-1, 0)), horizon=3)
    assert found["cost"] == pytest.approx(3 - 1.7**2 / 2, rel=1e-6)
    assert found["control"].interp(time=[1.6, 1.8]).values.ravel() == pytest.approx(
        [-1, 0], abs=1e-3
    )


def test_a_singular_arc():
    assert solve_control(steer("x^2", (-1, 1)), horizon=3)["cost"] == pytest.approx(1 / 3, rel=1e-5)


@pytest.mark.parametrize("method", ["collocation", "sweep"])
def test_a_solve_that_fails_is_a_status_and_no_number(method):
    model = steer("x + u^2", (0, 1), flows=[{"to": "x", "rate": "x^2 + u"}])
    found = solve_control(model, horizon=3, method=method)
    assert found["control_status"] != "converged"
    assert np.isnan(found["cost"]) and found["control"].isnull().all()


def test_the_adjoint_equation_and_the_law():
    model = load_model("sir_variable_diffusion")
    names = model.names | {f"l{x}": costate(x) for x in "SIR"}
    found = control_equations(model)
    adjoint = parse_expression(
        "-1 + lS*(beta*S) - lI*(beta*S - mu - alpha - r) - lR*(alpha + r)", names
    )
    assert sp.expand(found.adjoint["I"] - adjoint) == 0
    assert "u = min(u_max, max(0, " in found.to_text()
    with pytest.raises(InputError, match="no `control` block"):
        control_equations("sirs_vaccination")


def agrees(found, policy, cost):
    return (
        abs(found[f"cost_simulated_{policy}"] - found[cost])
        < 4 * found[f"cost_simulated_{policy}_se"] + 0.002 * found[cost]
    )


@pytest.mark.parametrize("case", REFERENCE["stochastic_control"]["cases"])
def test_reference_value_functions(case):
    found = solve_control(model_of(case), horizon=case["horizon"], stochastic=True, paths=20_000)
    for policy, cost in (
        ("feedback", "cost"),
        ("open_loop", "cost_open_loop"),
        ("none", "cost_uncontrolled"),
    ):
        assert cost not in case or found[cost] == pytest.approx(case[cost], rel=0.002)
        assert agrees(found, policy, cost)
    gain, se = found["gain_feedback_over_open_loop"], found["gain_feedback_over_open_loop_se"]
    assert abs(gain - (found["cost_open_loop"] - found["cost"])) < 4 * se + 0.002 * found["cost"]


def test_the_linear_quadratic_regulator_under_noise():
    model = steer("(x^2 + u^2)/2", flows=[{"to": "x", "rate": "u", "noise": {"W": 0.5}}])
    found = solve_control(model, horizon=3, stochastic=True)
    assert found["cost"] == pytest.approx(np.tanh(3) / 2 + 0.125 * np.log(np.cosh(3)), rel=0.002)


def with_control(model, flows, cost, **more):
    return make_model(
        **model.resolved
        | {"flows": flows, "claims": {}, "control": {"levers": {"u": [0, 1]}, "cost": cost, **more}}
    )


SIS = example("sis")
SHAKEN_BY_THE_LEVER = [
    {
        "from": "S",
        "to": "I",
        "rate": "(1 - u)*beta*contact",
        "noise": {"W": "(1 - u)*sigma*contact"},
    },
    {"from": "I", "to": "S", "rate": "gamma*I"},
]


@pytest.mark.parametrize(
    "model",
    [
        load_model("sir_variable_diffusion", {"sigma1": 4, "sigma2": 4}, {"S": 2, "I": 0.5}),
        SIS,
        with_control(SIS, SHAKEN_BY_THE_LEVER, "I + u^2*(1 + cos(t)/2)", terminal_cost="I"),
    ],
    ids=["two Wiener processes", "a closed population", "a lever in the noise"],
)
def test_feedback_achieves_its_value(model):
    found = solve_control(model, horizon=5, stochastic=True, paths=10_000)
    assert found["feedback_status"] == "converged"
    assert agrees(found, "feedback", "cost") and agrees(found, "open_loop", "cost_open_loop")


def test_with_three_states_only_the_schedule_is_tried_under_noise():
    seir = example("seir", b=2)
    model = with_control(
        seir, [*seir.resolved["flows"], {"from": "I", "to": "R", "rate": "u*I"}], "10*I + u^2"
    )
    found = solve_control(model, horizon=10, stochastic=True)
    assert found["feedback_status"].item().startswith("no feedback policy is computed: 3 states")
    assert np.isnan(found["cost"])
    assert found["cost_open_loop"] < found["cost_uncontrolled"]
