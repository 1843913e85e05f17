"""What the paths from `initial` show about their own fate, over the second half of a run."""

from dataclasses import dataclass, fields

import numpy as np

from epiphase.measure.host_model import felt_model
from epiphase.measure.lags import delayed_infection
from epiphase.measure.settings import negligible_level
from epiphase.measure.statistics import Sample, sure_trend
from epiphase.model.core import Array, Index, Mask, Model, Values
from epiphase.model.structure import populations

_TREND_PATHS = 128  # trends are read on the first paths only, for speed
_HOLDING = 0.01  # of the path's own late average
_FALL = 0.5  # in ln(infected), in each quarter
_EMPTY = 1e-40  # of the initial population; the logarithms of compartments stop here
_VANISHING = 1e-6  # of the initial population; a compartment below this may go on falling


@dataclass(frozen=True)
class LateRun:
    """Paths at eleven times from T/2 to T. The sixth is at 3T/4."""

    times: Array
    states: Array
    """[cell, compartment, time, path]"""
    log_infected: Array
    """[cell, time, path]"""
    third_quarter: Array
    """[cell, path]: the time average of the infected from T/2 to 3T/4."""
    last_quarter: Array


@np.errstate(all="ignore")
def holds_level(run: LateRun, level: Array) -> Mask:
    """[cell, path]: it ends above `level` and near its own average, or keeps coming back.

    A path comes back if it was as low in the third quarter as it is at the end, and still had a
    like average in the last.
    """
    logs, level = run.log_infected, level[:, None]
    average = (run.third_quarter + run.last_quarter) / 2
    ends_high = logs[:, -1] >= np.log(np.maximum(level, _HOLDING * average))
    was_as_low = logs[:, :5].min(axis=1) <= logs[:, -2:].max(axis=1)
    return ends_high | (was_as_low & (run.last_quarter > np.maximum(level, run.third_quarter / 10)))


@dataclass(frozen=True)
class Evidence:
    """Each entry is for one cell. The first six are shares of its paths."""

    absorbed: Array
    """The infected are exactly zero."""
    gone: Array
    """They are below the negligible level."""
    dying: Array
    """They are gone, and fell in both the third and the last quarter."""
    holding: Array
    caught: Array
    """They were above the negligible level at every look."""
    lost: Array
    """Those that were high at T/2 and do not hold at T, less those that went the other way."""
    paths: Array
    time: Array
    infected_trend: Array
    """The sure change in ln(infected), over the paths that hold."""
    host_trend: Array
    """The largest sure change in the logarithm of a host compartment or total, over those."""
    host_recovery: Array
    """The largest sure rise in the logarithm of a host compartment, over paths that are gone."""
    population_change: Array
    """ln of the population over its start, in the median path."""
    coherence: Array
    """The largest share of a compartment's deviation that is the paths' swinging together."""
    slope: Array
    """Of ln(infected) in the last quarter, over the paths that were gone at its start."""
    slope_se: Array

    def put(self, cells: Index, other: "Evidence", rows: Index) -> None:
        """Replace the entries of `cells` by these rows of `other`."""
        for field in fields(self):
            getattr(self, field.name)[cells] = getattr(other, field.name)[rows]


@dataclass(frozen=True)
class Observations:
    """Evidence in a form to which that of further paths can be added."""

    shares: dict[str, Sample]
    of_first_paths: dict[str, Array]

    def __add__(self, other: "Observations") -> "Observations":
        shares = {name: sample + other.shares[name] for name, sample in self.shares.items()}
        return Observations(shares, self.of_first_paths)

    def evidence(self) -> Evidence:
        shares = {name: np.round(s.mean * s.count) / s.count for name, s in self.shares.items()}
        paths = np.full(len(shares["gone"]), float(self.shares["gone"].count))
        return Evidence(**shares, paths=paths, **self.of_first_paths)


@np.errstate(all="ignore")
def observe(model: Model, values: Values, run: LateRun, are_first: bool = True) -> Observations:
    """Of paths that will be added to others, only the shares are needed."""
    level = negligible_level(model, values)  # a study's own extinction level may be far higher
    middle, quarter, end = (run.log_infected[:, index] for index in (0, 5, -1))
    log_level = np.log(level)[:, None]
    absorbed, gone, holding = end == -np.inf, end < log_level, holds_level(run, level)
    if delayed_infection(model):  # a low between two generations is not the end
        absorbed &= run.last_quarter == 0
        gone &= run.last_quarter < level[:, None]
    falling = (quarter < middle - _FALL) & (end < quarter - _FALL)
    each = {"absorbed": absorbed, "gone": gone, "dying": absorbed | (gone & falling)}
    was_high = middle >= np.log(_HOLDING * run.third_quarter.mean(axis=1, keepdims=True))
    caught = run.log_infected.min(axis=1) >= log_level
    each |= {"holding": holding, "caught": caught, "lost": 1.0 * was_high - holding}
    shares = {name: Sample.of(1.0 * mask) for name, mask in each.items()}
    if not are_first:
        return Observations(shares, {})

    first = slice(_TREND_PATHS)
    size = sum(values[name] for name in model.compartments) + np.full(1, 1e-300)
    states = np.abs(run.states[..., first]) / size[:, None, None, None]
    logs = np.log(_host_series(model, states) + _EMPTY)
    holders, leavers = (mask[:, None, first].astype(float) for mask in (holding, gone))
    trends = sure_trend(logs, holders)
    levels = (logs[:, :, -1] * holders).sum(axis=2) / holders.sum(axis=2)
    trends[(trends < 0) & (levels < np.log(_VANISHING))] = 0.0
    infected = np.maximum(run.log_infected[..., first], -1e100)

    was_gone = (quarter < log_level) & ~absorbed
    slopes = np.where(was_gone, end - quarter, 0) / (run.times[-1] - run.times[5])
    count = was_gone.sum(axis=1)
    slope = np.where(2 * count > was_gone.shape[1], slopes.sum(axis=1) / count, np.nan)
    squares = (was_gone * (slopes - slope[:, None]) ** 2).sum(axis=1)
    return Observations(
        shares,
        {
            "time": np.full(len(level), run.times[-1]),
            "infected_trend": sure_trend(infected, holders[:, 0]),
            "host_trend": np.abs(trends).max(axis=1, initial=0),
            "host_recovery": sure_trend(logs, leavers).max(axis=1, initial=0),
            "population_change": np.median(np.log(states[:, :, -1].sum(axis=1)), axis=1),
            "coherence": _coherence(states),
            "slope": slope,
            "slope_se": np.sqrt(squares) / count,
        },
    )


def _coherence(states: Array) -> Array:
    shared = states.mean(axis=3).var(axis=2)
    own = states.var(axis=3).mean(axis=2)
    share = np.maximum(shared - own / states.shape[3], 0) / (shared + own + 1e-300)
    return np.sqrt(share.max(axis=1))


def _host_series(model: Model, states: Array) -> Array:
    """The uninfected compartments that the infection feels, and the totals that they are part of.

    A slow loss from a closed population hides in the noise of each compartment, and shows in
    their total.
    """
    felt = felt_model(model)
    rows = np.array([model.compartments.index(name) for name in felt.compartments], np.intp)
    groups = [[index] for index in felt.healthy]
    groups += [g for g in populations(felt) if len(g) > 1 and set(g) & set(felt.healthy)]
    series = [states[:, rows[group]].sum(axis=1) for group in groups]
    return np.stack(series, axis=1) if series else states[:, :0]
