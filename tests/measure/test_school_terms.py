"""What is measured for models whose coefficients jump."""

import math

import numpy as np
import pytest
from support import make_model

from epiphase import simulate_model
from epiphase.measure.host import find_host
from epiphase.measure.settling import settling_time
from epiphase.measure.time_scales import find_time_scales


def sis(contact, *flows, **parameters):
    return make_model(
        compartments=["S", "I"],
        infected=["I"],
        parameters=parameters,
        initial={"S": 0.9, "I": 0.1},
        flows=[
            {"from": "S", "to": "I", "rate": f"({contact})*S*I", "noise": {"W": "0.1*S*I"}},
            {"from": "I", "to": "S", "rate": "I/2"},
            *flows,
        ],
    )


@pytest.mark.parametrize(
    ("contact", "earliest", "latest"),
    [
        ("1 + (mod(t, 7) < 5)", 0, 0),
        ("1 - (30 < t < 60)/2", 60, 120),
        ("1 + (5000 < t < 5000.01)", 5000.01, 10_000),
        ("1 + (t < 900)*(mod(t, 365) > 300)", 900, 1800),
        ("1 + (I > 0.5)*exp(-t/100)", 700, 3200),
        ("min(floor(t/7), 4)", 28, 56),
        ("floor(t/7)", math.inf, math.inf),
    ],
)
def test_settling_times(contact, earliest, latest):
    model = sis(contact)
    assert earliest <= settling_time(model, model.values(), 100)[0] <= latest


def test_the_averaged_host_weighs_a_short_campaign_exactly():
    campaign = "(100 < mod(t, 365) < 100 + days)"
    deaths = {"from": "S", "rate": f"(0.01 + {campaign})*S", "noise": {"V": f"{campaign}*S"}}
    model, days = sis("1", {"to": "S", "rate": "0.01"}, deaths, days=1), np.array([0.1, 10])
    values = model.values({"days": days})
    host = find_host(model, values, 1000)
    assert host.rest[0] == pytest.approx(0.01 / (0.01 + days / 365), rel=1e-6)
    assert host.is_noisy.all() and not host.stays_at_rest.any()


def test_a_start_on_a_threshold_is_no_fast_rate():
    model = sis("1 - (I > 0.1)/2")
    assert find_time_scales(model, model.values()).rate[0] < 2


@pytest.mark.parametrize(
    ("parameters", "rate", "outcome"),
    [
        ({"term": 0.7, "cut": 0}, 0.195, "persistent"),
        ({"term": 0.28, "cut": 0}, -0.105, "extinct"),
        ({"term": 0.7, "cut": 1}, 0.195, "persistent"),  # it returns after the lockdown
    ],
)
def test_growth_rates_and_outcomes(parameters, rate, outcome):
    model = sis("(0.2 + term*(mod(t, 7) < 5))*(1 - cut*(20 < t < 90))", **parameters)
    found = simulate_model(model, paths=100, horizon=100)
    assert abs(found["growth_rate"].item() - rate) <= 4 * found["growth_rate_se"].item() + 1e-9
    assert found["growth_rate_se"].item() < 0.01
    assert found["outcome"].item() == outcome
