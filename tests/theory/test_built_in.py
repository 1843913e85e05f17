"""The derivations against closed forms worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from support import REFERENCE, example, model_of

from epiphase import analyze_model, list_models, load_model
from epiphase.model.core import evaluate
from epiphase.model.expression import parse_expression
from epiphase.model.printing import as_text
from epiphase.theory.effort import least_effort
from epiphase.theory.endemic import every_endemic
from epiphase.theory.growth import derive
from epiphase.theory.reproduction import solve_transmission


def closed_form(name, v):
    """Infections, removals and squared noise, all per capita at the disease-free state."""
    if name == "sirs_vaccination":
        c = (v.b * (1 - v.m) + v.gamma) / (v.b + v.gamma)
        h = c / (1 + v.alpha1 * c)
        return v.beta * h, v.p * v.d + v.r, (v.sigma * h) ** 2
    if name == "sir_general_incidence":
        h = v.A / (v.rho + v.k1 * v.A)
        return v.beta * h, v.rho + v.theta + v.mu + v.r, (v.sigma * h) ** 2
    if name == "sir_two_diffusion":
        k, loss = v.Lambda / v.mu, v.mu + v.epsilon + v.gamma + v.alpha / v.omega
        return v.beta * k, loss, (v.sigma1 * k) ** 2 + (v.sigma2 / v.omega) ** 2
    if name == "sir_variable_diffusion":
        k, loss = v.Pi / v.mu, v.mu + v.alpha + v.r
        i2 = v.Pi / loss - v.mu / v.beta
    else:
        k, loss = v.Lambda / v.mu, v.k + v.mu + v.alpha
        i2 = (
            v.mu
            * (v.mu + v.gamma)
            * (k - loss / v.beta)
            / (v.k * v.mu + (v.mu + v.gamma) * (v.alpha + v.mu))
        )
    return v.beta * k, loss, ((v.sigma1 * (k - loss / v.beta)) ** 2 + (v.sigma2 * i2) ** 2) / k**4


@pytest.mark.parametrize("name", list_models())
def test_thresholds_over_random_parameters(name):
    model, random = load_model(name), np.random.default_rng(0)
    values = model.values(
        {k: x * random.uniform(0.3, 1.5, 300) for k, x in model.parameters.items()}
    )
    gain, loss, variance = closed_form(name, SimpleNamespace(**values))
    found = derive(model, values, [3])
    assert found["r0"] == pytest.approx(gain / loss, rel=1e-11)
    assert found["growth_rate_theory"] == pytest.approx(gain - loss - variance / 2, abs=1e-10)
    assert found["moment_exponent_3_theory"] == pytest.approx(
        3 * (gain - loss + variance), abs=1e-9
    )
    target = random.uniform(0.1, 5, 300)
    assert solve_transmission(model, values, target) == pytest.approx(
        values["beta"] * target * loss / gain
    )


@pytest.mark.parametrize("name", list_models())
def test_printed_formulas_hold_at_other_values(name):
    model, formulas = load_model(name), analyze_model(name).formulas
    values = model.values({k: 0.9**i * x for i, (k, x) in enumerate(model.parameters.items())})
    gain, loss, variance = closed_form(name, SimpleNamespace(**values))
    printed = [
        parse_expression(as_text(formulas[key]), model.names) for key in ("r0", "growth_rate")
    ]
    assert evaluate(printed, values) == pytest.approx(
        np.array([gain / loss, gain - loss - variance / 2])
    )


def test_which_compartments_can_go_negative():
    found = {name: analyze_model(name).may_go_negative for name in list_models()}
    assert found == {name: ["R"] * name.endswith("diffusion") for name in found}


def test_a_closed_population_keeps_its_own_total():
    found = analyze_model("sirs_vaccination", initial={"S": 70, "I": 20, "R": 10})
    assert found.disease_free == pytest.approx({"S": 85, "I": 0, "R": 15})
    assert sum(found.endemic[0].values()) == pytest.approx(100)


def test_backward_bifurcation():
    case = REFERENCE["outcomes"]["cases"][-1]
    found = analyze_model(model_of(case))
    assert found.r0 < 1
    assert [state["I"] for state in found.endemic] == pytest.approx(case["endemic_I"], abs=1e-6)
    assert [item["stable"] for item in found.endemic_stability] == [False, True]


def test_the_search_finds_every_root_of_the_endemic_polynomial():
    model, random, counts = load_model("sir_two_diffusion"), np.random.default_rng(0), set()
    i = np.polynomial.Polynomial([0, 1])
    for _ in range(60):
        changes = {k: x * 10 ** random.uniform(-1, 1) for k, x in model.parameters.items()}
        v = SimpleNamespace(**changes | {"k": changes["k"] / 10, "omega": changes["omega"] / 20})
        removal = (v.mu + v.epsilon + v.gamma) * (v.omega + i) + v.alpha
        roots = (
            v.beta * v.Lambda * (v.omega + i) - removal * (v.mu * (1 + v.k * i) + v.beta * i)
        ).roots()
        expected = sorted(root.real for root in roots if not root.imag and root.real > 0)
        assert every_endemic(model, model.values(vars(v)))[1] == pytest.approx(expected, rel=1e-7)
        counts.add(len(expected))
    assert counts == {0, 1, 2}


def test_the_generator_includes_itos_term():
    model = example("sis")
    found = analyze_model(model, lyapunov="log(I) + t*I_star").formulas["generator"]
    expected = parse_expression("beta*S - gamma - sigma^2*S^2/2 + I_star", model.names)
    assert sp.simplify(found - expected) == 0


def test_least_effort():
    model = example("sis", u_max=2)
    found = least_effort(model, model.values({"beta": [1, 3, 9]}))
    assert found["least_effort_u"] == pytest.approx([0, 1.28, np.inf], abs=1e-7)
