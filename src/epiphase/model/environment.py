"""The environment: random variables that act on the population and are no part of it."""

from dataclasses import dataclass

import sympy as sp

from epiphase.model.symbols import logarithm_symbol, symbol
from epiphase.model.terms import Term


@dataclass(frozen=True, kw_only=True)
class EnvironmentVariable(Term):
    """dx = drift dt + Σ coefficient dW, in Itô's sense, for one variable x of any sign.

    An equation for ln(beta) has x = ln(beta), and all formulas then hold exp(x) in place of beta.
    So a log-OU rate is linear, as an Ornstein-Uhlenbeck rate is. The equation may hold t, the
    regime and the rest of the environment, but no compartment.
    """

    label = "environment"

    source: None = None
    target: None = None
    name: str
    """What the user calls it."""
    is_logarithm: bool
    drift: sp.Expr
    noises: tuple[tuple[str, sp.Expr], ...]
    """Each Wiener process with its coefficient, which includes the factor NOISE."""
    start: sp.Expr
    """x at t = 0, as a formula in the parameters."""
    rest: sp.Expr
    """What stands for x in the noise-free model: the stable zero of its drift."""

    @property
    def coordinate(self) -> str:
        """The name of x in formulas and in Values."""
        return logarithm_symbol(self.name).name if self.is_logarithm else self.name

    @property
    def value(self) -> sp.Expr:
        """The user's variable, in terms of x."""
        x = symbol(self.coordinate)
        return sp.exp(x) if self.is_logarithm else x

    @property
    def amounts(self) -> tuple[sp.Expr, ...]:
        return ()

    def without_noise(self) -> tuple[Term, ...]:
        return ()
