"""The law of a jump process's mark. The reference takes at most one mark for each process."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

UNIFORM, NORMAL, EXPONENTIAL, DISCRETE = range(4)
_KINDS = {"uniform": UNIFORM, "normal": NORMAL, "exponential": EXPONENTIAL, "discrete": DISCRETE}
_NODES = 12


class Law(NamedTuple):
    name: str
    kind: int
    numbers: list[float]
    weights: list[float]
    """Of a discrete law's numbers."""

    def quadrature(self) -> list[tuple[float, float]]:
        """Pairs of a mark and its probability, for a compensator: Gauss's rule for the law."""
        first, last = self.numbers[0], self.numbers[-1]
        nodes, weights = np.array(self.numbers), np.array(self.weights)
        if self.kind == UNIFORM:
            nodes, weights = np.polynomial.legendre.leggauss(_NODES)
            nodes = first + (last - first) * (nodes + 1) / 2
        elif self.kind == NORMAL:
            nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
            nodes = first + last * nodes
        elif self.kind == EXPONENTIAL:
            nodes, weights = np.polynomial.laguerre.laggauss(_NODES)
            nodes = first * nodes
        return list(zip(nodes.tolist(), (weights / weights.sum()).tolist(), strict=True))


def law_of(process: dict[str, Any], value: Callable[[Any], float]) -> Law:
    """`value` works out a formula in the parameters."""
    ((name, law),) = process.get("marks", {"": {"discrete": {0: 1}}}).items()
    ((kind, given),) = law.items()
    numbers = [given] if kind == "exponential" else list(given)
    weights = given.values() if kind == "discrete" else []
    return Law(name, _KINDS[kind], list(map(value, numbers)), list(map(value, weights)))
