"""Regimes and jumps."""

import numpy as np
import pytest
from running_paths import assert_mean, growth_rate, order, run, start
from scipy.linalg import expm, null_space
from support import NOISE_EXPECTED, make_model, noise_case

from epiphase.engine.stepping import Stepping

# T is the time spent in the last regime, N counts the jumps, and M adds up their marks.
COUNTER = make_model(
    equations="""
        dT = last dt
        dN = dJ
        dM = (a + b + c + d) dK
        dX = -Y dL
        dY = X dL
        dZ = -Z/(1 + last*Z) dt + last*Z dW
    """,
    regimes={
        "one": {"values": {"last": 0, "nu": 0}, "switch": {"two": "q"}},
        "two": {"values": {"last": 0, "nu": 0}, "switch": {"one": "q/2", "three": "2*q"}},
        "three": {"values": {"last": 1, "nu": "n"}, "switch": {"one": "q"}},
    },
    jumps={
        "J": {"rate": "nu", "compensated": False},
        "K": {
            "rate": 2,
            "compensated": False,
            "marks": {
                "a": {"uniform": [1, 2]},
                "b": {"normal": [3, 0.5]},
                "c": {"exponential": 2},
                "d": {"discrete": {0: 1, 1: 2, 5: 1}},
            },
        },
        "L": {"rate": 1, "compensated": False},
    },
    parameters={"q": 1, "n": 4},
    initial={"T": 0, "N": 0, "M": 0, "X": 1, "Y": 0, "Z": 1},
)
GENERATOR = np.array([[-1, 1, 0], [0.5, -2.5, 2], [1, 0, -1]])
SHARES = null_space(GENERATOR.T)[:, 0] / null_space(GENERATOR.T).sum()


@pytest.mark.parametrize(("q", "n"), [(1, 4), (40, 200)])
def test_the_chain_and_the_jumps_that_it_sets_have_their_laws_at_any_rate(q, n):
    ensemble = run(COUNTER, Stepping(0.5), 2, 10_000, q=q, n=n)
    time, count = ensemble.state()[0, :2]
    for regime, share in enumerate(SHARES):
        assert_mean(ensemble.regime()[0] == regime, share)
    assert_mean(np.exp(time), SHARES @ expm(2 * (q * GENERATOR + np.diag([0, 0, 1]))).sum(axis=1))
    # Given the chain, the count is Poisson with the mean n T.
    assert (count[time == 0] == 0).all()
    assert_mean(count - n * time, 0)
    assert_mean((count - n * time) ** 2, n * 2 * SHARES[2])


def test_marks_have_their_laws_and_all_terms_of_a_jump_act_at_once():
    _, _, total, x, y, _ = run(COUNTER, Stepping(1.0), 2, 40_000).state()[0]
    mean, variance = 1.5 + 3 + 2 + 7 / 4, 1 / 12 + 0.25 + 4 + (27 / 4 - 49 / 16)
    assert_mean(total, 4 * mean)
    assert_mean((total - 4 * mean) ** 2, 4 * (variance + mean**2))
    jumps = np.rint(np.log2(x**2 + y**2))  # each multiplies X + iY by 1 + i
    assert x + 1j * y == pytest.approx((1 + 1j) ** jumps)
    assert_mean(jumps, 2)


def test_any_step_sees_the_same_events():
    whole, *others = (
        run(COUNTER, stepping, 3, 300, q=[0.3, 20], n=[1, 100])
        for stepping in (Stepping(1.0), Stepping(1.0).halved(3), Stepping(0.3))
    )
    for other in others:
        assert np.array_equal(other.regime(), whole.regime())
        assert other.state()[:, :5] == pytest.approx(whole.state()[:, :5], abs=1e-11)


def test_a_coefficient_tied_up_with_the_state_has_order_two_and_one_in_the_noise_one_half():
    ends = [run(COUNTER, Stepping(0.25, n), 2, 2000, _noise=[0, 1]).state()[:, 5] for n in range(5)]
    quiet, noisy = np.abs(np.diff(ends, axis=0)).mean(axis=2).T
    assert order(quiet) > 1.8 and order(noisy) > 0.45


def test_a_rate_that_is_no_rate_fails_its_own_cell():
    ensemble = start(COUNTER, Stepping(0.5), 4, q=[1, -1, 1, 1], n=[1, 1, np.nan, 1e12])
    ensemble.advance(2)
    assert ensemble.failures() == [
        "",
        "a rate of switching is negative or undefined",
        "a rate of jumps is negative or undefined",
        "a rate of jumps is too fast to follow",
    ]


def test_switching_has_order_two_and_the_right_limit():
    model, expected = noise_case("regimes"), NOISE_EXPECTED["regimes"]
    ends = np.array([run(model, Stepping(0.25, n), 30, 4000).state()[0] for n in range(4)])
    assert order(np.abs(np.diff(ends[:, 1], axis=0)).mean(axis=1)) > 1.8
    assert_mean(ends[-1, 1], expected["mean_infected"], 3 * expected["mean_infected_se"])
    assert ends.sum(axis=1) == pytest.approx(100, rel=1e-12)
    assert_mean(growth_rate(model, Stepping(0.5), S=100), expected["growth_rate"])


def test_jumps_have_order_one_and_the_right_limit():
    model, expected = noise_case("jumps"), NOISE_EXPECTED["jumps"]
    ends = np.array([run(model, Stepping(0.25, n), 3, 30_000).state()[0] for n in range(4)])
    assert order(np.abs(np.diff(ends[:, 0], axis=0)).mean(axis=1)) > 0.9
    for end, name in zip(ends[-1], "SI", strict=True):
        assert_mean(end, expected[name]["mean"], 3 * expected[name]["mean_se"])
    assert_mean(growth_rate(model, Stepping(0.25), S=5), expected["growth_rate"])


def test_a_fast_compensator_needs_no_short_step():
    """The noise axis makes it 400 times faster. Without infection E S is still 5 - e^(-t/5)."""
    model = noise_case("jumps", {"I": 0}, s1=0, c1=0.05)
    assert_mean(run(model, Stepping(0.5), 1, 4000, _noise=20).state()[0, 0], 5 - np.exp(-0.2))


def test_a_jump_below_zero_is_reported_in_the_cells_where_it_happens():
    """1 + 2 z is negative with the chance 1/8."""
    ensemble = run(noise_case("jumps"), Stepping(0.25), 1, 4000, c2=[1, 2])
    negative = ensemble.went_negative()[:, 1]
    assert not negative[0].any()
    assert_mean(negative[1], -np.expm1(-1.5 / 8))
    assert_mean(ensemble.state()[1, 1] < 0, -np.expm1(-2 * 1.5 / 8) / 2)


def test_a_jump_along_a_flow_keeps_the_total_and_may_empty_its_source():
    model = make_model(
        equations="dS = (I - 2*S*I) dt + c*I dJ\ndI = (2*S*I - I) dt - c*I dJ",
        jumps={"J": {"rate": 0.5, "compensated": False}},
        infected=["I"],
        parameters={"c": 0.5},
        initial={"S": 0.9, "I": 0.1},
    )
    ensemble = run(model, Stepping(0.25), 2, 4000, c=[0.5, 1])
    state, reported = ensemble.state(), ensemble.went_negative()[:, 1]
    assert state.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert np.array_equal(state[:, 1] == 0, reported == 1) and not reported[0].any()
    assert_mean(reported[1], -np.expm1(-1))
