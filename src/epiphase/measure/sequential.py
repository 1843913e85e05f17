"""Giving each cell the paths and the step that its `precision` needs.

Paths are added from look to look (stopping.py), until the interval of `p_extinct` is narrow enough.
The step's bias comes from *twins*: the same paths again at twice the step, which cost half as much.
A step that the user gave is compared with half of it. Twins are added for as long as the bias is in
doubt. Where it takes too much of the interval, the cell starts again at half the step.

All that is decided for a cell rests on its own paths, so it does not depend on the other cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice, pairwise
from operator import add

import numpy as np

from epiphase.engine.stepping import Stepping
from epiphase.measure import stopping
from epiphase.measure.batches import (
    SPAN,
    Progress,
    groups,
    in_threads,
    loads,
    of_cells,
    spans,
    stacked,
)
from epiphase.measure.evidence import Evidence
from epiphase.measure.first_steps import first_steps
from epiphase.measure.recorder import start_recorder
from epiphase.measure.setup import Setup
from epiphase.measure.statistics import wilson, z_score
from epiphase.measure.step_check import (
    REFINEMENTS,
    REPORTED,
    CheckedSteps,
    Comparison,
    Quantities,
    known_extinction_bias,
)
from epiphase.measure.tally import Tally
from epiphase.model.core import Array, Columns, Index, Mask, count_cells, take

_MOST_HALVINGS = 8  # for the bias of p_extinct
_TWIN_SHARE = 16  # at least one path in this many has a twin
_CLEAR_MAJORITY = 0.9999  # stricter than fate.py, since it is looked at several times
# The rest are shares of the precision. With the bias b, the work goes like 1/(h (precision - b)^2),
# and halving h halves b. That pays from about this b on.
_MOST_BIAS = 0.45
_BIAS_ERROR = 0.2  # the standard error to which the bias is measured
_LEAST_SAMPLING = 1 / 3  # where the bias leaves less than this, more paths would not help


@dataclass(frozen=True)
class _Run:
    """Some paths of some cells that step alike. The first `twins` of them have a twin."""

    stepping: Stepping
    cells: Index
    paths: range
    twins: int


def tally_to_precision(setup: Setup, progress: Progress) -> tuple[CheckedSteps, Columns, Evidence]:
    """The bias of `p_extinct` is what its interval must be widened by."""
    sampler, finished, parts = _Sampler(setup), [], []
    for cells, tally in sampler.finished_tallies():
        finished.append(cells)
        columns = tally.columns(setup.model) | tally.gaps_between_fates()
        parts.append((columns, tally.observations.evidence()))
        progress(sum(map(len, finished)) / count_cells(setup.values))
    columns, seen = stacked(parts, finished)
    return sampler.steps, columns, seen


class _Sampler:
    """Its arrays have an entry for every cell, with the latest that is known of it."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.settings = setup, setup.settings
        assert self.settings.precision
        self.precision = self.settings.precision
        self.steps = CheckedSteps.unchecked(first_steps(setup.scales, self.settings))
        count = count_cells(setup.values)
        self.halvings, self.twins = np.zeros(count, int), np.zeros(count, int)
        self.p_extinct, self.bias, self.bias_se, self.paths_step_allows = np.zeros((4, count))

    def finished_tallies(self) -> Iterator[tuple[Index, Tally]]:
        cells = np.arange(len(self.halvings))
        for halvings in range(_MOST_HALVINGS + 1):
            yield from self._at_present_steps(cells)
            cells = np.flatnonzero(self.halvings > halvings)
            if not len(cells):
                return
            for cell in cells:
                self.steps.steppings[cell] = self.steps.steppings[cell].halved()

    def _at_present_steps(self, cells: Index) -> Iterator[tuple[Index, Tally]]:
        """From look to look, until each cell has finished or is marked for a shorter step."""
        twinned, tally, comparison = cells, None, None
        for start, count in pairwise([0, *stopping.looks(self.precision, self.settings.paths)]):
            more, compared = self._run_all(cells, twinned, range(start, count))
            tally = tally + more if tally else more
            if compared:
                comparison = comparison + compared if comparison else compared
                self._record(twinned, comparison)
            is_finished, is_too_coarse = self._judge(cells, tally)
            self.halvings[cells[is_too_coarse]] += 1
            if (is_finished := is_finished & ~is_too_coarse).any():
                yield cells[is_finished], of_cells(tally, is_finished)
            goes_on = ~is_finished & ~is_too_coarse
            if not goes_on.any():
                return
            cells, tally = cells[goes_on], of_cells(tally, goes_on)
            needs_twins = np.isin(twinned, cells) & self._needs_twins(twinned, count)
            twinned = twinned[needs_twins]
            comparison = of_cells(comparison, needs_twins) if len(twinned) else None

    def _run_all(
        self, cells: Index, twinned: Index, paths: range
    ) -> tuple[Tally, Comparison | None]:
        """These paths of the cells, and their twins in those that are `twinned`."""
        pieces = spans(paths.stop, paths.start)
        twins = [len(piece) for piece in pieces]
        if not paths.start:  # most cells stop at the first look, so it has few
            few = min(max(32, len(paths) // _TWIN_SHARE), len(paths), SPAN)
            twins = [few] + [0] * (len(pieces) - 1)
        load = loads(self.setup.model, self.setup.values, len(pieces[0]), self.steps.steppings)
        with_twins = list(groups(self.steps.steppings, twinned, load))
        alike = with_twins + list(groups(self.steps.steppings, np.setdiff1d(cells, twinned), load))
        runs = (
            _Run(stepping, group, piece, number if index < len(with_twins) else 0)
            for index, (stepping, group) in enumerate(alike)
            for piece, number in zip(pieces, twins, strict=True)
        )
        results = in_threads(self._run, runs, self.settings.threads)
        tallies, comparisons = [], []
        for _ in alike:
            tallied, compared = zip(*islice(results, len(pieces)), strict=True)
            tallies.append(reduce(add, tallied))
            if any(compared):
                comparisons.append(reduce(add, filter(None, compared)))
        members = [group for _, group in alike]
        comparison = stacked(comparisons, members[: len(comparisons)]) if comparisons else None
        return stacked(tallies, members), comparison

    def _run(self, run: _Run) -> tuple[Tally, Comparison | None]:
        kernel, settings = self.setup.kernel, self.settings
        values = take(self.setup.values, run.cells)
        recorder = start_recorder(kernel, values, run.stepping, run.paths, settings)
        if not run.twins:
            for mark in recorder.marks:
                recorder.advance(mark)
            return Tally.of(recorder, values), None
        used = Quantities.of_run(recorder, settings, recorder.marks)
        other_step = run.stepping.halved() if settings.dt else run.stepping.doubled()
        twins = start_recorder(kernel, values, other_step, run.paths[: run.twins], settings)
        other = Quantities.of_run(twins, settings)
        return Tally.of(recorder, values), Comparison.of(used, other, bool(settings.dt))

    def _record(self, cells: Index, comparison: Comparison) -> None:
        checked = comparison.check(self.setup.model, take(self.setup.values, cells))
        self.steps.error[cells], self.paths_step_allows[cells] = checked
        for name, size in comparison.biases().items():
            self.steps.bias[name][cells] = size
        change, column = comparison.reported_change, REPORTED.index("p_extinct")
        self.bias[cells] = 2 * np.abs(change.mean[:, column])
        self.bias_se[cells], self.twins[cells] = 2 * change.se[:, column], change.count

    def _needs_twins(self, cells: Index, count: int) -> Mask:
        """The next twin may change its fate although none has yet, so one such is counted in."""
        one_change = (2 if self.settings.dt else 1) / self.twins[cells]
        in_doubt = np.hypot(self.bias_se[cells], one_change) > _BIAS_ERROR * self.precision
        return in_doubt | (_TWIN_SHARE * self.twins[cells] < self._planned_paths(cells, count))

    def _planned_paths(self, cells: Index, count: int) -> Array:
        needed = stopping.paths_needed(self.p_extinct[cells], self.precision)
        return np.clip(needed, count, self.settings.paths)

    @np.errstate(invalid="ignore")
    def _judge(self, cells: Index, tally: Tally) -> tuple[Mask, Mask]:
        """Whether each cell needs no more paths, and whether it needs a shorter step."""
        count, share = tally.paths, tally.share("extinct")
        self.p_extinct[cells] = share
        sampling = stopping.reach(share, count)
        floor = known_extinction_bias(self.p_extinct, self.steps.steppings, self.setup.scales)
        bias = np.maximum(self.bias, floor)[cells]
        widening = bias + _for_doubt_of_bias(sampling, self.bias_se[cells])
        self.steps.bias["p_extinct"][cells] = widening
        self.steps.ok[cells] = count <= self.paths_step_allows[cells]

        is_precise = sampling + widening <= self.precision
        planned = np.where(is_precise, count, self._planned_paths(cells, count))
        is_rough = ~(planned <= self.paths_step_allows[cells])
        # Where `paths` is too few for the precision, the step need be no better than they are.
        aim = np.maximum(self.precision, stopping.reach(share, self.settings.paths))
        sure_bias = bias - 2 * np.maximum(self.bias_se[cells] - _BIAS_ERROR * aim, 0)
        is_biased = ~is_precise & (np.maximum(sure_bias, floor[cells]) > _MOST_BIAS * aim)
        failed = tally.failures != ""
        is_too_coarse = is_rough & (self.halvings[cells] < REFINEMENTS)
        is_too_coarse |= is_biased & (self.halvings[cells] < _MOST_HALVINGS)
        is_too_coarse &= ~failed & (not self.settings.dt)

        is_hopeless = (sampling <= _LEAST_SAMPLING * self.precision) | np.isnan(widening)
        fate_is_clear = _has_clear_majorities(tally) | (count >= self.settings.typical_paths)
        is_finished = ((is_precise | is_hopeless) & fate_is_clear) | failed
        return is_finished | (count == self.settings.paths), is_too_coarse


def _for_doubt_of_bias(sampling: Array, bias_se: Array) -> Array:
    """What an interval needs besides the measured bias, since that has an error of its own.

    A large bias can put the truth beyond one end only, so that end may have all 5% of the risk.
    This leaves room for an error in the bias of up to two thirds of the sampling error.
    """
    se = sampling / z_score(0.95)
    return np.maximum(z_score(0.9) * np.hypot(se, bias_se) - sampling, 0)


def _has_clear_majorities(tally: Tally) -> Mask:
    """An outcome rests on whether more than half of the paths hold, die or are absorbed."""
    shares = tally.observations.shares
    means = np.clip([shares[name].mean for name in ("holding", "dying", "gone", "absorbed")], 0, 1)
    low, high = wilson(means, tally.paths, _CLEAR_MAJORITY)
    return np.asarray(((low > 0.5) | (high < 0.5)).all(axis=0))
