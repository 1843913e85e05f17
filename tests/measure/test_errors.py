"""A stated error covers the step's bias, and no fast change in t is stepped over."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import case, make_model

from epiphase import simulate_model


@pytest.mark.parametrize("seed", range(3))
def test_the_error_of_the_mean_includes_the_bias_of_the_step(seed):
    found = simulate_model(case("sis", sigma=0.5), seed=seed)
    assert abs(found["mean_infected"] - 0.661765) < 1.96 * found["mean_infected_se"] < 0.004


def test_the_extinction_probability_is_fellers():
    model = case("demographic_sis", {"S": 1e6})
    found = simulate_model(model, paths=200_000, horizon=10, sample_paths=0)
    low, high = found["p_extinct_low"].item(), found["p_extinct_high"].item()
    half_width = (high - low) / 2
    assert abs(found["p_extinct"] - 0.26358) < half_width * 3.29 / 1.96 < 0.008


def test_a_long_step_widens_the_interval_of_the_extinction_probability():
    model = case("demographic_sis", {"S": 1e6})
    found = simulate_model(model, paths=100_000, horizon=6, dt=0.5)
    assert found["p_extinct"] > 0.28 and found["p_extinct_low"] < 0.2627
    assert found["extinct_by_low"][-1] == pytest.approx(found["p_extinct_low"].item())


@pytest.mark.parametrize("dt", [None, 1.0])
def test_a_short_pulse_is_resolved(dt):
    found = simulate_model(case("pulse"), paths=10, horizon=100, dt=dt)
    end = found.isel(time=-1).sel(compartment="S")
    assert end["deterministic"] == pytest.approx(0.1345, abs=1e-4)
    assert end["mean"] == pytest.approx(0.1345, rel=0.01)
    assert found["outcome"] == "extinct"


def von_mises(x, width):
    return np.exp(-2 * (np.sin(width * x / 2) / width) ** 2)


@pytest.mark.parametrize("width", [0.3, 1e-5])
@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("1/(1 + ((t - 5.37)/w)^2)", lambda w: np.arctan(4.63 / w) + np.arctan(5.37 / w)),
        ("max(0, 1 - abs(t - 5.37)/w)", lambda w: 1),
        ("(tanh(9*(t - 5.37)/w) - tanh(9*(t - 5.37 - w)/w))/2", lambda w: 1),
        ("1/(1 + exp((5.37 - t)*9/w)) - 1/(1 + exp((5.37 + w - t)*9/w))", lambda w: 1),
        (
            "exp((cos(t - 5.37) - 1)/w^2)",
            lambda w: (
                quad(von_mises, -8, 8, (w,))[0] + quad(von_mises, 0.913 / w, 0.913 / w + 8, (w,))[0]
            ),
        ),
    ],
)
def test_every_shape_of_pulse_is_resolved(shape, area, width):
    model = make_model(
        compartments=["S"],
        parameters={"w": width},
        initial={"S": 1},
        flows=[{"from": "S", "rate": f"S*({shape})/w"}],
    )
    found = simulate_model(model, paths=2, horizon=10).isel(time=-1)
    assert found["deterministic"].item() == pytest.approx(np.exp(-area(width)), rel=2e-3)
    assert found["mean"].item() == pytest.approx(np.exp(-area(width)), rel=0.03)
