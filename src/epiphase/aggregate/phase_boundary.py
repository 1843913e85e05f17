"""Where the measured growth rate changes sign."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epiphase.measure.statistics import sure_sign
from epiphase.model.core import Array


def find_boundary(
    axes: Mapping[str, Array], rate: Array, se: Array, confidence: float
) -> pd.DataFrame:
    """A row for each crossing of a grid line. `rate` has one dimension for each axis, in order.

    The uncertainty is in the axis `along`. `boundary_low` and `boundary_high` are the nearest
    decided cells, which surely enclose it. `boundary_se` joins the rates' standard errors and the
    error of interpolating linearly.
    """
    orders = [np.argsort(axis) for axis in axes.values()]
    rate, se = rate[np.ix_(*orders)], se[np.ix_(*orders)]
    ordered = {name: axis[order] for (name, axis), order in zip(axes.items(), orders, strict=True)}
    sign, rows = sure_sign(rate, se, confidence), []
    for index, (name, x) in enumerate(ordered.items()):
        signs, rates, errors = (np.moveaxis(part, index, -1) for part in (sign, rate, se))
        # Undecided cells are passed over. A missing one is not.
        last = np.maximum.accumulate(np.where(signs != 0, np.arange(len(x)), 0), axis=-1)
        turns = np.take_along_axis(signs, last, -1)[..., :-1] * signs[..., 1:] == -1
        others = [other for other in ordered if other != name]
        for *line, before in np.argwhere(turns):
            low, high = last[(*line, before)], before + 1
            place, error = _crossing(x, rates[tuple(line)], errors[tuple(line)], low, high)
            point = {other: ordered[other][at] for other, at in zip(others, line, strict=True)}
            spread = {"boundary_se": error, "boundary_low": x[low], "boundary_high": x[high]}
            rows.append({**point, name: place, "along": name, **spread})
    return pd.DataFrame(
        rows, columns=[*axes, "along", "boundary_se", "boundary_low", "boundary_high"]
    )


def _crossing(x: Array, rate: Array, se: Array, low: int, high: int) -> tuple[float, float]:
    i = low + int(np.argmax(rate[low + 1 : high + 1] * rate[low] <= 0))
    width, slope = x[i + 1] - x[i], (rate[i + 1] - rate[i]) / (x[i + 1] - x[i])
    place = x[i] - rate[i] / slope
    bends = [
        abs(((rate[k] - rate[i]) / (x[k] - x[i]) - slope) / (x[k] - x[i + 1]))
        for k in (i - 1, i + 2)
        if 0 <= k < len(x) and np.isfinite(rate[k])
    ]
    bent = (
        max(bends) * (place - x[i]) * (x[i + 1] - place) / abs(slope) if bends else width / 12**0.5
    )
    # Cells share their noise, so their errors do not average out.
    error = np.hypot(max(se[i], se[i + 1]) / abs(slope), bent)
    return place, min(error, x[high] - x[low])
