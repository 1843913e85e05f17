"""Where one model's numbers lie in a workspace, and what generated code calls them."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from epiphase.engine import header, rows
from epiphase.engine.clocks import Clock
from epiphase.engine.codegen import Block, Function, Variable
from epiphase.engine.identifiers import Identifiers
from epiphase.engine.places import Row, Table
from epiphase.model.core import NOISE, TIME, Model, symbol
from epiphase.model.delays import Delay

MIDPOINT_TIME = sp.Dummy("middle")

# What the fixed parts of a generated file use. A user's name gives way to these.
_RESERVED = """
    math cfunc types header intervals OPTIONS SIGNATURE choose exp expm1 exprel larger smaller
    step coordinates work increments lanes i rejected rescale span forcing_is_resolved
    drift_may_jump noise_may_jump floor margin
    t t_midpoint noise_step half_noise_step drift_step half_drift_step extinction_level negligible
    rate_limit infected_over_step variance_limit boundary_variance_limit
    events event_time event_key event_place event_regime event_process
    noise_end drift_end wide_exp wide_exprel positive_factor square_factor updated
"""


class DelayedValue(NamedTuple):
    """X(t - lag) = past + weight * X. The weight is 0 unless the lag is shorter than a step."""

    delay: Delay
    label: str
    past: Row
    lag: Table
    is_scaled: bool
    """Whether it is on the scale of the stored infected; see rows.py."""


class Workspace:
    """Rows and tables are added as the step is written. Their offsets are fixed by `layout`."""

    def __init__(self, model: Model, signed: list[str], levers: tuple[str, ...]) -> None:
        """`signed` are the compartments that may go below zero."""
        self.parameters = (*sorted(model.parameters), NOISE.name)
        self._identifiers = Identifiers(_RESERVED.split())
        claim = self.claim = self._identifiers.claim
        self.names = {
            name: claim(name) for name in (*model.compartments, *model.parameters, *levers)
        }
        self.names |= {x.coordinate: claim(x.coordinate.lstrip("_")) for x in model.environment}
        self.names[NOISE.name] = claim("noise_multiplier")
        self.increments = [
            Variable(claim(f"d{name}"), f"increments[{index * rows.LANES} + i]")
            for index, name in enumerate(model.wieners)
        ]

        self._state_rows: list[Row] = []
        self._scratch_rows: list[Row] = []
        self.tables: list[Table] = []
        # In the order of rows.py
        self.rejected = self.new_state_row("rejected")
        self.coordinates = [self.new_state_row(f"policy_{x}") for x in "xy"]
        self.scale = self.new_state_row("scale")
        self.integral = self.new_state_row("integral")
        self.last_seen = self.new_state_row("last_seen")
        self.state = {name: self.new_state_row(self.names[name]) for name in model.compartments}
        self.lowest = {name: self.new_state_row(f"lowest_{self.names[name]}") for name in signed}
        self._levers = {name: self._named_row(self.names[name]) for name in levers}
        self.environment = {
            x.coordinate: self.new_state_row(self.names[x.coordinate]) for x in model.environment
        }

        self.surroundings = {symbol(name): row for name, row in self.environment.items()}
        """The row that a loop reads, for each symbol that is no compartment and differs by path."""
        self.clocks: list[Clock] = []
        self.regime: Row | None = None
        self.regime_values: dict[Table, Row] = {}
        """Rows that hold a table's entry for the path's present regime."""
        self.delayed: list[DelayedValue] = []
        self.step_integrals: dict[str, Row] = {}
        """For each variable that has a history, its integral over the step so far."""

    def _named_row(self, label: str) -> Row:
        return Row(self.claim(f"ROW_{label}"))

    def new_state_row(self, label: str) -> Row:
        """A row that carries a path from one step to the next."""
        self._state_rows.append(self._named_row(label))
        return self._state_rows[-1]

    def new_row(self, label: str) -> Row:
        self._scratch_rows.append(self._named_row(label))
        return self._scratch_rows[-1]

    def new_table(
        self, label: str, lines: Iterable[Iterable[sp.Expr]], meaning: str = "", sums: bool = False
    ) -> Table:
        name = self.claim(f"TABLE_{label}")
        self.tables.append(Table(name, tuple(map(tuple, lines)), meaning, sums))
        return self.tables[-1]

    def show(self, name: str, label: str, row: Row) -> sp.Symbol:
        """Let all later loops read the symbol `name` from this row."""
        self.names[name] = self.claim(label)
        self.surroundings[symbol(name)] = row
        return symbol(name)

    @cached_property
    def row_index(self) -> dict[Row, int]:
        every = (*self._state_rows, *self._levers.values(), *self._scratch_rows)
        return {row: index for index, row in enumerate(every)}

    @cached_property
    def table_offsets(self) -> dict[Table, int]:
        first = header.PARAMETERS + len(self.parameters)
        sizes = [table.size for table in self.tables]
        return {table: first + sum(sizes[:index]) for index, table in enumerate(self.tables)}

    @cached_property
    def layout(self) -> rows.Layout:
        scalars = header.PARAMETERS + len(self.parameters) + sum(x.size for x in self.tables)
        return rows.Layout(
            header_length=-(-scalars // 8) * 8,
            compartments=len(self.state),
            state_rows=len(self._state_rows) + len(self._levers),
            wieners=len(self.increments),
            levers=len(self._levers),
        )

    def offset(self, row: Row) -> int:
        return self.layout.header_length + self.row_index[row] * rows.STRIDE

    def offsets_source(self) -> str:
        lines = ["# Where each row of the workspace starts. Lane i of a row is one path."]
        lines += [f"{row.name} = {self.offset(row)}" for row in self.row_index]
        lines += [f"{table.name} = {offset}" for table, offset in self.table_offsets.items()]
        return "\n".join([*lines, ""])

    def function(self, name: str) -> Function:
        scalars = {
            symbol(name): Variable(self.names[name], f"work[header.PARAMETERS + {index}]")
            for index, name in enumerate(self.parameters)
        }
        times = {TIME: Variable("t", "t"), MIDPOINT_TIME: Variable("t_midpoint", "t_midpoint")}
        return Function(name, scalars | times, self._identifiers)

    def loop(
        self,
        function: Function,
        comment: str,
        state: Mapping[str, Row],
        count: str = "lanes",
        present: Mapping[str, Row] | None = None,
    ) -> Block:
        """A loop in which the compartments are read from the rows `state`."""
        heading = ["", f"# {comment}", f"for i in range({count}):"]
        return self.block(function, heading, 1, state, present)

    def block(
        self,
        function: Function,
        heading: list[str],
        depth: int,
        state: Mapping[str, Row],
        present: Mapping[str, Row] | None = None,
    ) -> Block:
        """Lines about lane `i`. A lag shorter than a step reads `present`, if that is given."""
        read = {symbol(name): row for name, row in {**state, **self._levers}.items()}
        read |= self.surroundings
        variables = {x: Variable(self.names[x.name], str(row)) for x, row in read.items()}
        signed, outer = set(map(symbol, self.lowest)), set(map(symbol, self.environment))
        for value in self.delayed:
            name, of = symbol(value.delay.name), symbol(value.delay.of)
            code = f"larger(0.0, 1.0 - work[{value.lag.name}] / work[header.WHOLE_STEP])"
            weight = function.constants.let("weight_of_present", code)
            now = (present or {}).get(of.name, read[of])
            variables[name] = Variable(value.label, f"{value.past} + {weight} * {now}")
            for group in (signed, outer):
                group.update([name] if of in group else [])
        return function.block(heading, depth, variables, frozenset(signed), frozenset(outer))

    def label(self, compartment: str | None) -> str:
        return self.names[compartment] if compartment else "outside"
