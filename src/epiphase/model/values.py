"""Numbers for many cells at once.

A cell is one choice of the parameters, the noise multiplier and the initial state: one point of a
study's grid. Cells are worked on together, as arrays with one entry for each.
"""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiphase.model.symbols import NOISE

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Columns = dict[str, NDArray[Any]]
"""The name of a result -> its value in each cell."""
Values = Mapping[str, Array]
"""A name -> its value in each cell. The names are those of the parameters, of NOISE, and of the
compartments and the environment's coordinates, which stand for their initial values."""


def take(values: Values, cells: Index | slice) -> dict[str, Array]:
    """The values of the chosen cells alone."""
    return {name: column[cells] for name, column in values.items()}


def total_size(parts: Array) -> Array:
    """The sum of |parts| over the first axis, added strictly in order.

    NumPy adds eight or more numbers in another order when they lie side by side in memory, as the
    compartments of a single cell do. A cell's last bits would then depend on the size of its chunk.
    """
    return reduce(np.add, np.abs(parts), np.zeros(parts.shape[1:]))


def count_cells(values: Values) -> int:
    return len(values[NOISE.name])


def distinct(values: Values, names: Iterable[str]) -> tuple[dict[str, Array], Index]:
    """One cell for each distinct combination of the named values, and an index `place`.

    Work that depends on these names alone is done once for each returned cell. `result[place]`
    then has an entry for each of the original cells.
    """
    first, place = np.zeros(1, np.intp), np.zeros(count_cells(values), np.intp)
    for name in names:
        if (values[name] != values[name][0]).any():
            levels, codes = np.unique(values[name], return_inverse=True)
            keys = place * len(levels) + codes
            _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return take(values, first), place
