"""The long-run fate of the paths from `initial`.

The run lasts at least 16 horizons, 16 of the slowest time scales, and 60/|λ|. It is then doubled
until its second half shows one of the following in most paths, or until the budget is spent.
"Most" is 24 of 32, which a fair coin reaches 3 times in 1000.

| In the second half, most paths                       | λ        | Fate         |
|------------------------------------------------------|----------|--------------|
| stay below 1e-9 of the population, and fall further  | any      | `extinct`    |
| come above that, and nothing is running down         | positive | `persistent` |
| the same, and they held a level at the horizon       | negative | `metastable` |

All else is `unclear`, as is a λ within three errors of zero.

Where λ < 0, paths may hold a level past the horizon and still be seen to die later. Then both
definitions are met, and both `extinct` and `metastable` are right. That takes evidence of a level:
a path's running mean must stay above 1% of its level at the horizon, without a break, for twice as
long as a small infection needs to fall that far. A slow decline at the rate λ is therefore only
`extinct`. So is a burn-out or a dying host with λ > 0, however slow. Paths that outlast the run are
only `metastable`.

Under square-root noise every population dies at last, so the horizon decides. The fate is
`persistent` if most paths keep their level for four horizons. It is `extinct` if most are absorbed
by then, and were already absorbed or falling at the horizon. Paths that hold at the horizon and
die soon after it are `unclear`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np
from numpy.typing import NDArray

from benchmarks.audit.reference.growth import Rate, faithful_change
from benchmarks.audit.reference.paths import CHANGE, OutOfSteps, Paths, Stretch
from benchmarks.audit.reference.problem import Problem
from benchmarks.audit.reference.stepper import Floats

_BUDGET = 4_000_000  # steps
_MOST = 0.75
_PERHAPS_MOST = 0.35  # a share of 32 paths that is not surely under a half
_VISIBLE = 1e-9  # of the initial population
_THIRD_QUARTER, _LAST_QUARTER = 1, 2  # of the horizon, as places in the list of stretches


@dataclass(frozen=True)
class Fate:
    name: str
    """`extinct`, `persistent`, `metastable` or `unclear`."""
    evidence: str
    also_right: str | None = None

    @property
    def clear(self) -> bool:
        return self.name != "unclear"

    def allows(self, outcome: str) -> bool:
        return outcome in (self.name, self.also_right)


def long_run_fate(problem: Problem, growth: Rate | None) -> Fate:
    if growth is not None and growth.sign == 0:
        return Fate("unclear", "λ is within its error of zero")
    paths = Paths(problem, _BUDGET, change=faithful_change(problem, growth) if growth else CHANGE)
    fate = Fate("unclear", "the run is too short for the slowest rate")
    needed = max(16 * problem.horizon, 16 / problem.slowest_rate)
    needed = max(needed, 60 / abs(growth.value)) if growth else needed
    stretches: list[Stretch] = []
    try:
        for end in _ends(problem.horizon):
            stretches.append(paths.follow(end))
            if problem.individual > 0:
                if end >= 4 * problem.horizon:
                    return _fate_with_absorption(stretches)
            elif end >= needed:
                fate = _fate_so_far(stretches, growth, _VISIBLE * paths.population)
                if fate.clear or end >= 256 * needed:
                    break
    except OutOfSteps:
        pass  # the last verdict, `unclear`, stands
    return fate


def _ends(horizon: float) -> Iterator[float]:
    """1/2, 3/4, 1, 3/2, 2, 3, 4, ... horizons: any two stretches in a row double the run."""
    for power in count(-1):
        yield horizon * 2.0**power
        yield horizon * 2.0**power * 1.5


def _fate_so_far(stretches: list[Stretch], growth: Rate | None, visible: float) -> Fate:
    halfway, last = stretches[-3], stretches[-1]
    back = np.maximum(stretches[-2].peak_infected, last.peak_infected) > visible
    falling = (last.log_infected < halfway.log_infected) | np.isneginf(last.log_infected)
    gone = ~back & falling
    evidence = f"at t = {last.end:.3g}, {gone.mean():.0%} are gone and {back.mean():.0%} come back"
    held = 0.0
    if growth is not None and growth.sign < 0:
        held = _held_a_level(stretches, growth, visible).mean()
    if gone.mean() >= _MOST:
        if held >= _PERHAPS_MOST:
            return Fate("extinct", f"{evidence}; {held:.0%} held a level first", "metastable")
        return Fate("extinct", evidence)
    if back.mean() < _MOST:
        return Fate("unclear", evidence)
    if growth is None or _running_down(stretches):
        return Fate("unclear", f"{evidence}, but are running down")
    if growth.sign > 0:
        return Fate("persistent", evidence)
    if held >= _MOST:
        return Fate("metastable", evidence)
    return Fate("unclear", f"{evidence}, but only {held:.0%} hold a level at the horizon")


def _held_a_level(stretches: list[Stretch], growth: Rate, visible: float) -> NDArray[np.bool_]:
    level, horizon = stretches[_LAST_QUARTER].mean_infected, stretches[_LAST_QUARTER].end
    outlasted = horizon + 2 * math.log(100) / abs(growth.value)
    # Without a break, and through the first stretch that starts after that time.
    following = pairwise(stretches[_LAST_QUARTER:])
    means = [later.mean_infected for earlier, later in following if earlier.start < outlasted]
    return (level > visible) & (np.min(means, axis=0) > level / 100)


def _running_down(stretches: list[Stretch]) -> bool:
    """Whether the infected or the population fall steadily, or the population falls erratically
    but far: to under 0.3 of what it was at an eighth of the run."""

    def steadily(means: list[Floats], by: float) -> bool:
        falls = [later < (1 - by) * earlier for earlier, later in pairwise(means)]
        return bool(np.all(falls, axis=0).mean() > 0.5)

    recent = stretches[-4:]
    return (
        steadily([stretch.mean_infected for stretch in recent], by=0.01)
        or steadily([stretch.mean_population for stretch in recent], by=1e-4)
        or bool(np.mean(stretches[-1].mean_population < 0.3 * stretches[-7].mean_population) > 0.5)
    )


def _fate_with_absorption(stretches: list[Stretch]) -> Fate:
    third, at_horizon, last = stretches[_THIRD_QUARTER], stretches[_LAST_QUARTER], stretches[-1]
    early, late = np.isneginf(at_horizon.log_infected), np.isneginf(last.log_infected)
    evidence = f"{early.mean():.0%} are absorbed at the horizon, {late.mean():.0%} at four horizons"
    falling = at_horizon.mean_infected < 0.5 * third.mean_infected
    if np.mean(late & (early | falling)) >= _MOST:
        return Fate("extinct", evidence)
    steady = ~late & (last.mean_infected > 0.5 * at_horizon.mean_infected)
    if steady.mean() >= _MOST and not _running_down(stretches):
        return Fate("persistent", evidence)
    return Fate("unclear", evidence)
