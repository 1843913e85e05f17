"""Simulating some of an experiment's cells."""

from epiphase.measure.batches import Progress
from epiphase.measure.cells import measure
from epiphase.measure.trajectories import trace
from epiphase.model.core import Columns, Values, count_cells, take
from epiphase.study.chunks import joined, packed
from epiphase.study.experiment import Experiment

BATCH = 1024  # cells measured at once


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
    for first in range(0, count, BATCH):
        some = take(values, slice(first, first + BATCH))

        def report(share: float, first: int = first) -> None:
            progress((first + share * min(BATCH, count - first)) / count)

        parts.append(measure(experiment.model, some, settings, experiment.orders, report))
    return joined(parts)
