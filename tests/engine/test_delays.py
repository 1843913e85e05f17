"""Delays, alone and together with the other kinds."""

import math
import tracemalloc

import numpy as np
import pytest
from running_paths import assert_mean, growth_rate, order, run, start
from scipy.special import lambertw
from support import NOISE_EXPECTED, make_model, noise_case

from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping

LINEAR = make_model(
    equations="""
        dX = -X(t - a)/2 dt
        dY = X(t - b) dt
        dI = (c*I(t - a) - d*I/(1 + m*I(t - b))) dt
    """,
    infected=["I"],
    parameters={"a": 1, "b": 0.4, "c": 0.5, "d": 1, "m": 0},
    initial={"X": 1, "Y": 0, "I": 1},
)


def exact(time, lag, integrals=0):
    """X, or its integral from 0, by the method of steps."""
    terms = (
        (-0.5) ** n
        * max(time - (n - 1) * lag, 0) ** (n + integrals)
        / math.factorial(n + integrals)
        for n in range(1, 40)
    )
    return time**integrals + sum(terms)


@pytest.mark.parametrize("lag", [0, 0.003, 0.37, 1, 50, 1e30])
def test_order_two_and_the_right_limit_for_any_lag(lag):
    right = [exact(3, lag), 0.4 + exact(2.6, lag, integrals=1)]
    ends = [run(LINEAR, Stepping(0.25, n), 3, 1, a=lag).state()[0, :2, 0] for n in range(6)]
    errors = np.abs(np.array(ends) - right).sum(axis=1)
    assert (errors < 0.15 * (0.25 / 2 ** np.arange(6)) ** 2).all()


def test_the_logarithm_has_no_floor():
    """λ = -d + c e^(-λ a)"""
    rate = lambertw(1e-3 * np.exp(30)).real - 30
    ensemble = start(LINEAR, Stepping(1.0, 8), 1, c=1e-3, d=30)
    logs = []
    for time in (300, 600):
        ensemble.advance(time)
        logs.append(ensemble.log_infected()[0, 0])
    assert logs[1] < -5000
    assert (logs[1] - logs[0]) / 300 == pytest.approx(rate, rel=1e-3)


def test_a_past_that_only_sets_a_rate_keeps_its_true_size():
    """I(t - b) is 1 until t = b, though I is then e^-1500."""
    found = run(LINEAR, Stepping(1.0, 14), 1, 1, a=0, b=1, c=0, d=3000, m=1).log_infected()
    assert found[0, 0] == pytest.approx(-1500, rel=2e-3)


def test_memory_does_not_grow_with_the_horizon():
    ensemble = run(LINEAR, Stepping(0.01), 2, 128)
    tracemalloc.start()
    ensemble.advance(5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 128 * 5000 / 4


def test_a_negative_lag_fails_its_own_cell():
    ensemble = start(LINEAR, Stepping(0.1), 1, b=[1, -1])
    ensemble.advance(3)
    assert ensemble.failures() == ["", "a lag is negative or undefined"]


def test_with_noise_it_converges_to_the_right_limit():
    model, expected = noise_case("delay"), NOISE_EXPECTED["delay"]
    ends = np.array([run(model, Stepping(0.25, n), 8, 10_000).state()[0, 1] for n in range(4)])
    assert order(np.abs(np.diff(ends, axis=0)).mean(axis=1)) > 0.9
    assert_mean(ends[-1], expected["I"]["mean"], 3 * expected["I"]["mean_se"])
    rates = growth_rate(model, Stepping(0.125), S=5)
    assert_mean(rates, expected["growth_rate"], 3 * expected["growth_rate_se"])


def test_another_ensemble_can_take_the_history_over():
    first = run(LINEAR, Stepping(1 / 64), 2, 1, a=[1, 0.37])
    second = start(LINEAR, Stepping(1 / 50), 3, a=[0.37, 1])
    second.resume(first.snapshot().take(np.array([1, 0])))
    second.advance(50)
    assert second.state()[:, 0, 2] == pytest.approx([exact(3, 0.37), exact(3, 1)], abs=1e-4)


def test_all_kinds_together_are_the_same_in_any_chunks_and_however_often_they_are_read():
    model, stepping = noise_case("together"), Stepping(0.5)
    cells = {"tau": np.array([0.2, 7.0, 1.3]), "nu": np.array([0.0, 1.0, 90.0])}
    whole = run(model, stepping, 12, 300, **cells)
    part = start(
        model, stepping, range(140, 150), **{x: column[::-2] for x, column in cells.items()}
    )
    for step in range(1, 12):
        part.advance(step)
    part.keep(np.array([0]))
    part.advance(24)
    for read in (Ensemble.state, Ensemble.environment, Ensemble.regime):
        assert np.array_equal(read(part)[0], read(whole)[2, ..., 140:150])
    assert (whole.state() > 0).all() and not whole.went_negative().any()


def test_a_snapshot_hands_each_path_its_environment_and_regime():
    model = noise_case("together")
    first = run(model, Stepping(0.25), 3, 200)
    second = Ensemble(build_kernel(model), model.values({"tau": 0}), range(200), 1, Stepping(1e-6))
    second.resume(first.snapshot())
    second.advance(1)
    assert np.array_equal(second.regime(), first.regime())
    assert second.environment() == pytest.approx(first.environment(), abs=0.01)
    assert second.state() == pytest.approx(first.state(), rel=0.01)


def test_square_root_noise_ends_an_infection_that_its_past_feeds():
    """The equation is linear, so the mean is the solution without noise."""
    model = make_model(
        equations="dS = (I - I(t - 3)/2) dt - sqrt(I) dW\ndI = (I(t - 3)/2 - I) dt + sqrt(I) dW",
        infected=["I"],
        initial={"S": 998, "I": 2},
    )
    ensemble = start(model, Stepping(1 / 16), 1500, _noise=[0, 1])
    for time in (5, 15):
        ensemble.advance(16 * time)
        assert_mean(ensemble.state()[1, 1], ensemble.state()[0, 1, 0])
    ensemble.advance(16 * 60)
    assert (ensemble.state()[1, 1] == 0).mean() > 0.99
    assert ensemble.state().sum(axis=1) == pytest.approx(1000, rel=1e-12)
