"""What the parts of one step share while they are written, and what each hands to the next."""

from dataclasses import dataclass, field
from typing import Literal

from epiphase.engine.boundary_classes import BoundaryClasses
from epiphase.engine.codegen import Block, Function
from epiphase.engine.workspace import Row, Workspace
from epiphase.model.core import Model

VarianceKind = Literal["of_infection", "of_others", "near_boundary"]


@dataclass
class Stage:
    """How far the step has got."""

    model: Model
    function: Function
    workspace: Workspace
    boundaries: BoundaryClasses
    state: dict[str, Row]
    """The row that holds each compartment, after the sub-steps that are written so far."""
    variances: dict[VarianceKind, Row] = field(default_factory=dict)
    """Sums of squared noise per head, which decide whether the step was too long."""

    def loop(self, comment: str) -> Block:
        """A new loop over the paths. Its formulas are evaluated at the present `state`."""
        return self.workspace.loop(self.function, comment, self.state)

    def store(self, loop: Block, compartment: str, code: str) -> None:
        """Give a compartment a new value, which later loops will see.

        It goes to a scratch row, since the step may yet be rejected and taken again in halves.
        """
        workspace = self.workspace
        if self.state[compartment] == workspace.state[compartment]:
            self.state[compartment] = workspace.new_row(f"noisy_{workspace.names[compartment]}")
        loop.lines.append(f"{self.state[compartment]} = {code}")
