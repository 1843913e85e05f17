"""Choosing each cell's step, and its bias, from two steps on the same Brownian paths.

With weak order 1, a mean errs by c h. Halving the step changes it by c h/2, so the bias is twice
that change (Richardson). A pilot measures the change on a sixteenth of the paths. With a
`precision`, sequential.py makes the same comparison as it goes.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from epiphase.engine import rows
from epiphase.engine.stepping import Stepping
from epiphase.measure.batches import groups, in_threads, loads, spans
from epiphase.measure.first_steps import first_steps
from epiphase.measure.recorder import Recorder, start_recorder
from epiphase.measure.settings import Settings
from epiphase.measure.setup import Setup
from epiphase.measure.statistics import Sample
from epiphase.measure.time_scales import TimeScales
from epiphase.model.core import Array, Index, Mask, Model, Values, count_cells, take, total_size

REFINEMENTS = 4
REPORTED = ("mean_infected", "tail_rate", "p_extinct")


@dataclass(frozen=True)
class CheckedSteps:
    steppings: list[Stepping]
    error: Array
    """The largest relative change that halving the step surely makes in a mean."""
    ok: Mask
    """Whether every such change is below that mean's sampling error or 0.1/sqrt(paths)."""
    bias: dict[str, Array]
    """The size of the step's bias in each of the results in REPORTED."""

    @classmethod
    def unchecked(cls, steppings: list[Stepping]) -> "CheckedSteps":
        count = len(steppings)
        bias = {name: np.zeros(count) for name in REPORTED}
        return cls(steppings, np.zeros(count), np.zeros(count, bool), bias)


@dataclass(frozen=True)
class Quantities:
    """What two steps are compared on. Each is [cell, quantity, path]; NaN after a failure."""

    checked: Array
    """States early and late, the mean infected, and its last logarithm."""
    reported: Array
    """The results in REPORTED."""

    @classmethod
    @np.errstate(all="ignore")
    def of_run(
        cls, recorder: Recorder, settings: Settings, marks: Iterable[int] = ()
    ) -> "Quantities":
        """Take the recorder's paths to the horizon. They stop at these `marks` too."""
        ensemble, end = recorder.ensemble, settings.base_steps
        early, half = end // 8, end // 2
        for mark in sorted({early, half, end, *marks}):
            recorder.advance(mark)
            if mark == early:
                early_state = ensemble.state()
            if mark == half:
                log_at_half = ensemble.log_infected()
        integral = ensemble.row(rows.INTEGRAL)
        log, log_level = ensemble.log_infected() + 0 * integral, np.log(recorder.levels)[:, None]
        summaries = [integral / settings.horizon, np.where(np.isfinite(log), log, log_level)]
        checked = np.concatenate([early_state, ensemble.state(), np.stack(summaries, 1)], axis=1)
        tail = (log - log_at_half) / ((end - half) * settings.base)
        reported = [recorder.time_averages(), tail, np.isfinite(recorder.extinction_times())]
        lost = np.where(ensemble.failed(), np.nan, 0.0)[:, None, None]
        return cls(checked + lost, np.stack(reported, axis=1) + lost)


@dataclass(frozen=True)
class Comparison:
    """Means over paths, each indexed [cell, quantity]. Those of further paths add to it."""

    checked: Sample
    """At the shorter step."""
    checked_change: Sample
    """On halving the step that gives the results."""
    reported_change: Sample

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, used: Quantities, other: Quantities, other_is_finer: bool) -> "Comparison":
        """`other` is at half the step or at twice it, on the first of the paths in `used`.

        At weak order 1, doubling the step changes a mean twice as much as halving it.
        """
        paths, scale = slice(other.checked.shape[-1]), 1.0 if other_is_finer else -0.5
        checked, reported = used.checked[..., paths], used.reported[..., paths]
        return cls(
            Sample.of(other.checked if other_is_finer else checked),
            Sample.of(scale * (checked - other.checked)),
            Sample.of(scale * (reported - other.reported)),
        )

    def __add__(self, other: "Comparison") -> "Comparison":
        return Comparison(
            self.checked + other.checked,
            self.checked_change + other.checked_change,
            self.reported_change + other.reported_change,
        )

    def biases(self) -> dict[str, Array]:
        """A measured change, squared, overstates the true one by its variance: take that off."""
        change = self.reported_change
        sizes = 2 * np.sqrt(np.maximum(change.mean**2 - change.se**2, 0))
        return dict(zip(REPORTED, sizes.T, strict=True))

    @np.errstate(all="ignore")
    def check(self, model: Model, values: Values) -> tuple[Array, Array]:
        """The largest sure relative change, and the most paths for which the step passes."""
        change, fine = self.checked_change, self.checked
        population = total_size(np.array([values[name] for name in model.compartments]))
        size = np.maximum(np.abs(fine.mean), 1e-3 * population[:, None] + 1e-300)
        size[:, -1] = np.maximum(np.abs(fine.mean[:, -1]), 10)  # the last quantity is a logarithm
        sure = np.maximum(np.abs(change.mean) - 3 * change.se, 0)
        most_paths = (np.maximum(fine.deviation, 0.1 * size) / sure) ** 2
        return (sure / size).max(axis=1), most_paths.min(axis=1)


def choose_steps(setup: Setup) -> CheckedSteps:
    """A step that the user gave is checked and kept. Any other is halved until it passes."""
    kernel, values, settings = setup.kernel, setup.values, setup.settings
    steps = CheckedSteps.unchecked(first_steps(setup.scales, settings))
    pieces = spans(max(32, settings.paths // 128 * 8))
    pending = np.arange(count_cells(values))

    def pilot(task: tuple[Stepping, Index, range]) -> Comparison:
        stepping, cells, paths = task
        used, finer = (
            Quantities.of_run(
                start_recorder(kernel, take(values, cells), step, paths, settings), settings
            )
            for step in (stepping, stepping.halved())
        )
        return Comparison.of(used, finer, other_is_finer=True)

    for remaining in reversed(range(1 if settings.dt else REFINEMENTS + 1)):
        load = loads(kernel.model, values, len(pieces[0]), steps.steppings)
        alike = list(groups(steps.steppings, pending, load))
        tasks = ((stepping, cells, paths) for stepping, cells in alike for paths in pieces)
        pilots = in_threads(pilot, tasks, settings.threads)
        for _, cells in alike:
            found = reduce(add, [next(pilots) for _ in pieces])
            steps.error[cells], most_paths = found.check(kernel.model, take(values, cells))
            steps.ok[cells] = settings.paths <= most_paths
            for name, size in found.biases().items():
                steps.bias[name][cells] = size
        pending = pending[~steps.ok[pending] & np.isfinite(steps.error[pending])]
        for cell in pending if remaining else ():
            steps.steppings[cell] = steps.steppings[cell].halved()
    return steps


@np.errstate(all="ignore")
def known_extinction_bias(p_extinct: Array, steppings: list[Stepping], scales: TimeScales) -> Array:
    """Few paths change their fate with the step, so this is a floor under the measured bias.

    Where zero can be reached, noise and drift act one after the other. That overstates the noise
    by the share rate * h/2, and by Feller's formula p = exp(-2 drift/variance) moves p by that
    share of p |ln p|.
    """
    if not scales.can_reach_zero:
        return np.zeros(len(steppings))
    step = np.array([stepping.dt for stepping in steppings])
    return np.nan_to_num(-p_extinct * np.log(p_extinct)) * np.minimum(scales.rate * step, 1) / 2
