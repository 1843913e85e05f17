"""Steps end at switching times, and paths cross or slide along thresholds."""

import math
from functools import cache

import numpy as np
import pytest
from support import make_model

from epiphase.engine.boundary_classes import classify_boundaries
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping


@cache
def clocks():
    """Each compartment has a closed form. One model serves, since compiling takes the time."""
    return make_model(
        compartments=["window", "weeks", "ramp", "stairs", "hump", "X", "B"],
        parameters={"a": 3, "b": 5, "T": 7},
        initial={"window": 0, "weeks": 0, "ramp": 0, "stairs": 0, "hump": 0, "X": 1, "B": 0},
        flows=[
            {"to": "window", "rate": "(a < t <= b)/(b - a)"},
            {"to": "weeks", "rate": "1*(mod(t, T) < 5*T/7)"},
            {"to": "ramp", "rate": "mod(t, T)"},
            {"to": "stairs", "rate": "floor(t/T)"},
            {"to": "hump", "rate": "1*(t*(10 - t) > 21)"},  # its enclosure is too wide
            {"from": "X", "rate": "(0.1 + 0.2*(t > a))*X^2"},
            {"to": "B", "noise": {"W": "(a < t <= b)/sqrt(b - a)"}},
        ],
    )


def run(model, stepping, steps, paths=range(2), **values):
    ensemble = Ensemble(build_kernel(model), model.values(values), paths, 1, stepping)
    ensemble.advance(steps)
    assert not ensemble.failed().any()
    return dict(zip(model.compartments, ensemble.state().transpose(1, 0, 2), strict=True))


@pytest.mark.parametrize("steps", [1, 3, 14, 28, 37])  # 14 and 28 put switches on steps' ends
def test_switching_times_are_met_whatever_the_step(steps):
    a, b = [3, 0, math.pi, 2.5, 13.9], [5, 0.01, math.pi + 1e-5, 3.5, 14]
    end = run(clocks(), Stepping(14 / steps), steps, a=a, b=b)
    assert end["window"] == pytest.approx(1, rel=1e-8)
    assert end["window"][0] == pytest.approx(1, rel=1e-13)
    for name, exact in {"weeks": 10, "ramp": 49, "stairs": 7, "hump": 4}.items():
        assert end[name] == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("steps", [5, 9973])
def test_thousands_of_periods(steps):
    end = run(clocks(), Stepping(300 / steps), steps, T=0.1)
    assert end["weeks"] == pytest.approx(300 * 5 / 7, rel=1e-11)
    assert end["stairs"] == pytest.approx(0.1 * 3000 * 2999 / 2, rel=1e-11)


def test_the_order_without_noise_is_two():
    exact = 1 / (1 + 0.1 * 10 + 0.2 * (10 - math.e))
    errors = [run(clocks(), Stepping(1.0, k), 10, a=math.e)["X"][0, 0] - exact for k in (3, 5, 7)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) / 2 == pytest.approx(2, abs=0.1)


def test_noise_is_on_for_just_its_window():
    paths = 20_000
    a, b = [0.1, 3.3, 2.2, 5.9], [0.2, 3.31, 4.9, 6]
    noise = run(clocks(), Stepping(2.0), 3, range(paths), a=a, b=b)["B"]
    assert noise.var(axis=1) == pytest.approx(1, abs=4 * math.sqrt(2 / paths))


def test_a_path_does_not_depend_on_its_chunk():
    together = run(clocks(), Stepping(2.0), 5, range(300), a=[1.3, 3.3])["B"]
    alone = run(clocks(), Stepping(2.0), 5, range(256, 300), a=3.3)["B"]
    assert np.array_equal(together[1, 256:], alone[0])


@cache
def threshold_policy():
    """Logistic growth at the rate 1, which a policy changes by -q above I = 0.1."""
    return make_model(
        compartments=["S", "I", "days"],
        infected=["I"],
        parameters={"q": 0.5},
        initial={"S": 0.99, "I": 0.01, "days": 0},
        flows=[
            {"from": "S", "to": "I", "rate": "(1 - q*(I > 0.1))*S*I"},
            {"to": "days", "rate": "1*(I > 0.1)"},
        ],
    )


def test_crossing_a_threshold_converges_with_order_two():
    above = 6 - math.log(11)
    exact = 1 / (1 + 9 * math.exp(-0.5 * above))
    for level in (2, 4, 6):
        end = run(threshold_policy(), Stepping(1.0).halved(level), 6)
        assert end["I"] == pytest.approx(exact, abs=0.02 / 4**level)
        assert end["days"] == pytest.approx(above, abs=0.1 / 4**level)


def test_a_path_slides_along_a_threshold_as_filippov_has_it():
    end = run(threshold_policy(), Stepping(1.0).halved(2), 50, q=4)
    assert end["I"] == pytest.approx(0.1, abs=2e-3)
    assert end["days"] == pytest.approx((50 - math.log(11)) / 4, rel=0.01)  # on for a share 1/q


def with_flow(**flow):
    return make_model(
        compartments=["S", "I"],
        infected=["I"],
        initial={"S": 0.9, "I": 0.1},
        flows=[{"from": "S", "to": "I", "rate": "S*I"}, flow],
    )


@pytest.mark.parametrize("when", ["5000 < t < 5000.1", "mod(t, 365) > 364.999", "S > 50"])
def test_a_term_that_is_seldom_on_still_counts(when):
    imported = classify_boundaries(with_flow(to="I", rate=f"0.01*({when})"))
    assert not imported.has_linear_limit
    removed = classify_boundaries(with_flow(**{"from": "I"}, rate=f"0.01*({when})"))
    assert removed.unattainable == {"S"} and not removed.attainable


def test_a_condition_on_the_infected_is_read_near_zero():
    late = classify_boundaries(with_flow(**{"from": "I"}, rate="0.01*(I/(S + I) > 0.05)"))
    assert late.has_linear_limit and "I" in late.unattainable
    constant = classify_boundaries(with_flow(**{"from": "I"}, rate="0.01*(I > 0)"))
    assert constant.zero_absorbs and not constant.has_linear_limit
