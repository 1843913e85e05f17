"""The elasticities of R0 and the derivatives of λ, against closed forms."""

import json

import numpy as np
import pytest
from support import example, make_model

import epiphase
from epiphase.theory import derivatives
from epiphase.theory.growth import derive_growth


def sir(**parameters):
    """R0 = β Λ (1 - v) / (μ (μ + γ)), and λ = β Λ (1 - v) / μ - μ - γ - σ²/2."""
    given = {"L": 1, "beta": 0.1, "mu": 0.1, "gamma": "1/D", "D": 4, "sigma": 0.3, "v": 0, "c": 2}
    return make_model(
        equations="""dS = (L*(1 - v) - beta*S*I - mu*S) dt
            dI = (beta*S - mu - gamma)*I dt + sigma*I dW""",
        infected=["I"],
        parameters=given | parameters,
        initial={"S": 9, "I": 1},
    )


def test_each_kind_of_parameter():
    """One is a formula, one enters only through that, one is 0, and one is not used."""
    analysis = epiphase.analyze_model(sir())
    found = json.loads(analysis.to_json())
    share = 0.25 / 0.35
    assert found["r0_elasticities"] == pytest.approx(
        {
            "L": 1,
            "beta": 1,
            "mu": share - 2,
            "gamma": -share,
            "D": share,
            "sigma": 0,
            "v": 0,
            "c": 0,
        },
        abs=1e-9,
    )
    exact = {
        "L": 1,
        "beta": 10,
        "mu": -11,
        "gamma": -1,
        "D": 1 / 16,
        "sigma": -0.3,
        "v": -1,
        "c": 0,
    }
    assert found["growth_rate_derivatives"] == pytest.approx(exact, abs=1e-8)
    for name, slope in found["growth_rate_derivatives"].items():
        assert abs(slope - exact[name]) <= found["growth_rate_derivative_errors"][name] < 1e-4
    assert "Local sensitivity" in analysis.to_text() and "derivatives" not in analysis.notes


def test_at_the_threshold_and_in_small_units():
    found = epiphase.analyze_model(sir(L=1e9, beta=3.5e-11, sigma=0))
    assert found.growth_rate == pytest.approx(0, abs=1e-14)
    slopes = found.growth_rate_derivatives
    assert [slopes["beta"], slopes["L"]] == pytest.approx([1e10, 3.5e-10], rel=1e-8, abs=0)
    assert slopes["sigma"] == pytest.approx(0, abs=1e-9)


def test_a_numerical_growth_rate():
    """A change of the unit of time scales λ, so Σ p ∂λ/∂p = λ over the rates and the σ²."""
    model = example("seir")
    found = epiphase.analyze_model(model)
    assert not found.growth_rate_method.startswith(("formula", "eigen"))
    slopes, errors = found.growth_rate_derivatives, found.growth_rate_derivative_errors
    weights = {name: p / (1 + name.startswith("s")) for name, p in model.parameters.items()}
    allowed = sum(weights[name] * errors[name] for name in weights) + found.growth_rate_error
    assert abs(sum(weights[name] * slopes[name] for name in weights) - found.growth_rate) < allowed
    assert allowed < 1e-3
    rates = derive_growth(model, model.values({"sE": [0.75, 0.85]}))["growth_rate_theory"]
    assert slopes["sE"] == pytest.approx(np.diff(rates)[0] / 0.1, rel=3e-3)


def test_there_is_no_derivative_at_a_kink():
    model = make_model(
        equations="dS = (1 - S - b1*S*I - b2*S*J) dt\ndI = (b1*S - g)*I dt\ndJ = (b2*S - g)*J dt",
        infected=["I", "J"],
        parameters={"b1": 2, "b2": 2, "g": 1},
        initial={"S": 1, "I": 0.1, "J": 0.1},
    )
    found = epiphase.analyze_model(model)
    assert found.r0_elasticities == {"b1": None, "b2": None, "g": pytest.approx(-1)}
    assert found.growth_rate_derivatives == {"b1": None, "b2": None, "g": pytest.approx(-1)}
    assert "kink" in found.notes["derivatives"]
    beside = epiphase.analyze_model(model, {"b2": 1.999}).growth_rate_derivatives
    assert beside == pytest.approx({"b1": 1, "b2": 0, "g": -1}, abs=1e-8)


def test_a_share_at_the_end_of_its_range():
    """Past p = 1 a rate of infection is negative, and there is no R0."""
    model = make_model(
        equations="""dS = (1 - S - b*S*(I + A)) dt
            dI = (p*b*S*(I + A) - I) dt
            dA = ((1 - p)*b*S*(I + A) - 2*A) dt""",
        infected=["I", "A"],
        parameters={"b": 3, "p": 1},
        initial={"S": 1, "I": 0.1, "A": 0},
    )
    assert epiphase.analyze_model(model).r0_elasticities == pytest.approx({"b": 1, "p": 0.5})


def test_what_would_take_long_is_left_out_and_said(monkeypatch):
    monkeypatch.setattr(derivatives, "SECONDS", 0.0)
    found = epiphase.analyze_model(sir())
    assert found.growth_rate_derivatives["beta"] == pytest.approx(10)
    assert found.growth_rate_derivatives["sigma"] is None
    assert "--all-derivatives" in found.notes["derivatives"]
    whole = epiphase.analyze_model(sir(), all_derivatives=True)
    assert None not in whole.growth_rate_derivatives.values()
