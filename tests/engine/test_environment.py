"""Random rates, against their exact laws."""

import numpy as np
import pytest
from running_paths import assert_mean, growth_rate, order, run
from scipy import integrate, stats
from support import NOISE_EXPECTED, make_model, noise_case

from epiphase import simulate_model
from epiphase.engine.stepping import Stepping
from epiphase.measure.time_scales import find_time_scales

PATHS = 40_000
MANY = make_model(
    equations="dB = dW + 0*(x + y + u + r + p + z) dt",
    environment="""
        dx = -k*x dt + 0.8 dW
        dy = (x - y) dt
        du = -2*u dt + dJ
        dr = (0.5 - r) dt + s*sqrt(r) dV1
        dp = (0.3 - p) dt + 0.7*sqrt(p*(1 - p)) dV2
        dz = (-z - z^3) dt + sqrt(1 + z^2) dV3
    """,
    jumps={"J": {"rate": 3, "compensated": False}},
    parameters={"k": 1, "s": 0.6},
    initial={"B": 0, "x": 1, "y": 0, "u": 0, "r": 0.1, "p": 0.5, "z": 0},
)


def environment(stepping, time, paths=PATHS, **changes):
    ensemble = run(MANY, stepping, time, paths, **changes)
    return dict(zip("xyurpz", ensemble.environment()[0], strict=True), B=ensemble.state()[0, 0])


def test_a_linear_one_has_its_exact_law_at_any_step():
    found = environment(Stepping(2.0, 0, np.inf), 2, k=3)
    law = stats.norm(np.exp(-6), 0.8 * np.sqrt(-np.expm1(-12) / 6))
    assert_mean(found["x"] ** 2, law.moment(2))
    assert_mean(found["u"], -3 / 2 * np.expm1(-4))
    assert_mean((found["u"] - found["u"].mean()) ** 2, -3 / 4 * np.expm1(-8))


def test_it_may_share_its_noise_with_the_population_and_drive_another():
    found = environment(Stepping(0.125), 1)
    assert_mean(found["x"] * found["B"], -0.8 * np.expm1(-1))
    assert_mean(found["y"], np.exp(-1))


@pytest.mark.parametrize("s", [0.6, 2.0])
def test_cox_ingersoll_ross_stays_positive_with_or_without_fellers_condition(s):
    r = environment(Stepping(1 / 16), 1, s=s)["r"]
    scale = s**2 * -np.expm1(-1) / 4
    law = stats.ncx2(2 / s**2, 0.1 * np.exp(-1) / scale, scale=scale)
    assert r.min() > 0
    for power in (1, 2, 3):
        assert_mean(r**power, law.moment(power))


def test_other_diffusions_reach_their_stationary_laws():
    found = environment(Stepping(1 / 32), 8, 8000)
    assert found["p"].min() > 0 and found["p"].max() < 1
    assert_mean(found["p"] ** 2, stats.beta(0.6 / 0.49, 1.4 / 0.49).moment(2))
    second, zeroth = (
        integrate.quad(lambda z, n=n: z**n * np.exp(-z * z) / (1 + z * z), -9, 9)[0] for n in (2, 0)
    )
    assert_mean(found["z"] ** 2, second / zeroth)


def test_strong_order_one_and_between_two_zeros_one_half():
    ends = [environment(Stepping(0.125, level, np.inf), 1, 500) for level in range(5)]
    for name in "xyrpz":
        changes = np.diff([end[name] for end in ends], axis=0)
        assert order(np.abs(changes).mean(axis=1)) > (0.45 if name == "p" else 0.9), name


def test_a_log_ou_rate_gives_the_growth_rate_even_where_steps_are_halved():
    model, expected = noise_case("environment"), NOISE_EXPECTED["environment"]
    assert_mean(growth_rate(model, Stepping(0.5), S=1), expected["growth_rate"])
    ensemble = run(model, Stepping(0.25), 200, 4000)
    assert ensemble.environment().min() < 0 and not ensemble.went_negative().any()
    assert ensemble.state().sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert_mean(ensemble.state()[0, 1], expected["mean_infected"], 3 * expected["mean_infected_se"])


def test_a_rate_written_as_a_compartment_near_zero_gets_the_step_of_its_reversion():
    model = make_model(
        compartments=["S", "I", "x"],
        equations="""
            dS = (I - (1.2 + x)*S*I) dt
            dI = ((1.2 + x)*S*I - I) dt
            dx = 0.5*(0.001 - x) dt + 0.3 dW
        """,
        infected=["I"],
        initial={"S": 0.9, "I": 0.1, "x": 0},
    )
    assert "x" in model.compartments
    assert find_time_scales(model, model.values()).speed < 4
    found = simulate_model(model, paths=256, horizon=50)
    assert found["dt"] > 0.02
    assert abs(found["growth_rate"] - 0.201) < 4 * found["growth_rate_se"] < 0.05
