"""Simulating some of an experiment's cells."""

from pathlib import Path

from epiphase.measure.batches import Progress
from epiphase.measure.cells import measure
from epiphase.measure.trajectories import trace
from epiphase.model.core import Columns, Values, count_cells, take
from epiphase.study import adaptive
from epiphase.study.chunks import joined, packed, read_chunks
from epiphase.study.experiment import Experiment

_BATCH = 1024  # cells measured at once


def simulate_scenario(experiment: Experiment, threads: int, progress: Progress) -> Columns:
    kept = experiment.study.sample_paths
    found = trace(
        experiment.model,
        experiment.values(),
        experiment.settings(threads),
        kept,
        experiment.orders,
        progress,
    )
    return found.columns | packed(found.arrays)


def simulate_cells(
    experiment: Experiment, values: Values, threads: int, progress: Progress
) -> Columns:
    count, settings, parts = count_cells(values), experiment.settings(threads), []
    for first in range(0, count, _BATCH):
        some = take(values, slice(first, first + _BATCH))

        def report(share: float, first: int = first) -> None:
            progress((first + share * min(_BATCH, count - first)) / count)

        parts.append(measure(experiment.model, some, settings, experiment.orders, report))
    return joined(parts)


def refine_cells(
    experiment: Experiment,
    folder: Path,
    earlier: list[str],
    level: int,
    share: slice,
    threads: int,
    progress: Progress,
) -> Columns:
    """A share of the cells that an adaptive round adds to the `earlier` chunks."""
    coarse = read_chunks(folder, [name for name in earlier if "-round" not in name])
    refined = read_chunks(folder, [name for name in earlier if "-round" in name])
    places = adaptive.next_cells(experiment, coarse, refined, level)[share]
    if not len(places):
        return {}
    values = adaptive.lattice_cells(experiment, places)[1]
    return simulate_cells(experiment, values, threads, progress) | {adaptive.PLACE: places}
