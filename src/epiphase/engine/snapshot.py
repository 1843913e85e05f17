"""All that carries paths on, so that another ensemble can start where one has got to.

The times of the next switch and jump are no part of it, since a wait has no memory.
"""

from dataclasses import dataclass

import numpy as np

from epiphase.model.core import Array, Index


@dataclass(frozen=True)
class Past:
    """The history of one variable, at its true size."""

    ages: Array
    """Rising from 0, which is the present."""
    values: Array
    """[cell, age, path]"""
    reach: Array
    """[cell]: the oldest age that is the cell's own. Others may have made the array longer."""

    def take(self, cells: Index) -> "Past":
        return Past(self.ages, self.values[cells], self.reach[cells])

    def at(self, ages: Array) -> Array:
        """[cell, age, path], by linear interpolation."""
        wanted = np.minimum(ages, self.reach[:, None])
        later = np.searchsorted(self.ages, wanted, side="right") - 1
        earlier = np.minimum(later + 1, len(self.ages) - 1)
        gap = np.where(earlier > later, self.ages[earlier] - self.ages[later], np.inf)
        share = ((wanted - self.ages[later]) / gap)[..., None]
        cells = np.arange(len(wanted))[:, None]
        return (1 - share) * self.values[cells, later] + share * self.values[cells, earlier]


@dataclass(frozen=True)
class Snapshot:
    variables: dict[str, Array]
    """A compartment or an environment's coordinate -> [cell, path]; NaN in a cell that failed."""
    regime: Index | None
    """[cell, path]"""
    history: dict[str, Past]

    def take(self, cells: Index) -> "Snapshot":
        return Snapshot(
            {name: x[cells] for name, x in self.variables.items()},
            None if self.regime is None else self.regime[cells],
            {name: past.take(cells) for name, past in self.history.items()},
        )
