"""What an experiment will cost, and its division into jobs. Estimates are for a recent x86 core."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epiphase import limits
from epiphase.control.equations import control_of, relevant_states
from epiphase.control.forcing import forcing_mesh
from epiphase.engine.history import numbers_per_path
from epiphase.errors import InputError
from epiphase.measure.batches import SPAN
from epiphase.measure.first_steps import expected_steps
from epiphase.measure.time_scales import find_time_scales
from epiphase.model.core import Array, Index, take
from epiphase.model.structure import by_case, depends_on_time
from epiphase.model.terms import Drift
from epiphase.plan.records import Resources
from epiphase.study.experiment import Experiment

START_SECONDS = 1.5  # for a job to import what it needs
_CHUNK_SECONDS = 10.0  # the length of a job that is aimed at
_MOST_CHUNKS = 1000  # Snakemake takes over a second to plan each thousand jobs
_SAMPLED_CELLS = 2000
_SAMPLED_CONTROL_CELLS = 9
_BASE_MEGABYTES = 600


def cell_seconds(experiment: Experiment) -> Array:
    """For each cell, from a sample of them. Work past the limits is refused."""
    study, model = experiment.study, experiment.model
    if study.dt and study.horizon / study.dt > limits.STEPS:
        raise InputError(f"horizon/dt is past the limit of {limits.STEPS:.0e} steps. Lengthen dt.")
    if study.precision and not model.infected:
        raise InputError(
            f"`precision` is that of p_extinct, and {model.name} has no infected compartment. "
            "Name one under `infected`, or give `paths` alone."
        )
    if not experiment.axes and study.paths > limits.SCENARIO_PATHS:
        raise InputError(
            f"more than {limits.SCENARIO_PATHS:,} paths are past the limit for keeping each one's "
            "end. Use fewer, or a study with a grid of one cell."
        )
    sampled = _sampled(experiment)
    expected = expected_steps(model, experiment.values(sampled), experiment.settings())
    work = np.interp(np.arange(experiment.count), sampled, expected["path_steps"])
    steps = max(expected["steps"].max(), expected["probe_steps"].max())
    if steps > limits.STEPS or work.sum() > limits.PATH_STEPS:
        raise InputError(
            f"{model.name} needs about {steps:.0e} steps a path and {work.sum():.0e} path-steps in "
            f"all, past the limit of {limits.STEPS:.0e} or {limits.PATH_STEPS:.0e}. Shorten the "
            "horizon, use fewer paths or cells, or check the size of the rates and the noise."
        )
    nanoseconds = 1.0 + sum(0.5 if type(term) is Drift else 1.5 for term in model.terms)
    return 1e-9 * nanoseconds * work + 5e-4 + 0.02 * bool(experiment.orders)


def divide(seconds: Array, size: int | None) -> list[slice]:
    """Runs of cells of about equal cost, or of `size` cells."""
    if size:
        starts = np.arange(0, len(seconds), size)
    else:
        spent_before = np.cumsum(seconds) - seconds
        count = min(math.ceil(seconds.sum() / _CHUNK_SECONDS), _MOST_CHUNKS)
        starts = np.unique(np.searchsorted(spent_before, np.arange(count) * seconds.sum() / count))
    bounds = [*starts[starts < len(seconds)].tolist(), len(seconds)]
    return [slice(start, stop) for start, stop in pairwise(bounds)]


def simulation_resources(experiment: Experiment, seconds: float, cells: int) -> Resources:
    """Threads are for a job that is long although it has few cells."""
    size, paths = len(experiment.model.compartments), experiment.study.paths
    at_once = experiment.settings().typical_paths
    threads = min(math.ceil(at_once / SPAN), math.ceil(2 * seconds / cells / _CHUNK_SECONDS), 64)
    path_ends = 0 if experiment.axes else 40e-6 * (size + 2) * paths  # a scenario keeps them all
    columns = cells * _cell_megabytes(experiment)
    megabytes = _BASE_MEGABYTES + 100 * (threads - 1) + path_ends + columns
    megabytes += threads * _history_megabytes(experiment, min(at_once, SPAN))
    return Resources(START_SECONDS + seconds, megabytes, threads)


def _history_megabytes(experiment: Experiment, paths: int) -> float:
    """A delay's past is large only at a short `dt`. While it grows, two copies of it are held."""
    study = experiment.study
    if not (experiment.model.delays and study.dt):
        return 0.0
    numbers = numbers_per_path(experiment.model, experiment.values(_sampled(experiment)), study.dt)
    of_whole_run = (len(experiment.model.delays) + 1) * study.horizon / study.dt
    return 2 * 8e-6 * paths * float(min(numbers.max(), of_whole_run))


def _sampled(experiment: Experiment, cells: int = _SAMPLED_CELLS) -> Index:
    return np.unique(np.linspace(0, experiment.count - 1, cells).astype(int))


@dataclass(frozen=True)
class ControlLoad:
    cell_seconds: Array
    setup_seconds: float
    """Once a job, to build the programs that all its cells share."""
    megabytes: float


def control_load(experiment: Experiment) -> ControlLoad:
    """From the size of the model, and the meshes that a sample of cells will need.

    The constants are fitted to the measurements that `benchmarks/control.py` repeats.
    """
    model, section = experiment.model, experiment.study.control
    assert section
    sampled = _sampled(experiment, _SAMPLED_CONTROL_CELLS)
    values = experiment.values(sampled)
    cells = [take(values, np.array([cell])) for cell in range(len(sampled))]
    forcing = np.array([len(forcing_mesh(model, cell, section.horizon)) - 1 for cell in cells])
    rate = by_case(
        lambda case, some: {"rate": find_time_scales(case, some).start_rate}, model, values
    )
    # The horizon in units of the model's own time, and the finest mesh that collocation will try.
    length = np.nan_to_num(rate["rate"] * section.horizon, nan=1.0)
    accuracy = (1e-6 / section.tolerance) ** 0.2
    intervals = np.clip(accuracy * (30 + 4 * np.sqrt(length) + 5 * forcing), 28, 1024)
    unknowns = intervals * (len(relevant_states(model, False)) + len(control_of(model).levers))

    collocates = section.method == "collocation" or section.cross_check
    sweeps = section.method == "sweep" or section.cross_check
    seconds = collocates * 3e-4 * unknowns + sweeps * (0.1 + np.minimum(6e-3 * length, 20))
    setup = collocates * 1.5e-3 * unknowns.max()
    megabytes = _BASE_MEGABYTES + collocates * 0.15 * unknowns.max()
    if section.stochastic:
        # A grid's nodes and its steps both grow with the horizon, until its budget is spent.
        states = len(relevant_states(model, True))
        grids = 0 if states > 2 else np.minimum(0.4 * states * (1 + length / 10) ** 1.25, 120)
        path_steps = 3 * (section.paths + 768) * np.maximum(200, 8 * length + 4 * forcing)
        seconds = seconds + 0.5 + grids + 1e-8 * path_steps
        setup, megabytes = setup + 5, megabytes + 400
    return ControlLoad(np.interp(np.arange(experiment.count), sampled, seconds), setup, megabytes)


def control_resources(load: ControlLoad, cells: slice) -> Resources:
    seconds = 2 * START_SECONDS + load.setup_seconds + load.cell_seconds[cells].sum()
    return Resources(float(seconds), float(load.megabytes))


def refined_cells(experiment: Experiment, level: int) -> int:
    """About how many cells an adaptive round adds.

    They lie along the boundary, which has one dimension fewer than the grid.
    """
    dimensions = len(experiment.axes)
    points_on_an_axis = experiment.count ** (1 / dimensions) * 2**level
    return math.ceil(6 * points_on_an_axis ** (dimensions - 1))


def aggregate_resources(experiment: Experiment) -> Resources:
    """Theory is quick for one infected compartment and constant rates, and slower otherwise."""
    quick = len(experiment.model.infected) <= 1 and not depends_on_time(experiment.model)
    return _holding_all_cells(experiment, (1e-4 if quick else 1e-2) * experiment.count)


def plot_resources(experiment: Experiment, figures: int) -> Resources:
    """About a second for each figure."""
    return _holding_all_cells(experiment, figures + 2e-5 * experiment.count)


def _holding_all_cells(experiment: Experiment, seconds: float) -> Resources:
    size, paths = len(experiment.model.compartments), experiment.study.paths
    path_ends = 0 if experiment.axes else 60e-6 * (size + 2) * paths
    megabytes = _BASE_MEGABYTES + path_ends + experiment.count * _cell_megabytes(experiment)
    return Resources(START_SECONDS + seconds, megabytes)


def _cell_megabytes(experiment: Experiment) -> float:
    return 1e-6 * (1000 + 40 * len(experiment.model.compartments) ** 2)
