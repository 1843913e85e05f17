"""What is counted on the paths that start from `initial`."""

from dataclasses import dataclass

import numpy as np

from epiphase.engine import rows
from epiphase.engine.ensemble import Ensemble
from epiphase.measure.evidence import LateRun, Observations, holds_level, observe
from epiphase.measure.settings import late_marks
from epiphase.measure.statistics import Sample, StateMoments
from epiphase.model.core import Array, Columns, Model, Values


@dataclass(frozen=True)
class Tally:
    """The statistics of some paths of some cells. Tallies of further paths add to it."""

    samples: dict[str, Sample]
    state_moments: StateMoments
    """Indexed [cell, third or last quarter of the run, ...]."""
    observations: Observations
    failures: list[str]

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            {name: sample + other.samples[name] for name, sample in self.samples.items()},
            self.state_moments + other.state_moments,
            self.observations + other.observations,
            [a or b for a, b in zip(self.failures, other.failures, strict=True)],
        )

    @np.errstate(all="ignore")
    def columns(self, model: Model) -> Columns:
        """One entry for each cell; NaN in a cell with a path that could not be followed."""
        mean = {name: sample.mean for name, sample in self.samples.items()}
        count = self.samples["extinct"].count

        def share(name: str) -> Array:
            return np.round(mean[name] * count) / count

        numbers = {
            "p_extinct": share("extinct"),
            "extinction_time_mean": mean["extinction_time"] / mean["extinct"],
            "tail_rate": np.where(np.isfinite(mean["tail"]), mean["tail"], np.nan),
            "tail_rate_se": self.samples["tail"].se,
            "mean_infected": mean["infected"],
            "mean_infected_se": self.samples["infected"].se,
            "p_holding": share("holding"),
            "holding_ratio": mean["held_last"] / mean["held_before"],
            "p_negative": share("any_negative"),
        }
        if not model.infected:
            numbers = dict.fromkeys(numbers, np.full(len(self.failures), np.nan)) | {
                "p_negative": numbers["p_negative"]
            }
        for index, name in enumerate(model.compartments):
            numbers[f"p_negative_{name}"] = share("negative")[:, index]
        state_moments = self.state_moments
        numbers |= {
            "_mean": state_moments.mean,
            "_covariance": state_moments.covariance,
            "_reach": state_moments.reach,
        }
        failure = np.array(self.failures)
        columns = {name: column.copy() for name, column in numbers.items()}
        for column in columns.values():
            column[failure != ""] = np.nan
        return columns | {"failure": failure}


class Recorder:
    """Looks at an ensemble at eleven times in the second half of its run."""

    def __init__(self, ensemble: Ensemble, base_steps: int, levels: Array) -> None:
        self.ensemble, self._levels = ensemble, levels
        self._late = late_marks(base_steps)
        self._half, self._quarter, self._end = self._late[0], self._late[5], base_steps
        self.marks = sorted(set(self._late))
        self._states: dict[int, Array] = {}
        self._logs: dict[int, Array] = {}
        self._integrals: dict[int, Array] = {}

    def advance(self, mark: int) -> None:
        """Run to this base step. Call it at each of `marks`, and at any others."""
        self.ensemble.advance(mark)
        if mark in self.marks:
            self._states[mark] = self.ensemble.state()
            self._logs[mark] = self.ensemble.log_infected()
        if mark in (self._half, self._quarter, self._end):
            self._integrals[mark] = self.ensemble.row(rows.INTEGRAL)

    def extinction_times(self) -> Array:
        """When each path that ends below the extinction level last fell below it; else NaN."""
        extinct = self._logs[self._end] < np.log(self._levels)[:, None]
        return np.where(extinct, self.ensemble.row(rows.LAST_SEEN), np.nan)

    def time_averages(self) -> Array:
        """Each path's mean infected over the second half."""
        return self._average(self._half, self._end)

    @np.errstate(all="ignore")
    def _average(self, first: int, last: int) -> Array:
        time = (last - first) * self.ensemble.stepping.base
        return (self._integrals[last] - self._integrals[first]) / time

    def late_run(self) -> LateRun:
        shape = self._integrals[self._end].shape
        return LateRun(
            times=np.array(self._late) * self.ensemble.stepping.base,
            states=np.stack([self._states[mark] for mark in self._late], axis=2),
            log_infected=np.stack([np.broadcast_to(self._logs[m], shape) for m in self._late], 1),
            third_quarter=self._average(self._half, self._quarter),
            last_quarter=self._average(self._quarter, self._end),
        )

    @np.errstate(all="ignore")
    def tally(self, values: Values) -> Tally:
        """`values` are those of the ensemble's cells."""
        run, times = self.late_run(), self.extinction_times()
        holding = np.isnan(times) & holds_level(run, self._levels)
        negative = self.ensemble.went_negative()
        rise = run.log_infected[:, -1] - run.log_infected[:, 0]
        paths = {
            "extinct": np.isfinite(times),
            "extinction_time": np.nan_to_num(times),
            "tail": rise / (run.times[-1] - run.times[0]),
            "infected": self.time_averages(),
            "holding": holding,
            "held_before": holding * run.third_quarter,
            "held_last": holding * run.last_quarter,
            "negative": negative,
            "any_negative": negative.max(axis=1),
        }
        samples = {name: Sample.of(data) for name, data in paths.items()}
        cells, compartments = run.states.shape[:2]
        quarters = run.states[:, :, 1:].reshape(cells, compartments, 2, -1).swapaxes(1, 2)
        observations = observe(self.ensemble.kernel.model, values, run)
        return Tally(samples, StateMoments.of(quarters), observations, self.ensemble.failures())
