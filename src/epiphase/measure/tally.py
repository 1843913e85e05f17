"""What is counted on the paths that start from `initial`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.measure.evidence import Observations, holds_level, observe
from epiphase.measure.recorder import Recorder
from epiphase.measure.statistics import Sample, StateMoments
from epiphase.model.core import Array, Columns, Model, Values


@dataclass(frozen=True)
class Tally:
    """The statistics of some paths of some cells. Tallies of further paths add to it."""

    samples: dict[str, Sample]
    state_moments: StateMoments
    """Indexed [cell, third or last quarter of the run, ...]."""
    observations: Observations
    failures: NDArray[np.str_]
    log_highest: Array
    """The largest ln(infected) of any path, in the second half."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, recorder: Recorder, values: Values) -> "Tally":
        """`values` are those of the ensemble's cells."""
        run, times = recorder.late_run(), recorder.extinction_times()
        holding = np.isnan(times) & holds_level(run, recorder.levels)
        negative = recorder.ensemble.went_negative()
        rise = run.log_infected[:, -1] - run.log_infected[:, 0]
        extinct, tail = np.isfinite(times), rise / (run.times[-1] - run.times[0])
        infected = recorder.time_averages()
        paths = {
            "extinct": extinct,
            "extinction_time": np.nan_to_num(times),
            "tail": tail,
            "tail_if_extinct": extinct * tail,
            "infected": infected,
            "infected_if_extinct": extinct * infected,
            "log_peak": run.log_infected.max(axis=1),
            "holding": holding,
            "held_before": holding * run.third_quarter,
            "held_last": holding * run.last_quarter,
            "negative": negative,
            "any_negative": negative.max(axis=1),
        }
        samples = {name: Sample.of(data) for name, data in paths.items()}
        cells, compartments = run.states.shape[:2]
        quarters = run.states[:, :, 1:].reshape(cells, compartments, 2, -1).swapaxes(1, 2)
        ensemble = recorder.ensemble
        observations = observe(ensemble.kernel.model, values, run, ensemble.paths.start == 0)
        failures, highest = np.array(ensemble.failures()), paths["log_peak"].max(axis=1)
        return cls(samples, StateMoments.of(quarters), observations, failures, highest)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            {name: sample + other.samples[name] for name, sample in self.samples.items()},
            self.state_moments + other.state_moments,
            self.observations + other.observations,
            np.where(self.failures != "", self.failures, other.failures),
            np.maximum(self.log_highest, other.log_highest),
        )

    @property
    def paths(self) -> int:
        return self.samples["extinct"].count

    def share(self, name: str) -> Array:
        return np.round(self.samples[name].mean * self.paths) / self.paths

    @np.errstate(all="ignore")
    def gaps_between_fates(self) -> Columns:
        """How far two means differ between extinct paths and others; NaN without both kinds."""
        share, gaps = self.share("extinct"), {}
        for column, name in (("mean_infected", "infected"), ("tail_rate", "tail")):
            whole, part = self.samples[name].mean, self.samples[f"{name}_if_extinct"].mean
            gap = np.abs(part / share - (whole - part) / (1 - share))
            gaps[f"_{column}_gap"] = np.where((share > 0) & (share < 1), gap, np.nan)
        return gaps

    @np.errstate(all="ignore")
    def columns(self, model: Model) -> Columns:
        """One entry for each cell; NaN in a cell with a path that could not be followed."""
        mean = {name: sample.mean for name, sample in self.samples.items()}
        share = self.share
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
            "_log_highest": self.log_highest,
            "_log_peak_mean": mean["log_peak"],
            "_log_peak_deviation": self.samples["log_peak"].deviation,
            "_mean": state_moments.mean,
            "_covariance": state_moments.covariance,
            "_fourth_norm": state_moments.fourth_norm,
        }
        columns = {name: column.copy() for name, column in numbers.items()}
        for column in columns.values():
            column[self.failures != ""] = np.nan
        return columns | {
            "failure": self.failures,
            "paths": np.full(len(self.failures), self.paths),
        }
