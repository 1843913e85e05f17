"""Where the measured growth rate changes sign.

Along each line of the grid, the boundary lies between a cell whose rate is surely positive and the
next one whose rate is surely negative, or the other way round. It is placed by linear
interpolation.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epiphase.measure.statistics import sure_sign
from epiphase.model.core import Array


def find_boundary(
    axes: Mapping[str, Array], rate: Array, se: Array, confidence: float
) -> pd.DataFrame:
    """A row for each crossing of a grid line. `rate` has one dimension for each axis, in order.

    The line runs in the direction `along`, and so does the uncertainty. `boundary_low` and
    `boundary_high` are the nearest cells with a sure sign, which surely enclose the crossing.
    """
    orders = [np.argsort(axis) for axis in axes.values()]
    rate, se = rate[np.ix_(*orders)], se[np.ix_(*orders)]
    ordered = {name: axis[order] for (name, axis), order in zip(axes.items(), orders, strict=True)}
    sign, rows = sure_sign(rate, se, confidence), []
    for index, (name, x) in enumerate(ordered.items()):
        signs, rates, errors = (np.moveaxis(part, index, -1) for part in (sign, rate, se))
        # For each cell, the last one up to it whose sign is not 0. So a crossing may span cells
        # whose sign is in doubt, but not one that has no rate, whose sign is NaN.
        last_signed = np.maximum.accumulate(np.where(signs != 0, np.arange(len(x)), 0), axis=-1)
        flips = np.take_along_axis(signs, last_signed, -1)[..., :-1] * signs[..., 1:] == -1
        others = [other for other in ordered if other != name]
        for *line, before in np.argwhere(flips):
            low, high = last_signed[(*line, before)], before + 1
            place, error = _crossing(x, rates[tuple(line)], errors[tuple(line)], low, high)
            point = {other: ordered[other][at] for other, at in zip(others, line, strict=True)}
            spread = {"boundary_se": error, "boundary_low": x[low], "boundary_high": x[high]}
            rows.append({**point, name: place, "along": name, **spread})
    return pd.DataFrame(
        rows, columns=[*axes, "along", "boundary_se", "boundary_low", "boundary_high"]
    )


def _crossing(x: Array, rate: Array, se: Array, low: int, high: int) -> tuple[float, float]:
    """The zero of the rate between the cells `low` and `high`, and its standard error.

    A chord from x[i] to x[i + 1] misses a smooth function by c (x - x[i]) (x[i + 1] - x),
    where c is its second divided difference. An error e in the rate moves the zero by e/slope.
    """
    i = low + int(np.argmax(rate[low + 1 : high + 1] * rate[low] <= 0))
    width, slope = x[i + 1] - x[i], (rate[i + 1] - rate[i]) / (x[i + 1] - x[i])
    place = x[i] - rate[i] / slope
    second_differences = [
        abs(((rate[k] - rate[i]) / (x[k] - x[i]) - slope) / (x[k] - x[i + 1]))
        for k in (i - 1, i + 2)
        if 0 <= k < len(x) and np.isfinite(rate[k])
    ]
    if second_differences:
        interpolation = max(second_differences) * (place - x[i]) * (x[i + 1] - place) / abs(slope)
    else:  # with two cells only, the zero may lie anywhere between them
        interpolation = width / 12**0.5
    # Cells share their noise, so their errors do not average out.
    error = np.hypot(max(se[i], se[i + 1]) / abs(slope), interpolation)
    return place, min(error, x[high] - x[low])
