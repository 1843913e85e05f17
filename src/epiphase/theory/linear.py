"""The equation of a small infection x: dx = A x dt + sum of B[k] x dW[k]."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epiphase.model.core import Array, Index, Mask, Model, Values, evaluate
from epiphase.model.relaxation import at_state
from epiphase.theory.work import spend

SMALL = 2.0**-330  # far below rounding, and its square is still a float


@dataclass(frozen=True)
class Linearised:
    """Indexed [cell, node, ...]. A node is a time, or a state of the uninfected."""

    drift: Array
    """A"""
    infections: Array
    """The part of A that is new infections: flows that do not come from the infected."""
    noise: Array
    """B, as [cell, node, Wiener process, row, column]"""

    def take(self, cells: Index, block: Index) -> "Linearised":
        parts = (self.drift, self.infections, self.noise)
        return Linearised(*(part[cells][..., block[:, None], block] for part in parts))

    def at_pace(self, pace: Array) -> "Linearised":
        """The same equation in a time s, for which dt/ds is pace[cell, node]."""
        pace = pace[..., None, None]
        noise = self.noise * np.sqrt(pace)[..., None]
        return Linearised(self.drift * pace, self.infections * pace, noise)

    def blocks(self) -> Iterator[tuple[Index, list[Index]]]:
        """Cells that are coupled alike, and their groups of compartments that feed each other.

        Noise counts as a link, like drift. So A and every B are block triangular in these groups,
        and each exponent of the norm |x| is that of one of them, whatever the signs.
        """
        return blocks_of((self.drift != 0).any(axis=1) | (self.noise != 0).any(axis=(1, 2)))


def blocks_of(linked: Mask) -> Iterator[tuple[Index, list[Index]]]:
    """Cells with the same linked[cell, row, column], and its strongly connected components."""
    size = linked.shape[-1]
    linked = linked | np.eye(size, dtype=bool)
    alike = (linked == linked[:1]).all()
    for pattern in linked[:1] if alike else np.unique(linked, axis=0):
        reach: Mask = np.linalg.matrix_power(pattern, size)
        groups = [np.flatnonzero(row) for row in np.unique(reach & reach.T, axis=0)]
        yield np.flatnonzero((linked == pattern).all(axis=(1, 2))), groups


@np.errstate(all="ignore")
def linearise(
    model: Model, values: Values, states: Array, times: Array | float = 0.0
) -> Linearised:
    """At states[compartment, cell, node]. NaN where the limit is not linear, as for sqrt(E*I)."""
    rows = [model.compartments.index(name) for name in model.infected]
    noise = [model.diffusion[row][k] for k in range(len(model.wieners)) for row in rows]
    terms = [*(model.drift[row] for row in rows), *model.new_infections, *noise]
    spread = {name: column[:, None] for name, column in values.items()}
    spend(len(rows) * (5e-6 + 3e-8 * states[0].size) * len(terms))

    def response(seeded: list[int]) -> Array:
        state = states.copy()
        state[rows] = 0.0
        state[seeded] = SMALL
        return evaluate(terms, at_state(model, spread, state, times)) / SMALL

    columns = np.stack([response([row]) for row in rows], axis=-1)
    columns[np.abs(columns) < 1e-60] = 0.0  # terms of second order
    if len(rows) > 1:
        gap = np.abs(response(rows) - columns.sum(axis=-1))
        columns[:, (gap > 1e-9 * np.abs(columns).sum(axis=-1) + 1e-60).any(axis=0)] = np.nan
    matrices = np.moveaxis(columns.reshape(-1, len(rows), *columns.shape[1:]), (0, 1), (2, 3))
    return Linearised(matrices[:, :, 0], matrices[:, :, 1], matrices[:, :, 2:])
