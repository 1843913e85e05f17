"""Stratonovich noise, against cases that the ordinary chain rule solves."""

import numpy as np
import pytest
import sympy as sp
from support import make_model

import epiphase
from epiphase import InputError
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping
from epiphase.model.core import NOISE, evaluate
from epiphase.model.load import restore_model
from epiphase.theory.growth import derive

SIS = {
    "compartments": ["S", "I"],
    "infected": ["I"],
    "parameters": {"beta": 3, "gamma": 1, "sigma": 1.2},
    "initial": {"S": 0.5, "I": 0.5},
    "flows": [
        {"from": "S", "to": "I", "rate": "beta*S*I", "noise": {"W": "sigma*S*I"}},
        {"from": "I", "to": "S", "rate": "(gamma + u)*I"},
    ],
    "control": {"levers": {"u": [0, 1]}, "cost": "I + u^2/2"},
    "claims": {"ito": {"when": "beta - gamma < sigma^2/2", "predicts": "extinction"}},
}
MODEL = make_model(**SIS, interpretation="Stratonovich")


def test_noise_does_not_move_the_threshold_of_an_sis_model():
    model = restore_model(MODEL.resolved)
    values = model.values({"_noise": [0, 1, 2]})
    derived = derive(model, values, [1.0])
    assert derived["r0"] == pytest.approx(3)
    assert derived["growth_rate_theory"] == pytest.approx(2)
    assert derived["moment_exponent_1_theory"] == pytest.approx([2, 2.72, 4.88])
    assert evaluate([model.claims["ito"].when.gts], values)[0] == pytest.approx([0, 0.72, 2.88])


def test_analysis_keeps_the_noise_free_model_apart():
    analysis = epiphase.analyze_model(MODEL, {"sigma": 3}, lyapunov="log(I)")
    assert analysis.endemic == [pytest.approx({"S": 1 / 3, "I": 2 / 3})]
    assert str(analysis.formulas["r0"]) == "beta/gamma"
    assert str(analysis.formulas["growth_rate"]) == "beta - gamma"
    assert not analysis.formulas["generator"].has(NOISE)
    assert analysis.claims["ito"]["contradicted"]
    assert analysis.may_go_negative == []


def test_the_noise_free_control_problem_has_no_correction():
    assert epiphase.control_equations(MODEL) == epiphase.control_equations(make_model(**SIS))
    costs = [epiphase.solve_control(m, horizon=1)["cost"] for m in (MODEL, make_model(**SIS))]
    assert costs[0] == costs[1]


def test_one_process_on_several_flows():
    model = make_model(
        compartments=["X", "Y", "Z"],
        initial={"X": 1, "Y": 1, "Z": 1},
        interpretation="stratonovich",
        flows=[
            {"from": "X", "to": "Y", "noise": {"A": "X*Y", "B": "X*Z"}},
            {"from": "Y", "to": "Z", "noise": {"A": "Y*sin(X)*max(t, 1)"}},
        ],
    )
    g = sp.Matrix(model.diffusion)
    textbook = sum((g[:, k].jacobian(model.state) * g[:, k] / 2 for k in range(2)), sp.zeros(3, 1))
    assert (sp.Matrix(model.drift) - textbook).expand().is_zero_matrix
    assert sp.expand(sum(model.drift)) == 0


def test_paths_obey_the_ordinary_chain_rule():
    """dI = S I ∘ dW with S + I = 1 gives ln(I/S) = W. Itô's reading is off by up to t/2."""
    model = make_model(
        compartments=["S", "I", "X"],
        initial={"S": 0.5, "I": 0.5, "X": 0},
        interpretation="stratonovich",
        flows=[{"from": "S", "to": "I", "noise": {"W": "S*I"}}, {"to": "X", "noise": {"W": 1}}],
    )
    values = model.values({"_noise": [0.5, 2]})
    ensemble = Ensemble(build_kernel(model), values, range(64), 0, Stepping(1e-3))
    ensemble.advance(1000)
    s, i, x = ensemble.state().transpose(1, 0, 2)
    assert s + i == pytest.approx(1, abs=1e-12)
    assert np.log(i / s) == pytest.approx(x, abs=0.02)


def test_mistakes():
    with pytest.raises(InputError, match=r'interpretation.*"stratonovich"'):
        make_model(**SIS, interpretation="stratonovic")
    cornered = [{"from": "I", "rate": "u*I", "noise": {"W": "min(I, 1)"}}]
    with pytest.raises(InputError, match=r"flows\[0\].noise.W: Stratonovich noise needs"):
        make_model(**SIS | {"flows": cornered}, interpretation="stratonovich")
