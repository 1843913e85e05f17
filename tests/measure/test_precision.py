"""With `precision`, a cell takes the paths and the step that it needs, and keeps honest errors."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from scipy.special import gammaln
from support import case, example, make_model, measure_growth_alone
from typer.testing import CliRunner

from epiphase import InputError, simulate_model
from epiphase.cli import app
from epiphase.measure import stopping
from epiphase.measure.cells import measure
from epiphase.measure.settings import Settings
from epiphase.model.core import take

FELLER = math.exp(-4 / 3 / (1 - math.exp(-10)))  # two cases, births at 2 and deaths at 1, T = 10


def log_choose(n, k):
    factorials = gammaln(np.arange(n + 1) + 1)
    inside = np.clip(k, 0, n)
    return np.where(
        k == inside, factorials[n] - factorials[inside] - factorials[n - inside], -np.inf
    )


def stops(precision, most_paths, bias):
    """Each (n, k) at which the rule can stop, and the share of the ways there that have not yet.

    Given k extinct of n, the count at the look before is hypergeometric, whatever p is.
    """
    before, open_share = 0, np.ones(1)
    for n in stopping.looks(precision, most_paths):
        k, j = np.arange(n + 1), np.flatnonzero(open_share)[:, None]
        ways = log_choose(before, j) + log_choose(n - before, k - j) - log_choose(n, k)
        open_share = open_share[j[:, 0]] @ np.exp(ways)
        ends = (stopping.reach(k / n, n) + bias <= precision) | (n == most_paths)
        reached = ends & (open_share > 1e-12)
        yield n, k[reached], open_share[reached]
        before, open_share = n, open_share * ~ends


def least_coverage(precision, most_paths, bias=0.0):
    """Over all p. It drops where p leaves an interval, so it is least just outside their ends."""
    found = list(stops(precision, most_paths, bias))
    low, high = np.hstack([stopping.interval(k / n, n) for n, k, _ in found])
    p = np.concatenate([low - 1e-12, high + 1e-12])
    p = p[(p > 0) & (p <= 0.5)]  # the rule is symmetric
    total, covered = np.zeros((2, len(p)))
    for n, k, share in found:
        k, (low, high) = k[:, None], stopping.interval(k[:, None] / n, n)
        chance = np.exp(log_choose(n, k) + k * np.log(p) + (n - k) * np.log1p(-p))
        total += share @ chance
        covered += share @ (chance * ((low <= p) & (p <= high)))
    assert total == pytest.approx(1)
    return covered.min()


@pytest.mark.parametrize(
    ("precision", "most_paths", "bias"),
    [
        (0.1, 500, 0),
        (0.05, 2000, 0),
        (0.04, 3000, 0),
        (0.04, 3000, 0.012),
        (0.02, 4000, 0),
        (0.02, 500, 0),
        (0.005, 2500, 0),
    ],
)
def test_the_interval_at_which_a_cell_stops_covers_every_probability(precision, most_paths, bias):
    assert 0.95 <= least_coverage(precision, most_paths, bias) < 0.97


def test_an_ordinary_interval_would_not(monkeypatch):
    monkeypatch.setattr(stopping, "_CONFIDENCE", 0.95)
    assert least_coverage(0.04, 3000) < 0.945


def brownian_cells():
    """ln I is a Brownian motion with the drift a - 1/2, so each cell's probability is known."""
    model, a = case("gbm_cost"), np.linspace(-1.5, 1.5, 13)
    exact = [NormalDist((x - 0.5) * 10, math.sqrt(10)).cdf(math.log(0.01)) for x in a]
    return model, model.values({"a": a}), np.array(exact)


def test_each_cell_takes_the_paths_that_it_needs():
    model, values, exact = brownian_cells()
    found = measure(model, values, Settings(10**6, 10, extinction_level=0.01, precision=0.02))
    p, low, high = (found[f"p_extinct{end}"] for end in ("", "_low", "_high"))
    assert found["precision_reached"].all() and np.maximum(high - p, p - low).max() <= 0.02
    assert (np.abs(p - exact) < 0.02 * 3.29 / 1.96).all()
    assert (found["paths"][[0, -1]] == 208).all() and 2500 < found["paths"].max() < 3200


def test_a_cell_does_not_depend_on_the_others_or_on_threads():
    model = case("sis")
    values = model.values({"sigma": np.array([0, 1.2, 1.9, 2.0, 2.05, 2.1, 3])})
    together = measure(model, values, Settings(3000, 50, precision=0.04))
    assert len(set(together["paths"])) > 2
    for cells in (np.array([3]), np.array([6, 5, 0])):
        alone = measure(model, take(values, cells), Settings(3000, 50, threads=2, precision=0.04))
        for name, column in alone.items():
            np.testing.assert_array_equal(column, together[name][cells], name)


def test_a_cell_that_may_not_take_enough_paths_says_so():
    model, values, exact = brownian_cells()
    found = measure(model, values, Settings(700, 10, extinction_level=0.01, precision=0.02))
    middle = (exact > 0.15) & (exact < 0.85)
    assert (found["paths"][middle] == 700).all() and not found["precision_reached"][middle].any()
    assert found["precision_reached"][[0, -1]].all()


def test_the_step_shrinks_with_the_precision():
    model = case("demographic_sis", {"S": 1e6})
    rough, fine = (simulate_model(model, precision=e, horizon=10) for e in (0.05, 0.008))
    assert fine["dt"] <= rough["dt"] / 4 and fine["precision_reached"]
    assert fine["p_extinct_high"] - fine["p_extinct_low"] <= 2 * 0.008
    assert abs(fine["p_extinct"] - FELLER) < 0.008 * 3.29 / 1.96


def test_a_given_step_is_kept_even_if_it_forbids_the_precision():
    model = case("demographic_sis", {"S": 1e6})
    found = simulate_model(model, precision=0.02, paths=10**6, horizon=10, dt=0.5)
    assert found["dt"] == 0.5 and not found["precision_reached"] and found["paths"] < 30_000
    assert found["p_extinct_low"] < FELLER < found["p_extinct"] - 0.015


def test_the_mean_allows_for_a_fate_that_no_path_had():
    """About 1% of these epidemics die out at once, so some runs stop without seeing one."""
    model = case("demographic_sis", {"S": 993, "I": 7})
    values = model.values()
    truth = measure(model, values, Settings(8192, 30, dt=0.03))["mean_infected"]
    runs = [measure(model, values, Settings(999, 30, seed=k, precision=0.04)) for k in range(1, 13)]
    lucky = [run for run in runs if run["p_extinct"] == 0]
    assert lucky
    for run in lucky:
        assert 2 < abs(run["mean_infected"] - truth) < 1.96 * run["mean_infected_se"]


def test_a_scenario_has_the_numbers_of_its_cell_in_a_grid():
    model = case("sis", sigma=2.05)
    found = simulate_model(model, precision=0.03, paths=5000, horizon=50)
    in_grid = measure(model, model.values(), Settings(5000, 50, precision=0.03))
    for name in ("paths", "dt", "p_extinct", "p_extinct_high", "mean_infected_se"):
        assert found[name] == in_grid[name].item()
    assert found.sizes["path"] == found["paths"] and found.sizes["time"] == 201
    assert found["extinct_by"][-1] == found["p_extinct"]
    assert found["time"][1] == 0.25 and found["mean"][1, 1] != found["mean"][0, 1]


def test_paths_limit_the_precision_only_if_they_are_given():
    options = {"precision": 0.02, "horizon": 10, "extinction_level": 0.01}
    assert simulate_model(case("gbm_cost"), **options)["paths"] > 2000
    assert simulate_model(case("gbm_cost"), paths=1000, **options)["paths"] == 1000


def test_the_command_prints_the_paths_that_it_took():
    words = ["simulate", "sir_two_diffusion", "--precision", "0.02", "--horizon", "20"]
    assert "paths: 208\nprecision_reached: True\n" in CliRunner().invoke(app, words).output


@pytest.mark.parametrize("precision", [0, -0.1, 5, "high"])
def test_an_impossible_precision_is_refused(precision):
    with pytest.raises(InputError, match="precision"):
        simulate_model(case("sis"), precision=precision)


def test_a_precision_needs_an_infection():
    model = make_model(compartments=["S"], initial={"S": 1}, flows=[{"from": "S", "rate": "S"}])
    with pytest.raises(InputError, match="no infected compartment"):
        simulate_model(model, precision=0.1)


def test_the_mean_allows_for_paths_too_rare_to_be_sampled():
    """E[I] is exp(-t/2) at any noise, while nearly every path falls far faster."""
    model, exact = case("gbm_cost", a=-0.5, s=1.5), (math.exp(-5) - math.exp(-10)) / 5
    runs = [measure(model, model.values(), Settings(128, 20, seed=seed)) for seed in range(20)]
    mean, se = (np.array([run[f"mean_infected{end}"] for run in runs]) for end in ("", "_se"))
    assert np.median(mean) < exact / 10 and np.median(se) < 10 * exact
    assert (np.abs(mean - exact) < 1.96 * se).sum() >= 17


def test_a_growth_rate_far_from_zero_takes_fewer_paths():
    model = example("seir")
    settings = Settings(10**6, 100, precision=0.05, doublings=0)
    found = measure_growth_alone(model, model.values({"b": np.array([1.0, 1.2])}), settings)
    (far, near), se = found["growth_rate"], found["growth_rate_se"][0]
    assert abs(near) < 0.01 and found["growth_rate_paths"].tolist() == [128, settings.typical_paths]
    assert abs(far + 0.065946) < 3.29 * se and se < 0.1 * abs(far)
