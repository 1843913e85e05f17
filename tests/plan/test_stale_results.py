"""A rerun equals a fresh run, in the cases that once kept old results without a word."""

import json
import os
import shutil
import time
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from support import SIS, STUDY, results, write_study

from epiphase.files import versions
from epiphase.files.document import parse_document
from epiphase.jobs import main
from epiphase.plan import cache
from epiphase.plan.snakefile import mark_outdated_jobs, plan_for_snakemake, report_provenance
from epiphase.study.source import merged


@pytest.fixture(autouse=True)
def in_a_project(tmp_path, monkeypatch):
    monkeypatch.chdir(write_study(tmp_path / "project"))


def plan_of(study):
    return cache.load_plan(merged([parse_document(study, str(Path("study.yaml").absolute()))]))


def rerun(study):
    """Run what the workflow would without .snakemake, apart from figures. Return those jobs."""
    plan = plan_of(study)
    outdated = mark_outdated_jobs(plan)
    due = [job for job in plan.jobs() if job in outdated or not Path(job.output).exists()]
    due = [job for job in due if job.kind not in ("plot", "compare", "page")]
    for job in due:
        assert main(job.kind, job.task, job.output) == 0
    return [job.kind for job in due]


def test_an_adaptive_study_whose_axis_becomes_logarithmic_with_the_same_ends():
    study = (
        "studies: {map: {models: sis.yaml, paths: 50, horizon: 20, noise: 0.2, "
        "adaptive: {levels: 3, doublings: 0}, grid: {beta: AXIS}}}"
    )
    logarithmic = study.replace("AXIS", "{from: 0.1, to: 10, points: 2, scale: log}")
    rerun(study.replace("AXIS", "[0.1, 10]"))
    rerun(logarithmic)
    Path("results").rename("rerun")
    rerun(logarithmic)
    again, fresh = (
        pd.read_parquet(f"{top}/map/sis/refined.parquet") for top in ("rerun", "results")
    )
    pd.testing.assert_frame_equal(again, fresh, check_exact=True)
    # λ = beta - gamma - (0.2 sigma)²/2
    assert pd.read_csv("rerun/map/sis/boundary.csv")["beta"].item() == pytest.approx(1.03, abs=0.05)


@pytest.mark.parametrize("edited", ["sis.yaml", "cells.csv"])
def test_a_copied_project_that_uses_the_workflow_as_a_module_reads_its_own_files(edited):
    def chunks():
        config = {"studies": {"map": {"models": ["sis.yaml"], "cells": "cells.csv"}}}
        return list(plan_for_snakemake(config, [], {}, "").studies["map"]["sis"].chunks)

    Path("cells.csv").write_text("beta\n1.2\n")
    original = chunks()
    os.chdir(shutil.copytree(".", "../copy"))
    assert chunks() == original
    Path(edited).write_text(Path(edited).read_text().replace("1.2", "1.3"))
    assert chunks() != original


def test_a_claim_is_edited_and_put_back_when_only_the_results_were_kept():
    rerun(STUDY)
    first = results(Path())
    shutil.rmtree(".epiphase")
    assert rerun(STUDY) == []
    write_study(Path(), STUDY, SIS.replace("R0 < 1", "R0 < 2.5"))
    assert rerun(STUDY) == ["aggregate", "summarise"]
    assert results(Path())["holds_classical"].sum() == 2 * first["holds_classical"].sum() == 4
    write_study(Path())
    assert rerun(STUDY) == ["aggregate", "summarise"]
    xr.testing.assert_identical(results(Path()), first)


def test_a_job_that_fails_halfway_leaves_no_receipt():
    rerun(STUDY)
    job = plan_of(STUDY.replace("paths: 100", "paths: 99")).studies["map"]["sis"].aggregate
    assert main(job.kind, job.task, job.output) == 2  # its chunks are missing
    assert rerun(STUDY) == ["aggregate"]


def test_an_outdated_file_from_the_future_is_an_error(capsys):
    rerun(STUDY)
    os.utime("results/map/sis/dataset.nc", (time.time() + 3600,) * 2)
    with pytest.raises(SystemExit):
        rerun(STUDY + "    confidence: 0.9\n")
    assert "dataset.nc: is out of date, but is dated in the future" in capsys.readouterr().err


def test_provenance_gives_the_versions_of_the_runs_that_made_the_data(monkeypatch):
    def provenance():
        return json.loads(Path("results/summary/provenance.json").read_text())

    study, now = STUDY + "    chunk_size: 3\n", versions.running_versions()
    with monkeypatch.context() as earlier:
        earlier.setattr(versions.platform, "python_version", lambda: "3.0.1")
        rerun(study)
    study += "figures: {dpi: 40}\n"
    assert rerun(study) == ["summarise"]
    then = now | {"python": "3.0.1"}
    assert provenance()["versions"] == report_provenance(plan_of(study))["versions"] == then

    next(Path("results/map/sis/chunks").iterdir()).unlink()
    assert rerun(study.replace("paths:", "confidence: 0.9\n    paths:")).count("simulate") == 1
    assert provenance()["versions"]["python"] == f"3.0.1, {now['python']}"
    assert {run["versions"]["python"]: run["made"] for run in provenance()["runs"]} == {
        "3.0.1": ["map/sis/chunks"],
        now["python"]: ["map/sis/chunks", "map/sis/dataset.nc"],
    }


def test_a_kept_plan_is_dropped_when_a_library_changes(monkeypatch):
    first = plan_of(STUDY)
    monkeypatch.setattr("epiphase.plan.planner.make_plan", lambda *_: pytest.fail("planned anew"))
    assert plan_of(STUDY) == first
    monkeypatch.setattr(cache, "library_version", lambda name: "99")
    with pytest.raises(pytest.fail.Exception, match="planned anew"):
        plan_of(STUDY)


def test_a_comparison_that_is_no_longer_drawn_is_removed():
    rerun(STUDY)
    Path("results/map/comparison.png").touch()
    rerun(STUDY + "    description: Now with one model\n")
    assert not Path("results/map/comparison.png").exists()
