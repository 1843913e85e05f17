import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import example, increments, make_model, scenario

from epiphase import analyze_model, load_model, simulate_model
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping


def final(model, paths, stepping, steps):
    ensemble = Ensemble(build_kernel(model), model.values(), range(paths), 0, stepping)
    ensemble.advance(steps)
    assert not ensemble.failed().any()
    return ensemble.state()[0]


def order(errors):
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


def test_the_kernel_is_this_plain_step():
    beta, gamma, sigma, h, steps = 3.0, 1.0, 1.2, 1 / 64, 64

    def drift(i, h):
        middle = i + h / 2 * i * (beta * (1 - i) - gamma)
        return i * np.exp(h * (beta * (1 - middle) - gamma))

    i = drift(np.full(300, 0.5), h / 2)
    for step, dw in enumerate(np.sqrt(h) * increments(range(300), steps)[:, 0]):
        odds = (
            i
            / (1 - i)
            * np.exp(sigma * dw - sigma**2 * (1 - 2 * i - sigma * i * (1 - i) * dw) * h / 2)
        )
        i = drift(odds / (1 + odds), h if step < steps - 1 else h / 2)
    assert final(example("sis"), 300, Stepping(h), steps)[1] == pytest.approx(i, rel=2e-6)


def changes_on_halving(model, paths):
    """[halving, path]: in I at t = 2, on the same Brownian paths."""
    states = [final(model, paths, Stepping(0.25, level, np.inf), 8) for level in range(5)]
    return np.diff(states, axis=0)[:, 1]


def test_weak_order_one():
    changes = changes_on_halving(load_model("sir_general_incidence", {"sigma": 0.3}), 200_000)
    means, errors = np.abs(changes.mean(axis=1)), changes.std(axis=1) / np.sqrt(200_000)
    assert (means > 3 * errors).all()
    assert order(means) > 0.9


@pytest.mark.parametrize("name", ["sir_general_incidence", "sir_two_diffusion"])
def test_strong_order_one_half(name):
    changes = changes_on_halving(load_model(name), 10_000)
    assert order(np.sqrt(np.mean(changes**2, axis=1))) > 0.45


def test_without_noise_it_has_order_two_and_the_right_limit():
    model = example("seasonal")

    def rates(t, x):
        s, e, i, r = x
        new = 0.8 * (1 + 0.9 * np.cos(2 * np.pi * t / 20)) * s * i
        return [0.1 - new - 0.1 * s, new - 0.6 * e, 0.5 * e - 0.6 * i, 0.5 * i - 0.1 * r]

    exact = solve_ivp(rates, (0, 10), [0.9, 0, 0.1, 0], rtol=1e-12, atol=1e-14).y[:, -1]
    errors = [
        np.abs(final(model, 1, Stepping(0.1, level), 100)[:, 0] - exact).max() for level in range(4)
    ]
    assert order(errors) == pytest.approx(2, abs=0.1)
    assert simulate_model(model, paths=1, horizon=10)["deterministic"][-1].values == pytest.approx(
        exact, rel=1e-6
    )


def test_one_wiener_process_on_two_flows_has_the_ito_limit():
    flows = [
        {"to": "X", "noise": {"W": "0.5*X"}},
        {"from": "X", "to": "Y", "noise": {"W": "-0.3*X"}},
    ]
    model = make_model(compartments=["X", "Y"], initial={"X": 1, "Y": 0}, flows=flows)
    x, y = final(model, 500, Stepping(1.0, 10), 1)
    exact = np.exp(0.8 * increments(range(500), 1)[0, 0] - 0.32)
    assert x == pytest.approx(exact, rel=1e-4)
    assert np.abs(y + 0.3 / 0.8 * (exact - 1)).mean() < 0.01


@pytest.mark.parametrize("dt", [0.01, 2.0])
def test_a_closed_total_is_kept_and_nothing_goes_negative_at_any_step(dt):
    model = load_model("sirs_vaccination", {"beta": 6, "sigma": 3})
    state = final(model, 500, Stepping(dt), round(20 / dt))
    assert state.sum(axis=0) == pytest.approx(1, abs=1e-12)
    assert (state > 0).all()


def test_an_equilibrium_where_the_noise_vanishes_stays():
    rest = analyze_model("sir_variable_diffusion").endemic[0]
    model = load_model("sir_variable_diffusion", {"sigma1": 3, "sigma2": 3}, rest)
    assert (
        pytest.approx(np.tile([*rest.values()], (50, 1)), rel=1e-12)
        == final(model, 50, Stepping(0.5), 200).T
    )


def test_strong_quadratic_noise_loses_no_path():
    parameters = {
        "Pi": 0.3,
        "mu": 0.2,
        "beta": 0.9,
        "alpha": 0.2,
        "r": 0.1,
        "sigma1": 4,
        "sigma2": 3,
    }
    model = load_model("sir_variable_diffusion", parameters, {"S": 1.1, "I": 0.1, "R": 0.2})
    state = final(model, 100_000, Stepping(0.01), 600)
    assert np.isfinite(state).all() and (state[:2] >= 0).all()


def test_a_negative_compartment_can_drag_another_below_zero():
    flows = [
        {"from": "R", "to": "S", "rate": "R"},
        {"to": "S", "rate": 0.01},
        {"to": "R", "noise": {"W": 1}},
    ]
    found = simulate_model(
        make_model(compartments=["S", "R"], initial={"S": 0.1, "R": 0.1}, flows=flows),
        paths=200,
        horizon=5,
    )
    assert found["failure"] == "" and found["p_negative_S"] > 0.3


@pytest.mark.parametrize("dt", [None, 0.01, 1.0])
def test_the_logarithm_is_followed_far_below_the_smallest_float(dt):
    found = simulate_model(
        scenario("influenza"), initial={"S": 10185}, paths=100, horizon=20, dt=dt
    )
    assert found["growth_rate"] == pytest.approx(-1555.593, abs=0.01)
    assert abs(found["tail_rate"] + 1555.593) < 4 * found["tail_rate_se"] + 2


def test_so_it_is_for_several_compartments_from_an_empty_one():
    found = simulate_model(example("seir", b=0.1, a=30, g=30, k=1), paths=100, horizon=60)
    assert found["log_infected_quantiles"][-1].max() < -1500
    assert (
        abs(found["tail_rate"] - found["growth_rate_theory"]) < 0.02 * 30
    )  # twice what the step check allows 100 paths
