"""How often the 95% intervals of a sample's indices hold the exact value, over many seeds."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from benchmarks.common import table
from epiphase.aggregate import indices
from epiphase.model.core import Array
from epiphase.study.sample import sobol_columns, unit_design

SEEDS, NAMES = 40, "abcdef"
WEIGHTS = np.array([2, -1, 0.5, 0.3, 0, 0])
SPREAD = float(np.linalg.norm(WEIGHTS))


def gaussian_sum(unit: Array) -> Array:
    return stats.norm.ppf(unit) @ WEIGHTS


def exact_indices(variance_of: Callable[[Array], Array]) -> Array:
    """PRCC, first-order and total indices of a rising function of the sum.

    `variance_of` gives the variance that a part of the sum explains, from that part's own.
    """
    ranks = 6 / np.pi * np.arcsin(WEIGHTS / SPREAD / 2)
    prcc = ranks / np.sqrt(1 - (ranks**2).sum() + ranks**2)
    whole = variance_of(np.array(SPREAD**2))
    total = 1 - variance_of(SPREAD**2 - WEIGHTS**2) / whole
    return np.array([prcc, variance_of(WEIGHTS**2) / whole, total])


CASES = {
    "a sum": (lambda x: x, lambda v: v, 0.0),
    "a sum, with 5% error": (lambda x: x, lambda v: v, 0.05 * SPREAD),
    "a product": (lambda x: np.exp(x / 4), lambda v: np.expm1(v / 16), 0.0),
    "a threshold": (lambda x: 1.0 * (x > 0), lambda v: np.arcsin(v / SPREAD**2), 0.0),
}


def one_sample(case: str, points: int, seed: int) -> Array:
    """[held or half-width, PRCC or first-order or total, parameter]."""
    (function, variance_of, error), random = CASES[case], np.random.default_rng(seed)
    draws = unit_design(list(NAMES), points, seed)
    own = np.column_stack([pairs[:, 0] for pairs in draws.values()])
    further = np.column_stack([*sobol_columns(draws).values()]).reshape(points, -1, len(NAMES))
    cells = np.concatenate([own[:, None], further], axis=1)
    # Half of the error's variance is shared by all cells, and is a false effect of the last input.
    shared = random.normal() * stats.norm.ppf(cells[..., -1])
    noise = (shared + random.normal(size=shared.shape)) / np.sqrt(2)
    outputs = function(gaussian_sum(cells)) + error * noise
    ends = outputs[:, 0] + error * stats.norm.ppf([[0.025], [0.975]])
    found = indices.prcc(own, outputs[:, 0], ends), indices.sobol(outputs, error)
    _, low, high = (np.vstack(parts) for parts in zip(*found, strict=True))
    exact = exact_indices(variance_of)
    return np.array([(low - 1e-12 <= exact) & (exact <= high + 1e-12), (high - low) / 2])


def row(case: str, points: int) -> list[object]:
    held, width = np.mean([one_sample(case, points, seed) for seed in range(SEEDS)], axis=0)
    cells = [f"{h.min():.0%} (±{w.max():.2f})" for h, w in zip(held, width, strict=True)]
    # The ranks of a threshold are tied, and their correlation is not that of the sum.
    return [case, points, "" if case == "a threshold" else cells[0], *cells[1:]]


table(
    ["Quantity", "Points", "PRCC", "First-order", "Total"],
    (row(case, points) for case in CASES for points in (64, 256)),
)
