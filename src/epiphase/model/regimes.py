"""Regimes: a Markov chain whose state sets some of the model's coefficients."""

from dataclasses import dataclass

import sympy as sp

from epiphase.model.functions import substitute
from epiphase.model.symbols import symbol
from epiphase.model.terms import Term


@dataclass(frozen=True, kw_only=True)
class Regimes(Term):
    """The chain, which starts from its stationary law. A model has at most one.

    Other terms hold the `coefficients` as symbols. All formulas here are in the parameters alone.
    """

    label = "regimes"

    source: None = None
    target: None = None
    names: tuple[str, ...]
    coefficients: tuple[str, ...]
    values: tuple[tuple[sp.Expr, ...], ...]
    """[regime][coefficient]"""
    rates: tuple[tuple[sp.Expr, ...], ...]
    """[from][to]: the rates of switching, with 0 on the diagonal."""
    shares: tuple[sp.Expr, ...]
    """The stationary law: the long-run share of time in each regime."""

    def in_regime(self, formula: sp.Expr, regime: int) -> sp.Expr:
        own = zip(map(symbol, self.coefficients), self.values[regime], strict=True)
        return substitute(formula, dict(own))

    def averaged(self, formula: sp.Expr) -> sp.Expr:
        """The formula's mean under the stationary law."""
        if not formula.has(*map(symbol, self.coefficients)):
            return formula
        fixed, varying = formula.as_independent(*map(symbol, self.coefficients), as_Add=False)
        parts = (share * self.in_regime(varying, k) for k, share in enumerate(self.shares))
        return fixed * sp.Add(*parts)

    @property
    def amounts(self) -> tuple[sp.Expr, ...]:
        return ()

    def without_noise(self) -> tuple[Term, ...]:
        return ()
