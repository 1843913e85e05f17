"""Finding the paths whose drift takes them across a threshold, such as (I > 0.1), within a step.

Such a step has an error of the order of its length, so it is halved, down to a shortest length. A
path that is pushed towards a threshold from both sides crosses it in every step. It then stays
within one shortest step of it, and converges to Filippov's sliding solution, with order 1.
"""

from collections.abc import Mapping

import sympy as sp

from epiphase.engine.codegen import Function
from epiphase.engine.places import Row
from epiphase.engine.workspace import MIDPOINT_TIME, Workspace
from epiphase.model.core import TIME


class Crossings:
    """Writes a loop for each state at which the thresholds are compared with the first."""

    def __init__(self, workspace: Workspace, thresholds: tuple[sp.Expr, ...]) -> None:
        self._workspace = workspace
        self._sides = {
            threshold.xreplace({TIME: MIDPOINT_TIME}): workspace.new_row("side")
            for threshold in thresholds
        }
        self.count = workspace.new_row("crossings") if thresholds else None
        """How many changes of side each path has shown."""

    def note_sides(self, function: Function, state: Mapping[str, Row]) -> None:
        if self.count:
            loop = self._workspace.loop(function, "The side of each threshold", state)
            for threshold, side in self._sides.items():
                loop.lines.append(f"{side} = {loop.value(threshold)}")
            loop.lines.append(f"{self.count} = 0.0")

    def compare(self, function: Function, state: Mapping[str, Row]) -> None:
        if self.count:
            loop = self._workspace.loop(function, "Count the thresholds that were crossed", state)
            for threshold, side in self._sides.items():
                loop.lines.append(f"{self.count} += {loop.value(threshold)} != {side}")
