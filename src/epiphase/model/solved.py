"""Constants that follow from the parameters, but have no short formula in them.

The stationary law of a large chain is one. Terms hold each as a further parameter, whose name
starts with an underscore, and `Model.values` works out its number in each cell.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from epiphase.model.values import Array, Values

_CELLS_AT_ONCE = 500


@dataclass(frozen=True)
class Solved(ABC):
    names: tuple[str, ...]

    @abstractmethod
    def symbols(self) -> set[sp.Symbol]:
        """The constants that these depend on."""

    @abstractmethod
    def solve(self, cells: Values, count: int) -> Array:
        """[name, cell], for `count` cells. NaN where there is no answer."""

    @cached_property
    def inputs(self) -> list[str]:
        return sorted(item.name for item in self.symbols())

    def numbers(self, values: Values) -> dict[str, Array]:
        """In the shape of the values. Cells with the same inputs share their work."""
        shape = np.broadcast_shapes(*{np.shape(column) for column in values.values()})
        columns = [np.broadcast_to(values[name], shape).ravel() for name in self.inputs]
        table = np.array(columns or [np.zeros(shape).ravel()], float)
        distinct, place = np.unique(table, axis=1, return_inverse=True)
        found = np.empty((len(self.names), distinct.shape[1]))
        for first in range(0, distinct.shape[1], _CELLS_AT_ONCE):
            some = slice(first, first + _CELLS_AT_ONCE)
            found[:, some] = _solved(self, tuple(map(tuple, distinct[:, some].tolist())))
        return {
            x: row[place.ravel()].reshape(shape) for x, row in zip(self.names, found, strict=True)
        }


@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def _solved(constants: Solved, rows: tuple[tuple[float, ...], ...]) -> Array:
    cells = dict(zip(constants.inputs or ["_"], map(np.array, rows), strict=True))
    return constants.solve(cells, len(rows[0]))
