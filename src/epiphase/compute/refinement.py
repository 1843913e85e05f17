"""Simulating the cells that a round of an adaptive study adds."""

from pathlib import Path

from epiphase.compute.simulation import simulate_cells
from epiphase.measure.batches import Progress
from epiphase.model.core import Columns
from epiphase.study import adaptive
from epiphase.study.chunks import read_chunks
from epiphase.study.experiment import Experiment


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
