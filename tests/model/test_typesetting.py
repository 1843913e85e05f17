"""The report's equations: what is typeset is the model, and stays short."""

import pytest
import sympy as sp
from support import example, make_model

from epiphase.model.core import NOISE, symbol
from epiphase.model.load import load_model
from epiphase.model.typesetting import Typesetter

SIS = {"infected": ["I"], "initial": {"S": 0.9, "I": 0.1}}


def as_strings(lines):
    return [" ".join(part.get("math") or part["text"].strip() for part in line) for line in lines]


def typeset(model, shows_multiplier=False):
    system = Typesetter(model, shows_multiplier=shows_multiplier).system()
    return as_strings(system["equations"]), " ".join(as_strings(system["notes"]))


@pytest.mark.parametrize("name", ["sirs_vaccination", "sir_two_diffusion", "seir"])
def test_the_typeset_equations_read_back_as_the_same_model(name):
    model = example(name) if name == "seir" else load_model(name)
    equations, _ = typeset(model)
    count, levers = len(model.compartments), model.control.levers if model.control else ()
    again = make_model(
        equations="\n".join(equations[:count]),
        definitions=dict(line.split(" = ") for line in equations[count:]),
        parameters=model.parameters | dict.fromkeys(levers, 1),
        initial=dict.fromkeys(model.compartments, 1),
    )
    names = (*model.compartments, *model.parameters, *levers)
    point = {symbol(name): sp.Rational(k + 2, 37) for k, name in enumerate(names)} | {NOISE: 1}

    def numbers(x):
        columns = sorted(zip(x.wieners, zip(*x.diffusion, strict=True), strict=True), key=str)
        return [f.subs(point) for f in (*x.drift, *(g for _, gs in columns for g in gs))]

    assert numbers(again) == numbers(model.with_levers)


def test_parameters_stand_before_compartments_and_decimals_stay_decimals():
    equations = (
        "dS = (gamma*I - 0.013*I*S*beta) dt\ndI = (0.013*I*S*beta - gamma*I) dt + I*sigma dW"
    )
    model = make_model(equations=equations, parameters={"beta": 1, "gamma": 1, "sigma": 1}, **SIS)
    assert typeset(model, shows_multiplier=True)[0][1] == (
        r"\mathrm{d}I = \big[ {0.013 \beta S I} - \gamma I \big]\, \mathrm{d}t "
        r"+ \varepsilon \sigma I\, \mathrm{d}W"
    )


def test_an_environment_regimes_jumps_and_a_delay():
    model = make_model(
        equations="dS = (g*I - beta*S*I(t - tau)) dt\ndI = (beta*S*I(t - tau) - g*I) dt + z*I dJ",
        environment="d ln(beta) = theta*(ln(b) - ln(beta)) dt + xi dV",
        regimes={
            "dry": {"values": {"g": 0.8}, "switch": {"wet": 0.6}},
            "wet": {"values": {"g": 0.2}, "switch": {"dry": "k"}},
        },
        jumps={"J": {"rate": "nu", "marks": {"z": {"uniform": [-0.5, 0.9]}}, "compensated": True}},
        parameters=dict.fromkeys(["tau", "theta", "b", "xi", "k", "nu"], 1),
        infected=["I"],
        initial={"S": 0.9, "I": 0.1, "beta": "b"},
    )
    (_, infected, environment), notes = typeset(model)
    assert r"\beta S I(t - \tau)" in infected and infected.endswith(r"+ z I\, \mathrm{d}J")
    assert r"- 0.2 \nu I" in infected  # the compensator: the mark's mean is 0.2
    assert environment.startswith(r"\mathrm{d}\, \ln\, \beta =")
    assert environment.endswith(r"\xi\, \mathrm{d}V")
    assert "In “wet”, g = 0.2 . It switches to “dry” at the rate k" in notes
    assert r"z \;\sim\; \mathrm{Uniform}" in notes and "compensator is in the drift" in notes


def test_many_groups_take_no_more_room_than_a_few():
    def size(count):
        model = make_model(
            groups=[f"g{k:02}" for k in range(count)],
            equations="dS[i] = (I[i] - S[i]*sum(j, C[i,j]*I[j])) dt\n"
            "dI[i] = (S[i]*sum(j, C[i,j]*I[j]) - I[i]) dt",
            parameters={"C": [[1] * count] * count},
            **SIS,
        )
        equations, notes = typeset(model)
        assert f"2 of the {2 * count} equations" in notes and r"\cdots" in equations[0]
        return len("".join(equations))

    assert size(12) == size(9)
