import random
from collections import defaultdict

import numpy as np
import pytest
import sympy as sp
from support import ROOT, make_model

from epiphase import InputError, analyze_model, list_models, load_model
from epiphase.engine.boundary_classes import classify_boundaries
from epiphase.files.document import read_document
from epiphase.model import pairing
from epiphase.model.core import evaluate
from epiphase.model.expression import parse_expression
from epiphase.model.load import restore_model
from epiphase.model.printing import as_latex, as_text, system_as_text
from epiphase.model.structure import sample_states
from epiphase.model.symbols import NOISE
from epiphase.theory.growth import derive

BUILT_IN = read_document(ROOT / "tests" / "cases" / "equations" / "built_in.yaml").data


def retyped(model, equations):
    return make_model(**{**model.resolved, "flows": None, "equations": equations})


def routes(model):
    """(source, target, Wiener process or None) -> what is moved, at many states."""
    samples = sample_states(model, model.values())
    terms = model.with_levers.terms
    moved = defaultdict(float)
    for term, size in zip(terms, evaluate([x.formulas[0] for x in terms], samples), strict=True):
        if size.any():
            moved[term.source, term.target, getattr(term, "process", None)] += size
    return moved


def assert_same_flows(found, expected):
    found, expected = routes(found), routes(expected)
    assert found.keys() == expected.keys()
    for route in expected:
        np.testing.assert_allclose(found[route], expected[route], rtol=1e-9)


@pytest.mark.parametrize("name", list_models())
def test_built_in_models_typed_as_equations(name):
    model = load_model(name)
    expected = derive(model, model.values(), [2.0])
    for equations in (BUILT_IN[name]["latex"], BUILT_IN[name]["plain"]):
        typed = retyped(model, equations)
        assert_same_flows(typed, model)
        assert typed.wieners == model.wieners
        assert classify_boundaries(typed).unattainable == classify_boundaries(model).unattainable
        found = derive(typed, typed.values(), [2.0])
        for column in ("r0", "growth_rate_theory", "moment_exponent_2_theory"):
            np.testing.assert_allclose(found[column], expected[column], rtol=1e-8)
        assert restore_model(typed.resolved).terms == typed.terms


def random_model(seed):
    """Each flow has a rate constant of its own, so the equations determine the flows."""
    draw = random.Random(seed)
    names = draw.sample(["S", "E", "I", "R", "V_h", "A1"], draw.randint(2, 5))
    forms = ["{x}", "{x}*{y}", "{x}*{y}/(1 + h*{y})", "(1 - p)*{x}", "{x}*({y} + h*{z})"]
    forms += ["{x}*exp(-h*{y})", "{x}^2", "{x}*(1 + h*cos(t))", "{x}*sqrt({y})"]
    flows = [{"to": names[0], "rate": "Lambda"}]
    for index in range(draw.randint(2, 7)):
        source, target = draw.sample(names, 2)
        form = draw.choice(forms).format(x=source, y=draw.choice(names), z=draw.choice(names))
        flow = {"from": source, "to": draw.choice([target, target, None])}
        noise = {f"W{index}": f"sigma*{form}"} if flow["to"] and draw.random() < 0.5 else {}
        flows.append(flow | {"rate": f"beta{index}*{form}", "noise": noise})
    parameters = ["Lambda", "h", "p", "sigma", *(f"beta{index}" for index in range(7))]
    return make_model(
        compartments=names,
        parameters={name: draw.uniform(0.1, 0.9) for name in parameters},
        initial=dict.fromkeys(names, 1),
        flows=flows,
    )


def system_as_latex(model):
    rows = []
    for x, drift, noises in zip(model.state, model.drift, model.diffusion, strict=True):
        row = rf"d{as_latex(x)} &= \left[{as_latex(sp.factor_terms(drift))}\right] dt"
        for process, noise in zip(model.wieners, noises, strict=True):
            row += rf" + \left({as_latex(noise.subs(NOISE, 1))}\right) dW_{{{process[1:]}}}"
        rows.append(row)
    return "\\begin{aligned}\n" + ", \\\\\n".join(rows) + "\n\\end{aligned}"


@pytest.mark.parametrize("seed", range(20))
def test_random_models_are_read_back_from_their_equations(seed):
    model = random_model(seed)
    for equations in ("\n".join(system_as_text(model)), system_as_latex(model)):
        assert_same_flows(retyped(model, equations), model)


def system(equations, parameters, compartments, infected="", **more):
    return make_model(
        equations=equations,
        parameters=dict.fromkeys(parameters.split(), 0.3),
        initial=dict.fromkeys(compartments.split(), 1),
        infected=infected.split(),
        **more,
    )


@pytest.mark.parametrize(
    ("equations", "compartments", "infected", "flows"),
    [
        (
            "S' = μ(1 − S) − βSI\nI' = I[βS − (μ + γ)]\nṘ = γI − μR",
            "S I R",
            "I",
            ">S mu; S>I beta*S*I; I>R gamma*I; S> mu*S; I> mu*I; R> mu*R",
        ),
        (
            "dE/dt = β(I + qA) - (k + μ)E; dI/dt = pkE - γI; dA/dt = kE - pkE - γA",
            "E I A",
            "E I A",
            ">E beta*(I + q*A); E>I p*k*E; E>A (1 - p)*k*E; E> mu*E; I> gamma*I; A> gamma*A",
        ),
        (  # the rest of kE goes nowhere
            "dE/dt = βI - kE\ndI/dt = pkE - γI",
            "E I",
            "E I",
            ">E beta*I; E>I p*k*E; E> (1 - p)*k*E; I> gamma*I",
        ),
        (  # a yield is no share, and it is the cell that is infected, not the virion
            r"\dot{V} = 100γI - βTV \\ \dot T = -βTV \\ \dot I = βTV - γI",
            "T I V",
            "I V",
            ">V 100*gamma*I; T>I beta*T*V; I> gamma*I; V> beta*T*V",
        ),
        (
            "dS/dt = -(β - q)(1 - pM)SI\ndI/dt = I[(β - q)(1 - pM)S - γ]\ndM/dt = k",
            "S I M",
            "I",
            ">M k; S>I (beta - q)*(1 - p*M)*S*I; I> gamma*I",
        ),
        ("dI/dt = β(1 - V - I)I - γI\ndV/dt = 0", "I V", "I", ">I beta*(1-V-I)*I; I> gamma*I"),
        ("dI/dt = I(β - γ - βI)", "I", "I", ">I beta*I; I> gamma*I + beta*I^2"),
        ("dI/dt = k(1 - e^{-βI}) - γI", "I", "I", ">I k*(1 - exp(-beta*I)); I> gamma*I"),
        ("dX/dt = -pkX\ndY/dt = kX - (1 - p)kX", "X Y", "", "X>Y p*k*X"),
        ("dI/dt = (β - γ)I", "I", "I", ">I beta*I; I> gamma*I"),
        ("dI/dt = -(γ - pq)I + βI", "I", "I", ">I beta*I; I> (gamma - p*q)*I"),
        ("dX/dt = k(Y - X)\ndY/dt = -k(Y - X)", "X Y", "", "X>Y k*X; Y>X k*Y"),
    ],
)
def test_flows_are_those_that_a_modeller_would_write(equations, compartments, infected, flows):
    model = system(equations, "mu beta gamma k p q", compartments, infected)
    written = []
    for flow in flows.split("; "):
        ends, rate = flow.split(" ", 1)
        source, target = ends.split(">")
        written.append({"from": source or None, "to": target or None, "rate": rate})
    sections = {"equations": None, "compartments": list(model.compartments), "flows": written}
    assert_same_flows(model, make_model(**model.resolved | sections))


def test_d_may_be_a_death_rate_and_b_a_compartment():
    equations = "dI = (B - dI)dt + σIdB_1(t)\ndB = (σI - dB)dt + σB dB₁"
    model = system(equations, "d sigma", "I B")
    assert model.wieners == ("B1",)
    assert [as_text(x) for x in model.drift] == ["B - I*d", "-B*d + I*sigma"]


def test_a_circle_needs_the_interpretation():
    with pytest.raises(InputError, match="interpretation: stratonovich"):
        system(r"dX = aX \circ dW", "a", "X")
    model = system(r"dX = aX \circ dW", "a", "X", interpretation="stratonovich")
    assert evaluate(model.drift, model.values()).item() == pytest.approx(0.3**2 / 2)


def test_flows_that_do_not_add_up_are_never_used(monkeypatch):
    joined = pairing._joined
    monkeypatch.setattr(pairing, "_joined", lambda *x, **options: joined(*x, **options)[1:])
    with pytest.raises(InputError, match="add up"):
        system("dX/dt = a - aX", "a", "X")


FILE = """\
name: sis
equations: |
  dS = (Λ - βSI - μS) dt
  dI = (βSI - μI) dt
     + σI dW
infected: [I]
parameters: {Lambda: 1, beta: 0.5, mu: 0.1, sigma: 0.2}
initial: {S: 1, I: 1}
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Λ -", "Λ/μS -", r'line 3, equations.S.*"Lambda/\(mu\*S\)" and "\(Lambda/mu\)\*S"'),
        ("σI dW", "σJ dW", 'line 5, equations.I: unknown name "σJ"'),
        ("+ σI", "σI", "line 5.*neither starts an equation nor continues"),
        ("μI) dt", "μI)", "line 4.*neither dt nor dW"),
        ("μI) dt", "μI] dt", 'line 4.*unexpected "]"'),
        ("σI dW", "σI dW dt", "line 4.*more than one differential"),
        ("σI dW", "σI dN", "line 5.*Wiener process is named"),
        ("σI dW", "σI dW^2", "line 5.*superscript"),
        ("σI dW", "exp(dW)", "line 4.*inside a function"),
        ("(βSI - μI)", "(βSI(t - S) - μI)", "line 4.*delay"),
        ("(βSI - μI)", "(β(t)SI - μI)", "line 4.*product or a function of t"),
        ("dI =", "dS =", "line 4.*second equation"),
        ("dI =", "dX =", 'line 4.*"X", which is not in `initial`'),
        ("dS =", "S =", "line 3.*no left-hand side"),
        ("Λ -", "(1 + S + I)(2 + S + I)" + "".join(f"({n} + S)" for n in range(30)), "limit"),
        ("infected:", "flows: [{to: S, rate: 1}]\ninfected:", "line 6, flows.*Keep one"),
        ("infected:", "compartments: [S, I, R]\ninfected:", "line 6.*R has no equation"),
    ],
)
def test_mistakes_name_their_own_line(old, new, message, tmp_path):
    path = tmp_path / "model.yaml"
    path.write_text(FILE.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(InputError, match=f"model.yaml.*{message}"):
        load_model(path)


def test_analyze_prints_the_system_as_it_was_read(tmp_path):
    path = tmp_path / "model.yaml"
    path.write_text(FILE, encoding="utf-8")
    text = analyze_model(load_model(path, {"beta": 0.2})).to_text()
    assert "dI = (I*S*beta - I*mu) dt + (I*sigma) dW\n" in text
    assert "S -> I: I*S*beta\n" in text and "= 20\n" in text


NAMES = system("dS/dt = 1\ndI/dt = 1", "beta mu mu_I sigma1 S_h a b ab c bc", "S I").names


@pytest.mark.parametrize(
    ("printed", "plain"),
    [
        ("βSI", "beta*S*I"),
        ("μI + μ_I", "mu*I + mu_I"),
        ("½σ₁²S", "sigma1^2*S/2"),
        (r"\frac12\sigma^2_{1} S_{\mathrm{h}}", "sigma1^2*S_h/2"),
        ("βSₕIᵃ", "beta*S_h*I^a"),
        (r"\beta e^{-\mu t}\cos(2\pi t)", "beta*exp(-mu*t)*cos(2*pi*t)"),
        (r"\min\{a, b\}\sqrt{S}\left|I - 1\right|", "min(a, b)*sqrt(S)*abs(I - 1)"),
        ("a(S + I)^2 + √S", "a*(S + I)^2 + sqrt(S)"),
        ("(S - S*) + I^*", "S - S_star + I_star"),
        ("S* - 1", "-S"),
        ("β(t > 30)S", "beta*S*(t > 30)"),
    ],
)
def test_notation_of_papers_in_any_formula(printed, plain):
    assert parse_expression(printed, NAMES) == parse_expression(plain, NAMES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("abc", r'"a\*bc" and "ab\*c"|"a\*b\*c"'),
        ("ab" * 2000, "two readings"),
        ("1/2S", "two readings"),
        ("e^-μt", "two readings"),
        ("S^ac", "two readings"),
        ("cos at", "two readings"),
        ("S(0)", "no operator"),
        (r"\sqrt[3]{S}", "unexpected"),
    ],
    ids=lambda text: text[:12],
)
def test_two_readings_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_expression(text, NAMES)
