"""The growth rate λ of a small infection, in the disease-free population's long-run regime.

The population first runs for 8 of its slowest time scales. λ is then the slope of ln(infected)
over four further stretches, each of whole seasons. Of several strains, the fastest counts, among
those that `initial` holds. The error joins

- the standard error over the paths;
- the spread of the four stretches, for what is left of a transient or of part of a cycle;
- the change when the step is doubled, which at order 1 equals the step's bias.

While the error is over 0.3% of λ and the budget lasts, the run is repeated with a quarter of the
step or four times the length, whichever error is the larger.
"""

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.audit.reference.paths import CHANGE, Paths
from benchmarks.audit.reference.problem import Problem

_BUDGET = 600_000  # steps that a repeated run may take
_LIMIT = 100_000_000  # steps: only a guard against a run without end
_GOOD_ENOUGH = 0.003
_ROUNDING = 1e-6  # of the rate or of 1/horizon; it covers the stepper's exponential too


@dataclass(frozen=True)
class Rate:
    value: float
    error: float

    @property
    def sign(self) -> int:
        """0 within three errors of zero."""
        return int(np.sign(self.value)) if abs(self.value) > 3 * self.error else 0


@dataclass(frozen=True)
class _Slope:
    value: float
    error: float
    steps: int


def growth_rate(problem: Problem) -> Rate | None:
    """None under square-root noise, and where the disease-free population dies."""
    if problem.individual > 0:
        return None
    change, length = CHANGE, _first_length(problem)
    while True:
        fine, coarse = _slope(problem, change, length), _slope(problem, 2 * change, length)
        if fine is None or coarse is None:
            return None
        bias = abs(fine.value - coarse.value)
        rounding = _ROUNDING * (abs(fine.value) + 1 / problem.horizon)
        error = math.hypot(fine.error, bias, rounding)
        biased = bias > 2 * math.hypot(fine.error, coarse.error)
        budget = _BUDGET * (2 if biased else 1)  # a shorter step gains twice what a longer run does
        if error < _GOOD_ENOUGH * abs(fine.value) or 4 * fine.steps > budget:
            return Rate(fine.value, error)
        if biased:
            change /= 4
        else:
            length *= 4


def faithful_change(problem: Problem, growth: Rate) -> float:
    """A step whose bias is not surely over a quarter of λ, so that it cannot turn the fate.
    Euler's steps widen a predator's cycle, for one, and may need to be far shorter there."""
    change = CHANGE
    while growth.sign != 0 and (slope := _slope(problem, change, _first_length(problem))):
        slack = abs(growth.value) / 4 + 2 * math.hypot(slope.error, growth.error)
        if abs(slope.value - growth.value) < slack or change <= CHANGE / 64:
            break
        change /= 2
    return change


def _first_length(problem: Problem) -> float:
    length = max(2 / problem.slowest_rate, problem.horizon)
    return math.ceil(length / problem.period) * problem.period if problem.period else length


def _slope(problem: Problem, change: float, length: float) -> _Slope | None:
    paths = Paths(problem, _LIMIT, invading=True, change=change)
    present = np.isfinite(paths.follow(length).log_strains).any(axis=1)
    paths.follow(4 * length)
    stretches = [paths.follow(k * length) for k in range(5, 9)]
    slopes = np.array([stretch.growth[present] for stretch in stretches])  # stretch, strain, path
    dwindled = np.median(stretches[-1].mean_population) < 1e-3 * paths.population
    if dwindled or not present.any() or not np.isfinite(slopes).all():
        return None
    fastest = slopes[:, slopes.mean(axis=(0, 2)).argmax()]
    by_path, by_stretch = fastest.mean(axis=0), fastest.mean(axis=1)
    sampling = by_path.std(ddof=1) / math.sqrt(len(by_path))
    error = math.hypot(sampling, by_stretch.std(ddof=1) / 2)
    return _Slope(float(by_path.mean()), error, steps=_LIMIT - paths.budget)
