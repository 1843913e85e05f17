"""Rates that are negative, undefined, or hard on symbolic algebra."""

import contextlib
import math
import sys

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import ROOT, make_model

from epiphase import InputError, analyze_model, kernel_source, load_model, simulate_model
from epiphase.control.equations import control_equations
from epiphase.model.core import evaluate, symbol
from epiphase.model.expression import parse_expression

CASES = ROOT / "tests" / "cases" / "input"
NAMES = {name: symbol(name) for name in ("x", "p", "t")}


def sis(infection, *more, initial=0.1):
    return make_model(
        compartments=["S", "I"],
        infected=["I"],
        parameters={"v": 0.2, "w": 5},
        initial={"S": 0.9, "I": initial},
        flows=[{"from": "S", "to": "I", "rate": infection}, *more],
        control={"levers": {"u": [0, 1]}, "cost": "I + u^2"},
    )


def test_logistic_growth_above_its_capacity():
    path = CASES / "logistic_above_capacity.yaml"
    quiet = load_model(path, {"s1": 0, "s2": 0, "s3": 0})
    found = analyze_model(quiet)
    assert (found.r0, found.growth_rate, found.disease_free["S"]) == pytest.approx((1.6, 0.3, 10))
    assert not found.may_go_negative

    def slope(_, x):
        S, I, R = x
        return [0.5 * S * (1 - S / 10) - 0.08 * S * I, (0.08 * S - 0.5) * I, 0.4 * I - 0.1 * R]

    exact = solve_ivp(slope, (0, 5), [12, 1, 1], rtol=1e-10, atol=1e-12).y[:, -1]
    final = simulate_model(quiet, paths=1, horizon=5, dt=0.005)["final"]
    assert final.values.ravel() == pytest.approx(exact, rel=1e-5)
    # With noise, S has a gamma law of mean K (1 - s1^2/2r) while the infection is small.
    rate = 0.08 * 10 * (1 - 0.4**2 / (2 * 0.5)) - 0.5 - 0.2**2 / 2
    noisy = simulate_model(path, initial={"S": 100}, paths=300, horizon=100)
    assert noisy["growth_rate_theory"] == pytest.approx(rate, abs=1e-5)
    assert abs(noisy["growth_rate"] - rate) < 4 * noisy["growth_rate_se"]
    assert noisy["p_negative"] == 0 and (noisy["final"] > 0).all()


@pytest.mark.parametrize(
    "recovery",
    [
        [{"from": "S", "to": "I", "rate": "-v*I"}],
        [{"to": "I", "rate": "-v*I"}, {"from": "S", "rate": "-v*I"}],
    ],
)
def test_a_loss_written_as_a_negative_gain_is_no_new_infection(recovery):
    found = analyze_model(sis("w*S*I", *recovery, initial=1e-12))
    assert (found.r0, found.growth_rate) == pytest.approx((22.5, 4.3))


def test_a_rate_that_is_undefined_at_the_start_is_named():
    with pytest.raises(InputError, match=r'line 7, flows\[0\].rate.*0/0.*"I2 \+ S2", which is 0'):
        load_model(CASES / "empty_group.yaml")
    assert load_model(CASES / "empty_group.yaml", {"n2": 1}).values()["S2"] == 1
    for rate, message in [("S*log(I)", r'"log\(I\)" is -inf'), ("S*I/u", "levers are 0")]:
        with pytest.raises(InputError, match=message):
            load_model(sis(rate, initial=0))


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("1 - exp(-42.753*x)", 42.753),
        ("p*exp(2*x) - p + x", 1.5),
        ("1 - p - (1 - p)*exp(-x)", 0.75),
        ("1 - exp(-x)*exp(-p*x)", 1.25),
        ("exp(-x) - exp(-3*x)", 2),
        ("2/(1 + exp(-3*x)) - 1", 1.5),
        ("log(1 + x/p)", 4),
        ("min(1, 1 - exp(-x))", 1),
    ],
)
def test_a_tiny_infection_is_not_rounded_away(text, slope):
    value = evaluate([parse_expression(text, NAMES)], {"x": 1e-100, "p": 0.25})[0]
    assert value * 1e100 == pytest.approx(slope)


def test_nor_is_the_tail_of_a_pulse():
    value = evaluate([parse_expression("exp(-t) - exp(-2*t)", NAMES)], {"t": 50})[0]
    assert value == pytest.approx(math.exp(-50), abs=0)


@contextlib.contextmanager
def at_most(calls):
    """Bound work by Python's function calls, which the machine's speed does not change."""

    def count(*_):
        nonlocal calls
        calls -= 1
        if calls < 0:
            pytest.fail("the symbolic work runs away")

    before = sys.gettrace()
    sys.settrace(count)
    try:
        yield
    finally:
        sys.settrace(before)


def test_a_decimal_in_an_exponent():
    with at_most(3_000_000):
        model = load_model(CASES / "decimal_in_exponent.yaml")
        assert "42.75" in kernel_source(model)
    rate = evaluate([model.flows[2].rate], model.values() | {"t": np.array([40.0])})
    assert rate.item() == pytest.approx(0.2 * math.exp(-(0.55**2)) * 0.99)


DECIMALS = st.decimals("0.001", "99", places=3).map(str)
FORMULAS = st.recursive(
    DECIMALS | st.sampled_from(["t", "S", "I", "w", "(1 + u)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("({})^{}".format, inner, DECIMALS | st.sampled_from(["2", "12"]))
        | st.builds("exp(-{}*{})".format, DECIMALS, inner)
        | st.builds("{}({})".format, st.sampled_from(["log", "sqrt", "cos", "tanh", "abs"]), inner)
        | st.builds("min({}, {})".format, inner, inner)
    ),
    max_leaves=8,
)


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(FORMULAS)
@example("(1 - exp(-((t - 42.753)/w)^2))")
@example("log(1 + exp(0.3717*(t - 42.75)))")
@example(f"min({', '.join(f'{k}.5*S + I/{k} + t^{k}' for k in range(1, 13))})")
@example("abs(sqrt(S) - 1.5/I)")
@example("abs((S^0.5 + I + w + v + t)^60)")
@example("tanh((sqrt(S) + I + w + v + t)^60)")
@example("(1 + abs(sin(1)^2 + cos(1)^2 - 1))")
def test_formulas_with_decimals_load_compile_and_print(formula):
    with contextlib.suppress(InputError), at_most(3_000_000):
        model = load_model(sis(f"S*I*{formula}", {"from": "I", "to": "S", "rate": "(v + u)*I"}))
        equations = control_equations(model)
        source = kernel_source(model)
        compile(source, "kernel", "exec")
        for text in (source, equations.to_text(), equations.to_latex()):
            assert not any(part in text for part in ("atan2", "re(", "im("))
