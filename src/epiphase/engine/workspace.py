"""Where one model's numbers lie in a workspace, and what generated code calls them."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from epiphase.engine import header, rows
from epiphase.engine.codegen import Block, Function, Variable
from epiphase.engine.identifiers import Identifiers
from epiphase.model.core import NOISE, TIME, Model, symbol

MIDPOINT_TIME = sp.Dummy("middle")

# What the fixed parts of a generated file use. A user's name gives way to these.
_RESERVED = """
    math cfunc types header intervals OPTIONS SIGNATURE choose exp expm1 exprel larger smaller
    step coordinates work increments lanes i rejected rescale span forcing_is_resolved
    drift_may_jump noise_may_jump floor margin
    t t_midpoint noise_step half_noise_step drift_step half_drift_step extinction_level negligible
    rate_limit infected_over_step variance_limit boundary_variance_limit
"""


@dataclass(frozen=True)
class Row:
    name: str
    """Of the constant that holds its offset."""

    def __str__(self) -> str:
        return f"work[{self.name} + i]"


class Workspace:
    """The state rows are laid out at once. Scratch rows are added as the step is written."""

    def __init__(self, model: Model, signed: list[str], levers: tuple[str, ...]) -> None:
        """`signed` are the compartments that may go below zero."""
        self.parameters = (*sorted(model.parameters), NOISE.name)
        self._header_length = -(-(header.PARAMETERS + len(self.parameters)) // 8) * 8
        self._identifiers = Identifiers(_RESERVED.split())
        claim = self._identifiers.claim
        self.names = {
            name: claim(name) for name in (*model.compartments, *model.parameters, *levers)
        }
        self.names[NOISE.name] = claim("noise_multiplier")
        self.increments = [
            Variable(claim(f"d{name}"), f"increments[{index * rows.LANES} + i]")
            for index, name in enumerate(model.wieners)
        ]

        self._offsets: dict[str, int] = {}
        self.rejected = self._row("rejected", rows.REJECTED)
        self.coordinates = [
            self._row(f"policy_{x}", rows.COORDINATES + i) for i, x in enumerate("xy")
        ]
        self.scale = self._row("scale", rows.SCALE)
        self.integral = self._row("integral", rows.INTEGRAL)
        self.last_seen = self._row("last_seen", rows.LAST_SEEN)
        self.row_count = rows.STATE
        self.state = {name: self.new_row(self.names[name]) for name in model.compartments}
        self.lowest = {name: self.new_row(f"lowest_{self.names[name]}") for name in signed}
        self._levers = {name: self.new_row(self.names[name]) for name in levers}
        self.layout = rows.Layout(
            header_length=self._header_length,
            compartments=len(model.compartments),
            state_rows=self.row_count,
            wieners=len(model.wieners),
            levers=len(levers),
        )

    def _row(self, label: str, index: int) -> Row:
        row = Row(self._identifiers.claim(f"ROW_{label}"))
        self._offsets[row.name] = self._header_length + index * rows.STRIDE
        return row

    def new_row(self, label: str) -> Row:
        self.row_count += 1
        return self._row(label, self.row_count - 1)

    def offsets_source(self) -> str:
        lines = [f"{name} = {offset}\n" for name, offset in self._offsets.items()]
        return "# Where each row of the workspace starts. Lane i of a row is one path.\n" + "".join(
            lines
        )

    def function(self, name: str) -> Function:
        scalars = {
            symbol(name): Variable(self.names[name], f"work[header.PARAMETERS + {index}]")
            for index, name in enumerate(self.parameters)
        }
        times = {TIME: Variable("t", "t"), MIDPOINT_TIME: Variable("t_midpoint", "t_midpoint")}
        return Function(name, scalars | times, self._identifiers)

    def loop(
        self, function: Function, comment: str, state: Mapping[str, Row], count: str = "lanes"
    ) -> Block:
        """A loop in which the compartments are read from the rows `state`."""
        variables = {
            symbol(name): Variable(self.names[name], str(row))
            for name, row in {**state, **self._levers}.items()
        }
        return function.loop(comment, variables, frozenset(map(symbol, self.lowest)), count)

    def label(self, compartment: str | None) -> str:
        return self.names[compartment] if compartment else "outside"
