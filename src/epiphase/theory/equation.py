"""A linear equation whose coefficients depend on the surroundings, and what is found about it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from epiphase.model.core import Array, Index
from epiphase.theory.changes import Changes, Places

_BATCH = 200_000  # entries of the drift

Coefficients = Callable[[Index, Places, int], Changes]
"""(cells, places, nodes for a mark) -> the equation's matrices."""


@dataclass(frozen=True)
class Lagged:
    """The terms in x(t - lag)."""

    formula: sp.Expr
    lag: Array
    """[cell]"""
    at: Coefficients


@dataclass(frozen=True)
class Equation:
    count: int
    """Of cells."""
    size: int
    at: Coefficients
    lagged: Sequence[Lagged] = field(default_factory=tuple)

    def part(self, cells: Index, block: Index) -> "Equation":
        """Some cells and some compartments."""

        def of(at: Coefficients) -> Coefficients:
            return lambda some, places, nodes: at(cells[some], places, nodes).block(block)

        lagged = [Lagged(term.formula, term.lag[cells], of(term.at)) for term in self.lagged]
        return Equation(len(cells), len(block), of(self.at), lagged)

    def batches(self, places: Places) -> list[Index]:
        """The cells, in groups whose matrices at these places take little memory."""
        numbers = self.count * len(places.regime) * self.size**2
        return np.array_split(np.arange(self.count), min(self.count, 1 + numbers // _BATCH))

    def everywhere(self, places: Places, mark_nodes: int = 6) -> Changes:
        """The terms in the present, in all cells."""
        return self.at(np.arange(self.count), places, mark_nodes)

    def pasts(self, places: Places, mark_nodes: int = 6) -> list[Changes]:
        return [term.at(np.arange(self.count), places, mark_nodes) for term in self.lagged]

    def with_lags(self, kept: Sequence[bool]) -> "Equation":
        return replace(self, lagged=[x for x, keep in zip(self.lagged, kept, strict=True) if keep])


@dataclass
class Growth:
    """Arrays are [cell], and NaN where unknown."""

    rate: Array
    error: Array
    lower: Array
    upper: Array
    moments: Array
    """[order, cell]"""
    method: NDArray[np.object_]

    @classmethod
    def unknown(cls, count: int, orders: int, method: str = "") -> "Growth":
        rate, error, lower, upper = np.full((4, count), np.nan)
        moments = np.full((orders, count), np.nan)
        return cls(rate, error, lower, upper, moments, np.full(count, method, object))

    def settle(self, cells: Index | int, rate: ArrayLike, error: ArrayLike, method: object) -> None:
        """Enter rates that were derived."""
        self.rate[cells], self.error[cells], self.method[cells] = rate, error, method
        self.lower[cells], self.upper[cells] = np.subtract(rate, error), np.add(rate, error)

    def widen(self, cells: Index, error: Array) -> None:
        self.error[cells] += error
        self.lower[cells] -= error
        self.upper[cells] += error

    def enter(self, cells: Index, part: "Growth") -> None:
        for name, column in vars(self).items():
            column[..., cells] = getattr(part, name)


def largest(parts: Sequence[Growth]) -> Growth:
    """The growth of a block triangular system, from that of its blocks.

    A block with no rate does not matter if it surely grows more slowly than one that has.
    """
    rate, error, lower, upper, method = (
        np.array([getattr(part, name) for part in parts])
        for name in ("rate", "error", "lower", "upper", "method")
    )
    floor = np.fmax.reduce(lower)
    matters = ~(upper < floor)
    ranked = np.where(matters, np.nan_to_num(rate, nan=np.inf), -np.inf)
    top = ranked.argmax(axis=0), np.arange(len(floor))
    return Growth(
        rate[top],
        np.where(matters, error, 0.0).max(axis=0),
        floor,
        upper.max(axis=0),
        np.max([part.moments for part in parts], axis=0),
        method[top],
    )
