"""A model, a study and its results from release 0.1.0 (commit 63c35d9). See `record.py`."""

import contextlib
import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import jobs_in, run

from epiphase.files.document import read_document
from epiphase.files.results import open_dataset
from epiphase.jobs import main
from epiphase.model.load import restore_model
from epiphase.plan.cache import load_plan
from epiphase.study.schema import StudySection
from epiphase.study.source import merged

HERE = Path(__file__).parent
STUDIES = ["map", "table", "scenario"]


def unpack(folder):
    shutil.copytree(HERE / "project", folder, dirs_exist_ok=True)
    with tarfile.open(HERE / "results.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("old")) / "results"


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    """Every job, run over the old results. One study has lost its old chunks."""
    folder = unpack(tmp_path_factory.mktemp("new"))
    shutil.rmtree(folder / "results/table/sirs/chunks")
    with contextlib.chdir(folder):
        for job in load_plan(merged([read_document(folder / "study.yaml")])).jobs():
            assert main(job.kind, job.task, job.output) == 0
    return folder / "results"


def files(folder, pattern="*.*"):
    found = [file.relative_to(folder) for file in folder.rglob(pattern)]
    assert found
    return set(found)


def datasets(study, *folders):
    return [xr.load_dataset(folder / study / "sirs/dataset.nc") for folder in folders]


@pytest.mark.parametrize("study", STUDIES)
def test_the_old_files_open_whole(study, old):
    with open_dataset(old / study / "sirs/dataset.nc") as dataset:
        dataset.load()
    cells = pd.read_parquet(old / study / "sirs/cells.parquet")
    assert cells["growth_rate"].tolist() == dataset["growth_rate"].values.ravel().tolist()
    assert restore_model(json.loads(dataset.attrs["model"])).compartments == ("S", "I", "R")
    assert StudySection.model_validate(json.loads(dataset.attrs["study"])).seed == 3


def test_snakemake_remakes_all_of_an_old_folder_with_or_without_its_chunks(tmp_path):
    shutil.rmtree(unpack(tmp_path) / "results/table/sirs/chunks")
    planned = " ".join(jobs_in(run(tmp_path, "--dry-run")))
    for name in ("chunks/", "dataset.nc", "phase.png"):
        assert all(f"results/{study}/sirs/{name}" in planned for study in STUDIES)
    assert "results/summary/provenance.json" in planned


def test_every_old_file_is_made_again_and_no_old_chunk_stays(old, new):
    assert files(old) - files(new) == files(old, "*.npz")


def test_every_old_column_is_still_there(old, new):
    for pattern, read in (("*.csv", pd.read_csv), ("*.parquet", pd.read_parquet)):
        for name in files(old, pattern):
            before, after = read(old / name), read(new / name)
            assert set(before.columns) <= set(after.columns), name
            assert before.attrs.keys() <= after.attrs.keys(), name
            assert before.empty == after.empty, name


def holds(whole, part):
    """Whether nested data have all that `part` has, and perhaps more keys."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], part[key]) for key in part)
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def test_provenance_has_its_old_keys(old, new):
    before, after = (json.loads((x / "summary/provenance.json").read_text()) for x in (old, new))
    assert before.pop("versions").keys() <= after["versions"].keys()
    assert holds(after, before)


@pytest.mark.parametrize("study", STUDIES)
def test_every_old_variable_and_attribute_is_still_there(study, old, new):
    before, after = datasets(study, old, new)
    for name, variable in before.variables.items():
        assert (after[name].dims, after[name].dtype.kind) == (variable.dims, variable.dtype.kind)
        assert holds(after[name].attrs, variable.attrs), name
    assert before.attrs.keys() <= after.attrs.keys()
    for name in ("model", "study", "claims"):
        assert holds(json.loads(after.attrs[name]), json.loads(before.attrs[name])), name


@pytest.mark.parametrize("study", STUDIES)
def test_old_values_agree_within_their_errors(study, old, new):
    before, after = datasets(study, old, new)

    def within(name, error):
        assert (abs(after[name] - before[name]) <= 4 * error).all(), name

    for name in map(str, before.data_vars):
        if name.startswith(("outcome", "holds_", "contradicted_", "control_status")):
            assert (after[name] == before[name]).all(), name
        elif name == "r0" or name.endswith("_theory"):
            np.testing.assert_allclose(after[name], before[name], rtol=1e-6, err_msg=name)
        elif f"{name}_se" in before:
            within(name, np.hypot(before[f"{name}_se"], after[f"{name}_se"]))
    assert (after["p_extinct_low"] <= before["p_extinct_high"]).all()
    assert (before["p_extinct_low"] <= after["p_extinct_high"]).all()
    if study == "scenario":
        within("cost", before["cost_error"] + after["cost_error"])
        variance = (before["variance"] + after["variance"]) / before["paths"]
        within("mean", np.sqrt(variance) + 1e-15)  # at t = 0 there is only rounding


def test_the_old_boundary_agrees_within_its_errors(old, new):
    before, after = (pd.read_csv(folder / "map/sirs/boundary.csv") for folder in (old, new))
    assert len(before) == len(after) == 3
    error = np.hypot(before["boundary_se"], after["boundary_se"])
    assert (abs(after["R0"] - before["R0"]) <= 4 * error).all()
