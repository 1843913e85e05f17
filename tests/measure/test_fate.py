"""The outcome is the long-run fate of the real paths, which the growth rate alone does not give."""

import numpy as np
import pytest
from support import case, example, make_model

from epiphase import load_model, simulate_model
from epiphase.measure.cells import measure
from epiphase.measure.settings import Settings
from epiphase.model.core import take


def fate(found):
    return found["outcome"].item(), found["outcome_reason"].item()


def meets(found, rate, rounding=5e-5):
    """Within the 99.9% interval, which is narrow enough to give the sign."""
    reach = 3.29 * found["growth_rate_se"].item()
    return abs(found["growth_rate"].item() - rate) <= reach + rounding and reach < abs(rate) / 2


def sir(*flows, incidence="beta*S*I", initial=None, claims=None, **parameters):
    return make_model(
        compartments=["S", "I", "R"],
        infected=["I"],
        parameters={"beta": 3, "gamma": 1} | parameters,
        initial=initial or {"S": 0.99, "I": 0.01, "R": 0},
        flows=[
            {"from": "S", "to": "I", "rate": incidence, "noise": {"W": "0.1*S*I"}},
            {"from": "I", "to": "R", "rate": "gamma*I"},
            *flows,
        ],
        claims=claims or {},
    )


def test_a_closed_epidemic_burns_out():
    found = simulate_model(case("closed_sir"), paths=200)
    assert fate(found) == ("extinct", "burns_out") and found["outcome_confirmed"]
    assert found["growth_rate"] == pytest.approx(1.955, abs=1e-5)
    assert (found["true_burns_out"], found["contradicted_burns_out"]) == (1, False)
    assert found["contradicted_false_persistence"]


@pytest.mark.parametrize(("seed", "horizon"), [(1e-30, 10), (0.01, 2), (0.01, 1e-3)])
def test_it_burns_out_even_if_the_horizon_ends_first(seed, horizon):
    found = simulate_model(case("closed_sir", {"I": seed}), paths=100, horizon=horizon)
    assert fate(found) == ("extinct", "burns_out")
    assert found["p_extinct"] == 0 and found["outcome_time"] > horizon


def test_a_host_that_dies_takes_the_infection_with_it():
    found = simulate_model(case("host_extinction"), paths=200)
    assert fate(found) == ("extinct", "host_dies") and not found["contradicted_host_dies"]
    assert found["extinct_slope"] == pytest.approx(-0.30, abs=0.005)
    survives = simulate_model(case("host_extinction", alpha=0.3), paths=200)
    assert fate(survives) == ("persistent", "holds_level")


def test_a_strain_that_was_never_there_does_not_count():
    found = simulate_model(case("absent_strain"), paths=200)
    assert fate(found) == ("extinct", "cannot_invade") and meets(found, -0.42)
    assert found["growth_rate_theory"] == pytest.approx(-0.42)
    assert simulate_model(case("absent_strain", {"I2": 0.01}), paths=200)["outcome"] == "persistent"
    nothing = simulate_model(case("absent_strain", {"I1": 0}), paths=10)
    assert fate(nothing) == ("extinct", "never_present")


def test_a_level_that_holds_is_not_extinct():
    found = simulate_model(case("backward_slow"), paths=200)
    assert fate(found) == ("metastable", "holds_level_locally")
    long = simulate_model(case("backward_slow"), paths=200, horizon=2000)
    assert long["mean_infected"] == pytest.approx(0.1329, abs=2e-4)


def test_nor_is_one_that_noise_leaves_far_more_slowly_than_a_small_infection_dies():
    treated = {"A": 1, "k1": 0, "k2": 0, "k3": 0, "theta": 0, "r": 2, "eta": 10, "beta": 0.154}
    model = load_model("sir_general_incidence", treated | {"sigma": 0.115}, {"S": 3, "I": 2.5})
    found = simulate_model(model, paths=500)
    assert found["outcome"] == "metastable" and 0.15 < found["p_extinct"] < 0.4


def test_paths_that_strong_noise_keeps_about_for_a_while_hold_no_level():
    found = simulate_model(case("sis", beta=6, sigma=10.14**0.5), paths=500)
    assert found["growth_rate"] == pytest.approx(-0.07, abs=1e-4) and found["p_holding"] > 0.5
    assert fate(found) == ("extinct", "cannot_invade")


def test_a_slow_decline_is_not_a_level():
    found = simulate_model(case("backward_slow", k=0, beta=0.1995), paths=200)
    assert fate(found) == ("extinct", "cannot_invade") and found["p_holding"] == 1


def test_a_slow_loss_ends_what_looks_endemic():
    flows = ({"from": "R", "to": "S", "rate": "R"}, {"from": "I", "rate": "alpha*I"})
    assert fate(simulate_model(sir(*flows, alpha=0), paths=100)) == ("persistent", "holds_level")
    found = simulate_model(sir(*flows, alpha=0.005), paths=100)
    assert fate(found) == ("extinct", "burns_out") and found["p_holding"] == 1
    slower = simulate_model(sir(*flows, alpha=1e-7), paths=100)
    assert fate(slower) == ("undecided", "too_slow")
    assert slower["horizon_needed"] > slower["outcome_time"] > 200


def test_a_trough_ends_where_the_host_recovers():
    measles = simulate_model(case("seasonal_births", beta=3, eps=0), paths=100)
    assert fate(measles) == ("persistent", "invades_again")
    assert measles["p_extinct"] == 1 and not measles["outcome_confirmed"]


@pytest.mark.parametrize(("r0", "outcome"), [(0.8, "extinct"), (2, "persistent")])
def test_cholera(r0, outcome):
    contact = r0**2 * 0.2001 * 0.33 / (10 * 1e4 / 1e6)
    found = simulate_model(case("cholera", a=contact), paths=200)
    assert found["r0"] == pytest.approx(r0) and found["outcome"] == outcome


@pytest.mark.parametrize(
    ("name", "parameters", "horizon", "rate", "outcome"),
    [
        ("seasonal_births", {}, 3650, -0.0202, "extinct"),
        ("seasonal_births", {"beta": 0.24, "eps": -0.3}, 3650, 0.0398, "persistent"),
        ("slow_random_host", {}, 200, -0.0368, "extinct"),
        ("vector_host", {}, 200, 0.33470, "persistent"),
        ("predator_cycle", {}, 200, 0.0439, "persistent"),
        ("second_order", {}, 200, -0.0908, "extinct"),
    ],
)
def test_the_rate_is_that_of_the_hosts_long_run_regime(name, parameters, horizon, rate, outcome):
    found = simulate_model(case(name, **parameters), paths=300, horizon=horizon)
    assert meets(found, rate) and found["outcome"] == outcome
    assert not found["rates_disagree"]
    assert not any(found[column] for column in found if column.startswith("contradicted_"))


def test_a_regime_out_of_reach_gives_an_error_that_says_so():
    """The mixing time is 1e9, and the fast vaccinated keep the steps short."""
    flows = [
        {"to": "S", "rate": "r*S*(1 - S)", "noise": {"V": "s*S"}},
        {"from": "S", "to": "R", "rate": "0.1*S"},
        {"from": "R", "to": "S", "rate": "10*R"},
    ]
    found = simulate_model(sir(*flows, beta=1.1, r=1e-9, s=3e-5), paths=100)
    assert found["outcome"] == "undecided" and found["horizon_needed"] > 1e9
    assert abs(found["growth_rate"] - (1.1 * 0.554 - 1)) < 3.29 * found["growth_rate_se"]


@pytest.mark.parametrize(("start", "outcome"), [(0.29, "extinct"), (0.31, "persistent")])
def test_an_allee_host_goes_to_the_regime_of_its_own_basin(start, outcome):
    allee = {"to": "S", "rate": "4*S*(S - 0.3)*(1 - S)"}
    model = sir(allee, beta=1.2, initial={"S": start, "I": 1e-6, "R": 0})
    found = simulate_model(model, paths=100)
    assert found["outcome"] == outcome
    assert meets(found, 0.195 if outcome == "persistent" else -1)


def test_the_fate_is_that_after_the_coefficients_have_settled():
    waning = {"from": "R", "to": "S", "rate": "R"}
    late_lockdown = sir(waning, incidence="beta*(1 - 0.45*(1 + tanh(t - t0)))*S*I", t0=900)
    found = simulate_model(late_lockdown, paths=100)
    assert found["p_holding"] == 1 and found["outcome"] == "extinct"
    assert meets(found, 0.3 - 1 - 0.005)
    trend = simulate_model(sir(waning, incidence="beta*(1 + t/1000)*S*I"), paths=100)
    assert fate(trend) == ("undecided", "never_settles") and np.isnan(trend["growth_rate"])


def test_a_subcritical_outbreak_that_outlives_the_horizon_is_absorbed():
    model = load_model(example("demographic", beta=0.95), initial={"S": 9000, "I": 1000})
    found = simulate_model(model, paths=100, horizon=10)
    assert fate(found) == ("extinct", "absorbed") and found["p_extinct"] == 0


def test_followed_cells_are_the_same_alone_and_together():
    model = case("closed_sir")
    values = model.values({"beta": [0.9, 1.05, 1.1, 3], "_noise": [1, 0.1, 0, 1]})
    together = measure(model, values, Settings(100, 20.0, threads=2))
    assert len(set(together["outcome_time"])) > 1
    for cell in range(4):
        alone = measure(model, take(values, slice(cell, cell + 1)), Settings(100, 20.0))
        for name, column in alone.items():
            np.testing.assert_array_equal(column[0], together[name][cell], name)


def test_one_lingering_path_does_not_stand_for_all_that_held_at_the_horizon():
    """At R0 = 1 the infection fades slowly: all paths hold at the horizon, and none in the end."""
    model = example("seir_four_noises", beta=0.06, s1=0.1, s2=0.15, s3=0.15, s4=0.05)
    found = simulate_model(model, precision=0.05)
    assert fate(found) == ("extinct", "cannot_invade")
