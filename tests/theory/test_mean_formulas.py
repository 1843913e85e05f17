"""Formulas for λ, each tried at other values than those at which it was found."""

import math
import time

import numpy as np
import pytest
from support import make_model, noise_case

from epiphase.model.core import evaluate
from epiphase.model.printing import as_text
from epiphase.theory import poisson
from epiphase.theory.analysis import analyze_model
from epiphase.theory.growth import derive_growth
from epiphase.theory.mean_formulas import rate_formula

NUMBERS = {"A": 1, "mu": 0.2, "b": 0.25, "s": 0.1, "c": 0.3}
OTHERS = {"A": 1.3, "mu": 0.3, "b": 0.2, "s": 0.2, "c": 0.4}


def sir(host="(A - mu*S)", incidence="b*S*I", noise="", initial=None, **sections):
    return make_model(
        equations=f"dS = ({host} - {incidence}) dt + s*S dW1\ndI = ({incidence} - I) dt {noise}",
        infected=["I"],
        parameters=NUMBERS,
        initial={"S": 3, "I": 0.1} | (initial or {}),
        **sections,
    )


def formula_of(model, **options):
    found = derive_growth(model, model.values())
    rate, method = found["growth_rate_theory"][0], found["growth_rate_method"][0]
    return rate_formula(model, model.values(), rate, method, **options)


RECRUITING = {
    "low": {"values": {"r": 0}, "switch": {"high": 1}},
    "high": {"values": {"r": 1}, "switch": {"low": 1}},
}
SQUARE_ROOT = {"environment": "dx = (b - x) dt + c*sqrt(x) dV", "initial": {"x": "b"}}


@pytest.mark.parametrize(
    ("parts", "exact"),
    [
        (
            {"host": "(A*r - mu*S)", "incidence": "b*r*S*I", "regimes": RECRUITING},
            lambda A, mu, b, s, c: b * A * (mu + 1) / (2 * mu * (mu + 2)) - 1,
        ),
        (
            {"host": "(A*(1 + c*cos(t)) - mu*S)", "incidence": "b*(1 + sin(t))*S*I"},
            lambda A, mu, b, s, c: b * A * (1 / mu + c / (2 + 2 * mu**2)) - 1,
        ),
        (
            {"noise": "+ c*S*I/10 dW2"},
            lambda A, mu, b, s, c: b * A / mu - 1 - (c * A / 10) ** 2 / (mu * (2 * mu - s**2)),
        ),
        ({"host": "S*(A - mu*S)"}, lambda A, mu, b, s, c: b * (A - s**2 / 2) / mu - 1),
        ({"incidence": "x*S*I", **SQUARE_ROOT}, lambda A, mu, b, s, c: b * A / mu - 1),
    ],
    ids=["regimes", "two seasons", "second moment", "logistic", "square root"],
)
def test_a_formula_holds_the_parameters_alone(parts, exact):
    others = {name: np.array([x]) for name, x in OTHERS.items()}
    assert evaluate([formula_of(sir(**parts))], others)[0, 0] == pytest.approx(exact(**OTHERS))


def test_a_mean_over_marks_is_written_out():
    def jumping(size, law):
        jumps = {"J": {"rate": 1, "marks": {"z": law}, "compensated": True}}
        return sir(noise=f"+ {size}*I dJ", jumps=jumps)

    exponential = jumping("c*z", {"exponential": 1})
    assert formula_of(exponential) is None
    assert "Mean(log(c*z + 1))" in as_text(formula_of(exponential, to_read=True))
    found = analyze_model(jumping("(exp(z) - 1)", {"normal": [0, "c"]})).formulas["growth_rate"]
    others = {name: np.array([x]) for name, x in OTHERS.items()}
    assert evaluate([found], others)[0, 0] == pytest.approx(0.2 * 1.3 / 0.3 - math.exp(0.08))


@pytest.mark.parametrize(
    "equations",
    [
        "dE = (I - I(t - 1) - mu*E) dt\ndI = (b*I(t - 1) - I) dt",
        "dE = (I - mu*E) dt\ndI = (b*A - 2*I) dt\ndA = (I - 2*A) dt",
    ],
)
def test_a_slow_bystander_does_not_make_a_formula_of_the_others_own_rates(equations):
    infected = [line[1] for line in equations.splitlines()]
    model = make_model(
        equations="dS = (1 - S) dt\n" + equations,
        infected=infected,
        parameters={"b": 0.01, "mu": 0.2},
        initial=dict.fromkeys(["S", *infected], 1),
    )
    assert as_text(formula_of(model)) == "-mu"


def test_rows_taken_in_turns_give_the_same_rate(monkeypatch):
    model = noise_case("seir_log_ou")
    whole = derive_growth(model, model.values())["growth_rate_theory"]
    monkeypatch.setattr(poisson, "_SLICE", 300)
    assert derive_growth(model, model.values())["growth_rate_theory"] == pytest.approx(whole)


def test_a_slow_machine_gets_the_same_derivatives(monkeypatch):
    clock = iter(range(0, 10**9, 100))
    monkeypatch.setattr(time, "process_time", lambda: next(clock))
    assert None not in analyze_model(sir()).growth_rate_derivatives.values()
