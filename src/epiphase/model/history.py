"""The delays that a model's formulas mention, each of which becomes a symbol of its own."""

from collections.abc import Collection, Iterable

import sympy as sp

from epiphase.errors import quoted
from epiphase.model.delays import Delay
from epiphase.model.functions import substitute
from epiphase.model.symbols import TIME, plain_name, symbol
from epiphase.model.terms import Term
from epiphase.model.tokens import FormulaError


class History:
    """`remembered` are the variables that have a past: the compartments and the environment.

    The regimes' `coefficients` have none.
    """

    def __init__(
        self,
        remembered: Collection[sp.Symbol],
        constants: Collection[sp.Symbol],
        coefficients: Collection[sp.Symbol],
    ) -> None:
        self.coefficients = {*coefficients}
        self.remembered = {*remembered}
        self.constants = {*constants}
        self.past: dict[sp.Symbol, tuple[sp.Symbol, sp.Expr]] = {}
        """The symbol for X(t - lag) -> X and the lag."""

    def earlier(self, formula: sp.Expr, lag: sp.Expr) -> sp.Expr:
        """The value that a formula had at t - lag."""
        if stray := lag.free_symbols - self.constants:
            cause = f"a delay that depends on {min(map(plain_name, stray))}"
            raise FormulaError(cause, "Write the delay in the parameters, or a product with *.")
        if lag == 0:
            return formula
        changes: dict[sp.Expr, sp.Expr] = {TIME: TIME - lag}
        for item in sorted(formula.free_symbols - self.constants - {TIME}, key=str):
            variable, already = self.past.get(item, (item, sp.S.Zero))
            if variable not in self.remembered:
                cause = f"an earlier value of {quoted(plain_name(item))}, which is not kept,"
                raise FormulaError(cause, "Delay only compartments and the environment.")
            changes[item] = self._symbol_for(variable, already + lag)
        return substitute(formula, changes)

    def _symbol_for(self, variable: sp.Symbol, lag: sp.Expr) -> sp.Symbol:
        """It is named as it is written, so that formulas and messages show I(t - tau)."""
        text = sp.sstr(lag).replace("**", "^")
        text = f"({text})" if lag.is_Add or text.startswith("-") else text
        item = symbol(f"_{variable.name.lstrip('_')}(t - {text})")
        self.past[item] = (variable, lag)
        return item

    def delays_in(self, terms: Iterable[Term]) -> tuple[Delay, ...]:
        """A term for each delay that these terms hold, placed where it is first used."""
        found: dict[sp.Symbol, Delay] = {}
        for term in terms if self.past else ():
            used = {item for formula in term.formulas for item in formula.free_symbols}
            for item in sorted(used & self.past.keys() - found.keys(), key=str):
                variable, lag = self.past[item]
                found[item] = Delay(place=term.place, name=item.name, of=variable.name, lag=lag)
        return tuple(found.values())
