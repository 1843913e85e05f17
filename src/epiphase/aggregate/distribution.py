"""The distribution at the horizon, and whether it looks stationary and ergodic."""

from typing import Any

import numpy as np

from epiphase.measure.statistics import Sample, wilson
from epiphase.model.core import Array, Columns, Model
from epiphase.model.structure import susceptible_of
from epiphase.study.chunks import Arrays
from epiphase.study.experiment import WILSON

_BINS = 40
_POINT = 1e-6  # a spread below this share of the population is a point mass


def describe(model: Model, arrays: Arrays, columns: Columns) -> dict[str, tuple[Any, ...]]:
    """Variables for a scenario's dataset; NaN if a path failed."""
    final, time = arrays["final"][1], arrays["time"][1]
    lost = 0 * final.sum()
    final = np.nan_to_num(final)
    infected = np.isin(model.compartments, model.infected)
    y = model.infected[-1] if model.infected else model.compartments[-1]
    others = [name for name in model.compartments if name != y]
    x = susceptible_of(model).get(y, others[0] if others else y)
    densities = _densities(final, list(model.compartments), "compartment", (x, y), lost)
    if model.totals:
        total_of = {part: name for name, parts in model.totals.items() for part in parts}
        totals, pair = np.nan_to_num(arrays["total_final"][1]), (total_of[x], total_of[y])
        found = _densities(totals, list(model.totals), "total", pair, lost)
        densities |= {f"total_{name}": variable for name, variable in found.items()}
    gone = np.searchsorted(np.sort(arrays["extinction_time"][1]), time, "right") / len(final) + lost
    low, high = wilson(gone, len(final), WILSON)
    # The step's bias is measured at the horizon, and taken to be the same at earlier times.
    bias = columns["p_extinct_high"] - high[-1], low[-1] - columns["p_extinct_low"]
    low, high = np.clip([low - np.max(bias), high + np.max(bias)], 0, 1)
    size = np.abs(final).sum(axis=1).mean()
    return {
        **densities,
        "extinct_by": (("time",), gone),
        "extinct_by_low": (("time",), low),
        "extinct_by_high": (("time",), high),
        **_ergodicity(arrays["time_average"][1], final[:, infected].sum(axis=1) + lost, size),
    }


def _densities(
    final: Array, names: list[str], dimension: str, pair: tuple[str, str], lost: float
) -> dict[str, tuple[Any, ...]]:
    """Histograms of each column of final[path, name], and a joint one of the `pair`."""
    edges = np.array([_edges(column) for column in final.T])
    marginals = [
        np.histogram(x, bins)[0] / np.diff(bins) for x, bins in zip(final.T, edges, strict=True)
    ]
    x, y = map(names.index, pair)
    joint = np.histogram2d(final[:, x], final[:, y], (edges[x], edges[y]))[0]
    joint /= np.outer(np.diff(edges[x]), np.diff(edges[y]))
    axes = {"x": names[x], "y": names[y]}
    return {
        "density_edges": ((dimension, "edge"), edges + lost),
        "density": ((dimension, "bin"), np.array(marginals) / len(final) + lost),
        "joint_density": (("bin", "second_bin"), joint / len(final) + lost, axes),
    }


def _edges(samples: Array) -> Array:
    """Over all but the outer 0.1% on each side; the density still counts all paths."""
    low, high = np.quantile(samples, [0.001, 0.999])
    least = 1e-9 * max(abs(low), abs(high)) + 1e-100
    return np.linspace(low, max(high, low + least), _BINS + 1)


@np.errstate(all="ignore")
def _ergodicity(over_time: Array, at_horizon: Array, size: float) -> dict[str, tuple[Any, ...]]:
    """If paths are ergodic, each one's time average is close to the ensemble's mean at one time.

    So the two means agree, within 3.3 standard errors and 0.5% for the step, and the time
    averages vary much less than the states do.
    """
    times, states, gap = (Sample.of(x) for x in (over_time, at_horizon, over_time - at_horizon))
    ratio = times.squares / states.squares
    if np.isnan(gap.mean):
        verdict = "unknown"
    elif states.deviation <= _POINT * size:
        verdict = "point mass"
    elif abs(gap.mean) <= 3.3 * gap.se + 0.005 * abs(states.mean) and ratio < 0.5:
        verdict = "consistent"
    else:
        verdict = "not shown"
    found: dict[str, Any] = {
        "ensemble_mean_infected": states.mean,
        "ergodic_gap": gap.mean,
        "ergodic_gap_se": gap.se,
    }
    found |= {"ergodic_variance_ratio": ratio, "ergodicity": verdict}
    return {name: ((), value) for name, value in found.items()}
