import tracemalloc

import numpy as np
import pytest
from support import REFERENCE, example, make_model, model_of, scenario

from epiphase import load_model, simulate_model
from epiphase.measure.cells import measure
from epiphase.measure.settings import Settings
from epiphase.measure.statistics import StateMoments, wilson
from epiphase.model.core import take

SCENARIOS = {
    "cholera": "cholera",
    "influenza": "influenza",
    "Figure 2": "sirs_vaccination_figure_2",
    "Figure 7": "sir_variable_diffusion_figure_7",
    "Figure 9": "sir_variable_diffusion_figure_9",
}


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.parametrize("case", REFERENCE["moments"]["cases"])
def test_reference_moments(case, dt):
    found = simulate_model(model_of(case), paths=30_000, horizon=case["horizon"], dt=dt).isel(
        time=-1
    )
    for name, expected in case["mean"].items():
        mean, variance = (found[key].sel(compartment=name).item() for key in ("mean", "variance"))
        se = np.hypot(case["mean_se"][name], np.sqrt(variance / 30_000))
        assert abs(mean - expected) < 4 * se + 0.003 * expected
        assert variance == pytest.approx(case["variance"][name], rel=0.05)


def test_r_crosses_zero_and_is_reported():
    found = simulate_model(
        model_of(REFERENCE["moments"]["cases"][-1]), paths=4000, horizon=2, dt=1e-3
    )
    assert found["p_negative_R"] == found["p_negative"] == pytest.approx(0.46, abs=0.035)


@pytest.mark.parametrize("case", REFERENCE["outcomes"]["cases"])
def test_reference_outcomes(case):
    model = scenario(SCENARIOS[case["example"]]) if "example" in case else model_of(case)
    found = simulate_model(model, paths=300, horizon=case.get("horizon", 100))
    assert found["outcome"] == case["outcome"]
    assert found["growth_rate_theory"] == pytest.approx(case["growth_rate"], rel=1e-5)
    assert abs(found["growth_rate"] - found["growth_rate_theory"]) < 3.29 * found["growth_rate_se"]


def test_the_metastable_model_dies_from_a_small_start():
    model = model_of(REFERENCE["outcomes"]["cases"][-1])
    found = simulate_model(model, initial={"S": 9, "I": 0.01}, paths=500)
    assert (found["outcome"], found["p_extinct"]) == ("extinct", 1)
    assert found["extinct_by"][-1] == 1
    assert found["extinction_time"].mean() == pytest.approx(np.log(0.01 / 9.01e-8) / 1.2, rel=0.1)


@pytest.mark.parametrize(("sigma", "outcome"), [(1.99, "persistent"), (2.01, "extinct")])
def test_near_the_threshold_the_level_of_infection_does_not_decide(sigma, outcome):
    found = simulate_model(example("sis", sigma=sigma), paths=500, horizon=500)
    assert found["outcome"] == outcome
    assert 0.2 < found["p_extinct"] < 0.9


@pytest.mark.parametrize("case", REFERENCE["other_models"]["cases"][:2])
def test_the_stationary_law_of_sis(case):
    found = simulate_model(example("sis", **case["parameters"]), paths=40_000, horizon=30, dt=0.02)
    infected = found["final"].sel(compartment="I")
    assert infected.mean() == pytest.approx(case["stationary_mean_I"], rel=0.01)
    assert infected.var() == pytest.approx(case["stationary_variance_I"], rel=0.05)
    assert found["p_negative"] == 0 and (found["final"] > 0).all()
    assert found["ergodicity"] == "consistent"
    own = found.sel(compartment="I")
    assert (own["density"].values * np.diff(own["density_edges"])).sum() == pytest.approx(
        1, abs=0.003
    )


def test_paths_that_have_not_mixed_are_not_called_ergodic():
    assert (
        simulate_model("sir_general_incidence", {"sigma": 0.6}, paths=2000)["ergodicity"]
        == "not shown"
    )
    assert simulate_model("sirs_variable_diffusion", paths=100)["ergodicity"] == "point mass"


def test_moment_exponents_have_honest_errors():
    model, scores = example("sis"), []
    for seed in range(30):
        found = measure(model, model.values(), Settings(2, 1.0, seed=seed), [2])
        assert found["moment_exponent_2_trusted"]
        scores += [*(found["moment_exponent_2"] - 5.44) / found["moment_exponent_2_se"]]
    assert abs(np.mean(scores)) < 0.7 and 0.6 < np.std(scores) < 1.5


def test_a_moment_that_rare_paths_dominate_is_not_trusted():
    assert not simulate_model(example("seir"), paths=10, horizon=5)["moment_exponent_2_trusted"]


def test_a_long_step_is_reported_and_an_automatic_one_passes():
    runs = [
        simulate_model("sir_general_incidence", paths=20_000, horizon=8, dt=dt) for dt in (1, None)
    ]
    assert [run["step_ok"].item() for run in runs] == [False, True]
    assert runs[0]["dt"] == 1


def test_a_cell_is_the_same_alone_in_a_grid_in_detail_and_on_two_threads():
    model = load_model("sir_two_diffusion")
    values, settings = model.values({"_noise": [0.5, 1, 6]}), Settings(9000, 20.0)
    grid = measure(model, values, settings)
    alone = measure(model, take(values, slice(1, 2)), Settings(9000, 20.0, threads=2))
    detail = simulate_model(model, paths=9000, horizon=20, cores=2)
    for name, column in alone.items():
        np.testing.assert_array_equal(column, grid[name][1:2])
        if name in detail:
            np.testing.assert_array_equal(detail[name], column[0])
    assert detail["mean"][-1].values == pytest.approx(detail["final"].mean("path").values)


def test_memory_does_not_grow_with_the_horizon():
    model, peaks = example("sis"), []
    for horizon in (1.0, 10.0, 100.0):
        tracemalloc.start()
        measure(model, model.values(), Settings(4000, horizon, 0.02))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_wilson_interval():
    assert np.ravel(wilson(np.array([0, 0.4]), 10, 0.95)) == pytest.approx(
        [0, 0.1682, 0.2775, 0.6873], abs=1e-4
    )


def test_state_moments_add_up():
    states = np.random.default_rng(0).gamma(2, size=(1, 2, 300))
    joined, whole = (
        StateMoments.of(states[..., :100]) + StateMoments.of(states[..., 100:]),
        StateMoments.of(states),
    )
    assert joined.covariance == pytest.approx(whole.covariance)
    assert (joined.fourth_norm >= whole.fourth_norm).all()


@pytest.mark.parametrize("host_noise", [0, 0.1])
def test_nor_does_it_depend_on_its_chunk_with_many_compartments(host_noise):
    """NumPy sums eight or more numbers in an order that depends on the array's shape."""
    ages = range(9)
    force = "beta*(I + J)"
    flows = [{"to": "S0", "rate": "0.37", "noise": {"V": f"{host_noise}*S0"}}]
    flows += [{"from": f"S{a}", "to": f"S{a + 1}", "rate": f"0.{a + 3}1*S{a}"} for a in ages[:-1]]
    flows += [{"from": f"S{a}", "to": "I", "rate": f"{force}*S{a}"} for a in ages]
    flows += [{"from": "I", "to": "J", "rate": "I"}, {"from": "S8", "rate": "0.7*S8"}]
    flows += [{"from": "J", "rate": "J", "noise": {"W": "0.3*J"}}]
    initial = {f"S{a}": 1 / (a + 3) for a in ages} | {"I": 0.013, "J": 0.007}
    model = make_model(
        compartments=list(initial),
        infected=["I", "J"],
        parameters={"beta": 0.1},
        initial=initial,
        flows=flows,
    )
    values, settings = model.values({"beta": [0.03, 0.07, 0.3]}), Settings(64, 20.0)
    together = measure(model, values, settings)
    for cell in range(3):
        alone = measure(model, take(values, slice(cell, cell + 1)), settings)
        for name, column in alone.items():
            np.testing.assert_array_equal(column[0], together[name][cell], name)
