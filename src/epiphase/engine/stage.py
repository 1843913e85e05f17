"""What the parts of one step share while they are written, and what each hands to the next."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import sympy as sp

from epiphase.engine.boundary_classes import BoundaryClasses
from epiphase.engine.codegen import Block, Function
from epiphase.engine.places import Row
from epiphase.engine.workspace import Workspace
from epiphase.model.core import Model
from epiphase.model.terms import Drift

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
    cost: sp.Expr | None = None
    """What is integrated over time, if not the infected total."""
    variances: dict[VarianceKind, Row] = field(default_factory=dict)
    """Sums of squared noise per head, which decide whether the step was too long."""
    fast_rates: list[sp.Expr] = field(default_factory=list)
    """Rates per head that the drift step must be short against, beside those of its outflows."""
    tests: list[str] = field(default_factory=list)
    """Code for what else must hold in lane `i` for its step to be accepted."""
    carried: dict[Row, Row | str] = field(default_factory=dict)
    """A state row that is no compartment -> where its new value is, if the step is accepted."""
    undoing: list[str] = field(default_factory=list)
    """Code that takes back the events of the lanes whose step was rejected."""
    overshot: Row | None = None
    """Positive in paths that a jump has taken below zero. Nothing need stay positive there."""

    def loop(self, comment: str) -> Block:
        """A new loop over the paths. Its formulas are evaluated at the present `state`."""
        return self.block(["", f"# {comment}", "for i in range(lanes):"], 1)

    def block(self, heading: list[str], depth: int) -> Block:
        """A short lag reads the state before this step's noise, as Itô's integral demands."""
        workspace = self.workspace
        before = workspace.state | workspace.environment
        return workspace.block(self.function, heading, depth, self.state, before)

    def due_lanes(self, comment: str, times: list[Row], end: str, changed: list[Row]) -> None:
        """Open a loop over the lanes `i` in which one of the two `times` is before `end`.

        It may change the state rows `changed`. They are put back where the step is rejected.
        """
        workspace, listed = self.workspace, self.workspace.new_row("due")
        count = workspace.claim("lanes_due")
        arguments = f"work, {listed.name}, {times[0].name}, {times[-1].name}, lanes, {end}"
        loop = [
            f"for event_place in range({count}):",
            f"    i = int(work[{listed.name} + event_place])",
        ]
        saved = {
            row: workspace.new_row(f"saved_{row.name.removeprefix('ROW_')}") for row in changed
        }
        heading = [
            "",
            f"# {comment}, one path at a time",
            f"{count} = events.list_due({arguments})",
        ]
        self.block([*heading, *loop], 1).lines += [f"{copy} = {row}" for row, copy in saved.items()]
        self.undoing += [*loop, f"    if {workspace.rejected}:"]
        self.undoing += [f"        {row} = {copy}" for row, copy in saved.items()]

    def rewrite_drift(self, change: Callable[[sp.Expr], sp.Expr]) -> None:
        """Change every formula that the drift step evaluates."""
        terms = (x.map_formulas(change) if type(x) is Drift else x for x in self.model.terms)
        self.model = replace(self.model, terms=tuple(terms))
        outflows = {name: change(x) for name, x in self.boundaries.proportional_outflows.items()}
        self.boundaries = replace(self.boundaries, proportional_outflows=outflows)
        self.fast_rates = list(map(change, self.fast_rates))
        self.cost = None if self.cost is None else change(self.cost)

    def store(self, loop: Block, compartment: str, code: str) -> None:
        """Give a compartment a new value, which later loops will see.

        It goes to a scratch row, since the step may yet be rejected and taken again in halves.
        """
        workspace = self.workspace
        if self.state[compartment] == workspace.state[compartment]:
            self.state[compartment] = workspace.new_row(f"noisy_{workspace.names[compartment]}")
        loop.lines.append(f"{self.state[compartment]} = {code}")
