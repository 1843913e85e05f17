"""Recording an ensemble over the second half of its run, where its statistics are taken."""

from bisect import bisect_left, bisect_right

import numpy as np

from epiphase.engine import rows
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import Kernel
from epiphase.engine.stepping import Stepping
from epiphase.measure.evidence import LateRun
from epiphase.measure.lags import delayed_infection, longest_lag
from epiphase.measure.settings import Settings, late_marks
from epiphase.model.core import Array, Values


class Recorder:
    """Keeps the state at eleven times. `levels` are the extinction levels of the cells."""

    def __init__(self, ensemble: Ensemble, values: Values, base_steps: int, levels: Array) -> None:
        self.ensemble, self.levels = ensemble, levels
        self._lags = longest_lag(delayed_infection(ensemble.kernel.model), values)[:, None]
        self._late = late_marks(base_steps)
        self._half, self._quarter, self._end = self._late[0], self._late[5], base_steps
        self.marks = sorted(set(self._late))
        cells, times, paths = len(levels), len(self._late), len(ensemble.paths)
        self._states = np.empty((cells, len(ensemble.kernel.model.compartments), times, paths))
        self._logs = np.empty((cells, times, paths))
        self._integrals: dict[float, Array] = {}

    def advance(self, mark: float) -> None:
        """Run to this base step. Call it at each of `marks`, and at any others."""
        self.ensemble.advance(mark)
        if mark in self.marks:
            times = slice(bisect_left(self._late, mark), bisect_right(self._late, mark))
            self._states[:, :, times] = self.ensemble.state()[:, :, None]
            self._logs[:, times] = self.ensemble.log_infected()[:, None]
        if mark in (self._half, self._quarter, self._end):
            self._integrals[mark] = self.ensemble.row(rows.INTEGRAL)

    def extinction_times(self) -> Array:
        """When each path that ends below the extinction level last fell below it; else NaN.

        With a delay, it must have been below for the whole lag, or more infected are yet to come.
        """
        last_seen = self.ensemble.row(rows.LAST_SEEN)
        since = self._end * self.ensemble.stepping.base - last_seen
        is_under_way = (self._lags > 0) & (last_seen > 0) & (since < self._lags)
        extinct = (self._logs[:, -1] < np.log(self.levels)[:, None]) & ~is_under_way
        return np.where(extinct, last_seen, np.nan)

    def time_averages(self) -> Array:
        """Each path's mean infected over the second half."""
        return self._average(self._half, self._end)

    @np.errstate(all="ignore")
    def _average(self, first: int, last: int) -> Array:
        time = (last - first) * self.ensemble.stepping.base
        return (self._integrals[last] - self._integrals[first]) / time

    def late_run(self) -> LateRun:
        return LateRun(
            times=np.array(self._late) * self.ensemble.stepping.base,
            states=self._states,
            log_infected=self._logs,
            third_quarter=self._average(self._half, self._quarter),
            last_quarter=self._average(self._quarter, self._end),
        )


def start_recorder(
    kernel: Kernel, values: Values, stepping: Stepping, paths: range, settings: Settings
) -> Recorder:
    levels = settings.levels(kernel.model, values)
    ensemble = Ensemble(kernel, values, paths, settings.seed, stepping, levels)
    return Recorder(ensemble, values, settings.base_steps, levels)
