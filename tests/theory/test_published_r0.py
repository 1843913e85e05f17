"""A model's own formula for R0."""

import numpy as np
import pandas as pd
import pytest
from one_study import experiment_of
from support import ROOT, SIS, results

import epiphase
from epiphase import InputError
from epiphase.report.phase import phase_figure
from epiphase.report.style import Style
from epiphase.theory.growth import derive

HIV = """\
name: hiv
compartments: [T, I, V]
infected: [I, V]
parameters: {lambda: 1e4, d: 0.01, k: 2.4e-8, delta: 1, p: 3000, c: 23}
initial: {T: 1e6, I: 0, V: 1e-3}
flows:
  - {to: T, rate: lambda - d*T}
  - {from: T, to: I, rate: k*T*V}
  - {from: I, rate: delta*I}
  - {to: V, rate: p*I}
  - {from: V, rate: c*V}
"""
CHOLERA = (ROOT / "tests/cases/verdicts/cholera.yaml").read_text()


def analysis_of(folder, text, r0):
    (folder / "model.yaml").write_text(f"{text}r0: {r0}\n")
    return epiphase.analyze_model(folder / "model.yaml")


def test_the_published_square_is_used_and_passes(tmp_path):
    analysis = analysis_of(tmp_path, HIV, "k*p*T_free/(c*delta)")
    assert analysis.r0 == pytest.approx(72 / 23)
    assert analysis.r0_next_generation == pytest.approx(np.sqrt(72 / 23))
    assert "R0 = T_free*k*p/(c*delta) = 3.13043\n" in analysis.to_text()
    assert "cross 1 together" in analysis.notes["r0"]


@pytest.mark.parametrize(
    ("r0", "example"),
    [
        ("k*p*T_free/(c*(delta + d))", "at k = 7.66667e-09 that one is 1, and `r0` is 0.990099"),
        ("c*delta/(k*p*T_free)", "that one is 1.769303, and `r0` is 0.3194444"),
        ("sqrt(1 - k*p*T_free/c)", "`r0` is"),
    ],
)
def test_a_wrong_formula_is_reported(tmp_path, r0, example):
    analysis = analysis_of(tmp_path, HIV, r0)
    assert "DOES NOT CROSS 1" in analysis.to_text()
    assert example in analysis.notes["r0"]


def test_a_formula_in_the_state_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 12, r0: depends on T.*_free"):
        analysis_of(tmp_path, HIV, "k*p*T/c")


def test_an_axis_is_in_the_papers_r0(tmp_path):
    model = f"{CHOLERA}r0: a*e*H/(K*m*(r + n))\n"
    experiment = experiment_of(tmp_path, model, "grid: {R0: [0.25, 1, 9], r: [0.3]}")
    derived = derive(experiment.model, experiment.values())
    assert derived["r0"] == pytest.approx([0.25, 1, 9])
    assert derived["r0_next_generation"] == pytest.approx([0.5, 1, 3])
    assert not derived["r0_disagrees"].any()
    assert epiphase.check_study(tmp_path / "study.yaml").notes == ()


def test_a_wrong_formula_accuses_nobody(in_process, tmp_path):
    """At beta = 3 both numbers are above 1, and yet the lost factor alone makes the claim hold."""
    claims = """\
claims:
  by_name: {when: R0 < 1 + sigma^2/(2*gamma), predicts: extinction}
  written_out: {when: R < 1 + sigma^2/(2*gamma), where: {R: beta/(2*gamma)}, predicts: extinction}
"""
    text = SIS.partition("claims:")[0] + claims
    judged = analysis_of(tmp_path, text, "beta/(2*gamma)").claims
    assert [claim["contradicted"] for claim in judged.values()] == [False, True]
    assert "`r0`" in judged["by_name"]["undecided"]

    study = "studies: {map: {models: model.yaml, grid: {beta: [0.5, 3]}, paths: 50, horizon: 20}}"
    (tmp_path / "study.yaml").write_text(study)
    (note,) = epiphase.check_study(tmp_path / "study.yaml").notes
    assert "DOES NOT CROSS 1 where the next-generation R0 does in 2 of 2 cells" in note
    dataset = results(in_process(study))
    assert dataset["r0"].values.tolist() == [0.25, 1.5]
    assert dataset["r0_disagrees"].all()
    assert dataset["contradicted_written_out"].values.tolist() == [False, True]
    assert not dataset["contradicted_by_name"].any()
    boundary = pd.read_csv(tmp_path / "results/map/sis/boundary.csv")
    assert "wrong threshold in 2 cells" in phase_figure(dataset, boundary, Style()).get_suptitle()
