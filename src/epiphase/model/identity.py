"""Whether a sum of formulas equals another formula, tried with numbers.

Two different formulas do not agree to 30 digits at a random point. SymPy's `expand` or `simplify`
could prove as much, but can take for ever. Here a function that splitting a product cannot alter,
such as a sine or a minimum, just takes a random value of its own.
"""

import decimal
import math
import random
from collections.abc import Sequence
from decimal import Decimal

import sympy as sp

_CONTEXT = decimal.Context(prec=50, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN, traps=[])
_LARGEST_EXPONENT = 10**9


def are_equal(summands: Sequence[sp.Expr], total: sp.Expr) -> bool:
    has_floats = any(formula.has(sp.Float) for formula in summands)
    tolerance = Decimal("1e-12" if has_floats else "1e-30")
    point = _Point()
    with decimal.localcontext(_CONTEXT):
        values = [-point.value(total), *map(point.value, summands)]
        size = sum((abs(value) for value in values), Decimal(1))
        return abs(sum(values, Decimal(0))) <= tolerance * size


class _Point:
    def __init__(self) -> None:
        self.random = random.Random(0)
        self.known: dict[sp.Expr, Decimal] = {}

    def value(self, formula: sp.Expr) -> Decimal:
        if formula not in self.known:
            value = self._worked_out(formula)
            self.known[formula] = value if value is not None and value.is_finite() else self._draw()
        return self.known[formula]

    def _draw(self) -> Decimal:
        return Decimal(self.random.uniform(0.5, 1.5))

    def _worked_out(self, formula: sp.Expr) -> Decimal | None:
        if formula.is_Rational:
            return Decimal(formula.p) / formula.q
        if formula.is_Float:
            return Decimal(str(formula))
        if formula.is_Add:
            return sum(map(self.value, formula.args), Decimal(0))
        if formula.is_Mul:
            return math.prod(map(self.value, formula.args), start=Decimal(1))
        if isinstance(formula, sp.Abs):
            return abs(self.value(formula.args[0]))
        if formula == sp.E:
            return Decimal(1).exp()
        if formula.is_Pow or isinstance(formula, sp.exp):
            base, exponent = map(
                self.value, formula.args if formula.is_Pow else (sp.E, formula.exp)
            )
            if abs(exponent) < _LARGEST_EXPONENT:
                return (base if formula.exp.is_Integer else abs(base)) ** exponent
        return None
