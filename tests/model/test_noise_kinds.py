"""Reading an environment, regimes, jumps and delays."""

import math

import numpy as np
import pytest
import sympy as sp
from support import ROOT, make_model, noise_case

from epiphase.errors import InputError
from epiphase.files.document import parse_document
from epiphase.model.build import build_model
from epiphase.model.checks import check_values
from epiphase.model.core import NOISE, TIME, evaluate, symbol
from epiphase.model.jumps import Jump
from epiphase.model.load import load_model, restore_model
from epiphase.model.printing import as_latex, flows_as_text, system_as_text
from epiphase.model.structure import has_linear_limit, may_go_negative, populations
from epiphase.model.switching import thresholds

S, I, x = map(symbol, "SIx")
TOGETHER = (ROOT / "tests" / "cases" / "noise" / "together.yaml").read_text()


def sis(extra="", incidence="b*S*I", back="", initial=None, **sections):
    """`extra` ends the equation of I, and `back` that of S."""
    equations = f"dS = (g*I - {incidence}) dt {back}\ndI = ({incidence} - g*I) dt {extra}"
    model = make_model(
        equations=equations,
        infected=["I"],
        parameters={"b": 2, "g": 1, "k": 0.5, "s": 0.3, "tau": 2},
        initial={"S": 0.9, "I": 0.1} | (initial or {}),
        **sections,
    )
    check_values(model, model.values())
    return model


def jumps(law=None, compensated=False, name="J"):
    return {name: {"rate": 3, "marks": {"z": law} if law else {}, "compensated": compensated}}


def at_start(formula, model, **changes):
    return evaluate([formula], {"t": 0.0, **model.values(changes)}).item()


def same_terms(first, second):
    return [(type(x), x.ends, x.formulas) for x in first.terms] == [
        (type(x), x.ends, x.formulas) for x in second.terms
    ]


def test_the_noise_free_model_of_all_four_kinds():
    model = noise_case("together")
    assert model.compartments == ("S", "I") and model.wieners == ("W2", "W", "V")
    drift = model.without_noise.without_delay.drift[1]
    contact, gamma = 0.6 * 0.8 + 0.4 * 1.2, 0.6 * 0.8 + 0.4 * 0.2
    assert at_start(drift, model) == pytest.approx((contact * 1.5 * 0.9 - 0.2 - gamma) * 0.1)
    assert has_linear_limit(model) and populations(model) == [[0, 1]]
    assert restore_model(model.resolved).terms == model.terms


def test_replacements_reach_the_start_of_the_environment():
    assert noise_case("environment", b=2).values()["_ln_beta"] == pytest.approx(math.log(2))
    assert noise_case("together", {"x": -3}).values()["x"] == -3


def test_a_model_prints_as_it_was_written():
    model = noise_case("together")
    assert system_as_text(model)[1:] == [
        "dI = (I(t - tau)*S*beta*contact - I*(gamma + mu + x)) dt + (I*sigma) dW2 + (I*c*z) dJ",
        "d ln(beta) = (theta*(-ln(beta) + log(b))) dt + (xi) dW",
        "dx = (-k*x) dt + (eta) dV",
        "J: compensated jumps at the rate nu; z ~ uniform(-7/10, 9/10)",
        "regime dry: contact = c1, gamma = 4/5; to wet at the rate 3/5",
        "regime wet: contact = c2, gamma = 1/5; to dry at the rate 9/10",
    ]
    assert flows_as_text(model)[-1] == "-> I: (I*c*z) dJ"
    assert as_latex(model.terms[2].rate) == r"S {I(t - \tau)} \beta \mathrm{contact}"


# The environment


@pytest.mark.parametrize(
    "equation",
    [
        r"d\ln\beta(t) = k(\ln b - \ln\beta(t))\,dt + s\,dB(t)",
        r"\mathrm{d}\log \beta_t = k\left[\log b - \log \beta_t\right]\mathrm{d}t + s\,dB_t",
        "d(ln β) = k(ln b − ln β) dt + s dB",
        "d[ln(β(t))] = k(ln b − ln β(t)) dt + s dB",
        "dlnβ = k(ln b − ln β) dt + s dB",
    ],
)
def test_spellings_of_a_log_ou_rate(equation):
    plain = "d ln(beta) = k*(ln(b) - ln(beta)) dt + s dB"
    one, other = (
        sis(incidence="beta*S*I", environment=text, initial={"beta": 1})
        for text in (plain, equation)
    )
    assert same_terms(one, other)


@pytest.mark.parametrize(
    ("equation", "start", "rest"),
    [
        ("dx = k*(b - x) dt + s*sqrt(x) dW", 1, 2),
        ("dx = x*(b - k*x) dt + s*x dW", 1, 4),
        ("dx = (x - x^3) dt + s dW", -0.2, -1),
        ("dx = (x - x^3) dt + s dW", 3, 1),
        ("dx = (cos(x) - x) dt + s dW", 0, 0.7390851332151607),
        ("dx = -sqrt(x) dt", 1, 0),
        ("dx = s dW", 0.4, 0.4),
        ("dx = k*(b + cos(t) - x) dt + s dW", 0, 2 + 0.25 / 1.25),  # it lags behind the season
        ("dx = (y - x) dt\ndy = (b - y - x) dt + s dW", 0, 1),
        ("dx = (y^2 - x) dt\ndy = (b - y) dt + s dW", 0, 4),
    ],
)
def test_where_an_environment_rests(equation, start, rest):
    initial = {"x": start} | ({"y": 0} if "dy" in equation else {})
    model = sis(incidence="x*S*I", environment=equation, initial=initial)
    assert at_start(model.environment[0].rest, model) == pytest.approx(rest, rel=1e-12)


def test_a_rest_without_a_formula_follows_its_parameters():
    model = sis(incidence="x*S*I", environment="dx = x*(b - k*x) dt", initial={"x": 1})
    rest, values = model.environment[0].rest, model.values({"b": [1, 3]})
    assert evaluate([rest], values)[0] == pytest.approx([2, 6])
    assert evaluate([rest], model.with_parameter(values, "k", np.ones(2)))[0] == pytest.approx(
        [1, 3]
    )
    assert not model.equilibria


def test_jumps_and_regimes_move_the_rest():
    regimes = {
        "low": {"values": {"m": 0}, "switch": {"high": 1}},
        "high": {"values": {"m": 4}, "switch": {"low": 3}},
    }
    model = sis(
        incidence="x*S*I",
        environment="dx = (m - x) dt + z dJ",
        initial={"x": 0},
        regimes=regimes,
        jumps=jumps({"exponential": 2}),
    )
    assert model.environment[0].rest == 1 + 3 * 2


def test_ito_form_of_a_log_ou_rate_is_followed_in_logarithms():
    equation = "dx = x*(k*ln(b/x) + s^2/2) dt + s*x dW"
    (variable,) = sis(incidence="x*S*I", environment=equation, initial={"x": 1}).environment
    b, k, s, log = map(symbol, ["b", "k", "s", variable.coordinate])
    assert variable.is_logarithm and variable.noises == (("W", NOISE * s),)
    assert sp.expand(variable.drift.subs(NOISE, 1) - k * (sp.log(b) - log)) == 0


def test_stratonovich_noise_that_the_environment_shares():
    model = sis(
        "+ x*I dW",
        environment="dx = -x dt + s*x dW",
        initial={"x": 1},
        interpretation="stratonovich",
    )
    s = symbol("s")
    assert model.environment[0].drift == -x + NOISE**2 * s**2 * x / 2
    correction = model.drift[1] - model.without_noise.drift[1]
    assert sp.expand(correction - NOISE**2 * (x**2 * I + s * x * I) / 2) == 0


@pytest.mark.parametrize(
    ("rate", "equation", "start", "moved"),
    [
        ("exp(x)", "dx = k*(ln(b) - x) dt + s dW", 0.5, True),
        ("(b + x)", "dx = -k*x dt + s dW", 0, True),
        ("x", "dx = k*(b - x) dt + s dW", -1, True),
        ("x", "d ln(x) = k*(ln(b) - ln(x)) dt + s dW", 1, True),
        ("x", "dx = k*(b - x) dt + s dW", 1, False),  # each of these may be a population
        ("x", "dx = k*x*ln(b/x) dt + s*x dW", 1, False),
        ("exp(x)", "dx = (I - x) dt + s dW", 0, False),
    ],
)
def test_a_rate_among_the_equations(rate, equation, start, moved):
    model = sis(f"\n{equation}", f"{rate}*S*I", initial={"x": start})
    assert ("x" not in model.compartments) == moved
    if moved:
        proper = sis(incidence=f"{rate}*S*I", environment=equation, initial={"x": start})
        assert model.drift == proper.drift
        difference = sp.Matrix(model.environment[0].formulas) - sp.Matrix(
            proper.environment[0].formulas
        )
        assert difference.expand().is_zero_matrix


def test_a_rate_stays_a_compartment_if_the_file_treats_it_as_one():
    rate = ("\ndx = -x dt + s dW", "exp(x)*S*I", "", {"x": 0})
    assert "x" in sis(*rate, compartments=["S", "I", "x"]).compartments
    assert "x" in sis(*rate, r0="exp(x_free)/g").compartments
    assert "x" not in sis(*rate[:3], {"x": -1}, compartments=["S", "I", "x"]).compartments


@pytest.mark.parametrize(
    ("equation", "negative"),
    [
        ("dx = k*(b - x) dt + s dW", ["R"]),
        ("dx = k*(b - x) dt + s*sqrt(x) dW", []),
        ("dx = k*(b - x) dt + s*(x - k)*(3 - x) dW", []),
        ("d ln(x) = -ln(x) dt + s dW", []),
        ("dx = -x dt + dJ", []),
        ("dx = (9 - x) dt - dJ", ["R"]),
    ],
)
def test_a_rate_that_can_be_negative_can_empty_its_target(equation, negative):
    model = make_model(
        equations="dI = -x*I dt\ndR = x*I dt",
        environment=equation,
        jumps=jumps() if "dJ" in equation else None,
        parameters={"b": 2, "k": 0.5, "s": 0.3},
        initial={"I": 1, "R": 0, "x": 1},
    )
    assert may_go_negative(model, model.values()) == negative


# Regimes


@pytest.mark.parametrize("count", [1, 2, 3, 14])
def test_the_stationary_law(count):
    rates = np.random.default_rng(count).lognormal(0, 2, (count, count)) * (1 - np.eye(count))
    names = {(i, j): f"q_{i}_{j}" for i in range(count) for j in range(count) if i != j}
    model = make_model(
        equations="dI = -g*I dt",
        regimes={
            k: {
                "values": {"g": k},
                "switch": {j: f"m*{q}" for (i, j), q in names.items() if i == k},
            }
            for k in range(count)
        },
        parameters={"m": 1} | {name: rates[pair] for pair, name in names.items()},
        initial={"I": 1},
    )
    values = model.values({"m": [1, 7]})
    check_values(model, values)
    for shares in evaluate(model.regimes.shares, values).T:
        assert shares.sum() == pytest.approx(1)
        assert shares @ rates == pytest.approx(shares * rates.sum(axis=1), rel=1e-12)


def test_regimes_as_papers_write_them():
    regimes = {
        1: {"values": {"beta": 1, "p": 0.2}, "switch": {2: 1}},
        2: {"values": {"beta": 3, "p": 0.9}, "switch": {1: 1}},
    }
    plain = sis(incidence="beta*S*I", regimes=regimes)
    for text in (r"\beta(r(t))SI", r"\beta_{\xi(t)} S(t)I(t)", "β(r_t)SI", "β(t)SI"):
        assert same_terms(plain, sis(incidence=text, regimes=regimes))
    assert thresholds(sis(incidence="(beta > 2)*S*I", regimes=regimes))
    # A share that the regime sets is still a share, so E -> I is no new infection.
    model = make_model(
        equations="dE = (beta*I - E) dt\ndI = (p*E - I) dt",
        infected=["E", "I"],
        regimes=regimes,
        initial={"E": 1, "I": 1},
    )
    assert model.new_infections[1] == 0


# Jumps


@pytest.mark.parametrize(
    "text",
    [
        r"+ z I(t^-)\,d\tilde N(t)",
        r"+ zI(t-)\,\mathrm{d}\widetilde{N}_t",
        r"+ z I_{t^{-}} d N",
        "+ zI(t⁻) dÑ",
    ],
)
def test_spellings_of_jumps(text):
    declared = jumps({"uniform": [0, 1]}, True, "N")
    assert same_terms(sis("+ z*I dN", jumps=declared), sis(text, jumps=declared))


@pytest.mark.parametrize(
    ("size", "law", "mean"),
    [
        ("z^2 + z", {"uniform": [1, 3]}, 13 / 3 + 2),
        ("(1 + z*S)^2", {"normal": ["k", 2]}, 1 + 0.9 + 0.81 * 4.25),
        ("z^3", {"exponential": "k"}, 0.75),
        ("sqrt(z)", {"discrete": {1: 1, "b^2": 3}}, 1.75),
        ("exp(z) - 1", {"normal": [0, "s"]}, math.expm1(0.045)),
        ("exp(z + S)", {"exponential": "k"}, 2 * math.exp(0.9)),
        ("min(z, k)", {"exponential": 1}, -math.expm1(-0.5)),
        ("(z > s)", {"uniform": [0, 1]}, 0.7),
        ("1/(1 + z*S)", {"uniform": [0, 1]}, math.log(1.9) / 0.9),
    ],
)
def test_the_mean_of_a_jump(size, law, mean):
    model = sis(f"+ ({size})*I dJ", jumps=jumps(law))
    (jump,) = model.terms_of_kind(Jump)
    assert at_start(jump.mean_size / I, model) == pytest.approx(mean, rel=1e-9)


def test_jumps_along_a_flow_keep_the_total():
    model = sis("+ z*S*I dJ", back="- z*S*I dJ", jumps=jumps({"uniform": [0, 1]}, True))
    assert {term.ends for term in model.terms} == {frozenset("SI")}
    assert model.jump_processes[0].rate == 3 * NOISE**2
    assert sp.expand(model.drift[1] - model.without_noise.drift[1]) == -3 * NOISE**2 * S * I / 2


def test_a_flow_may_spell_its_jumps_otherwise():
    flows = [{"to": "I", "noise": {"J1": "I"}}, {"to": "S", "noise": {"J_1": "S"}}]
    initial = {"S": 1, "I": 1}
    model = make_model(
        compartments=["S", "I"], flows=flows, jumps=jumps(name="J1"), initial=initial
    )
    assert not model.wieners and len(model.terms_of_kind(Jump)) == 2


def test_a_cull_is_no_negative_infection():
    model = sis("- k*I dJ", back="+ k*I dJ", jumps=jumps()).without_noise
    assert model.new_infections == [symbol("b") * S * I]
    assert at_start(model.drift[1] / I, model) == pytest.approx(1.8 - 1 - 1.5)


@pytest.mark.parametrize(
    ("term", "law", "can"),
    [
        ("z*I", {"uniform": [-1, 1]}, False),
        ("z*I", {"uniform": [-1.01, 1]}, True),
        ("z*I", {"normal": [0, 0.2]}, True),
        ("z*I", {"discrete": {-1: 1, 1: 99}}, True),
        ("(exp(z) - 1)*I", {"normal": [0, 2]}, False),
        ("-min(z, I)", {"exponential": 1}, True),
        ("-z*S", {"uniform": [0, 0.01]}, True),
        ("-0.6*I dJ - z*I", {"uniform": [0, 0.6]}, True),
    ],
)
def test_a_jump_that_can_empty_a_compartment(term, law, can):
    model = sis(f"+ {term} dJ", jumps=jumps(law))
    assert ("I" in may_go_negative(model, model.values())) == can


def test_the_noise_axis_reaches_a_claim():
    claim = {"when": "xi + nu + s1 + s2 + c > 0", "predicts": "extinction"}
    model = make_model(
        equations="dI = x*I dt + s*I dB + c*I dJ",
        environment="dx = -x dt + xi dW",
        regimes={k: {"values": {"s": f"s{k}"}, "switch": {3 - k: 1}} for k in (1, 2)},
        jumps={"J": {"rate": "nu", "compensated": True}},
        parameters=dict.fromkeys(["xi", "nu", "s1", "s2", "c"], 1),
        initial={"I": 1, "x": 0},
        claims={"dies": claim},
    )
    assert at_start(model.claims["dies"].when.lhs, model, _noise=10) == 10 + 100 + 20 + 1


# Delays


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        (r"b S(t) I(t-\tau)", "b*S*I(t - tau)"),
        (r"b S_t I_{t-\tau}", "b*S*I(t - tau)"),
        (r"b S I\left(t - \tau\right)", "b*S*I(t - tau)"),
        ("bSI^2(t−τ)", "b*S*(I(t - tau))^2"),
        ("S*I/N(t - tau)", "S*I/(S(t - tau) + I(t - tau))"),
        ("f(S(t), I(t - tau))", "S*I(t - tau)/(1 + I(t - tau))"),
        ("late(t - 1)*S", "I(t - tau - 1)*cos(t - 1)*S"),
        ("S*I(t - 0)", "S*I"),
        ("b(t - tau)*S*I", "b*(t - tau)*S*I"),  # a constant has no past
        ("S(bI(t))^2", "S*b^2*I^2"),
    ],
)
def test_spellings_of_delays(text, plain):
    definitions = {"N": "S + I", "f": "S*I/(1 + I)", "late": "I(t - tau)*cos(t)"}
    assert same_terms(sis(incidence=text, definitions=definitions), sis(incidence=plain))


def test_delayed_infections_and_outflows():
    ripe = "b*exp(-m*tau)*S(t - tau)*I(t - tau)"
    model = make_model(
        equations=f"dS = (m - bSI - mS) dt\ndE = (bSI - {ripe} - mE) dt\ndI = ({ripe} - I) dt",
        infected=["E", "I"],
        parameters={"b": 2, "m": 0.1, "tau": 3},
        initial={"S": 1, "E": 0, "I": 0.1},
    )
    assert [(delay.of, delay.lag) for delay in model.delays] == [(n, symbol("tau")) for n in "IS"]
    assert may_go_negative(model, model.values()) == ["E"] and has_linear_limit(model)
    new = model.without_delay.new_infections[1]
    assert at_start(new / (S * I), model) == pytest.approx(2 * math.exp(-0.3))


def test_an_earlier_value_of_a_seasonal_environment():
    model = sis(incidence="x(t - 1)*S*I", environment="dx = (sin(t) - x) dt", initial={"x": 0})
    rest = model.environment[0].rest
    assert model.without_noise.new_infections == [rest.subs(TIME, TIME - 1) * S * I]
    assert not model.without_noise.delays


# Groups

GROUPED = """\
name: grouped
groups: [a, b]
equations: |
  dS[i] = (g[i]*I[i] - β[i]*x*S[i]*sum(j, I[j](t - tau[j]))) dt
  dI[i] = (β[i]*x*S[i]*sum(j, I[j](t - tau[j])) - g[i]*I[i]) dt + z[i]*I[i] dJ[i] + y[i]*I[i] dK
environment: |
  dx = (1 - x) dt + dV
  d ln(β[i]) = (ln(m[i]) - ln(β[i])) dt + 0.1 dW[i]
regimes:
  dry: {values: {g: [1, 2]}, switch: {wet: "m[a]"}}
  wet: {values: {"g[i]": "3*m[i]"}, switch: {dry: 1}}
jumps:
  J[i]: {rate: "m[i]", marks: {z: {uniform: [0, "m[i]"]}}, compensated: true}
  K: {rate: 1, marks: {"y[i]": {discrete: {"m[i]": 1, 0: 1}}}, compensated: false}
infected: [I]
parameters: {m: [2, 3], tau: [1, 2]}
initial: {S: 1, I: 0.1, "beta[i]": "m[i]", x: 1}
"""


def test_groups():
    model = load_model(build_model(parse_document(GROUPED, "grouped.yaml")), {"m_b": 5})
    m_a, m_b = symbol("m_a"), symbol("m_b")
    assert model.totals == {"S": ("S_a", "S_b"), "I": ("I_a", "I_b")}
    assert [(x.name, x.rest) for x in model.environment] == [
        ("x", 1),
        ("beta_a", sp.log(m_a)),
        ("beta_b", sp.log(m_b)),
    ]
    assert model.regimes.values == ((1, 2), (3 * m_a, 3 * m_b))
    marks = {x.name: [(m.name, m.arguments) for m in x.marks] for x in model.jump_processes}
    assert marks["J_b"] == [("z_b", (0, m_b))]
    assert marks["K"] == [("y_a", (m_a, 0)), ("y_b", (m_b, 0))]
    assert [(x.of, x.lag.name) for x in model.delays] == [("I_a", "tau_a"), ("I_b", "tau_b")]
    assert restore_model(model.resolved).terms == model.terms
    with pytest.raises(InputError, match=r'line 8.*unknown name "q" in "d ln\(β\[i\]\)'):
        build_model(parse_document(GROUPED.replace("0.1 dW", "q dW"), "grouped.yaml"))


# Mistakes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-k*x dt", "-k*x*S dt", "line 6, environment.x: depends on S"),
        ("-k*x dt", "-k*x(t - 1) dt", r"line 6.*depends on x\(t - 1\)"),
        ("-k*x dt", "k dt", "line 6.*no stable rest"),
        ("-k*x dt", "(1 + x^2) dt", "line 6.*no stable rest"),
        ("-k*x dt", "(sin(t) - x^3) dt", "line 6.*cannot tell where x rests"),
        ("k: 1,", "k: -1,", "line 6.*no stable rest, with k = -1"),
        (", x: 0}", "}", 'line 6.*an equation for "x", which is not in `initial`'),
        ("beta: b,", "beta: 0,", "initial.beta: must be positive"),
        ("b: 1.5", "b: -1", "initial.beta: must be positive.*b = -1"),
        ("k: 1,", "k: 1, x: 2,", 'the name "x" is already used'),
        ("infected: [I]", "infected: [x]", "x is part of the environment"),
        ("c2, gamma: 0.2", "c2", "line 9.*gives no value for gamma"),
        ("contact: c1", "contact: S", "line 8.*depends on S"),
        ("gamma: 0.8", "gamma: 1/(k - 1)", "regimes.dry.values.gamma: is undefined, with k = 1"),
        ("{wet: 0.6}", "{damp: 0.6}", 'line 8.*unknown regime "damp"'),
        ("{wet: 0.6}", "{wet: 0.6, dry: -0.6}", "line 8.*to itself"),
        ("{wet: 0.6}", "{wet: -k}", "line 8, regimes.dry.switch.wet: is negative.*k = 1"),
        ("{dry: 0.9}", "{}", 'line 9.*never get from "wet" to "dry"'),
        ("{wet: 0.6}", "{wet: k - 1}", 'line 8.*never get from "dry" to "wet", with k = 1'),
        (", compensated: true", "", "jumps.J.compensated: is missing"),
        ("rate: nu", "rate: nu*I", "line 11.*depends on I"),
        ("nu: 1", "nu: -1", "line 11, jumps.J.rate: is negative.*nu = -1"),
        ("uniform: [-0.7, 0.9]", "uniform: [1, 0]", "line 11.*upper end below its lower"),
        ("uniform: [-0.7, 0.9]", "normal: [1, -k]", "line 11.*negative standard deviation"),
        ("uniform: [-0.7, 0.9]", "exponential: -1", "line 11.*negative mean"),
        ("uniform: [-0.7, 0.9]", "discrete: {1: 2, 2: -1}", "line 11.*negative or undefined"),
        ("uniform: [-0.7, 0.9]", "unifrom: [0, 1]", 'line 11.*Did you mean "uniform"'),
        ("uniform: [-0.7, 0.9]", "", "line 11.*exactly one law"),
        ("J: c*z*I", "K: c*I", "line 11, jumps.J: is used nowhere"),
        ("W2: sigma*I", "W2: z*I", "line 17.*z is a mark of J"),
        ("c*z*I", "sqrt(z)*I", 'line 17.*"sqrt.z." has no finite mean'),
        ("c*z*I", "I/(1 + z*I)", "line 17.*compensator has no exact form"),
        ("tau: 1", "tau: -1", r"line 15.*I\(t - tau\).* is negative.*tau = -1"),
        ("t - tau", "t + 1", "line 15.*is negative"),
        ("t - tau", "t - gamma", "line 15.*a delay that depends on gamma"),
        ("contact*beta", "contact(t - 1)*beta", 'line 15.*earlier value of "contact"'),
        ("S: 0.9,", "S: I(t - 1),", r"initial.S.*depends on I\(t - 1\)"),
    ],
)
def test_a_mistake_gets_one_error(old, new, message):
    assert TOGETHER.count(old) == 1
    with pytest.raises(InputError, match=f"^model.yaml, .*{message}"):
        load_model(build_model(parse_document(TOGETHER.replace(old, new), "model.yaml")))


@pytest.mark.parametrize(
    ("text", "law", "message"),
    [
        (r"+ \int_Y \gamma(u) I(t-) \tilde N(dt, du)", None, r"integral over the marks.*z\*S dN"),
        (r"+ I \tilde J(dt, du)", None, "integral over the marks"),
        (r"+ \int_0^1 I(t - u) du dt", None, "an integral in.*fixed delay"),
        (r"+ I d\tilde J", None, "a tilde on J, which is declared as not compensated"),
        ("+ I dK", None, "A jump process is declared under `jumps`"),
        ("+ exp(z)*I dJ", {"exponential": 1}, "no finite mean over z"),
    ],
)
def test_a_mistake_in_an_equation(text, law, message):
    with pytest.raises(InputError, match=message):
        sis(text, jumps=jumps(law))


@pytest.mark.parametrize(
    ("name", "axis", "message"),
    [("delay", "tau", "is negative"), ("regimes", "q12", "is negative"), ("jumps", "nu", "is neg")],
)
def test_each_cell_is_checked(name, axis, message):
    model = noise_case(name)
    with pytest.raises(InputError, match=f"{message}.*{axis} = -2"):
        check_values(model, model.values({axis: [1, -2, 3]}))
