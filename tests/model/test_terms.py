"""What works for a term of any kind."""

from dataclasses import dataclass

import numpy as np
import pytest
import sympy as sp
from made_up_kind import with_term, with_transfer
from support import example, make_model

from epiphase import InputError, load_model
from epiphase.model import structure
from epiphase.model.core import NOISE, TIME, symbol
from epiphase.model.terms import Term

S, I, beta = map(symbol, ["S", "I", "beta"])


@dataclass(frozen=True, kw_only=True)
class Shock(Term):
    """It overrides nothing."""

    label = "shock"
    size: sp.Expr
    marks: tuple = ()


def shock(size, marks=(), source=None, target="I"):
    return Shock(source=source, target=target, place=("shocks", 0), size=size, marks=marks)


def test_formulas_are_found_in_any_field():
    term = shock(I, ("uniform", (beta, 2 * beta)))
    assert term.formulas == (I, beta, 2 * beta)
    assert term.map_formulas(lambda x: x + 1) == shock(I + 1, ("uniform", (beta + 1, 2 * beta + 1)))
    with pytest.raises(TypeError, match="tuple"):
        shock(I, [beta]).formulas  # noqa: B018


def test_structure_sees_a_new_kind():
    plain = example("sis")
    assert structure.has_linear_limit(plain) and not structure.may_go_negative(
        plain, plain.values()
    )
    model = with_term(plain, shock(sp.sqrt(I) * sp.cos(2 * TIME)))
    assert not structure.has_linear_limit(model)
    assert "I" in structure.may_go_negative(model, model.values())
    assert structure.period(model, model.values()) == pytest.approx([np.pi])
    assert model.without_noise.other_terms == model.other_terms != ()


def test_a_new_kind_can_fill_a_compartment_and_join_it_to_others():
    plain = make_model(
        compartments=["S", "E", "I"],
        infected=["E", "I"],
        initial={"S": 1, "E": 0.1, "I": 0},
        flows=[{"from": "S", "to": "E", "rate": "S*I"}],
    )
    model = with_transfer(plain, "E", "I", sp.S.One)
    assert structure.present_infected(plain, plain.values())[:, 0].tolist() == [True, False]
    assert structure.present_infected(model, model.values()).all()
    assert structure.susceptible_of(model) == {"E": "S", "I": "S"}
    assert structure.populations(model) == [[0, 1, 2]]


def test_a_new_kind_is_checked_at_the_initial_state():
    with pytest.raises(InputError, match=r"shocks\[0\]: the shock is undefined at the initial"):
        load_model(with_term(example("sis"), shock(I, (sp.log(-S),))))


def test_programs_can_still_read_the_flows():
    model = make_model(
        compartments=["S", "I"],
        initial={"S": 1, "I": 1},
        flows=[
            {"from": "S", "to": "I", "rate": "S*I", "noise": {"A": "S", "B": "I"}},
            {"from": "S", "to": "I", "noise": {"A": "I"}},
            {"to": "I", "rate": "-(1 + u)*I"},
        ],
        control={"levers": {"u": [0, 1]}, "cost": "I"},
    )
    assert [(flow.source, flow.target, flow.rate, flow.noise) for flow in model.flows] == [
        ("S", "I", S * I, {"A": NOISE * S, "B": NOISE * I}),
        ("S", "I", 0, {"A": NOISE * I}),
        ("I", None, I, {}),
    ]
    assert model.control.flows[2].rate.has(symbol("u"))
    with pytest.raises(InputError, match="a flow cannot hold this model's shock"):
        with_term(model, shock(I)).flows  # noqa: B018
