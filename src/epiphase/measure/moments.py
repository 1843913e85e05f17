"""Measured moment exponents: the slope of ln E[infected^p] for a small infection.

Rare paths dominate that mean. If ln(infected) has variance v, n paths are worth about
n exp(-p^2 v), so the window is the longest one in which enough of them still count. That is any
short window when the infection has no memory. With several infected compartments, or a random or
changing background, the window must also be long against the model's rates, or it is not trusted.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiphase.engine.kernel import Kernel
from epiphase.engine.stepping import Stepping
from epiphase.measure.burn_in import Regime
from epiphase.measure.growth import Probe, probe_values, start_probe
from epiphase.measure.host import Host
from epiphase.measure.settings import Settings
from epiphase.measure.time_scales import TimeScales
from epiphase.model.core import Array, Values, count_cells, take
from epiphase.model.structure import depends_on_time

_DOUBLINGS = 11
_EFFECTIVE_PATHS = 200
_BEST_SPREAD = 1.6  # the p^2 v that gives the least error in a memoryless window
_LONG = 10  # window times rate
_LONGEST_BURN_IN = 2**13  # steps; a host slower than this outlasts every window


def measure_moments(
    kernel: Kernel,
    values: Values,
    scales: TimeScales,
    host: Host,
    regime: Regime,
    settings: Settings,
    orders: Sequence[float],
) -> dict[str, NDArray[Any]]:
    found = np.full((len(orders), 3, count_cells(values)), np.nan)
    changing = scales.several or depends_on_time(kernel.model)
    probes = probe_values(kernel, values, scales, host, regime)
    wanted = np.isfinite(host.settling_time) & bool(orders) & kernel.boundaries.has_linear_limit
    for cell in np.flatnonzero(wanted):
        memory = bool(changing or not host.stays_at_rest[cell])
        rate, noise = scales.rest_rate[cell], max(*orders, 1) ** 2 * scales.rest_noise[cell]
        step = 1 / max(10 * rate, 4 * noise, 10 * scales.healthy_noise[cell], 1 / settings.horizon)
        period = scales.period[cell]
        if math.isfinite(period):
            step = period / 2 ** math.ceil(math.log2(period / step))
        probe = Probe(regime.burn_ins[cell], Stepping(step), math.isfinite(period))
        logs = _log_growth(
            kernel, host, take(probes, slice(cell, cell + 1)), probe, memory, settings
        )
        # A host that moves must pass through its whole regime, many times, within the window.
        host_time = 0.0 if host.stays_at_rest[cell] else _LONG * host.mixing_time[cell]
        for index, order in enumerate(orders):
            exponent, error, window = _exponent(order * logs, step, memory)
            whole = not depends_on_time(kernel.model) or window / 2 >= period
            long = window * rate >= _LONG and window >= host_time and whole
            trusted = math.isfinite(exponent) and regime.reached[cell] and (not memory or long)
            # Rounding, or with memory the step: second order in step * rate.
            error = math.hypot(error, (3e-4 if memory else 5e-7) * order * (rate + noise))
            found[index, :, cell] = exponent, error, trusted
    columns: dict[str, NDArray[Any]] = {}
    for order, (estimate, se, trust) in zip(orders, found, strict=True):
        name = f"moment_exponent_{order:g}"
        columns |= {name: estimate, f"{name}_se": se, f"{name}_trusted": trust == 1}
    return columns


def _log_growth(
    kernel: Kernel, host: Host, values: Values, probe: Probe, memory: bool, settings: Settings
) -> Array:
    """[k, path]: the growth of ln(infected) in 2^k steps."""
    paths = range(min(max(settings.paths, 4096), 16384))
    if probe.burn_in and probe.burn_in.is_noisy and probe.burn_in.steps > _LONGEST_BURN_IN:
        return np.full((_DOUBLINGS, len(paths)), math.nan)
    ensemble = start_probe(kernel, host, values, probe, paths, settings.seed, antithetic=False)
    burn_in, logs = 512 * memory, []
    for mark in (0, *(2**k for k in range(_DOUBLINGS if memory else 7))):
        ensemble.advance(burn_in + mark)
        logs.append(ensemble.log_infected(infinitesimal=True)[0])
    return np.array(logs[1:]) - logs[0] + (math.nan if ensemble.failed()[0] else 0)


def _exponent(logs: Array, step: float, memory: bool) -> tuple[float, float, float]:
    """The slope of ln(mean(exp(logs))), its standard error and its window; NaN if none will do."""
    paths = logs.shape[1]
    limit = math.log(paths / _EFFECTIVE_PATHS) if memory else _BEST_SPREAD
    usable = int(np.cumprod(logs.var(axis=1) <= limit).sum())
    if usable <= memory:
        return math.nan, math.nan, 0.0
    window = step * 2 ** (usable - 1)
    late = logs[usable - 1]
    early, length = (logs[usable - 2], window / 2) if memory else (np.zeros(paths), window)
    a, b = np.exp(early - early.max()), np.exp(late - late.max())
    rise = math.log(b.mean() / a.mean()) + late.max() - early.max()
    error = np.std(b / b.mean() - a / a.mean()) / math.sqrt(paths)
    return rise / length, error / length, window
