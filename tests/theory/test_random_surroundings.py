"""The growth rate in random surroundings, against values that were found in other ways.

Multiplying E by a stationary factor changes no exponent. That turns one constant system, whose rate
Khasminskii's formula gives, into systems that share noises and jumps with their surroundings.
"""

import numpy as np
import pytest
from scipy import special
from support import ROOT, case, example, make_model, noise_case

from epiphase import load_model
from epiphase.model.printing import as_text
from epiphase.theory.claims import judge
from epiphase.theory.direction import two_compartments
from epiphase.theory.growth import derive, derive_growth
from epiphase.theory.mean_formulas import rate_formula


def threshold_case(name):
    return load_model(ROOT / "tests" / "cases" / "thresholds" / f"{name}.yaml")


def growth(model, **changes):
    columns = derive_growth(model, model.values(changes), [1, 2])
    return {name.removeprefix("growth_rate_"): column[0] for name, column in columns.items()}


def system(equations, infected=("E", "I"), initial=None, **sections):
    start = dict.fromkeys(infected, 0.01) | (initial or {})
    return make_model(equations=equations, infected=list(infected), initial=start, **sections)


def assert_sharp(found, expected, printed_to=0.0):
    assert abs(found["theory"] - expected) <= found["theory_error"] + printed_to
    assert found["theory_error"] < 1e-4


@pytest.mark.parametrize(
    ("load", "name", "expected"),
    [
        (example, "seir_four_noises", 0.119688),
        (threshold_case, "seiar", 0.072869),
        (threshold_case, "hiv", 1.824006),
        (threshold_case, "vector_host", 0.334697),
        (threshold_case, "periodic_seir", 0.126313),
        (threshold_case, "periodic_sir", 0.455),
        (threshold_case, "two_random_rates", -0.040139),
        (threshold_case, "log_ou_as_flows", 0.038748),
        (case, "cholera", -0.035028),
        (case, "predator_cycle", 0.044030),
        (noise_case, "jumps", -0.013080),
        (noise_case, "regimes", 0.52),
        (noise_case, "environment", 0.239415),
        (noise_case, "seir_log_ou", 0.007050),
        (noise_case, "seir_regimes", -0.026288),
    ],
)
def test_known_rates(load, name, expected):
    assert_sharp(growth(load(name)), expected, printed_to=1e-6)


(BASE,), _ = two_compartments(
    np.array([[[-1.5, 2], [1, -0.5]]]), np.array([[np.diag([0.4, 0]), np.diag([0, 0.2])]])
)


def disguised(factor, drift, noise="0", more="", hosts="", **sections):
    """E times a factor, for which d factor/factor = drift dt + noise dW1 + more."""
    equations = f"""
    {hosts}
    dE = (2*({factor})*I + ({drift} + 0.4*({noise}) - 1.5)*E) dt + (0.4 + {noise})*E dW1 {more}
    dI = (E/({factor}) - 0.5*I) dt + 0.2*I dW2
    """
    return system(equations, **sections)


SWITCHING = {
    "low": {"values": {"A": 0.5}, "switch": {"high": 0.6}},
    "high": {"values": {"A": 1.5}, "switch": {"low": 0.9}},
}
UNIFORM = {"J": {"rate": 0.7, "marks": {"z": {"uniform": [-0.3, 0.4]}}, "compensated": False}}
DISGUISES = {
    "noise shared with the environment": lambda: disguised(
        "exp(x)", "0.125 - x", "0.5", environment="dx = -x dt + 0.5 dW1", initial={"x": 0}
    ),
    "noise shared with a host": lambda: disguised(
        "S", "1/S - 1", "0.3", hosts="dS = (1 - S) dt + 0.3*S dW1", initial={"S": 1}
    ),
    "a host with second-order noise": lambda: disguised(
        "S/(1 + S)",
        "(1 - S)/(S*(1 + S)) - 0.09*S",
        "0.3",
        hosts="dS = (1 - S) dt + 0.3*S*(1 + S) dW1",
        initial={"S": 1},
    ),
    "jumps shared with a host": lambda: disguised(
        "S", "1/S - 1", "0", "+ z*E dJ", "dS = (1 - S) dt + z*S dJ", initial={"S": 1}, jumps=UNIFORM
    ),
    "a host that follows the regime": lambda: disguised(
        "S", "A/S - 1", hosts="dS = (A - S) dt", initial={"S": 1}, regimes=SWITCHING
    ),
    "a host that follows the environment": lambda: disguised(
        "S",
        "exp(x)/S - 1",
        hosts="dS = (exp(x) - S) dt",
        environment="dx = -x dt + 0.4 dV",
        initial={"S": 1, "x": 0},
    ),
    "a noisy host with seasonal births": lambda: disguised(
        "S",
        "(1 + 0.5*sin(t))/S - 1",
        "0.2",
        hosts="dS = (1 + 0.5*sin(t) - S) dt + 0.2*S dW1",
        initial={"S": 1},
    ),
    "a season that jumps": lambda: disguised(
        "S",
        "(1 + (mod(t, 3) < 1))/S - 1",
        hosts="dS = (1 + (mod(t, 3) < 1) - S) dt",
        initial={"S": 1},
    ),
    "hosts that keep their total": lambda: disguised(
        "S",
        "(V - S)/S",
        "0.5*V",
        hosts="dS = (V - S) dt + 0.5*S*V dW1\ndV = (S - V) dt - 0.5*S*V dW1",
        initial={"S": 0.5, "V": 0.5},
    ),
    "a square-root environment": lambda: disguised(
        "1 + x",
        "(1 - x)/(1 + x)",
        "0.5*sqrt(x)/(1 + x)",
        environment="dx = (1 - x) dt + 0.5*sqrt(x) dW1",
        initial={"x": 1},
    ),
}


@pytest.mark.parametrize("name", DISGUISES)
def test_a_stationary_factor_changes_no_exponent(name):
    found = growth(DISGUISES[name]())
    assert found["method"].startswith("least squares")
    assert abs(found["theory"] - BASE) <= found["theory_error"] + 1e-8 < 3e-4


def copies(count):
    """Groups whose totals obey the base system, though no group does alone."""
    names = [(f"E{k}", f"I{k}") for k in range(count)]
    lines = [
        f"d{e} = (1.5*{i} + 0.5*{names[k - 1][1]} - 1.5*{e}) dt + 0.4*{e} dW1\n"
        f"d{i} = ({e} - 0.5*{i}) dt + 0.2*{i} dW2"
        for k, (e, i) in enumerate(names)
    ]
    claims = {"persists": {"when": "1 > 0", "predicts": "persistence"}}
    return system("\n".join(lines), [x for pair in names for x in pair], claims=claims)


def test_six_compartments():
    assert_sharp(growth(copies(3)), BASE, printed_to=1e-8)


def test_many_compartments_get_bounds_that_settle_a_claim():
    model = copies(5)
    derived = derive(model, model.values())
    (lower,), (upper,) = derived["growth_rate_lower"], derived["growth_rate_upper"]
    assert np.isnan(derived["growth_rate_theory"][0])
    # The leading eigenvalues with and without Itô's terms; the second less 1/(2 Σ σ⁻²).
    assert lower == pytest.approx(np.linalg.eigvals([[-1.58, 2], [1, -0.52]]).max())
    assert upper == pytest.approx(0.5 - 1 / (2 * (0.4**-2 + 0.2**-2)))
    assert lower < BASE < upper
    assert judge(model, model.values(), derived)["persists"].true == [1]


def test_bounds_hold_where_each_group_has_a_noisy_host():
    lines = [
        f"dS{k} = (1 - S{k}) dt + 0.3*S{k} dV{k}\ndI{k} = (2*S{k}*I{(k + 1) % 6} - I{k}) dt"
        for k in range(6)
    ]
    hosts = {f"S{k}": 1 for k in range(6)}
    found = growth(system("\n".join(lines), [f"I{k}" for k in range(6)], hosts))
    # S has an inverse gamma law, with this shape and scale.
    shape, scale = 1 + 2 / 0.09, 2 / 0.09
    assert found["lower"] == pytest.approx(2 * scale * np.exp(-special.psi(shape)) - 1, abs=1e-5)
    assert found["upper"] == pytest.approx(1 + 2 * np.sqrt(6 / (shape - 2)), abs=1e-3)


def test_noise_that_changes_a_sign_among_three_compartments():
    equations = """
    dE = (2*(I + A) - 1.5*E) dt + 0.6*(I + A) dW
    dI = (0.6*E - 0.7*I + 0.1*A) dt
    dA = (0.4*E - 0.6*A + 0.2*I) dt
    """
    noise = np.array([[[[0, 0.6], [0, 0]]]])  # I + A obeys an equation of its own
    (rate,), (error,) = two_compartments(np.array([[[-1.5, 2], [1, -0.5]]]), noise)
    found = growth(system(equations, ["E", "I", "A"]))
    assert abs(found["theory"] - rate) <= found["theory_error"] + error < 1e-3


def test_a_host_that_follows_the_regime_does_not_count_by_its_noise_free_level():
    model = system(
        "dS = (1 - A*S) dt + 0.2*S dW\ndI = (A*S^1 + S - 1)*I dt",
        ["I"],
        {"S": 1},
        regimes=SWITCHING,
    )
    # The mean of S over the paths in each regime obeys a linear equation. And E[A S] = 1.
    means = np.linalg.solve(np.diag([0.5, 1.5]) - [[-0.6, 0.9], [0.6, -0.9]], [0.6, 0.4])
    assert_sharp(growth(model), means.sum())


def test_moment_exponents_under_regimes_and_jumps():
    assert growth(noise_case("regimes"))["moment_exponent_1_theory"] == pytest.approx(0.626209)
    found = growth(system("dI = -I dt + 0.5*I dW + z*I dJ", ["I"], jumps=UNIFORM))
    square = 2 * 0.05 + (0.4**3 + 0.3**3) / 2.1  # E[(1 + z)² - 1]
    assert found["moment_exponent_2_theory"] == pytest.approx(-2 + 0.25 + 0.7 * square)
    assert np.isnan(growth(noise_case("environment"))["moment_exponent_1_theory"])


ENVIRONMENTS = {
    "no stationary law": ("dx = 0.5 dV", "exp(-x^2)", "does not mix"),
    "two distant wells": ("dx = (x - x^3) dt + 0.05 dV", "x", "does not mix"),
    "no mean": ("dx = -x dt + 1.5 dV", "exp(x^2)", "no mean"),
    "a condition": ("dx = -x dt + dV", "(x > 1)", "condition on the environment"),
}


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_an_environment_is_declined_with_its_reason(name):
    environment, rate, reason = ENVIRONMENTS[name]
    found = growth(system(f"dI = ({rate} - 1)*I dt", ["I"], {"x": 1}, environment=environment))
    assert reason in found["method"]
    assert np.isnan([found["theory"], found["lower"], found["upper"]]).all()


def test_a_jump_that_empties_the_infected_leaves_no_rate():
    culling = {"J": {"rate": 0.1, "compensated": False}}
    assert np.isnan(growth(system("dI = I dt - I dJ", ["I"], jumps=culling))["theory"])


def test_a_noisy_limit_cycle():
    # The predator's logarithm has no trend, so S/(1 + S) has the mean 0.5 + 0.1²/2.
    equations = """
    dS = (S*(1 - S/3.6) - S*P/(1 + S)) dt + 0.1*S dW1
    dP = (S/(1 + S) - 0.5)*P dt + 0.1*P dW2
    dI = (2*S/(1 + S) - 1)*I dt
    """
    found = growth(system(equations, ["I"], {"S": 2, "P": 1}))
    assert abs(found["theory"] - 0.01) <= found["theory_error"] < 1e-3


@pytest.mark.parametrize(
    ("load", "name", "expected"),
    [
        (noise_case, "environment", "b*exp(xi^2/(4*theta)) - gamma"),
        (noise_case, "regimes", "q12*(100*beta2 - 1/5)/(q12 + q21)"),
        (noise_case, "jumps", "log(9*c2/10 + 1)"),
        (threshold_case, "periodic_sir", "A*beta/mu - gamma - mu - s2^2/2"),
        (threshold_case, "two_random_rates", "gamma*exp(xi^2/(4*theta))"),
    ],
)
def test_formulas(load, name, expected):
    model = load(name)
    found = growth(model)
    assert expected in as_text(
        rate_formula(model, model.values(), found["theory"], found["method"])
    )


def test_the_usual_conditions_are_true_and_the_rate_closes_their_gap():
    model = example("seir_four_noises")
    beta, noise = np.meshgrid(np.linspace(0.005, 0.18, 12), [0, 0.5, 1, 2])
    values = model.values({"beta": beta.ravel(), "_noise": noise.ravel()})
    verdicts = judge(model, values, derive(model, values))
    ends, persists = verdicts["condition_1"], verdicts["condition_2"]
    assert (ends.true[ends.holds] == 1).all() and (persists.true[persists.holds] == 1).all()
    gap = ~ends.holds & ~persists.holds
    assert set(ends.true[gap]) == {0, 1} and (ends.true + persists.true == 1).all()


def test_a_mix_that_noise_leaves_alone_does_not_hide_the_top_exponent():
    # The total has the drift 1 and the noise 3, and so the exponent -3.5. Differences have -2.
    lines = [f"d{x} = (A + B + C - 2*{x}) dt + (A + B + C) dW" for x in "ABC"]
    found = growth(system("\n".join(lines), "ABC"))
    assert not (found["upper"] < -2 or found["lower"] > -2)


def test_a_season_beside_a_limit_cycle():
    # The predator's logarithm has no trend, so S/(1 + S) has the mean 0.5.
    equations = """
    dS = (S*(1 - S/3.6) - S*P/(1 + S)) dt
    dP = (S/(1 + S) - 0.5)*P dt
    dI = (3*(1 + 0.9*cos(t))^2*S/(1 + S) - 1)*I dt
    """
    assert_sharp(growth(system(equations, ["I"], {"S": 2, "P": 1})), 1.5 * (1 + 0.81 / 2) - 1)


def test_a_rate_that_is_negative_often_enough_takes_the_mix_off_the_simplex():
    # Simulation gives 0.0871 ± 0.0003. The simplex alone gives 0.096, with an error of 0.003.
    model = system(
        "dE = (5*b*I - 0.7*E) dt + 0.3*E dW1\ndI = (0.5*E - 0.6*I) dt + 0.35*I dW2",
        environment="db = 0.6*(0.25 - b) dt + 0.15 dV",
        initial={"b": 0.25},
    )
    assert growth(model)["theory"] == pytest.approx(0.0871, abs=3 * 0.0003)
