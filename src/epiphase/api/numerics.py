"""One model at one set of values, outside the workflow and with the same results as in it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epiphase.aggregate.dataset import complete, to_dataset
from epiphase.api.models import load_model
from epiphase.compute.simulation import simulate_scenario
from epiphase.control.equations import control_of
from epiphase.engine.kernel import build_kernel
from epiphase.errors import InputError
from epiphase.files.document import Document
from epiphase.files.schema import validate
from epiphase.measure.batches import Progress, silent
from epiphase.model import load
from epiphase.model.core import NOISE, Model
from epiphase.plan.cost import cell_seconds
from epiphase.study.chunks import unpacked
from epiphase.study.experiment import Experiment
from epiphase.study.schema import StudySection


class _Default(int):
    """A default that can be told from the same number when a caller gives it."""


_DEFAULT_PATHS = _Default(1000)


def _scenario(model: Model, **options: Any) -> Experiment:
    study = validate(StudySection, Document({"models": [model.name], **options}, "options"))
    return Experiment("scenario", study, model, {}, {NOISE.name: np.ones(1)})


def simulate_model(
    model: str | Path | Model,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    *,
    paths: int = _DEFAULT_PATHS,
    precision: float | None = None,
    horizon: float = 200.0,
    dt: float | None = None,
    seed: int = 0,
    extinction_level: float | None = None,
    sample_paths: int = 5,
    cores: int = 1,
    progress: Progress = silent,
) -> xr.Dataset:
    """An ensemble from `initial`. `progress` is called with the share that is done.

    With a `precision`, the half-width of the interval of `p_extinct`, it takes the paths and the
    step that this needs. `paths` is then the most that it may take, if given.
    """
    run = {"paths": None if paths is _DEFAULT_PATHS else paths, "precision": precision}
    run |= {"horizon": horizon, "dt": dt, "seed": seed, "sample_paths": sample_paths}
    experiment = _scenario(
        load_model(model, parameters, initial), extinction_level=extinction_level, **run
    )
    if (experiment.study.dt or 0) > experiment.study.horizon:
        raise InputError("is longer than the horizon. Shorten it.", "options, dt")
    cell_seconds(experiment)  # refuses work that is past the limits
    measured, arrays = unpacked(simulate_scenario(experiment, cores, progress))
    return to_dataset(experiment, complete(experiment, experiment.values(), measured), arrays)


def solve_control(
    model: str | Path | Model,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    *,
    horizon: float,
    stochastic: bool = False,
    method: str = "collocation",
    cross_check: bool = False,
    tolerance: float = 1e-6,
    paths: int = 4000,
    seed: int = 0,
) -> xr.Dataset:
    """The optimal schedule; if `stochastic`, the feedback policy too, and both on an ensemble."""
    from epiphase.compute.control import control_cells  # CasADi and SciPy are slow to import

    model = load_model(model, parameters, initial)
    control_of(model)
    section = {"horizon": horizon, "stochastic": stochastic, "method": method, "paths": paths}
    section |= {"cross_check": cross_check, "tolerance": tolerance}
    experiment = _scenario(model, control=section, seed=seed)
    columns, arrays = unpacked(control_cells(experiment, slice(None), 1, silent))
    return to_dataset(experiment, columns, arrays).rename(control_time="time")


def kernel_source(model: str | Path | Model) -> str:
    """The Python that numba compiles for one step of this model."""
    return build_kernel(load.load_model(model)).source
