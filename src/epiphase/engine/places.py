"""The two kinds of place in a workspace that generated code knows by name."""

from dataclasses import dataclass

import sympy as sp

from epiphase.model.core import Array, Values, evaluate


@dataclass(frozen=True)
class Row:
    """A number for each path."""

    name: str
    """Of the constant that holds its offset."""

    def __str__(self) -> str:
        return f"work[{self.name} + i]"


@dataclass(frozen=True)
class Table:
    """Numbers for each cell, which lie in the header so that a path can look them up."""

    name: str
    """Of the constant that holds its offset."""
    lines: tuple[tuple[sp.Expr, ...], ...]
    """Formulas in the parameters."""
    meaning: str = ""
    """Given if the entries must be finite and not negative: what a message calls one."""
    is_summed: bool = False
    """Whether each line is stored as its running sums."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lines), len(self.lines[0])

    @property
    def size(self) -> int:
        return sum(map(len, self.lines))

    def entries(self, values: Values) -> Array:
        """[cell, line, entry]"""
        found = evaluate([formula for line in self.lines for formula in line], values)
        return found.T.reshape(-1, *self.shape)
