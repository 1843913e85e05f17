"""Delays: the value that a variable had a fixed time ago."""

from dataclasses import dataclass

import sympy as sp

from epiphase.model.terms import Term


@dataclass(frozen=True, kw_only=True)
class Delay(Term):
    """X(t - lag), which other terms hold as a symbol. Before the start, X is at its first value."""

    label = "delay"

    source: None = None
    target: None = None
    name: str
    """The symbol that stands for X(t - lag). It starts with an underscore."""
    of: str
    """X: a compartment, or an environment's coordinate."""
    lag: sp.Expr
    """In the parameters. It may be 0."""

    @property
    def amounts(self) -> tuple[sp.Expr, ...]:
        return ()
