"""What is measured with an environment, regimes, jumps and delays, however slow or rare."""

import math

import numpy as np
import pytest
from scipy.special import lambertw
from support import NOISE_EXPECTED, make_model, measure_growth_alone, noise_case

from epiphase import simulate_model
from epiphase.aggregate.outcomes import classify
from epiphase.measure.cells import measure
from epiphase.measure.events import find_events
from epiphase.measure.host import find_host, is_random
from epiphase.measure.host_model import host_model, separate_environment
from epiphase.measure.lags import characteristic_roots
from epiphase.measure.recorder import start_recorder
from epiphase.measure.settings import Settings
from epiphase.measure.setup import Setup
from epiphase.measure.step_check import choose_steps
from epiphase.measure.surroundings import find_surroundings
from epiphase.model.core import take
from epiphase.report.scenario import trajectories_figure
from epiphase.report.style import Style

STEP = 0.003  # the share that the reference values allow for their own step


def measured(model, changes=None, paths=400, horizon=200.0, orders=()):
    found = measure(model, model.values(changes), Settings(paths, horizon), orders)
    return found | classify(found, 0.999, has_infected=True)


def covers(found, exact, name="growth_rate", exact_se=0.0, share=0.0):
    reach = 3.29 * np.hypot(found[f"{name}_se"], exact_se) + share * np.abs(exact)
    return np.all(np.abs(found[name] - exact) <= reach)


def model_with(equations, initial, parameters=None, **sections):
    return make_model(
        equations="\n".join(equations),
        infected=["I"],
        initial=initial,
        parameters=parameters or {},
        **sections,
    )


SIS = ["dS = (I - beta*S*I) dt", "dI = (beta*S*I - I) dt"]


@pytest.mark.parametrize(
    ("name", "paths", "outcome"),
    [
        ("jumps", 1000, "extinct"),
        ("regimes", 1000, "persistent"),
        ("environment", 1000, "persistent"),
        ("delay", 1000, "persistent"),
        ("seir_log_ou", 1000, "persistent"),
        ("seir_regimes", 1000, "extinct"),
    ],
)
def test_the_reference_growth_rates_and_means(name, paths, outcome):
    expected, found = NOISE_EXPECTED[name], measured(noise_case(name), paths=paths)
    assert covers(found, expected["growth_rate"], exact_se=expected.get("growth_rate_se", 0))
    assert found["outcome"] == outcome and found["step_ok"] and found["p_negative"] == 0
    if "mean_infected" in expected:
        mean, se = expected["mean_infected"], expected["mean_infected_se"]
        assert covers(found, mean, "mean_infected", se, STEP)
        assert found["mean_infected_se"] < 0.03 * mean


@pytest.mark.parametrize("name", ["jumps", "delay"])
def test_the_reference_states_at_the_horizon(name):
    """With the step that is chosen for them."""
    expected, model, paths = NOISE_EXPECTED[name], noise_case(name), 20_000
    setup = Setup.of(model, model.values(), Settings(paths, expected["horizon"]))
    stepping = choose_steps(setup).steppings[0]
    recorder = start_recorder(setup.kernel, setup.values, stepping, range(paths), setup.settings)
    recorder.advance(setup.settings.base_steps)
    for compartment, final in zip("SI", recorder.ensemble.state()[0], strict=True):
        if own := expected.get(compartment):
            se = math.hypot(own["mean_se"], final.std() / math.sqrt(paths))
            assert abs(final.mean() - own["mean"]) < 3.29 * se + STEP * own["mean"]
            share = own["mean_se"] ** 2 / own["variance"]  # one over the reference's paths
            se = np.std((final - final.mean()) ** 2) * math.sqrt(1 / paths + share)
            assert abs(final.var() - own["variance"]) < 3.29 * se + STEP * own["variance"]


def test_the_reference_state_without_noise():
    expected = NOISE_EXPECTED["delay"]
    found = simulate_model(noise_case("delay"), paths=2, horizon=expected["horizon"])
    quiet = found["deterministic"].sel(compartment="I")[-1]
    assert quiet == pytest.approx(expected["I_without_noise"], rel=1e-5)


def test_a_lag_is_an_axis():
    """Without noise, λ + D = β S exp(-λ τ), which Lambert's function solves."""
    model, lags = noise_case("delay"), np.array([0, 1e-3, 2, 40])
    found = measured(model, {"tau": lags, "_noise": 0}, paths=2)
    exact = [lambertw(1.25 * tau * math.exp(0.8 * tau)).real / tau - 0.8 for tau in lags[1:]]
    assert exact[1] == pytest.approx(NOISE_EXPECTED["delay"]["growth_rate_without_noise"], abs=1e-6)
    assert covers(found, [0.45, *exact]) and (found["growth_rate_se"] < 3e-4).all()
    assert set(found["outcome"]) == {"persistent"}


def test_moment_exponents():
    regimes = measured(noise_case("regimes"), orders=[1])
    assert covers(regimes, NOISE_EXPECTED["regimes"]["moment_exponent_1"], "moment_exponent_1")
    assert regimes["moment_exponent_1_trusted"] and regimes["moment_exponent_1_se"] < 0.02
    # The mean of a small infection feels neither compensated jumps nor Wiener noise.
    jumps = measured(noise_case("jumps", s1=0, c1=0), orders=[1])
    assert covers(jumps, 0.2, "moment_exponent_1") and jumps["moment_exponent_1_se"] < 0.05
    # Under a log-normal rate the true exponent is infinite.
    assert not measured(noise_case("environment", xi=0.2), orders=[1])["moment_exponent_1_trusted"]


def test_long_stays_in_a_rare_regime_leave_no_moment_exponent_trusted():
    """They make it 1.2, and no sample holds enough of them."""
    model = noise_case("regimes", beta2=0.024, q12=0.01, q21=1)
    assert not measured(model, orders=[1])["moment_exponent_1_trusted"]


def test_regimes_and_uncompensated_jumps_go_on_without_noise():
    for model, expected in (
        (noise_case("regimes"), True),
        (CULLED, True),
        (noise_case("jumps"), False),
    ):
        assert is_random(model, model.values({"_noise": 0})) == expected
    found = measured(noise_case("regimes", beta1=0.001, beta2=0.004), {"_noise": 0})
    assert covers(found, -0.34) and found["growth_rate_se"] > 1e-4
    assert found["outcome"] == "extinct"


@pytest.mark.parametrize("slowness", [1e3, 1e7])
def test_a_slow_chain_gives_no_wrong_outcome(slowness):
    """Most paths start in a regime that says the opposite of the long run."""
    rates = {"q12": 0.3 / slowness, "q21": 0.7 / slowness}
    found = measured(
        noise_case("regimes", **rates), {"beta1": [0.007, 0.0085], "beta2": [0.012, 0]}
    )
    assert covers(found, [0.7 * -0.1 + 0.3 * 1, 0.7 * 0.05 - 0.3 * 0.2])
    assert found["outcome"][0] == "persistent" and found["outcome"][1] in ("extinct", "undecided")


def test_a_regime_that_no_path_has_met_is_in_the_error():
    model = noise_case("regimes", beta1=0.0079999, beta2=0.5, q12=1e-6, q21=1)
    found = measure_growth_alone(model, model.values(), Settings(128, 200.0))
    assert covers(found, -1e-5 + 1e-6 * 49.8)


@pytest.mark.parametrize("theta", [1e-5, 30])
def test_the_growth_rate_is_that_of_the_environments_stationary_law(theta):
    model = noise_case("environment", {"beta": 0.01}, theta=theta, xi=math.sqrt(1.28 * theta))
    found = measured(model, paths=1000, horizon=20.0)
    assert covers(found, NOISE_EXPECTED["environment"]["growth_rate"])
    assert found["outcome"] == "persistent"


def test_an_environment_without_noise_comes_to_rest_or_stays():
    model = noise_case("environment", {"beta": 3})
    found = measured(model, {"theta": [1e-3, 0, 0], "_noise": [0, 0, 0.02]}, paths=64)
    assert found["growth_rate"][:2] == pytest.approx([-0.1, 2], abs=1e-5)
    assert list(found["outcome_reason"]) == ["cannot_invade", "holds_level", "never_settles"]


def test_the_time_to_cross_between_two_wells_counts():
    environment = "dx = (x - x^3) dt + s dW"
    equations = [line.replace("beta", "(1 + x/2)") for line in SIS]
    model = model_with(equations, {"S": 0.9, "I": 0.1, "x": 1}, {"s": 1}, environment=environment)
    times = find_surroundings(model, model.values({"s": [0, 0.2]})).environment_time
    kramers = math.pi / math.sqrt(2) * math.exp(0.5 / 0.2**2)
    assert times[0] == pytest.approx(0.5) and kramers / 2 < times[1] < 2 * kramers
    # The first well alone would give 0.5, and both together give 0.
    stuck = measured(model, {"s": 0.1}, paths=64)
    assert np.isnan(stuck["growth_rate"]) and stuck["outcome_reason"] == "too_slow"


def test_the_wait_for_a_regime():
    model = noise_case("regimes", q12=0.01, q21=2)
    shares = np.array([2, 0.01]) / 2.01
    waits = 1 / find_events(model, model.values()).frequency[:, 0]
    assert waits == pytest.approx(shares[::-1] / [2, 0.01])


@pytest.mark.parametrize(("noise", "is_apart"), [("dV", True), ("dW", False)])
def test_the_hosts_keep_an_environment_that_shares_their_noise(noise, is_apart):
    model = model_with(
        [f"dS = (1 - beta*S*I - S) dt + 0.3*S {noise}", SIS[1], "dR = (I - y*R) dt"],
        {"S": 1, "I": 0.1, "R": 0, "beta": 1, "y": 1},
        environment="dbeta = (1 - beta) dt + 0.3 dW\ndy = (1 - y)/1000 dt + 0.001 dB",
    )
    assert bool(separate_environment(model)) == is_apart
    carrier = separate_environment(model) or host_model(model)
    assert [variable.name for variable in carrier.environment] == ["beta"]


CULLED = model_with(
    ["dS = (I - beta*S*I) dt + c*I dJ", "dI = (beta*S*I - I) dt - c*I dJ"],
    {"S": 0.9, "I": 0.1},
    {"beta": 1.5, "c": 0.5, "nu": 1},
    jumps={"J": {"rate": "nu", "compensated": False}},
)


def test_uncompensated_jumps_count_by_their_logarithm():
    rates = np.array([0, 0.3, 1])
    found = measured(CULLED, {"nu": rates})
    assert covers(found, 0.5 + rates * math.log(0.5))
    assert list(found["outcome"]) == ["persistent", "persistent", "extinct"]


def test_a_jump_that_ends_the_infection_ends_it_however_rare():
    found = measured(CULLED, {"c": 1, "nu": [1, 1e-3, 1e-9]})
    assert list(found["outcome_reason"]) == ["absorbed", "absorbed", "too_slow"]
    assert np.isnan(found["growth_rate"]).all() and found["p_negative"][0] == 1
    assert found["p_extinct_low"][1] < 1 - math.exp(-0.2) < found["p_extinct_high"][1]


def test_jumps_that_no_path_has_met_are_in_the_errors():
    found = measured(CULLED, {"beta": 2, "c": 0.999, "nu": 1e-7}, paths=100)
    assert covers(found, 1 + 1e-7 * math.log(0.001))
    assert found["mean_infected_se"] == pytest.approx(0.5 * 1e-7 * 200, rel=0.01)


def test_an_infection_that_jumps_bring_back_is_not_extinct():
    model = model_with(
        ["dS = (1 - S/2*I - S) dt", "dI = (S/2*I - I) dt + 0.1 dJ"],
        {"S": 1, "I": 0},
        {"nu": 1},
        jumps={"J": {"rate": "nu", "compensated": False}},
    )
    found = measured(model, {"nu": [0, 1e-7, 1e-3, 1]}, paths=200)
    assert list(found["outcome"]) == ["extinct", "undecided", "persistent", "persistent"]


def test_those_whom_a_delay_holds_belong_to_a_closed_population():
    """The immune return after τ, so S ends at 1 and not at S + I = 0.6."""
    model = model_with(
        ["dS = (I(t - 4) - beta*S*I) dt", SIS[1], "dR = (I - I(t - 4)) dt"],
        {"S": 0.5, "I": 0.1, "R": 0.4},
        {"beta": 1},
    )
    found = measured(model, {"beta": [0.8, 1.3, 8]}, paths=2)
    assert found["growth_rate"] == pytest.approx([-0.2, 0.3, 7], abs=1e-5)
    assert list(found["outcome"]) == ["extinct", "persistent", "persistent"]


def test_an_infection_that_is_still_under_way_is_not_extinct():
    """The ill are gone by t = 1, and those whom they infected fall ill from t = 30."""
    model = model_with(
        ["dI = (40*(t > 30)*I(t - 40) - 30*I) dt"],
        {"I": 1},
    )
    found = measure(model, model.values(), Settings(2, 25.0))
    assert found["mean_infected"] < 1e-20 and found["p_extinct"] == 0


HUTCHINSON = model_with(
    ["dS = (S*(1 - S(t - tau)) - beta*S^2*I) dt", "dI = (beta*S^2*I - I) dt"],
    {"S": 0.99, "I": 0.01},
    {"tau": 1, "beta": 0.9},
)


def test_a_delay_can_make_the_hosts_rest_unstable():
    host, lags = host_model(HUTCHINSON), np.array([0, 0.2, 1, 1.9])
    values = HUTCHINSON.values({"tau": lags})
    roots = characteristic_roots(host, values, np.ones((1, 4))).real.max(axis=1)
    assert roots == pytest.approx([-1, *(lambertw(-lags[1:]).real / lags[1:])], rel=1e-5)
    assert list(find_host(HUTCHINSON, values, 200.0).has_rest) == [True, True, True, False]


def test_an_infection_invades_the_hosts_cycle_where_it_could_not_their_rest():
    """The mean of S² on the cycle comes from plain steps of 0.001, over 49 periods."""
    found = measured(HUTCHINSON, {"tau": [1, 1.9]}, paths=2)
    assert covers(found, [-0.1, 0.9 * 1.7455 - 1], exact_se=1e-4)
    assert list(found["outcome"]) == ["extinct", "persistent"]


def test_all_four_together_are_the_same_in_any_chunks():
    model = noise_case("together")
    values = model.values({"tau": [0, 1, 1, 3], "b": [1.5, 0.3, 1.5, 1.5], "nu": [1, 1, 0, 2]})
    together = measure(model, values, Settings(100, 20.0, threads=2))
    assert np.isfinite(together["growth_rate"]).all()
    for cell in range(4):
        alone = measure(model, take(values, slice(cell, cell + 1)), Settings(100, 20.0))
        for name, column in alone.items():
            np.testing.assert_array_equal(column[0], together[name][cell], name)


def test_a_scenario_carries_the_environment_and_the_regime():
    found = simulate_model(noise_case("together"), paths=2000, horizon=20)
    assert list(found["environment"]) == ["beta", "x"] and list(found["compartment"]) == ["S", "I"]
    end = found.isel(time=-1)
    se = np.sqrt(end["environment_variance"] / 2000)
    assert (abs(end["environment_mean"] - [1.5 * math.exp(0.08), 0]) < 3.29 * se).all()
    assert end["environment_variance"][1] == pytest.approx(0.02, rel=3.29 * math.sqrt(2 / 2000))
    assert end["environment_deterministic"].values == pytest.approx([1.5, 0])
    assert abs(end["regime_share"].sel(regime="dry") - 0.6) < 3.29 * math.sqrt(0.24 / 2000)
    assert set(np.unique(found["regime_samples"])) == {0, 1}
    # x is below zero half of the time, and is no part of the population.
    assert found["p_negative"] == 0 and found["extinction_level"] == pytest.approx(1e-8)
    with Style().applied():
        for dataset, last in ((found, "sample path"), (found.isel(sample=[]), "share of paths")):
            labels = [ax.get_ylabel() for ax in trajectories_figure(dataset, Style()).axes]
            assert labels[4:] == [r"$\beta$", "$x$", last]
    # The noise-free path has the mean rates, and no switches.
    late = simulate_model(noise_case("together"), paths=2, horizon=300)["deterministic"][-1]
    assert late.sel(compartment="S") == pytest.approx(0.76 / (0.96 * 1.5), rel=1e-5)
