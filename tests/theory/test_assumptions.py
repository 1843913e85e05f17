"""Each derivation on a model that breaks one of its assumptions: a right number, or a reason."""

import numpy as np
import pytest
from scipy import integrate, special
from support import case, make_model

from epiphase import analyze_model
from epiphase.theory.direction import two_compartments
from epiphase.theory.effort import least_effort
from epiphase.theory.growth import derive
from epiphase.theory.regime import disease_free


def flow(source, target, rate, **noise):
    return {"from": source, "to": target, "rate": rate, "noise": noise}


def hosts_with(*flows, infection="S*I", initial=None, **sections):
    """A small infection grows at `infection`/I - 1, whatever the hosts do."""
    start = {"S": 1, "I": 1e-9} | (initial or {})
    flows = [flow("S", "I", infection), flow("I", None, "I"), *flows]
    return make_model(
        compartments=list(start), infected=["I"], initial=start, flows=flows, **sections
    )


def derived(model, **changes):
    columns = derive(model, model.values(changes), [1, 2])
    return {name: column[0] for name, column in columns.items()}


def rate_of(model):
    return derived(model)["growth_rate_theory"]


@pytest.mark.parametrize(
    ("name", "parameters", "expected"),
    [
        ("second_order", {}, -0.0908),
        ("slow_random_host", {}, -0.0368),
        ("slow_random_host", {"s": 0.013}, 0.24 * (1 - 0.013**2 / 2e-4) - 0.2),
        ("seasonal_births", {}, -0.0202),
        ("seasonal_births", {"beta": 0.24, "eps": -0.3}, 0.0398),
        ("absent_strain", {}, -0.42),
    ],
)
def test_known_rates(name, parameters, expected):
    assert rate_of(case(name, **parameters)) == pytest.approx(expected, abs=5e-5)


def test_a_true_theorem_under_second_order_noise_stands():
    claim = analyze_model(case("second_order")).claims["true_theorem"]
    assert claim["holds"] and not claim["contradicted"]


def test_an_absent_strain_counts_for_r0_alone():
    found = derived(case("absent_strain", b1=0.5, s1=0.2))
    assert found["r0"] == pytest.approx(1.5)
    assert found["moment_exponent_2_theory"] == pytest.approx(2 * (0.5 - 1) + 0.2**2)
    assert derived(case("absent_strain"), S=0.89, I2=0.01)["growth_rate_theory"] == pytest.approx(
        0.455
    )


OPEN = flow(None, "S", "1"), flow("S", None, "S")
ALLEE = "S*(S - 0.6)*(1 - S)"


def host(rate, **noise):
    return flow(None, "S", rate, **noise)


DECLINED = {
    "a linear centre": (
        hosts_with(host("2 - X"), flow(None, "X", "S - 2"), initial={"X": 2.5}),
        "does not settle",
    ),
    "noise kills a logistic host": (hosts_with(host("S*(1 - S)", W="1.5*S")), "die out"),
    "Allee effect and noise": (hosts_with(host(ALLEE, W="0.1*S")), "die out"),
    "Allee effect and faint noise": (hosts_with(host(ALLEE, W="0.001*S")), "die out"),
    "an absorbing zero": (hosts_with(host("S*(1 - S)", W="0.05*sqrt(S)")), "die out"),
    "two distant wells": (
        hosts_with(host("(1 - S)*(2 - S)*(4 - S)", W="0.05*S")),
        "several lasting levels",
    ),
    "no stationary mean": (hosts_with(host("1 - S", W="2*S"), infection="S^2*I"), "no mean"),
    "a total that wanders": (hosts_with(host("0", W="0.1*S")), "no stationary law"),
    "noise destabilises the rest": (
        hosts_with(
            host("1 - S", W="3*(X - 1)"), flow(None, "X", "1 - X", V="3*(S - 1)"), initial={"X": 1}
        ),
        "unstable under its own noise",
    ),
    "noise destabilises linear hosts": (
        hosts_with(host("1 - S", W="3*X"), flow(None, "X", "1 - X", V="3*S"), initial={"X": 1}),
        "random",
    ),
    "a predator that fluctuations let in": (
        hosts_with(
            host("1 - S - S*P", W="0.8*S"), flow(None, "P", "(S^2 - 1.2)*P"), initial={"P": 0.01}
        ),
        "may leave that rest",
    ),
    "a response of twice the period": (
        hosts_with(
            host("X - 2"),
            flow(None, "X", "-(1 + 0.5*cos(2*t))*(S - 1) - 0.05*(X - 2) + 0.01*sin(2*t)"),
            initial={"X": 2},
        ),
        "no stable cycle",
    ),
    "a pulse that no nodes resolve": (
        hosts_with(*OPEN, infection="1e7*exp(-(sin(t - 0.3)/1e-7)^2)*S*I"),
        "too sharply",
    ),
}


@pytest.mark.parametrize("name", DECLINED)
def test_a_method_declines_with_its_reason(name):
    model, reason = DECLINED[name]
    found = derived(model)
    assert (
        found["growth_rate_method"].startswith("none: ") and reason in found["growth_rate_method"]
    )
    for column in ("growth_rate_theory", "growth_rate_theory_error", "moment_exponent_2_theory"):
        assert np.isnan(found[column])


def test_a_predator_that_stays_out_leaves_the_law_of_the_host():
    predator = flow(None, "P", "(S^2 - 1.6)*P")  # E[S^2] = 1.47
    model = hosts_with(
        host("1 - S - S*P", W="0.8*S"), predator, infection="3*S*I", initial={"P": 1}
    )
    assert rate_of(model) == pytest.approx(2, abs=1e-4)


def test_noise_that_vanishes_at_a_rest_which_stays_stable_changes_nothing():
    assert rate_of(hosts_with(host("1 - S", W="3*(S - 1)"), infection="3*S*I")) == pytest.approx(2)


def test_a_critical_rate_among_random_hosts_has_no_sure_sign():
    found = derived(hosts_with(host("1 - S", W="0.3*S"), infection="(1 + 2e-16)*S*I/(S + I)"))
    assert abs(found["growth_rate_theory"]) < found["growth_rate_theory_error"] < 1e-12


def test_noise_reaches_the_infection_through_another_host():
    model = hosts_with(
        host("X - S"), flow(None, "X", "1 - X", W="0.5*X"), infection="S^2*I", initial={"X": 1}
    )
    # X has the variance 1/7, and S follows it at the same rate, so that it has half of that.
    assert rate_of(model) == pytest.approx(1 / 14, abs=1e-6)


def test_a_kink_beyond_the_equilibrium_is_not_taken_for_a_line():
    model = hosts_with(host("1 - S", W="S"), infection="min(S, 1.5)*I")
    # S follows an inverse gamma law with shape 3 and scale 2.
    mean = integrate.quad(lambda s: min(s, 1.5) * 4 * s**-4 * np.exp(-2 / s), 0, np.inf)[0]
    assert rate_of(model) == pytest.approx(mean - 1, abs=1e-5)


def test_the_disease_free_state_is_the_one_that_the_start_leads_to():
    model = hosts_with(host("(1 - S)*(1.2 - S)*(1.3 - S)*(1.5 - S)*(9 - S)"))
    starts = np.array([0.01, 1.19, 1.21, 1.49, 1.51, 300])
    found = disease_free(model, model.values({"S": starts}))[0]
    assert found == pytest.approx([1, 1, 1.3, 1.3, 9, 9])


def test_a_count_that_grows_for_ever_does_not_hide_the_growth_rate():
    model = hosts_with(OPEN[0], flow("S", "D", "S"), infection="3*S*I", initial={"D": 0})
    assert rate_of(model) == pytest.approx(2)


@pytest.mark.parametrize(
    ("births", "start", "mean"),
    [
        ("S*(1 - 2*cos(6*t) - S)", 0.5, 1),  # with t held at 0 it would die
        ("S*(1e-4*(1 - S) + 0.1*sin(6*t))", 0.2, 1),
        (f"{ALLEE}*(1 + 0.5*sin(6*t)) + 0.01*S*sin(6*t)", 0.55, 0),
    ],
)
def test_seasonal_hosts_reach_their_own_orbit(births, start, mean):
    model = hosts_with(host(births), infection="3*S*I", initial={"S": start})
    assert rate_of(model) == pytest.approx(3 * mean - 1, abs=1e-6)


def test_a_narrow_pulse_and_a_fast_harmonic_are_resolved():
    pulse = hosts_with(*OPEN, infection="3000*exp(4e6*(cos(t - 0.003) - 1))*S*I")
    assert rate_of(pulse) == pytest.approx(3000 * special.i0e(4e6) - 1, abs=1e-7)
    harmonic = hosts_with(*OPEN, infection="(3 + cos(t) + cos(1024*t))*S*I")
    assert rate_of(harmonic) == pytest.approx(2)


def test_an_invariant_direction_does_not_hide_the_top_exponent():
    # x1 + x2 has drift 1 and noise 3; x1 - x2 has drift -1 and no noise.
    rate, _ = two_compartments(np.array([[[0.0, 1], [1, 0]]]), np.full((1, 1, 2, 2), 1.5))
    assert rate == pytest.approx([-1], abs=1e-3)


def test_r0_is_withheld_where_new_infections_are_negative():
    model = hosts_with(*OPEN, infection="0.5*S*I - 2*I")  # recovery written into the same flow
    found = derived(model)
    assert np.isnan(found["r0"]) and found["growth_rate_theory"] == pytest.approx(-2.5)


@pytest.mark.parametrize(
    ("transmission", "births", "expected"),
    [
        ("3 - 4*u", "1 - S", 0.5),
        ("3 + u", "1 - S", np.inf),
        ("0.999 + 40*(u - 0.51)^2", "1 - S", np.nan),  # it dips below zero between two efforts
        ("3 - 4*u", "(1 - S)*(abs(u - 0.49) - 0.006)", np.nan),  # no rest near the zero
    ],
)
def test_least_effort_needs_a_monotone_derived_rate(transmission, births, expected):
    control = {"levers": {"u": [0, 1]}, "cost": "I + u^2"}
    model = hosts_with(host(births), infection=f"({transmission})*S*I", control=control)
    found = least_effort(model, model.values())["least_effort"]
    assert found == pytest.approx([expected], abs=1e-8, nan_ok=True)
