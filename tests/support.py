"""What several test files share: reference values, small models, and real runs."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr

from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping
from epiphase.files.document import Document, read_document
from epiphase.measure.growth import measure_growth
from epiphase.measure.setup import Setup
from epiphase.model.build import build_model
from epiphase.model.load import load_model

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "config" / "examples"
REFERENCE = json.loads((ROOT / "tests" / "reference.json").read_text())
NOISE_EXPECTED = json.loads((ROOT / "tests" / "cases" / "noise" / "expected.json").read_text())
BIN = Path(sys.executable).parent
SIS = (EXAMPLES / "sis.yaml").read_text()
STUDY = """\
studies:
  map:
    models: [sis.yaml]
    grid:
      R0: [0.5, 2, 3]
      noise: [0, 1.5]
    paths: 100
    horizon: 20
"""


def make_model(**sections):
    """A model from the keys of a model file."""
    return build_model(Document({"name": "test", **sections}, "test.yaml"))


def example(name, **parameters):
    return load_model(EXAMPLES / f"{name}.yaml", parameters)


def case(name, initial=None, **parameters):
    """A model on which a plausible method gives a confident wrong answer."""
    return load_model(ROOT / "tests" / "cases" / "verdicts" / f"{name}.yaml", parameters, initial)


def noise_case(name, initial=None, **parameters):
    """A model with an environment, regimes, jumps or a delay. See NOISE_EXPECTED."""
    return load_model(ROOT / "tests" / "cases" / "noise" / f"{name}.yaml", parameters, initial)


def model_of(case):
    """The model of a reference case."""
    return load_model(case["model"], case.get("parameters"), case.get("initial"))


def scenario(name):
    """The model of a default scenario."""
    study = read_document(ROOT / "config" / "config.yaml").data["studies"][name]
    return load_model(study["models"][0], study.get("parameters"), study.get("initial"))


WIENERS = make_model(
    compartments=["X", "Y"],
    initial={"X": 0, "Y": 0},
    flows=[{"to": "X", "noise": {"A": 1}}, {"to": "Y", "noise": {"B": 1}}],
)


def measure_growth_alone(model, values, settings):
    return measure_growth(Setup.of(model, values, settings))


def increments(paths, steps, seed=0, level=0):
    """[step, process, path], from a model whose state is its two Wiener processes."""
    ensemble = Ensemble(build_kernel(WIENERS), WIENERS.values(), paths, seed, Stepping(1.0, level))
    states = []
    for step in range(steps + 1):
        ensemble.advance(step)
        states.append(ensemble.state()[0])
    return np.diff(states, axis=0)


def command(*words, folder, status=0, **options):
    """Run a program of this environment, and return all that it printed."""
    environment = (
        os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | options.pop("env", {})
    )
    done = subprocess.run(
        list(map(str, words)),
        cwd=folder,
        env=environment,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        **options,
    )
    assert status is None or done.returncode == status, done.stdout
    return done.stdout


def write_study(folder, study=STUDY, model=SIS):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "sis.yaml").write_text(model)
    (folder / "study.yaml").write_text(study)
    return folder


def run(folder, *options, **more):
    """With Snakemake's own log, which names the jobs."""
    return command("epiphase", "run", "study.yaml", "--show-log", *options, folder=folder, **more)


def jobs_in(output):
    """The outputs of the jobs that a run started."""
    return re.findall(r"^\s*output: ([^,\n]+)", output, re.MULTILINE)


def results(folder, unit="map/sis"):
    return xr.load_dataset(folder / "results" / unit / "dataset.nc")
