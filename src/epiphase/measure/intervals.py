"""The interval of the extinction probability, and what it implies for the errors of means."""

from statistics import NormalDist

import numpy as np

from epiphase.measure import stopping
from epiphase.measure.events import find_events
from epiphase.measure.host_model import felt_model
from epiphase.measure.setup import Setup
from epiphase.measure.statistics import sure_sign, wilson, z_score
from epiphase.measure.step_check import CheckedSteps, known_extinction_bias
from epiphase.model.core import Columns, total_size

_CONFIDENCE = 0.95
_SURE_SIGN = 0.999
_normal_cdf = np.vectorize(NormalDist().cdf, otypes=[float])
_normal_quantile = np.vectorize(NormalDist().inv_cdf, otypes=[float])
_BEYOND_THE_HIGHEST = 100  # where the infected outgrow the initial population, that is no ceiling
_FEW_PATHS = 100  # a mean of positive numbers is worth about (mean/se)^2 of them


def extinction_interval(setup: Setup, steps: CheckedSteps, tallied: Columns) -> Columns:
    """That of the sampling error, widened on both sides by the step's bias."""
    share, paths, precision = tallied["p_extinct"], tallied["paths"], setup.settings.precision
    low, high = stopping.interval(share, paths) if precision else wilson(share, paths, _CONFIDENCE)
    floor = known_extinction_bias(share, steps.steppings, setup.scales)
    bias = np.maximum(steps.bias["p_extinct"], floor)
    low, high = np.maximum(low - bias, 0), np.minimum(high + bias, 1)
    columns: Columns = {"p_extinct_low": low, "p_extinct_high": high}
    if precision:
        columns["precision_reached"] = np.maximum(share - low, high - share) <= precision
    return columns


def errors_with_rare_events(setup: Setup, columns: Columns) -> Columns:
    """The errors of means, widened for the jumps and regimes that too few paths have met."""
    events = find_events(felt_model(setup.model), setup.values)
    paths, horizon = columns["paths"], setup.settings.horizon
    of_level = events.relative_error(paths, horizon) * columns["mean_infected"]
    of_slope = events.error_of_rate(paths, horizon / 2, setup.scales.rate, setup.host.mixing_time)
    return {
        "mean_infected_se": np.hypot(columns["mean_infected_se"], of_level),
        "tail_rate_se": np.hypot(columns["tail_rate_se"], of_slope),
    }


@np.errstate(all="ignore")
def with_rare_fates(setup: Setup, columns: Columns) -> Columns:
    """Widen the errors of means for the paths of a rare fate that a cell has missed.

    A cell stops early just when it has seen few of the rarer fate, and its sample variance is then
    too small. A mean is linear in p_extinct, with the gap between the two fates as its slope. So
    it gets what the interval of p_extinct has beyond the variance p (1 - p)/n, times that gap.

    If all paths had one fate, the gap is not seen. It counts as zero where the growth rate surely
    agrees with that fate. Elsewhere an extinct path has no infected and falls at the growth rate,
    and a survivor holds its level, which is at most the population.
    """
    share, paths, rate = columns["p_extinct"], columns["paths"], columns["growth_rate"]
    beyond = (stopping.reach(share, paths) / z_score(_CONFIDENCE)) ** 2 - share * (
        1 - share
    ) / paths
    sign = sure_sign(rate, columns["growth_rate_se"], _SURE_SIGN)
    may_survive = (share == 1) & ~(sign < 0) & columns["_is_noisy"] & ~columns["_is_absent"]
    may_die = (share == 0) & ~(sign > 0) & columns["_is_noisy"]
    population = total_size(np.array([setup.values[name] for name in setup.model.compartments]))
    tail = columns["tail_rate"]
    unseen = {
        "mean_infected": np.select([may_survive, may_die], [population, columns["mean_infected"]]),
        "tail_rate": np.select([may_survive, may_die], [tail, np.nan_to_num(tail - rate)]),
    }
    widened = dict(columns)
    for name, unseen_gap in unseen.items():
        seen_gap = widened.pop(f"_{name}_gap")
        gap = np.where(np.isnan(seen_gap), unseen_gap, seen_gap)
        widened[f"{name}_se"] = np.hypot(columns[f"{name}_se"], gap * np.sqrt(beyond))
    return widened


@np.errstate(all="ignore")
def with_heavy_tail(setup: Setup, columns: Columns) -> Columns:
    """Widen the error of a mean infected that rests on a few paths.

    Under strong noise, the mean of a dying infection comes from paths too rare to be sampled, and
    the sample's variance knows nothing of them. But ln(infected) is close to normal. With the mean
    m and the variance v at its peak, the infected have the mean exp(m + v/2), or less where they
    are cut off at the population. The share Φ(√v - z) of that lies beyond the highest of n paths,
    which is near the normal quantile z of 1 - 1/n. That joins the error, as far as two paths at
    the population would, and times the chance that no path has come that high.
    """
    widened, se = dict(columns), columns["mean_infected_se"]
    mean, variance = widened.pop("_log_peak_mean"), widened.pop("_log_peak_deviation") ** 2
    population = total_size(np.array([setup.values[name] for name in setup.model.compartments]))
    highest = np.exp(widened.pop("_log_highest"))
    ceiling = np.where(highest > population, _BEYOND_THE_HIGHEST * highest, population)
    room = np.maximum(np.log(ceiling) - mean, 0)
    z, paths = room / np.sqrt(variance), columns["paths"]
    tail_mean = np.exp(np.where(variance <= room, variance / 2 - room, -(z**2) / 2))
    beyond = _normal_cdf(np.sqrt(variance) - _normal_quantile(paths / (paths + 1)))
    unseen = np.minimum(beyond * tail_mean, 2 / paths) * np.exp(-paths * _normal_cdf(-z))
    of_tail = ceiling * np.nan_to_num(unseen)
    rests_on_few = (se * np.sqrt(_FEW_PATHS) >= columns["mean_infected"]) & (variance > 1)
    return widened | {"mean_infected_se": np.where(rests_on_few, np.hypot(se, of_tail), se)}
