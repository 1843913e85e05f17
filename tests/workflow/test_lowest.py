"""On the oldest dependencies that pyproject.toml allows: `make test-lowest`."""

import tomllib
from importlib.metadata import version

import openpyxl
import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from support import ROOT, STUDY, command, results, run, write_study

pytestmark = pytest.mark.lowest

# Between them, these studies use every dependency.
STUDIES = (
    STUDY
    + """\
    chunk_size: 3
    adaptive: {levels: 1}
  workbook:
    models: [sis.yaml]
    cells: cells.xlsx
    paths: 50
    horizon: 20
  scenario:
    models: [sir_general_incidence]
    parameters: {sigma: 0.6}
    paths: 100
    horizon: 10
    control: {horizon: 2, stochastic: true, cross_check: true, paths: 100}
figures: {dpi: 40}
"""
)


def test_each_lower_bound_is_the_version_that_is_installed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    bounds = {
        requirement.name: Version(clause.version)
        for requirement in map(Requirement, project["dependencies"])
        for clause in requirement.specifier
        if clause.operator == ">="
    }
    assert {name: Version(version(name)) for name in bounds} == bounds


def test_a_small_study_of_each_kind_and_its_report(tmp_path):
    write_study(tmp_path, STUDIES)
    book = openpyxl.Workbook()
    for row in (["beta", "sigma"], [0.5, 0], [3, 0]):
        book.active.append(row)
    book.save(tmp_path / "cells.xlsx")
    printed = command("epiphase", "run", "study.yaml", "--cores", 2, folder=tmp_path)
    assert "Running" in printed and printed.rstrip().endswith("results/report.html")
    assert "<math" in (tmp_path / "results/report.html").read_text()
    assert results(tmp_path)["outcome"].sel(noise=0).values.tolist() == [
        "extinct",
        "persistent",
        "persistent",
    ]
    cells = pd.read_parquet(tmp_path / "results/workbook/sis/cells.parquet")
    assert cells["outcome"].tolist() == ["extinct", "persistent"]
    assert (tmp_path / "results/scenario/sir_general_incidence/policy.png").exists()
    assert "Nothing to be done" in run(tmp_path)
    run(tmp_path, "--report", "report.html")
    assert "Paths: 100" in (tmp_path / "report.html").read_text()


def test_the_commands(tmp_path):
    (tmp_path / "sis.yaml").write_bytes(
        "# Modèle étudié\n".encode("cp1252") + (ROOT / "config/examples/sis.yaml").read_bytes()
    )
    assert "--resume" in command("epiphase", "run", "--help", folder=tmp_path)
    assert "R0 = beta/gamma = 3" in command("epiphase", "analyze", "sis.yaml", folder=tmp_path)
    simulated = command("epiphase", "simulate", "sis.yaml", "--paths", 100, folder=tmp_path)
    assert "outcome: persistent" in simulated
