"""A model's equation for the logarithms of what stays positive, near one state.

With dx = f dt + Σ g dW + Σ c dN, Itô's formula gives u = ln x the drift and the noises

    f/x - ½ Σ (g/x)² + Σ rate E ln(1 + c/x),      g/x,      ln(1 + c/x) (dN - rate dt).

A variable that may be negative or zero has u = x / scale instead, with a scale that makes it a pure
number too. The environment's coordinates are of that kind: a log-normal rate's is its logarithm.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from epiphase.model.core import Array, Mask, Model, Values, evaluate, symbol
from epiphase.model.jumps import Jump, JumpProcess
from epiphase.theory.algebra import derivative
from epiphase.theory.changes import mark_outcomes

_MARK_NODES = 32


@dataclass(frozen=True)
class LogEquation:
    """Of the one cell in `values`. Vectors run over the compartments, then the environment."""

    model: Model
    values: Values
    is_log: Mask
    scale: Array

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        return [*self.model.state, *(symbol(x.coordinate) for x in self.model.environment)]

    def to_u(self, x: Array) -> Array:
        return np.where(self.is_log, np.log(np.where(self.is_log, x, 1)), x / self.scale)

    def to_x(self, u: Array) -> Array:
        return np.where(self.is_log, np.exp(u * self.is_log), u * self.scale)

    def stretch(self, x: Array) -> Array:
        """dx/du."""
        return np.where(self.is_log, x, self.scale)

    def drift(self, x: Array) -> Array:
        jumps = (sizes @ rates for sizes, rates in self._jumps(x))
        return sum(jumps, self._at(self._drift, x)[:, 0] / self.units)

    def jacobian(self, x: Array) -> Array:
        """Of `drift`, by u."""
        count = len(x)
        slopes = self._at(self._drift_slopes, x).reshape(count, count)
        for process, (_, formulas) in self._jump_formulas.items():
            marks, rates = self._events(process)
            slopes += (self._at(formulas, x, marks) @ rates).reshape(count, count)
        return slopes * self.stretch(x) / self.units[:, None]

    def noises(self, x: Array) -> Array:
        """[variable, source]: G, such that u gains the covariance G Gᵀ in unit time."""
        wiener = self._at([g for row in self._noises for g in row], x)
        wiener = wiener.reshape(len(x), len(self.model.wieners)) / self.units[:, None]
        return np.hstack([wiener, *(sizes * np.sqrt(rates) for sizes, rates in self._jumps(x))])

    def _jumps(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """For each process: the jumps of u, [variable, mark], and the rate of each mark."""
        for process, (formulas, _) in self._jump_formulas.items():
            marks, rates = self._events(process)
            yield self._at(formulas, x, marks) / self.units[:, None], rates

    def _events(self, process: JumpProcess) -> tuple[Values, Array]:
        marked, rates = mark_outcomes(process, self.values, _MARK_NODES)
        return {mark.name: marked[mark.name][0] for mark in process.marks}, rates[0]

    def _at(self, formulas: Sequence[sp.Expr], x: Array, marks: Values | None = None) -> Array:
        state = {item.name: value for item, value in zip(self.symbols, x, strict=True)}
        return evaluate(formulas, {**self.values, **state, **(marks or {})})

    @cached_property
    def units(self) -> Array:
        """What ln x or x itself, which the formulas below are for, is divided by to give u."""
        return np.where(self.is_log, 1.0, self.scale)

    @cached_property
    def _divisors(self) -> list[sp.Expr]:
        return [x if log else sp.S.One for x, log in zip(self.symbols, self.is_log, strict=True)]

    @cached_property
    def _noises(self) -> list[list[sp.Expr]]:
        outer = [
            [sp.Add(*(g for own, g in x.noises if own == name)) for name in self.model.wieners]
            for x in self.model.environment
        ]
        rows = zip([*self.model.diffusion, *outer], self._divisors, strict=True)
        return [[g / divisor for g in row] for row, divisor in rows]

    @cached_property
    def _drift(self) -> list[sp.Expr]:
        drift = [*self.model.drift, *(x.drift for x in self.model.environment)]
        return [
            f / x - sp.Add(*(g**2 for g in noises)) / 2 if log else f
            for f, x, noises, log in zip(
                drift, self.symbols, self._noises, self.is_log, strict=True
            )
        ]

    @cached_property
    def _drift_slopes(self) -> list[sp.Expr]:
        return self._slopes(self._drift)

    @cached_property
    def _jump_formulas(self) -> dict[JumpProcess, tuple[list[sp.Expr], list[sp.Expr]]]:
        """For each process: what a jump adds to ln x or x, and the slopes of that."""
        found = {}
        for process in self.model.jump_processes:
            terms = [term for term in self.model.terms_of_kind(Jump) if term.process == process]
            sizes = [sp.Add(*(t.sign(x.name) * t.size for t in terms)) for x in self.symbols]
            changes = [
                sp.log(1 + size / x) if log else size
                for size, x, log in zip(sizes, self.symbols, self.is_log, strict=True)
            ]
            found[process] = changes, self._slopes(changes)
        return found

    def _slopes(self, formulas: list[sp.Expr]) -> list[sp.Expr]:
        used = [formula.free_symbols for formula in formulas]
        return [
            derivative(formula, x) if x in symbols else sp.S.Zero
            for formula, symbols in zip(formulas, used, strict=True)
            for x in self.symbols
        ]
