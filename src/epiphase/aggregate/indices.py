"""Partial rank correlations and Sobol indices of one quantity, with 95% intervals.

An interval has three parts.

- The sample is finite. The points are resampled, as if they were independent. A quasi-random
  design is mostly more even than that, but see `_unevenness`.
- The quantity has an error, and cells share their noise, so resampling them does not show it. The
  worst correlation between the cells' errors is therefore assumed. A Sobol index is the squared
  cosine of the angle between the quantity y and a subspace, and an error e turns y by at most
  arcsin(|e| / |y|). A rank correlation is found again with each cell moved to the worse end of its
  own interval. This part is added to the first in quadrature.
- Some cells may have no value. The index is then that of the others, and the interval is widened by
  how far it moves if the missing values are all the lowest, or all the highest, of those seen.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from epiphase.measure.statistics import z_score
from epiphase.model.core import Array, Index

CONFIDENCE = 0.95
_RESAMPLES = 400
_LARGEST_RESAMPLE = 4096  # of a longer sample; the spread is scaled by the root of the ratio
_ROUNDING = 1e-9


class Estimate(NamedTuple):
    """The three arrays have the same shape, with the parameters along the last axis."""

    value: Array
    low: Array
    high: Array


def prcc(inputs: Array, output: Array, ends: Array) -> Estimate:
    """Of inputs[point, parameter] with output[point], which may hold NaN.

    ends[lower or upper, point] are those of each output's own interval.
    """
    known = np.isfinite(output)
    levels = _levels(inputs[known], output[known])
    value = _partial_correlations(levels)
    least, most = _within_errors(levels, value, ends[:, known])
    z = _fisher(value)
    spread = _resampled(lambda at: _fisher(_partial_correlations(levels[at])), len(levels), z)
    low, high = _interval(
        value,
        (value - np.tanh(z - spread), np.tanh(z + spread) - value),
        (value - least, most - value),
        [_partial_correlations(_levels(inputs, filled)) for filled in _filled(output)],
    )
    return Estimate(value, np.fmax(low, -1), np.fmin(high, 1))


@np.errstate(all="ignore")
def _within_errors(levels: Index, value: Array, ends: Array) -> tuple[Array, Array]:
    """Each PRCC with every output at the end of its interval that lowers it, and that raises it.

    A correlation r of the unit vectors x and y has the gradient x - r y. Here those are what the
    other inputs leave of the ranks of one input, and of the output.
    """
    ranks = _centred_ranks(levels)
    inputs, output = ranks[:, :-1], ranks[:, -1]
    inverse = np.linalg.pinv(inputs.T @ inputs, hermitian=True)
    coefficients, x = inverse @ (inputs.T @ output), inputs @ inverse / np.diag(inverse)
    y = (output - inputs @ coefficients)[:, None] + coefficients * x
    gradients = x / np.linalg.norm(x, axis=0) - np.nan_to_num(value * y / np.linalg.norm(y, axis=0))
    moved, found = levels.copy(), np.array([value] * 3)
    for index, gradient in enumerate(gradients.T):
        for row, rises in enumerate([gradient < 0, gradient > 0]):
            extreme = np.where(rises, ends[1], ends[0])
            moved[:, -1] = rankdata(extreme, "dense") - 1 + len(levels) * len(value)
            found[row, index] = _partial_correlations(moved)[index]
    return found.min(axis=0), found.max(axis=0)


def _fisher(correlation: Array) -> Array:
    """On this scale a correlation's spread hardly depends on its size."""
    return np.arctanh(correlation * (1 - 1e-15))


def _levels(inputs: Array, output: Array) -> Index:
    """[point, column]: the values in order, numbered on from those of the column before."""
    levels = rankdata(np.column_stack([inputs, output]), "dense", axis=0).astype(np.intp) - 1
    return levels + len(output) * np.arange(levels.shape[1])


def _centred_ranks(levels: Index) -> Array:
    """Of any rows of `_levels`, by counting: a resample need not be sorted again."""
    counts = np.bincount(levels.ravel())
    middles = np.cumsum(counts) - counts / 2
    return middles[levels] - len(levels) * (np.arange(levels.shape[1]) + 0.5)


def _partial_correlations(levels: Index) -> Array:
    """The PRCC of each input with the output, which is the last column.

    Regress the output's ranks on those of all inputs. Input i then explains b² / P_ii more than
    the others do, where b is its coefficient and P the inverse of the inputs' Gram matrix. The PRCC
    squared is that part's share of what the others leave. If they leave nothing, it is taken as 0.
    """
    ranks = _centred_ranks(levels)
    x, y = ranks[:, :-1], ranks[:, -1]
    inverse = np.linalg.pinv(x.T @ x, hermitian=True)
    coefficients = inverse @ (x.T @ y)
    with np.errstate(all="ignore"):
        own = coefficients / np.sqrt(np.diag(inverse))
        left = np.hypot(own, np.linalg.norm(y - x @ coefficients))
        value = np.where(left > _ROUNDING * np.linalg.norm(y), own / left, 0.0)
    return value if y.any() else np.full_like(value, np.nan)


def sobol(outputs: Array, error: float) -> Estimate:
    """[first-order or total, parameter], from outputs[point, cell], which may hold NaN.

    A point's cells are A, B, and A with each parameter from B. `error` is the root mean square of
    the outputs' standard errors.
    """
    size = np.nanmax(np.abs(outputs))  # or the squares of a dying infection would underflow
    outputs, error = outputs / size, error / size
    whole = outputs[np.isfinite(outputs).all(axis=1)]
    value = sobol_values(whole)
    share, turn = np.clip(value, 0, 1), _turn(error / whole[:, :2].std())
    angle = np.arccos(np.sqrt(share))
    least, most = np.cos([np.minimum(angle + turn, np.pi / 2), np.maximum(angle - turn, 0)]) ** 2
    spread = _resampled(lambda at: sobol_values(whole[at]), len(whole), value)
    spread *= _unevenness(len(whole))
    low, high = _interval(
        value,
        (spread, _upwards(whole, value[1], spread)),
        (share - least, most - share),
        [sobol_values(filled) for filled in _filled(outputs)],
    )
    # An index lies between 0 and 1, but its estimate need not. An undefined end gives way too.
    return Estimate(value, np.minimum(np.fmax(low, 0), value), np.maximum(np.fmin(high, 1), value))


def _unevenness(points: int) -> float:
    """By how much a Sobol index may scatter more than it would over independent points.

    A short Sobol' sequence covers some pairs of dimensions badly, and an index rests on one pair:
    a parameter's two draws. Over seeds, with 3 to 10 parameters, the worst index scattered about
    twice as much at 32 points, and 1.1 to 1.3 times at 256 and more if the quantity was a step.
    """
    return 1.25 + 24 / points


@np.errstate(all="ignore")
def _upwards(outputs: Array, total: Array, spread: Array) -> Array:
    """How far the true indices may lie above their estimates, where `spread` is the resamples'.

    A total index is a mean of squares. If its estimate is too low then so is its spread, which is
    therefore taken on a log scale. If a parameter has changed no cell at all, it may yet change a
    share z²/n of them, by as much as a fresh draw does.
    """
    squares = (outputs[:, 0] - outputs[:, 1]) ** 2
    a_change = (squares**2).sum() / squares.sum() / (2 * outputs[:, :2].var())
    unseen = a_change * z_score(CONFIDENCE) ** 2 / len(outputs)
    return np.where(total > 0, [spread[0], total * np.expm1(spread[1] / total)], unseen)


@np.errstate(all="ignore")
def sobol_values(outputs: Array) -> Array:
    """Saltelli's and Jansen's estimators, as in scipy.stats.sobol_indices.

    That function takes only 2^m points, which neither a user's number nor the points that are left
    by failed cells need be.
    """
    centred = outputs - outputs[:, :2].mean()
    a, b, swapped = centred[:, :1], centred[:, 1:2], centred[:, 2:]
    parts = [(b * (swapped - a)).mean(axis=0), ((swapped - a) ** 2).mean(axis=0) / 2]
    return np.array(parts) / (centred[:, :2].var() or np.nan)


def _turn(relative_error: float) -> float:
    """The largest angle by which an error of this standard size turns a vector of length 1."""
    size = z_score(CONFIDENCE) * relative_error
    return float(np.arcsin(size)) if size < 1 else np.pi


def _resampled(statistic: Callable[[Index], Array], count: int, value: Array) -> Array:
    """The bootstrap's half-width; NaN if the statistic is undefined on some resample.

    It is the size that 95% of the deviations stay within. That holds its coverage better than
    percentiles do where the statistic is skewed, as a variance's estimate is.
    """
    random, size = np.random.default_rng(0), min(count, _LARGEST_RESAMPLE)
    found = np.array([statistic(random.integers(count, size=size)) for _ in range(_RESAMPLES)])
    return np.quantile(np.abs(found - value), CONFIDENCE, axis=0) * np.sqrt(size / count)


def _filled(outputs: Array) -> list[Array]:
    known = np.isfinite(outputs)
    ends = () if known.all() else (outputs[known].min(), outputs[known].max())
    return [np.where(known, outputs, end) for end in ends]


def _interval(
    value: Array, sampling: tuple[Array, Array], errors: tuple[Array, Array], if_filled: list[Array]
) -> tuple[Array, Array]:
    """The two pairs are how far the sample, and the quantity's error, may move it down and up."""
    extremes = np.array([value, *if_filled])
    below, above = np.hypot(sampling, errors)
    return extremes.min(axis=0) - below, extremes.max(axis=0) + above
