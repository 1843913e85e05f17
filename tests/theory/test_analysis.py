"""What `analyze` prints for models that change in time, and for formulas with decimals."""

import numpy as np
import pytest
import sympy as sp
from support import case, make_model

from epiphase import analyze_model
from epiphase.model.core import evaluate, symbol
from epiphase.model.expression import parse_expression
from epiphase.theory import algebra

SWITCH = "(1 + tanh(10*(t - 30)))/2"


def sir(infection="3*S*I", *flows, infected=("I",), susceptible=0.99, **parameters):
    every = [("S", "I", infection), ("I", "R", "I"), *flows]
    return make_model(
        compartments=["S", "I", "R"],
        infected=list(infected),
        parameters=parameters,
        initial={"S": susceptible, "I": 0.01, "R": 0},
        flows=[{"from": source, "to": target, "rate": rate} for source, target, rate in every],
    )


@pytest.mark.parametrize(
    ("model", "susceptible"),
    [
        (sir(f"3*(1 - 0.9*{SWITCH})*S*I"), 1),
        (sir("3*S*I", ("S", "R", f"0.3*{SWITCH}*S"), ("R", "S", "0.1*R")), 0.25),
        (sir("3*S*I", ("S", "R", "0.2*exp(-((t - 42.75)/w)^2)*S"), w=5), np.exp(-np.sqrt(np.pi))),
        (case("pulse"), np.exp(-2)),
    ],
)
def test_the_disease_free_state_of_a_model_that_changes_for_good(model, susceptible):
    found = analyze_model(model)
    assert found.disease_free == pytest.approx({"S": susceptible, "I": 0, "R": 1 - susceptible})
    assert "not sought, as the coefficients change in time" in found.to_text()
    assert "none found" not in found.to_text()


def test_a_population_that_never_settles_has_no_disease_free_state():
    found = analyze_model(sir("3*S*I", (None, "S", "1 + t"), ("S", None, "S")))
    assert found.disease_free is None and "do not settle" in found.to_text()


def test_nothing_is_sought_without_infected_compartments():
    text = analyze_model(sir(infected=())).to_text()
    assert text.count("not sought") == 2 and "none found" not in text


def test_imported_cases_leave_no_disease_free_state():
    found = analyze_model(sir("3*S*I + 0.01*S", ("R", "S", "R")))
    assert found.disease_free is None and "goes on at zero infected" in found.to_text()


def test_latex_tells_the_growth_rate_from_a_parameter_named_lambda():
    latex = analyze_model(sir("lambda*S*I", **{"lambda": 3})).to_latex()
    assert r"\text{growth rate} &= \lambda - 1" in latex and r"\lambda &=" not in latex


def test_a_host_with_a_transcendental_equation_keeps_its_formula():
    found = analyze_model(sir("3*S*I", (None, "S", "S*log(K/S)"), ("R", None, "R"), K=2))
    assert found.formulas["S_free"] == symbol("K")


def test_latex_keeps_two_like_names_apart_across_its_rows():
    model = sir("beta_1*S*I/(S + I)", (None, "S", "beta1 - S"), ("R", None, "R"), beta_1=3, beta1=2)
    latex = analyze_model(model).to_latex()
    assert r"{S}^{0} &= \text{\texttt{beta1}}" in latex and r"R_0 &= \beta_{1}" in latex


def test_latex_tells_the_reproduction_number_from_a_parameter_that_looks_like_it():
    latex = analyze_model(sir("2*R_0*S*I", R_0=3)).to_latex()
    assert r"\mathcal{R}_0 &= 2 R_{0}" in latex
    latex = analyze_model(sir("2*R0*S*I", R0=3)).to_latex()
    assert r"R_0 &= 2 \text" in latex and "R_{0}" not in latex


def test_a_root_that_needs_a_special_function_is_given_as_a_number():
    found = analyze_model(sir("3*S*I", (None, "S", "log(9 + S) - S"), ("R", None, "R")))
    assert np.exp(found.disease_free["S"]) == pytest.approx(9 + found.disease_free["S"])
    assert "S_free" not in found.formulas


def random_formula(random, names, depth):
    """Positive where its names are, and with a decimal wherever one can stand."""
    decimal = f"{random.uniform(1, 60):.{random.integers(1, 9)}f}"
    power = f"{random.uniform(0.1, 2):.{random.integers(2, 10)}f}"
    if depth == 0:
        return str(random.choice([*names, decimal]))
    a, b = (random_formula(random, names, depth - 1) for _ in range(2))
    shapes = [
        f"exp(-(({a} - {decimal})/w)^2/1e4)",
        f"({decimal} + {a})^{power}",
        f"{a}/({decimal} + {b})",
        f"(1 + tanh(({a} - {decimal})/{power}))",
        f"0.999^({a})",
        f"log({decimal} + {a})",
        f"abs({a} - {decimal}/{b})",
        f"min({a}, {decimal}*{b})",
        f"(({a} + {b} + w)/{decimal}/100)^{random.integers(2, 9)}",
        f"({a} + {b})",
    ]
    return f"({random.choice(shapes)})"


@pytest.mark.parametrize("seed", range(8))
def test_formulas_with_decimals_are_analysed_and_give_the_right_rate(seed):
    random = np.random.default_rng(seed)
    contact = random_formula(random, ["S", "(I + 2)", "w"], 2)
    model = sir(f"{contact}*I", ("R", "S", "R"), susceptible=11.99, w=5)
    found = analyze_model(model, lyapunov=random_formula(random, ["S", "t"], 1))
    at_rest = model.values({"S": 12, "I": 0})
    expected = evaluate([parse_expression(contact, model.names)], at_rest).item() - 1
    assert found.growth_rate == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert evaluate([found.formulas["growth_rate"]], at_rest).item() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(20))
def test_bounded_algebra_keeps_a_formulas_value(seed):
    names = {name: symbol(name) for name in "xtw"}
    formula = parse_expression(random_formula(np.random.default_rng(seed), list(names), 2), names)
    at = {"x": 1.5, "t": 40.0, "w": 5.0}
    rewritten = [rewrite(formula) for rewrite in (algebra.factor, algebra.expand, algebra.cancel)]
    assert evaluate(rewritten, at) == pytest.approx(evaluate([formula] * 3, at), rel=1e-9)
    for name, x in names.items():
        below, above = evaluate([formula], at | {name: at[name] + np.array([-1e-5, 1e-5])})[0]
        slope = evaluate([algebra.derivative(formula, x)], at).item()
        assert slope == pytest.approx((above - below) / 2e-5, rel=1e-6, abs=1e-9 * abs(above))


def test_algebra_simplifies_what_is_small_and_leaves_what_is_large():
    x, y, z = map(symbol, "xyz")
    bump = sp.exp(-((x - sp.Rational("42.75")) ** 2))
    assert algebra.factor(bump * x**2 - bump * y**2) == bump * (x - y) * (x + y)
    large = (x + y + z + 1) ** 100 - 1
    assert algebra.factor(large) == algebra.expand(large) == large
    assert algebra.solve([large], [x]) == []
