"""The past of an ensemble's delayed variables. ring.py says what is kept, and how it is read.

The ring grows with the run until it spans the longest lag, and then stays as it is.
"""

from collections.abc import Mapping

import numpy as np

from epiphase.engine import rows
from epiphase.engine.arguments import NEVER_SCALED, NO_RING, SCALED, TRUE_SIZE, Ring
from epiphase.engine.kernel import Kernel
from epiphase.engine.snapshot import Past
from epiphase.model.core import Array, Index, Model, Values, count_cells, evaluate

_SPARE = 2  # slots beyond the lag: one for a part of a step, and one for the step being taken


def numbers_per_path(model: Model, values: Values, dt: Array | float) -> Array:
    """For each cell, the most numbers that one path's history holds."""
    if not model.delays:
        return np.zeros(count_cells(values))
    lags = _longest_lags(model, values)
    return (len(lags) + 1) * (np.floor(np.max([*lags.values()], axis=0) / dt) + _SPARE)


def _longest_lags(model: Model, values: Values) -> dict[str, Array]:
    """Each delayed variable -> [cell]. A lag that fails its cell counts as 0."""
    longest: dict[str, Array] = {}
    lags = evaluate([delay.lag for delay in model.delays], values)
    for delay, lag in zip(model.delays, np.nan_to_num(lags, posinf=0), strict=True):
        longest[delay.of] = np.maximum(lag, longest.get(delay.of, 0.0))
    return longest


class History:
    """The step of number n has its middle at n dt if steps are staggered, and else dt/2 later."""

    def __init__(self, kernel: Kernel, values: Values, paths: int, dt: float) -> None:
        self._workspace, self._infected = kernel.workspace, kernel.model.infected
        self._names, self._lags = (
            list(kernel.workspace.step_integrals),
            _longest_lags(kernel.model, values),
        )
        self._paths, self._dt = paths, dt
        self._middle = 0.5 * kernel.boundaries.can_reach_zero
        self.given: dict[str, Past] = {}
        """The variables whose past is not constant."""
        self.ring = NO_RING

    def start(self, present: Mapping[str, Array], scale: Array, shrunk_by: float) -> None:
        """The infected are stored at `scale`, and a given past of theirs is first `shrunk_by`."""
        oldest = max((past.ages[-1] for past in self.given.values()), default=0.0)
        slots = int(min(self._most_slots(), oldest // self._dt + _SPARE if oldest else 1))
        ages = (np.arange(slots, 0, -1) - self._middle) * self._dt
        lanes = min(self._paths, rows.LANES)
        blocks = -(-self._paths // lanes)
        means = np.zeros((len(scale), slots, len(self._names) + 1, blocks * lanes))
        for index, name in enumerate(self._names):
            values = present[name][:, None]
            if name in self.given:
                values = self.given[name].at(ages) * (shrunk_by if name in self._infected else 1)
            means[:, :, index, : self._paths] = values
        means[:, :, -1, : self._paths] = scale[:, None]
        means = np.moveaxis(means.reshape(*means.shape[:3], blocks, lanes), 3, 1)
        integrals = [self._workspace.offset(x) for x in self._workspace.step_integrals.values()]
        self.ring = Ring(means.copy(), np.array(integrals, np.int64), self._readings(), slots)
        self.given = {}

    def _readings(self) -> Index:
        workspace, lines = self._workspace, []
        for value in workspace.delayed:
            scaling = TRUE_SIZE if value.delay.of in self._infected else NEVER_SCALED
            row, lag = workspace.offset(value.past), workspace.table_offsets[value.lag]
            variable = self._names.index(value.delay.of)
            lines.append([row, variable, lag, SCALED if value.is_scaled else scaling])
        return np.array(lines, np.int64).reshape(-1, 4)

    def _most_slots(self) -> float:
        return max(lags.max(initial=0) for lags in self._lags.values()) // self._dt + _SPARE

    def make_room(self, steps: int) -> None:
        """For this many steps from the start. A ring that is too short has not yet wrapped."""
        means, needed = self.ring.means, self.ring.before_start + steps
        if means.shape[2] < min(needed, self._most_slots()):
            slots = int(min(max(needed, 2 * means.shape[2]), self._most_slots()))
            longer = np.zeros((*means.shape[:2], slots, *means.shape[3:]))
            longer[:, :, : means.shape[2]] = means
            self.ring = self.ring._replace(means=longer)

    def keep(self, cells: Index) -> None:
        self.ring = self.ring._replace(means=np.ascontiguousarray(self.ring.means[cells]))
        self._lags = {name: lags[cells] for name, lags in self._lags.items()}

    def _recorded(self, variable: int, steps: int) -> Array:
        """[cell, slot, path], the newest first, after this many steps have been recorded."""
        means, count = self.ring.means, self.ring.before_start + steps
        slots = (count - 1 - np.arange(min(count, means.shape[2]))) % means.shape[2]
        chosen = np.moveaxis(means[:, :, :, variable][:, :, slots], 1, 2)
        return chosen.reshape(*chosen.shape[:2], -1)[..., : self._paths]

    def past(self, name: str, present: Array, steps: int) -> Past:
        """`present` is one step further on than the `steps` that are recorded."""
        values = self._recorded(self._names.index(name), steps)
        if name in self._infected:
            values = np.ldexp(values, np.maximum(self._recorded(-1, steps), -2000).astype(np.int32))
        ages = np.append(0.0, (np.arange(values.shape[1]) + 1 + self._middle) * self._dt)
        reach = ages[np.minimum(self._lags[name] // self._dt + 1, len(ages) - 1).astype(np.intp)]
        return Past(ages, np.concatenate([present[:, None], values], axis=1), reach)
