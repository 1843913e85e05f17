"""Simulating some of a unit's cells."""

from pathlib import Path

from epiphase.measure.batches import Progress
from epiphase.measure.cells import measure
from epiphase.measure.trajectories import trace
from epiphase.model.core import Columns, Values, count_cells, take
from epiphase.study import adaptive
from epiphase.study.store import joined, packed, read_chunks
from epiphase.study.unit import Unit

_BATCH = 1024  # cells measured at once


def simulate_scenario(unit: Unit, threads: int, progress: Progress) -> Columns:
    kept = unit.study.sample_paths
    found = trace(unit.model, unit.values(), unit.settings(threads), kept, unit.orders, progress)
    return found.columns | packed(found.arrays)


def simulate_cells(unit: Unit, values: Values, threads: int, progress: Progress) -> Columns:
    count, settings, parts = count_cells(values), unit.settings(threads), []
    for first in range(0, count, _BATCH):
        some = take(values, slice(first, first + _BATCH))

        def report(share: float, first: int = first) -> None:
            progress((first + share * min(_BATCH, count - first)) / count)

        parts.append(measure(unit.model, some, settings, unit.orders, report))
    return joined(parts)


def refine_cells(
    unit: Unit,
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
    places = adaptive.next_cells(unit, coarse, refined, level)[share]
    if not len(places):
        return {}
    values = adaptive.lattice_cells(unit, places)[1]
    return simulate_cells(unit, values, threads, progress) | {adaptive.PLACE: places}
