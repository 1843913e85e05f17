"""A few times, with weights, that average a coefficient which jumps within its period.

Equally spaced times would miss a campaign of ten days a year, or count it as an eighth of the year.
So the period is cut at its switching times, and the stretches on which all conditions agree are
pooled. Each pool gets at least one time, and a weight that is its exact share of the period.
"""

import numpy as np

from epiphase.model import structure
from epiphase.model.core import TIME, Array, Model, Values, distinct, evaluate, symbol, take
from epiphase.model.switching import conditions_of_time, share_out, switches, switching_times

_COUNT = 16
_MOST_JUMPS = 4096  # in a period

TIMES = [symbol(f"_stretch_time_{index}") for index in range(_COUNT)]
WEIGHTS = [symbol(f"_stretch_weight_{index}") for index in range(_COUNT)]


def weighted_times(model: Model, values: Values, start: Array, longest: Array) -> dict[str, Array]:
    """`TIMES` and `WEIGHTS`, from `start` over a period, or else over the `longest` wave."""
    length = structure.wave_period(model, values)
    keyed = {**values, "_start": start, "_length": np.where(np.isfinite(length), length, longest)}
    used = {item.name for part in switches(model) for item in part.free_symbols} - {TIME.name}
    cells, place = distinct(keyed, [*sorted(used), "_start", "_length"])
    found = [_of_cell(model, take(cells, slice(i, i + 1))) for i in range(len(cells["_start"]))]
    names = [item.name for item in (*TIMES, *WEIGHTS)]
    return dict(zip(names, np.transpose(found)[:, place], strict=True))


def _of_cell(model: Model, cell: Values) -> Array:
    """The times, and then their weights."""
    start, end = cell["_start"][0], cell["_start"][0] + cell["_length"][0]
    if start == end:
        return np.repeat([start, 1 / _COUNT], _COUNT)
    parts = switches(model)
    edges = np.unique([start, *switching_times(parts, cell, end, _MOST_JUMPS, start), end])
    lengths = np.diff(edges)
    levels = evaluate(
        [0, *conditions_of_time(model)], {**cell, TIME.name: edges[:-1] + lengths / 2}
    )
    pool = np.unique(levels, axis=1, return_inverse=True)[1].ravel() % _COUNT
    durations = np.bincount(pool, lengths).astype(float)
    times, weights = [], []
    for index, count in enumerate(share_out(durations, _COUNT, 1)):
        own = np.flatnonzero(pool == index)
        elapsed = np.cumsum(lengths[own])
        # Off centre, so that no time falls on the joint of two stretches of equal length.
        wanted = (np.arange(count) + 0.4871) / count * elapsed[-1]
        stretch = np.searchsorted(elapsed, wanted)
        times += list(edges[own[stretch] + 1] - (elapsed[stretch] - wanted))
        weights += [durations[index] / durations.sum() / count] * count
    return np.array([*times, *weights])
