"""Expected costs under noise, with an error that covers the grid's spacing and its truncation.

The spacing's error is read from three successive grids. That says nothing of what all three leave
out, so the box is also widened and the speed cap doubled, with the nodes kept where they are.
Whatever changes the cost is kept, and the test is made again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from epiphase.control.coordinates import GRID_DIMENSIONS
from epiphase.control.forcing import is_resolved
from epiphase.control.grid import REFINEMENT, Grid, GridSolution, Truncation
from epiphase.control.pilot import Pilot, StochasticProblem, run_pilot
from epiphase.control.schedule import CONVERGED, TOO_FAST, Levers

_MOST_WORK = 6e8  # steps of one node, over all the grids of one expected cost
_LOOSENINGS: tuple[Callable[[Truncation], Truncation], ...] = (
    lambda old: replace(old, first=old.first.lowered()),
    lambda old: replace(old, first=old.first.raised()),
    lambda old: replace(old, second=old.second.lowered()),
    lambda old: replace(old, second=old.second.raised()),
    lambda old: replace(old, cap_factor=2 * old.cap_factor),
)


@dataclass(frozen=True)
class ExpectedCost:
    status: str
    cost: float = math.nan
    error: float = math.nan
    solution: GridSolution | None = None
    pilot: Pilot | None = None
    """Only for a schedule: the pilot of the feedback does not follow the policy."""


class _NoGridError(Exception):
    """The next grid cannot be had. The message says why."""


def expected_cost(
    problem: StochasticProblem, tolerance: float, schedule: Levers | None = None
) -> ExpectedCost:
    """With the levers on a schedule; without one, under the optimal feedback."""
    names = list(problem.coordinates.inverse)
    has_grid = len(names) <= GRID_DIMENSIONS
    resolved = is_resolved(problem.forcing)
    pilot = run_pilot(problem, schedule, tolerance) if resolved and (has_grid or schedule) else None
    if not has_grid:
        reason = f"{len(names)} states ({', '.join(names)}) affect the cost, and the limit is 2"
        missing = "grid is solved" if schedule else "feedback policy is computed"
        return ExpectedCost(f"no {missing}: {reason}", pilot=pilot)
    if not resolved:
        return ExpectedCost(f"failed: {TOO_FAST}")
    if pilot is None:
        return ExpectedCost("failed: the paths are too fast, or undefined, for a grid to follow")
    found = _Refinement(problem, schedule, pilot, tolerance).run()
    return replace(found, pilot=pilot) if schedule else found


def _spacing_error(coarse: float, middle: float, fine: float) -> float:
    """The largest of three estimates of the finest grid's error, each for a way of converging."""
    before, change = abs(middle - coarse), abs(fine - middle)
    # The changes go on shrinking at the order seen, taken between 1 and 2.
    shrinking = min(max(before / (change or math.inf), REFINEMENT), 2.0)
    geometric = change / (shrinking - 1)
    # The last two grids agree by chance, and third order would have had them differ by this.
    by_chance = before / REFINEMENT**3
    # The error is a h² + b h³, whose terms may cancel in the changes. It gets a margin.
    spacings = REFINEMENT ** np.array([[2.0], [1.0], [0.0]])
    limit = np.linalg.solve(spacings ** np.array([0, 2, 3]), [coarse, middle, fine])[0]
    return max(geometric, by_chance, 1.25 * abs(float(limit) - fine))


class _Refinement:
    """The grids of one expected cost. They share a budget of work."""

    def __init__(
        self, problem: StochasticProblem, schedule: Levers | None, pilot: Pilot, tolerance: float
    ) -> None:
        self.problem, self.schedule, self.pilot = problem, schedule, pilot
        self.tolerance, self.work_left = tolerance, _MOST_WORK
        self.truncation = Truncation.around(pilot, problem.coordinates, tolerance)
        self.costs: dict[tuple[Truncation, int], float] = {}

    def run(self) -> ExpectedCost:
        level, cost, error = 2, math.nan, math.nan
        try:
            while True:
                coarse, middle = (self._cost(self.truncation, level - back) for back in (2, 1))
                solution = self._solve(self.truncation, level)
                cost, error = solution.cost, _spacing_error(coarse, middle, solution.cost)
                allowed = self.tolerance * abs(cost)
                # A coarse grid shows what the truncation does, once it has the cost to a tenth.
                if abs(coarse - cost) <= 0.1 * abs(cost) and error <= 4 * allowed:
                    truncated = self._truncation_error(level - 2)
                    error += truncated
                    if error <= allowed:
                        return ExpectedCost(CONVERGED, cost, error, solution)
                    if truncated > allowed / 3:
                        self._loosen(level - 2, allowed / 3)
                        continue
                level += 1
        except _NoGridError as reason:
            if math.isnan(cost):
                return ExpectedCost(f"failed: {reason}")
            estimate = f"the cost, about {cost:.5g}, is uncertain by {error:.1g} or more"
            return ExpectedCost(f"unconverged: {estimate}, and {reason}", error=error)

    def _truncation_error(self, level: int) -> float:
        """Twice the change on loosening everything: each further loosening may add half again."""
        loosest = reduce(lambda old, loosen: loosen(old), _LOOSENINGS, self.truncation)
        return 2 * self._change(loosest, level)

    def _loosen(self, level: int, allowed: float) -> None:
        """Move the edges, or the cap, that matter most, until the truncation's error is allowed."""
        while self._truncation_error(level) > allowed:
            changes = [self._change(loosen(self.truncation), level) for loosen in _LOOSENINGS]
            for loosen, change in zip(_LOOSENINGS, changes, strict=True):
                if change >= max(changes) / 4:
                    self.truncation = loosen(self.truncation)

    def _change(self, other: Truncation, level: int) -> float:
        return abs(self._cost(other, level) - self._cost(self.truncation, level))

    def _cost(self, truncation: Truncation, level: int) -> float:
        known = self.costs.get((truncation, level))
        return self._solve(truncation, level).cost if known is None else known

    def _solve(self, truncation: Truncation, level: int) -> GridSolution:
        grid = Grid(self.problem, self.schedule, self.pilot, truncation, level)
        self.work_left -= grid.work
        if self.work_left < 0:
            raise _NoGridError("the next grid would take too long")
        solution = grid.solve()
        if not math.isfinite(solution.cost):
            raise _NoGridError("the equation is undefined, or overflows, on the grid")
        self.costs[truncation, level] = solution.cost
        return solution
