"""Choosing each cell's step, and its bias, from half that step on the same Brownian paths.

With weak order 1, a mean errs by c h. Halving the step changes it by c h/2, so the bias is twice
that change (Richardson). A pilot measures the change on a sixteenth of the paths.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from epiphase.engine import rows
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import Kernel
from epiphase.engine.stepping import Stepping
from epiphase.measure.batches import groups, in_threads, spans
from epiphase.measure.first_steps import first_steps
from epiphase.measure.settings import Settings
from epiphase.measure.setup import Setup
from epiphase.measure.statistics import Sample
from epiphase.measure.time_scales import TimeScales
from epiphase.model.core import Array, Index, Mask, Values, count_cells, take, total_size

REFINEMENTS = 4
_REPORTED = ("mean_infected", "tail_rate", "p_extinct")


@dataclass(frozen=True)
class CheckedSteps:
    steppings: list[Stepping]
    error: Array
    """The largest relative change that halving the step surely makes in a mean."""
    ok: Mask
    """Whether every such change is below that mean's sampling error or 0.1/sqrt(paths)."""
    bias: dict[str, Array]
    """The size of the step's bias in each of the results that have an error."""


@dataclass(frozen=True)
class _Pilot:
    """Means over paths, each indexed [cell, quantity]."""

    checked: Sample
    """At half the step: states early and late, the mean infected, and its last logarithm."""
    checked_change: Sample
    reported_change: Sample
    """Of the results in _REPORTED."""

    def __add__(self, other: "_Pilot") -> "_Pilot":
        return _Pilot(
            self.checked + other.checked,
            self.checked_change + other.checked_change,
            self.reported_change + other.reported_change,
        )


def choose_steps(setup: Setup) -> CheckedSteps:
    """A step that the user gave is checked and kept. Any other is halved until it passes."""
    kernel, values, settings = setup.kernel, setup.values, setup.settings
    count = count_cells(values)
    bias = {name: np.zeros(count) for name in _REPORTED}
    steps = CheckedSteps(
        first_steps(setup.scales, settings), np.zeros(count), np.zeros(count, bool), bias
    )
    pieces = spans(max(32, settings.paths // 128 * 8))
    load = len(pieces[0]) * len(kernel.model.compartments)
    pending = np.arange(count)

    def pilot(task: tuple[Stepping, Index, range]) -> _Pilot:
        stepping, cells, paths = task
        return _pilot(kernel, take(values, cells), stepping, paths, settings)

    for remaining in reversed(range(1 if settings.dt else REFINEMENTS + 1)):
        alike = list(groups(steps.steppings, pending, load))
        tasks = ((stepping, cells, paths) for stepping, cells in alike for paths in pieces)
        pilots = in_threads(pilot, tasks, settings.threads)
        for _, cells in alike:
            found = reduce(add, [next(pilots) for _ in pieces])
            steps.error[cells], steps.ok[cells] = _check(
                kernel, take(values, cells), found, settings
            )
            for name, size in zip(_REPORTED, _bias(found.reported_change).T, strict=True):
                bias[name][cells] = size
        pending = pending[~steps.ok[pending] & np.isfinite(steps.error[pending])]
        for cell in pending if remaining else ():
            steps.steppings[cell] = steps.steppings[cell].halved()
    return steps


@np.errstate(all="ignore")
def extinction_bias(p_extinct: Array, steps: CheckedSteps, scales: TimeScales) -> Array:
    """A pilot sees few paths change their fate, so a known bias is a floor under the measured one.

    Where zero can be reached, noise and drift act one after the other. That overstates the noise
    by the share rate * h/2, and by Feller's formula p = exp(-2 drift/variance) moves p by that
    share of p |ln p|.
    """
    if not scales.can_reach_zero:
        return steps.bias["p_extinct"]
    step = np.array([stepping.dt for stepping in steps.steppings])
    known = np.nan_to_num(-p_extinct * np.log(p_extinct)) * np.minimum(scales.rate * step, 1) / 2
    return np.maximum(steps.bias["p_extinct"], known)


def _bias(change: Sample) -> Array:
    """A measured change, squared, overstates the true one by its variance, which is taken off."""
    return 2 * np.sqrt(np.maximum(change.mean**2 - change.se**2, 0))


@np.errstate(all="ignore")
def _check(kernel: Kernel, values: Values, found: _Pilot, settings: Settings) -> tuple[Array, Mask]:
    change, fine = found.checked_change, found.checked
    population = total_size(np.array([values[name] for name in kernel.model.compartments]))
    size = np.maximum(np.abs(fine.mean), 1e-3 * population[:, None] + 1e-300)
    size[:, -1] = np.maximum(np.abs(fine.mean[:, -1]), 10)  # the last quantity is a logarithm
    sure = np.maximum(np.abs(change.mean) - 3 * change.se, 0)
    allowed = np.maximum(fine.deviation, 0.1 * size) / np.sqrt(settings.paths)
    return (sure / size).max(axis=1), (sure <= allowed).all(axis=1)


@np.errstate(all="ignore")
def _pilot(
    kernel: Kernel, values: Values, stepping: Stepping, paths: range, settings: Settings
) -> _Pilot:
    checked, reported = _observe(kernel, values, stepping, paths, settings)
    fine, fine_reported = _observe(kernel, values, stepping.halved(), paths, settings)
    return _Pilot(Sample.of(fine), Sample.of(checked - fine), Sample.of(reported - fine_reported))


def _observe(
    kernel: Kernel, values: Values, stepping: Stepping, paths: range, settings: Settings
) -> tuple[Array, Array]:
    """The checked and the reported quantities, each [cell, quantity, path]; NaN after a failure."""
    levels = settings.levels(kernel.model, values)
    ensemble = Ensemble(kernel, values, paths, settings.seed, stepping, levels)
    ensemble.advance(settings.base_steps // 8)
    early = ensemble.state()
    ensemble.advance(half := settings.base_steps // 2)
    integral_at_half, log_at_half = ensemble.row(rows.INTEGRAL), ensemble.log_infected()
    ensemble.advance(settings.base_steps)
    integral = ensemble.row(rows.INTEGRAL)
    log, log_level = ensemble.log_infected() + 0 * integral, np.log(levels)[:, None]
    late_time = (settings.base_steps - half) * stepping.base
    summaries = [integral / settings.horizon, np.where(np.isfinite(log), log, log_level)]
    checked = np.concatenate([early, ensemble.state(), np.stack(summaries, axis=1)], axis=1)
    reported = [(integral - integral_at_half) / late_time, (log - log_at_half) / late_time]
    lost = np.where(ensemble.failed(), np.nan, 0.0)[:, None, None]
    return checked + lost, np.stack([*reported, log < log_level], axis=1) + lost
