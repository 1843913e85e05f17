"""When a cell has enough paths for the `precision` of its extinction probability.

The paths are counted at fixed *looks*, and a cell stops at the first whose interval is narrow
enough. A lucky run stops early, so an ordinary 95% interval would cover too rarely (Frey,
"Fixed-width sequential confidence intervals for a proportion"). This one is Wilson's with a
continuity correction, at 96%. tests/measure/test_precision.py computes its coverage exactly.
"""

import math

import numpy as np

from epiphase.engine.rows import LANES
from epiphase.measure.statistics import wilson, z_score
from epiphase.model.core import Array

_CONFIDENCE = 0.96  # at one look, for 95% at the look that stops
_GROWTH = 1.12  # of the paths from one look to the next, at least


def interval(share: Array, count: int | Array) -> tuple[Array, Array]:
    """For the sampling error alone. If all paths did the same, it is Clopper and Pearson's."""
    correction = 0.5 / count
    low = wilson(np.maximum(share - correction, 0), count, _CONFIDENCE)[0]
    high = wilson(np.minimum(share + correction, 1), count, _CONFIDENCE)[1]
    all_alike = ((1 - _CONFIDENCE) / 2) ** (1 / count)
    return np.where(share == 1, all_alike, low), np.where(share == 0, 1 - all_alike, high)


def reach(share: Array, count: int | Array) -> Array:
    """The distance from `share` to the further end of its interval."""
    low, high = interval(share, count)
    return np.maximum(share - low, high - share)


def paths_needed(share: Array | float, precision: float) -> Array:
    """About how many paths bring the sampling error down to `precision`."""
    further_end = np.minimum(np.minimum(share, 1 - share) + precision, 0.5)
    variance = further_end * (1 - further_end)
    return np.asarray(z_score(_CONFIDENCE) ** 2 * variance / precision**2 + 1 / precision)


def most_paths_needed(precision: float) -> int:
    """Enough for any probability, even where the step's bias takes half of the interval."""
    return max(math.ceil(paths_needed(0.5, precision / 2)), fewest_paths(precision))


def fewest_paths(precision: float) -> int:
    """With fewer, no cell could stop. Nor are a cell's fate and means read from under 128."""
    all_alike = math.log((1 - _CONFIDENCE) / 2) / math.log1p(-precision)
    return max(16 * math.ceil(all_alike / 16), 128)


def looks(precision: float, most_paths: int) -> list[int]:
    """The numbers of paths at which a cell may stop. The engine steps LANES paths at a time."""
    counts = [fewest_paths(precision)]
    while counts[-1] < most_paths:
        counts.append(counts[-1] + LANES * math.ceil((_GROWTH - 1) * counts[-1] / LANES))
    return [*counts[:-1], most_paths]
