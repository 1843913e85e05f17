"""Parameters and initial values that are formulas in others."""

import numpy as np
import pandas as pd
import pytest
from one_study import experiment_of
from support import make_model

import epiphase
from epiphase import InputError
from epiphase.model.core import evaluate
from epiphase.model.load import restore_model
from epiphase.theory.reproduction import reproduction_number

SIS = """\
name: sis
compartments: [S, I]
infected: [I]
parameters: {gamma: 1/D, D: 4, beta: b/N, b: 0.5, N: 10, sigma: sqrt(v)/N, v: 0.04, loss: v/2}
transmission: b
initial: {I: N - S, S: 0.9*N}
flows:
  - {from: S, to: I, rate: beta*S*I, noise: {W: sigma*S*I}}
  - {from: I, to: S, rate: gamma*I}
claims:
  by_sigma: {when: b - gamma < (sigma*N)^2/2, predicts: extinction}
  by_variance: {when: b - gamma < v/2, predicts: extinction}
  by_loss: {when: b - gamma < loss, predicts: extinction}
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "sis.yaml").write_text(SIS)
    return tmp_path / "sis.yaml"


def test_formulas_follow_replacements_and_survive_storing(path):
    assert epiphase.load_model(path).parameters["gamma"] == 0.25
    model = epiphase.load_model(path, {"D": "N/10", "N": 20}, {"S": "N - I", "I": 3})
    for same in (model, restore_model(model.resolved)):
        assert (same.parameters["gamma"], same.parameters["beta"]) == (0.5, 0.025)
        values = same.values({"N": [20, 40]})
        assert (values["gamma"].tolist(), values["S"].tolist()) == ([0.5, 0.25], [17, 37])
    assert epiphase.load_model(path, {"gamma": 3, "D": 7}).parameters["gamma"] == 3
    assert model.values({"gamma": 3, "N": 50})["gamma"] == 3


def test_analysis_prints_the_names_of_the_paper(path):
    analysis = epiphase.analyze_model(path, {"D": 8})
    assert "R0 = N*beta/gamma = 4\n" in analysis.to_text()
    assert analysis.growth_rate == pytest.approx(0.5 - 0.125 - 0.02)


@pytest.mark.parametrize(
    ("parameters", "initial", "message"),
    [
        ({"D": "1/gamma"}, {}, "circular formulas: (D -> gamma -> D|gamma -> D -> gamma)"),
        ({"b": "2*b"}, {}, "circular formulas: b -> b"),
        ({}, {"S": "N - I"}, "initial.*circular formulas"),
        ({"D": 0}, {}, "line 4, parameters.gamma: is inf, with D = 0"),
        ({"N": "S + I"}, {}, "depends on I.*`definitions`"),
        ({"gamma": "1/DD"}, {}, "parameters.gamma.*DD"),
        ({}, {"S": 11}, "initial.I: is -1"),
        ({}, {"S": 0, "I": "1/S"}, "initial.I: is undefined"),
    ],
)
def test_mistakes(path, parameters, initial, message):
    with pytest.raises(InputError, match=message):
        epiphase.load_model(path, parameters, initial)


def test_a_bad_cell_is_named(tmp_path):
    with pytest.raises(InputError, match=r"parameters.gamma: is inf, with D = 0.*study.yaml"):
        experiment_of(tmp_path, SIS, "grid: {D: [1, 0]}")


def test_an_axis_overrides_a_formula(tmp_path):
    experiment = experiment_of(tmp_path, SIS, "grid: {gamma: [1, 2], D: [5], R0: [3]}")
    assert experiment.values()["b"] == pytest.approx([3, 6])
    assert "gamma" not in experiment.model.parameter_formulas


def test_an_r0_axis_moves_all_that_follows_the_transmission(tmp_path):
    """With N = 20 b and beta = b, R0 is 80 b²."""
    study = "grid: {R0: [0.8, 20]}, parameters: {N: 20*b, beta: b}"
    experiment = experiment_of(tmp_path, SIS, study)
    values = experiment.values()
    assert values["b"] == pytest.approx([0.1, 0.5])
    assert values["I"] == pytest.approx([0.2, 1])
    assert reproduction_number(experiment.model, values) == pytest.approx([0.8, 20])


def test_the_noise_multiplier_passes_through_formulas(path):
    model = epiphase.load_model(path)
    for claim in model.claims.values():
        assert evaluate([claim.when.gts], model.values({"_noise": 3})) == pytest.approx(0.18)


def test_the_noise_multiplier_leaves_the_rates_of_a_claim_alone():
    model = make_model(
        compartments=["I"],
        parameters={"g": 1, "gamma": "g + 1/4", "sigma": "share*g", "share": 0.5},
        initial={"I": 1},
        flows=[{"from": "I", "rate": "gamma*I", "noise": {"W": "sigma*I"}}],
        claims={"c": {"when": "gamma + g < sigma + share", "predicts": "extinction"}},
    )
    when = model.claims["c"].when
    assert evaluate([when.lts, when.gts], model.values({"_noise": 3}))[:, 0].tolist() == [2.25, 3]


def test_results_hold_the_numbers(in_process, tmp_path, path):
    (tmp_path / "cells.csv").write_text("D,N\n1,10\n8,20\n")
    in_process("studies: {map: {models: sis.yaml, cells: cells.csv, paths: 20, horizon: 5}}")
    cells = pd.read_parquet(tmp_path / "results/map/sis/cells.parquet")
    np.testing.assert_allclose(cells[["gamma", "beta", "r0"]], [[1, 0.05, 0.5], [0.125, 0.025, 4]])
    assert cells["growth_rate"].values == pytest.approx([-0.52, 0.355], abs=1e-3)
