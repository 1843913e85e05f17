"""Measured moment exponents: the slope of ln E[infected^p] for a small infection.

Rare paths dominate that mean. If ln(infected) has variance v, n paths are worth about
n exp(-p^2 v), so the window is the longest one in which enough of them still count. That is any
short window when the infection has no memory. With several infected compartments, a delay, or a
random or changing background, the window must also be long against the model's rates, or it is not
trusted. Jumps and random surroundings give tails that v does not show, so there the paths that
count are also counted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiphase.engine.stepping import Stepping
from epiphase.measure.events import find_events
from epiphase.measure.host_model import felt_model
from epiphase.measure.probe import Probe, burn_ins_of, probe_values, start_probe
from epiphase.measure.setup import Setup
from epiphase.measure.surroundings import has_heavy_tails
from epiphase.model.core import Array, Columns, Values, count_cells, take
from epiphase.model.structure import depends_on_time

_DOUBLINGS = 11
_EFFECTIVE_PATHS = 200
_BEST_SPREAD = 1.6  # the p^2 v that gives the least error in a memoryless window
_LONG = 10  # window times rate
_LONGEST_BURN_IN = 2**13  # steps; a host slower than this outlasts every window


@dataclass(frozen=True)
class _Estimate:
    exponent: float = math.nan
    error: float = math.nan
    window: float = 0.0
    trusted: bool = False


def measure_moments(setup: Setup, orders: Sequence[float]) -> Columns:
    found = [[_Estimate()] * len(orders)] * count_cells(setup.values)
    if orders and setup.has_growth_rate:
        probes = probe_values(setup)
        for cell in np.flatnonzero(np.isfinite(setup.host.settling_time)).tolist():
            found[cell] = _one_cell(setup, take(probes, slice(cell, cell + 1)), cell, orders)
    columns: Columns = {}
    for order, estimates in zip(orders, zip(*found, strict=True), strict=True):
        name = f"moment_exponent_{order:g}"
        columns[name] = np.array([estimate.exponent for estimate in estimates])
        columns[f"{name}_se"] = np.array([estimate.error for estimate in estimates])
        columns[f"{name}_trusted"] = np.array([estimate.trusted for estimate in estimates], bool)
    return columns


def _one_cell(setup: Setup, values: Values, cell: int, orders: Sequence[float]) -> list[_Estimate]:
    scales, host, is_forced = setup.scales, setup.host, depends_on_time(setup.model)
    has_memory = bool(scales.several_infected or is_forced or not host.stays_at_rest[cell])
    has_memory |= bool(scales.memory[cell] > 0)
    felt, is_driven = felt_model(setup.model), bool(scales.is_driven[cell])
    rate, noise = scales.rest_rate[cell], max(*orders, 1) ** 2 * scales.rest_noise[cell]
    step = 1 / max(10 * rate, 4 * noise, 10 * scales.host_noise[cell], 1 / setup.settings.horizon)
    period = scales.period[cell]
    if math.isfinite(period):
        step = period / 2 ** math.ceil(math.log2(period / step))
    probe = Probe(burn_ins_of(setup, cell), Stepping(step), math.isfinite(period))
    logs = _log_growth(setup, values, probe, has_memory)

    # A host that moves must pass through its whole regime, many times, within the window.
    host_time = 0.0 if host.stays_at_rest[cell] else _LONG * host.mixing_time[cell]
    host_time = max(host_time, _LONG * scales.memory[cell], _LONG * scales.longest_lag[cell])
    is_sound = all(regime.reached[cell] for _, regime in setup.backgrounds)
    is_sound &= not (is_driven and has_heavy_tails(felt))
    estimates = []
    for order in orders:
        found = _exponent(order * logs, step, has_memory, is_driven)
        whole_period = not is_forced or found.window / 2 >= period
        is_long = found.window * rate >= _LONG and found.window >= host_time and whole_period
        sees_all = find_events(felt, values).are_plentiful(logs.shape[1], found.window / 2)[0]
        is_known = math.isfinite(found.exponent) and is_sound and sees_all
        # The error of rounding; or with memory that of the step, of second order in step * rate.
        floor = (3e-4 if has_memory else 5e-7) * order * (rate + noise)
        trusted = is_known and (is_long or not has_memory)
        estimates.append(replace(found, error=math.hypot(found.error, floor), trusted=trusted))
    return estimates


@np.errstate(invalid="ignore")
def _log_growth(setup: Setup, values: Values, probe: Probe, has_memory: bool) -> Array:
    """[k, path]: the growth of ln(infected) in 2^k steps."""
    paths = range(min(max(setup.settings.typical_paths, 4096), 16384))
    if any(x and x.is_noisy and x.steps > _LONGEST_BURN_IN for x in probe.burn_ins):
        return np.full((_DOUBLINGS, len(paths)), math.nan)
    ensemble = start_probe(setup, values, probe, paths, antithetic=False)
    first, logs = (512 if has_memory else 0), []  # the infection must first find its mix
    for mark in (0, *(2**k for k in range(_DOUBLINGS if has_memory else 7))):
        ensemble.advance(first + mark)
        logs.append(ensemble.log_infected(infinitesimal=True)[0])
    return np.array(logs[1:]) - logs[0] + (math.nan if ensemble.failed()[0] else 0)


def _effective_paths(logs: Array) -> Array:
    """(Σ w)²/Σ w² for the weights w = exp(logs), in each window."""
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)


@np.errstate(invalid="ignore")
def _exponent(logs: Array, step: float, memory: bool, is_driven: bool) -> _Estimate:
    """The slope of ln(mean(exp(logs))), in the longest window in which enough paths count."""
    paths = logs.shape[1]
    limit = math.log(paths / _EFFECTIVE_PATHS) if memory else _BEST_SPREAD
    enough = logs.var(axis=1) <= limit
    if is_driven:
        enough &= _effective_paths(logs) >= _EFFECTIVE_PATHS
    usable = int(np.cumprod(enough).sum())
    if usable <= memory:
        return _Estimate()
    window = step * 2 ** (usable - 1)
    late = logs[usable - 1]
    early, length = (logs[usable - 2], window / 2) if memory else (np.zeros(paths), window)
    a, b = np.exp(early - early.max()), np.exp(late - late.max())
    rise = math.log(b.mean() / a.mean()) + late.max() - early.max()
    error = np.std(b / b.mean() - a / a.mean()) / math.sqrt(paths)
    return _Estimate(rise / length, error / length, window)
