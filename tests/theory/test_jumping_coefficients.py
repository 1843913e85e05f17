"""School terms, lockdowns and conditions on the state."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from support import example, make_model

from epiphase.model.structure import period
from epiphase.theory.analysis import analyze_model
from epiphase.theory.growth import derive


def sis(contact, *flows, noise="0", claims=None, **parameters):
    return make_model(
        compartments=["S", "I"],
        infected=["I"],
        parameters=parameters,
        initial={"S": 0.9, "I": 0.1},
        flows=[
            {"from": "S", "to": "I", "rate": f"({contact})*S*I", "noise": {"W": f"({noise})*S*I"}},
            {"from": "I", "to": "S", "rate": "I/2"},
            *flows,
        ],
        claims=claims or {},
    )


@pytest.mark.parametrize(
    ("contact", "expected"),
    [
        ("1*(mod(t, 7) < 5)", 7),
        ("1*(t - T*floor(t/T) < 1)", 3),
        ("mod(floor(t/7), 2)", 14),
        ("1*(mod(floor(t), 7) >= 5)", 7),
        ("(mod(t, 7) < 5)*(1 + cos(2*pi*t/365))", 7 * 365),
        ("1 + sin(mod(t, T))", 3),
        ("1*(sin(t) > 0.5)", 2 * math.pi),
        ("floor(t)", math.nan),
        ("1*(mod(t^2, 7) < 5)", math.nan),
        ("(t > 30)*(mod(t, 7) < 5)", math.nan),
        ("1 + sin(t + (t > 30))", math.nan),
    ],
)
def test_periods(contact, expected):
    model = sis(contact, T=3)
    assert period(model, model.values())[0] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("contact", "mean"),
    [
        ("0.2 + (mod(t, 7) < d)", lambda d: 0.2 + d / 7),
        ("(abs(mod(t, 7) - 3.5) < d/2)/d", lambda d: 1 / 7 + 0 * d),
        ("exp(-mod(t, 7)/d)", lambda d: d / 7 * (1 - np.exp(-7 / d))),
    ],
)
def test_one_compartment_has_its_closed_form(contact, mean):
    days = np.array([5, math.e, 0.05])
    model = sis(contact, noise="0.4*(mod(t + 1, 7) < 2)", d=1)
    found = derive(model, model.values({"d": days}))
    exact = mean(days) - 0.5 - 0.08 * 2 / 7
    assert found["r0"] == pytest.approx(2 * mean(days), rel=1e-11)
    assert (abs(found["growth_rate_theory"] - exact) <= found["growth_rate_theory_error"]).all()
    assert (found["growth_rate_theory_error"] < 1e-10).all()


def test_school_terms_match_a_product_of_matrix_exponentials():
    model = example("school_terms")
    p = model.parameters

    def exponent(divisor):
        product = np.eye(2)
        for index, (start, end) in enumerate(
            pairwise([0, 7, 100, 116, 200, 252, 300, 308, 356, 365])
        ):
            contact = p["beta"] * (1 + p["a"] if index % 2 else 1 - p["a"]) / divisor
            matrix = np.array([[-p["kappa"], contact], [p["kappa"], -p["gamma"]]])
            product = expm((matrix - p["mu"] * np.eye(2)) * (end - start)) @ product
        return math.log(max(abs(np.linalg.eigvals(product)))) / 365

    found = analyze_model(model)
    exact = exponent(1) - p["sigma"] ** 2 / 2
    assert abs(found.growth_rate - exact) <= found.growth_rate_error < 1e-8
    assert found.r0 == pytest.approx(brentq(exponent, 1, 20, xtol=1e-13), rel=1e-9)


def test_a_short_yearly_campaign_sets_the_mean_of_the_susceptible():
    births = [
        {"to": "S", "rate": "0.01"},
        {"from": "S", "rate": "(0.01 + v*(100 < mod(t, 365) < 100.5))*S"},
    ]
    found = analyze_model(sis("1", *births, v=2))

    def year(s):
        area = 0.0
        for length, loss in ((100, 0.01), (0.5, 2.01), (264.5, 0.01)):
            level, decay = 0.01 / loss, math.exp(-loss * length)
            area += level * length + (s - level) * (1 - decay) / loss
            s = level + (s - level) * decay
        return s, area / 365

    start = brentq(lambda s: year(s)[0] - s, 0, 1, xtol=1e-15)
    assert found.disease_free["S"] == pytest.approx(start, rel=1e-8)
    assert abs(found.growth_rate - (year(start)[1] - 0.5)) <= found.growth_rate_error < 1e-6


def test_the_state_after_a_single_campaign():
    found = analyze_model(sis("1", {"from": "S", "rate": "1e4*(300 <= t < 300.0001)*S"}))
    assert found.disease_free["S"] == pytest.approx(math.exp(-1), rel=1e-6)
    assert found.growth_rate is None and "no period" in found.growth_rate_method


def test_a_lockdown_is_named_as_the_reason_even_beside_a_threshold():
    found = analyze_model(sis("1 - (t > 0.5)*(I > 0.1)/2", {"from": "S", "rate": "(t < 0.5)*S"}))
    assert found.disease_free["S"] == pytest.approx(math.exp(-0.5), rel=1e-7)
    assert "no period" in found.growth_rate_method


def test_a_threshold_leaves_the_growth_rate_and_no_claim_about_equilibria():
    """The infection dies out from below 0.05, and else slides along I = 0.3 for ever."""
    claims = {
        "dies": {"when": "R0 < 1", "predicts": "extinction"},
        "rests": {"when": "R0 < 1", "predicts": "endemic_stability"},
    }
    found = analyze_model(sis("0.3 + 2*(0.05 < I < 0.3)", claims=claims))
    assert (found.r0, found.growth_rate) == pytest.approx((0.6, -0.2))
    assert not found.endemic and "not sought" in found.notes["endemic"]
    assert "undecided" in found.claims["dies"] and not found.claims["rests"]["contradicted"]


@pytest.mark.parametrize(
    "flows",
    [
        [{"to": "S", "rate": "1"}, {"from": "S", "rate": "(0.5 + 2*(S > 1))*S"}],  # S slides
        [{"to": "S", "rate": "1"}, {"from": "S", "rate": "(1 + (I > 0))*S"}],
        [{"from": "I", "to": "S", "rate": "(S >= 1)*I"}],  # S rests on the threshold
    ],
)
def test_no_growth_rate_where_the_hosts_meet_a_threshold(flows):
    found = analyze_model(sis("1", *flows))
    assert found.growth_rate is None and found.r0 is None
    assert "switch" in found.growth_rate_method or "threshold" in found.growth_rate_method
