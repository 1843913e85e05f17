"""Theory with delays, and the verdicts under the other kinds of term."""

import numpy as np
import pytest
from scipy.special import lambertw
from support import make_model, noise_case

from epiphase import analyze_model
from epiphase.theory.characteristic import rightmost_root
from epiphase.theory.claims import judge
from epiphase.theory.growth import derive

FATES = {name: {"when": "1 > 0", "predicts": name} for name in ("extinction", "persistence")}


def root(a, b, lag):
    """The rightmost of λ = a + b exp(-λ lag)."""
    return a + lambertw(b * lag * np.exp(-a * lag)).real / lag


def derived(model, **changes):
    return {name: x[0] for name, x in derive(model, model.values(changes)).items()}


@pytest.mark.parametrize(
    ("a", "b", "lag"), [(-0.8, 1.25, 2), (0, -1, 2), (-1, -9, 5), (1, -0.2, 1)]
)
def test_the_rightmost_root(a, b, lag):
    rate, error = rightmost_root(np.array([[a]], float), [np.array([[b]], float)], [lag])
    assert abs(rate - root(a, b, lag)) <= error + 1e-12 < 1e-7


def test_a_delay_with_and_without_noise():
    model = noise_case("delay")
    assert derived(model, sigma=0)["growth_rate_theory"] == pytest.approx(0.141639, abs=1e-6)
    assert derived(model, tau=0)["growth_rate_theory"] == pytest.approx(0.45 - 0.125)
    found = derived(model)  # simulated as 0.12606 ± 0.00039, with 0.3% more for the step
    assert abs(found["growth_rate_theory"] - 0.12606) < 2 * 0.00039 + 0.003 * 0.126
    assert found["growth_rate_theory_error"] < 2e-4


LATENT = """
dS = (1 - 0.2*S - beta*S*I) dt + s*S dW
dE = (beta*S*I - exp(-0.2*tau)*beta*S(t - tau)*I(t - tau) - 0.2*E) dt
dI = (exp(-0.2*tau)*beta*S(t - tau)*I(t - tau) - 0.7*I) dt
"""


def latent(**parameters):
    return make_model(
        equations=LATENT,
        infected=["E", "I"],
        parameters={"beta": 0.3, "tau": 2, "s": 0} | parameters,
        initial={"S": 4, "E": 1, "I": 0.1},
        claims=FATES,
    )


def test_latency_written_with_a_survival_factor():
    found, gain = analyze_model(latent()), 1.5 * np.exp(-0.4)
    assert found.r0 == pytest.approx(gain / 0.7)
    assert found.growth_rate == pytest.approx(root(-0.7, gain, 2))
    assert found.endemic[0]["S"] == pytest.approx(5 * 0.7 / gain)
    assert found.endemic_stability[0]["stable"] and "characteristic" in found.formulas
    assert found.claims["extinction"]["contradicted"]
    assert "undecided" not in analyze_model(latent(beta=0.1)).claims["extinction"]


def test_the_past_of_a_noisy_host_is_kept_with_that_of_the_infected():
    # J = S I obeys an equation in which only J is delayed, and grows as I does.
    equations = """
    dS = (1 - 0.2*S) dt + 0.1*S dW
    dI = (exp(-0.4)*0.3*S*I(t - 2) + (1/S - 0.9)*I) dt + 0.1*I dW
    """
    other = derived(make_model(equations=equations, infected=["I"], initial={"S": 4, "I": 0.1}))
    found = derived(latent(s=0.1))
    error = found["growth_rate_theory_error"] + other["growth_rate_theory_error"]
    assert abs(found["growth_rate_theory"] - other["growth_rate_theory"]) <= error < 5e-4


@pytest.mark.parametrize(("lag", "rate"), [(1.5, 1.0), (1.7, np.nan)])
def test_a_delay_can_unsettle_the_hosts(lag, rate):
    # Hutchinson's equation loses its rest at the lag π/2.
    equations = f"dS = S*(1 - S(t - {lag})) dt\ndI = (2*S - 1)*I dt"
    found = derived(make_model(equations=equations, infected=["I"], initial={"S": 1, "I": 0.1}))
    assert found["growth_rate_theory"] == pytest.approx(rate, nan_ok=True)


def test_a_delay_can_unsettle_an_endemic_state():
    def stable(lag):
        equations = f"dI = I*(1 - I(t - {lag})) dt"
        model = make_model(equations=equations, infected=["I"], initial={"I": 0.1})
        return analyze_model(model).endemic_stability[0]["stable"]

    assert stable(1.5) is True and stable(1.7) is False


def test_a_closed_population_counts_those_on_their_way_back():
    equations = "dS = (0.5*I(t - 4) - S*I) dt\ndI = (S*I - 0.5*I) dt"
    model = make_model(equations=equations, infected=["I"], initial={"S": 0.9, "I": 0.1})
    found = analyze_model(model)
    assert found.disease_free["S"] == pytest.approx(1 + 0.5 * 4 * 0.1)
    assert found.growth_rate == pytest.approx(0.7) and "not sought" in found.notes["endemic"]


def test_a_season_with_a_delay_has_no_r0():
    equations = "dI = ((1 + 0.8*cos(t))*I(t - 1) - I) dt"
    found = derived(make_model(equations=equations, infected=["I"], initial={"I": 0.1}))
    assert np.isnan(found["r0"]) and np.isfinite(found["growth_rate_theory"])


@pytest.mark.parametrize(("boost", "truth"), [(0, 1), (40, np.nan)])
def test_extinction_needs_more_than_a_negative_rate_in_any_regime(boost, truth):
    model = make_model(
        equations=f"dS = (I - b*S*I*(1 + {boost}*I)) dt\ndI = (b*S*I*(1 + {boost}*I) - I) dt",
        regimes={
            "low": {"values": {"b": 0.2}, "switch": {"high": 1}},
            "high": {"values": {"b": 1.4}, "switch": {"low": 1}},
        },
        infected=["I"],
        initial={"S": 0.7, "I": 0.3},
        claims=FATES,
    )
    verdicts = judge(model, model.values(), derive(model, model.values()))
    assert verdicts["extinction"].true == pytest.approx([truth], nan_ok=True)
    assert verdicts["persistence"].true == [0]


def test_the_generator_holds_the_environment_and_the_jumps():
    def generator(name, function):
        return str(analyze_model(noise_case(name), lyapunov=function).formulas["generator"])

    assert "xi**2/2" in generator("environment", "ln(beta)^2/2").replace("(xi**2)", "xi**2")
    assert "Mean(log(c2*z + 1))" in generator("jumps", "ln(I)")
