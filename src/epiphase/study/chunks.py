"""Simulating some of a unit's cells."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from epiphase.model.core import Columns, Values, count_cells, take
from epiphase.simulate.measure import measure, measure_growth_alone
from epiphase.simulate.settings import Progress, Settings
from epiphase.simulate.statistics import z_score
from epiphase.simulate.trajectories import trace
from epiphase.study import adaptive
from epiphase.study.outcomes import sure_sign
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
        if unit.study.adaptive:
            _add_paths(unit, some, settings, parts[-1])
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


def _add_paths(unit: Unit, values: Values, settings: Settings, columns: Columns) -> None:
    """Double the paths of undecided cells while that helps.

    Stopping at the first sure look would overstate the confidence. So each look gets an equal
    share of the risk (Bonferroni), and `growth_rate_se` is widened to match.
    """
    assert unit.study.adaptive
    confidence, looks = unit.study.confidence, unit.study.adaptive.doublings + 1
    widening = z_score(1 - (1 - confidence) / looks) / z_score(confidence)
    rate, se = columns["growth_rate"], columns["growth_rate_se"]
    se *= widening
    columns["growth_rate_paths"] = paths = np.full(len(rate), settings.paths)
    cells = np.arange(len(rate))
    for look in range(1, looks):
        cells = cells[sure_sign(rate[cells], se[cells], confidence) == 0]
        if not len(cells):
            break
        more = replace(settings, paths=settings.paths << look)
        again, before = measure_growth_alone(unit.model, take(values, cells), more), se[cells]
        rate[cells], se[cells] = again["growth_rate"], widening * again["growth_rate_se"]
        paths[cells] = more.paths
        cells = cells[se[cells] < 0.95 * before]
