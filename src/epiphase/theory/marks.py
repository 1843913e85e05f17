"""Gauss's rules for an expectation over the marks of a jump."""

from collections.abc import Sequence

import numpy as np
from numpy import polynomial

from epiphase.model.core import Array, Values, evaluate
from epiphase.model.jumps import Mark

_RULES = {
    "uniform": polynomial.legendre.leggauss,
    "normal": polynomial.hermite_e.hermegauss,
    "exponential": polynomial.laguerre.laggauss,
}


def mark_nodes(marks: Sequence[Mark], values: Values, nodes: int) -> tuple[Values, Array]:
    """For the one cell in `values`: all combinations of the marks' nodes, and their weights."""
    found: dict[str, Array] = {}
    weights, each = np.ones(1), max(4, nodes // max(1, len(marks)))
    for mark in marks:
        x = arguments = evaluate(mark.arguments, values)[:, 0]
        if mark.law == "discrete":
            own = evaluate(mark.probabilities, values)[:, 0]
        else:
            x, own = _RULES[mark.law](each)
            first, last = arguments[[0, -1]]
            ends = {"uniform": ((first + last) / 2, (last - first) / 2), "normal": (first, last)}
            origin, scale = ends.get(mark.law, (0, first))
            x = origin + scale * x
        found = {name: old.repeat(len(x)) for name, old in found.items()}
        found[mark.name] = np.tile(x, len(weights))
        weights = np.outer(weights, own / own.sum()).ravel()
    return found, weights
