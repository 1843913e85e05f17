"""What is counted on the paths that start from `initial`."""

from dataclasses import dataclass

import numpy as np

from epiphase.model.core import Array, Columns, Model
from epiphase.simulate import layout as at
from epiphase.simulate.ensemble import Ensemble
from epiphase.simulate.statistics import Cloud, Sample

_HOLDING = 0.01  # of the path's own late average


@dataclass(frozen=True)
class Tally:
    """The statistics of some paths of some cells. Tallies of further paths add to it."""

    samples: dict[str, Sample]
    cloud: Cloud
    """Indexed [cell, third or last quarter of the run, ...]."""
    failures: list[str]

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            {name: sample + other.samples[name] for name, sample in self.samples.items()},
            self.cloud + other.cloud,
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
        cloud = self.cloud
        numbers |= {"_mean": cloud.mean, "_covariance": cloud.covariance, "_reach": cloud.reach}
        failure = np.array(self.failures)
        columns = {name: column.copy() for name, column in numbers.items()}
        for column in columns.values():
            column[failure != ""] = np.nan
        return columns | {"failure": failure}


class Watch:
    """Looks at an ensemble at eleven times in the second half of its run."""

    def __init__(self, ensemble: Ensemble, base_steps: int, levels: Array) -> None:
        self.ensemble, self._levels = ensemble, levels[:, None]
        self._half, self._quarter = base_steps // 2, 3 * base_steps // 4
        late = np.linspace(self._half, base_steps, 11).round().astype(int)
        self.marks = sorted({*late.tolist(), self._quarter})
        self._states: list[Array] = []
        self._integrals: dict[int, Array] = {}

    def advance(self, mark: int) -> None:
        """Run to this base step. Call it at each of `marks`, and at any others."""
        self.ensemble.advance(mark)
        if mark in (self._half, self._quarter, self.marks[-1]):
            self._integrals[mark] = self.ensemble.row(at.INTEGRAL)
        if mark == self._half:
            self._log_at_half = self.ensemble.log_infected()
        elif mark in self.marks:
            self._states.append(self.ensemble.state())

    def extinction_times(self) -> Array:
        """When each path that ends below the extinction level last fell below it; else NaN."""
        extinct = self.ensemble.log_infected() < np.log(self._levels)
        return np.where(extinct, self.ensemble.row(at.LAST_SEEN), np.nan)

    def time_averages(self) -> Array:
        """Each path's mean infected over the second half."""
        return self._average(self._half, self.marks[-1])

    def _average(self, first: int, last: int) -> Array:
        time = (last - first) * self.ensemble.stepping.base
        return (self._integrals[last] - self._integrals[first]) / time

    @np.errstate(all="ignore")
    def tally(self) -> Tally:
        end, log = self.marks[-1], self.ensemble.log_infected()
        times, average = self.extinction_times(), self.time_averages()
        holding = np.isnan(times) & (np.exp(log) >= _HOLDING * average)
        negative = self.ensemble.went_negative()
        paths = {
            "extinct": np.isfinite(times),
            "extinction_time": np.nan_to_num(times),
            "tail": (log - self._log_at_half) / ((end - self._half) * self.ensemble.stepping.base),
            "infected": average,
            "holding": holding,
            "held_before": holding * self._average(self._half, self._quarter),
            "held_last": holding * self._average(self._quarter, end),
            "negative": negative,
            "any_negative": negative.max(axis=1),
        }
        samples = {name: Sample.of(data) for name, data in paths.items()}
        quarters = (self._states[:5], self._states[-5:])
        cloud = Cloud.of(np.stack([np.concatenate(part, axis=-1) for part in quarters], axis=1))
        return Tally(samples, cloud, self.ensemble.failures())
