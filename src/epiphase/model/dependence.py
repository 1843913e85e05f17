"""What a name is a function of. That decides whether a bracket after it is a factor."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from epiphase.model.symbols import TIME


@dataclass(frozen=True)
class Dependence:
    names: Mapping[str, sp.Expr] = field(default_factory=dict)
    variables: Collection[sp.Symbol] = ()
    """The symbols that are functions of time."""
    delayed: Collection[sp.Symbol] = ()
    coefficients: Collection[sp.Symbol] = ()
    """Those of the variables that the regime sets."""

    def on_time(self, name: str) -> bool:
        """Whether it changes with time, so that name(t - tau) is its earlier value."""
        return name != "t" and bool(self._varying(name))

    def on_regime_alone(self, name: str) -> bool:
        """Whether it may be written as name(r(t)), with r for the Markov chain."""
        used = self._varying(name)
        return bool(used) and all(item in self.coefficients for item in used)

    def on_these(self, name: str, arguments: Sequence[str]) -> bool:
        """Whether it is a definition in just these variables, as f may be in f(S, I)."""
        listed = {self.names.get(x) for x in arguments} - {TIME}
        needed = self._varying(name) - {TIME, *self.coefficients}
        are_variables = all(item in self.variables for item in listed)
        is_definition = self.names.get(name) not in self.variables
        return is_definition and are_variables and bool(needed) and needed <= listed

    def _varying(self, name: str) -> set[sp.Symbol]:
        used = self.names.get(name, sp.pi).free_symbols
        return {x for x in used if x == TIME or x in self.variables or x in self.delayed}
