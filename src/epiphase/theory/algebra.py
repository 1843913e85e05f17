"""sympy's polynomial algebra, kept from blowing up on a short formula.

sympy reads exp(-(t - 42.75)^2) as a polynomial of degree 29,241 in exp(1/16), and works out
12^0.123456789 with an integer of a hundred million digits. Much of that runs in C, where no time
limit reaches. So the algebra here sees only rational functions of bounded size: all else is hidden
behind placeholders, and a formula that is too large is left as it is. The bounds are counts, so
they act alike on every machine.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from epiphase.model.discontinuous import Discontinuous, Floor, Modulo
from epiphase.model.functions import FUNCTIONS

_MOST_TERMS = 1_000
_HIGHEST_DEGREE = 40
_MOST_ROOTS = 16


def with_inexact_powers(term: sp.Expr) -> sp.Expr:
    """Floats in place of the exact numbers in x^0.123 and 0.99^x, so that x can take any value."""
    term = sp.S(term)
    parts = [with_inexact_powers(part) for part in term.args]
    if term.is_Pow:
        base, exponent = parts
        if exponent.is_Rational and exponent.q > 12:
            parts = [base, sp.Float(exponent)]
        elif base.is_Rational and not exponent.is_Rational:
            parts = [sp.Float(base), exponent]
    return _rebuilt(term, parts)


def _rebuilt(term: sp.Expr, parts: Sequence[sp.Expr]) -> sp.Expr:
    """With new arguments. sympy's own min, max, abs and tanh can take minutes over theirs."""
    if all(new is old for new, old in zip(parts, term.args, strict=True)):
        return term
    return FUNCTIONS.get(type(term).__name__.lower(), term.func)(*parts)


def derivative(term: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Like `diff`, but the slope of a min or max is written with sign().

    sympy writes it with a step function, whose argument it tries to simplify at every use.
    """
    term = sp.S(term)
    if not term.has(x):
        return sp.S.Zero
    if not term.has(sp.Max, sp.Min, sp.sign):
        return term.diff(x)
    if isinstance(term, sp.Max | sp.Min):
        first, *others = term.args
        rest = term.func(*others, evaluate=False) if len(others) > 1 else others[0]
        lead = first - rest if isinstance(term, sp.Max) else rest - first
        chosen = (1 + sp.sign(lead, evaluate=False)) / 2
        return chosen * derivative(first, x) + (1 - chosen) * derivative(rest, x)
    slopes = [derivative(part, x) for part in term.args]
    if term.is_Add:
        return sp.Add(*slopes)
    if term.is_Mul:
        parts = term.args
        return sp.Add(
            *(sp.Mul(*parts[:i], slope, *parts[i + 1 :]) for i, slope in enumerate(slopes))
        )
    if term.is_Pow:
        base, exponent = term.args
        by_exponent = term * sp.log(base) * slopes[1] if exponent.has(x) else 0
        return exponent * base ** (exponent - 1) * slopes[0] + by_exponent
    if isinstance(term, Modulo):
        return slopes[0] - Floor(term.args[0] / term.args[1]) * slopes[1]
    if isinstance(term, Discontinuous):
        return sp.S.Zero
    if isinstance(term, sp.sign):
        return 2 * sp.DiracDelta(term.args[0], evaluate=False) * slopes[0]
    return term.fdiff() * slopes[0]


def factor(formula: sp.Expr) -> sp.Expr:
    return _if_small(sp.factor, formula)


def expand(formula: sp.Expr) -> sp.Expr:
    return _if_small(sp.expand, formula)


def cancel(formula: sp.Expr) -> sp.Expr:
    return _if_small(sp.cancel, formula)


def solve(equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> list[dict]:
    """Candidates for the roots, to be checked by the caller; none if the system is too large."""
    placeholders = _Placeholders(tuple(unknowns))
    hidden = [placeholders.hide(equation) for equation in equations]
    if not all(_size(equation).is_small for equation in hidden):
        return []
    # Bézout's bound on the number of roots.
    if math.prod(max(1, _size(equation, unknowns).degree) for equation in hidden) > _MOST_ROOTS:
        return []
    roots = sp.solve(
        hidden, unknowns, dict=True, simplify=False, check=False, cubics=False, quartics=False
    )
    return [{x: placeholders.restore(value) for x, value in root.items()} for root in roots]


def _if_small(operation: Callable[[sp.Expr], sp.Expr], formula: sp.Expr) -> sp.Expr:
    placeholders = _Placeholders()
    hidden = placeholders.hide(sp.S(formula))
    return placeholders.restore(operation(hidden)) if _size(hidden).is_small else formula


def _is_arithmetic(part: sp.Expr) -> bool:
    return bool(part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer))


class _Placeholders:
    """Symbols that stand for floats, functions and fractional powers.

    A function of one of the `unknowns` must stay to be solved for. Only its numbers are hidden.
    """

    def __init__(self, unknowns: tuple[sp.Symbol, ...] = ()) -> None:
        self.unknowns = unknowns
        self.symbols: dict[sp.Expr, sp.Symbol] = {}

    def hide(self, part: sp.Expr, inside_function: bool = False) -> sp.Expr:
        if part.is_Symbol:
            return part
        if part.is_Rational and (not inside_function or max(abs(part.p), part.q) <= 2):
            return part
        if _is_arithmetic(part) or part.has(*self.unknowns):
            inside = inside_function or not _is_arithmetic(part)
            return _rebuilt(part, [self.hide(argument, inside) for argument in part.args])
        return self.symbols.setdefault(part, sp.Symbol(f"_hidden{len(self.symbols)}", real=True))

    def restore(self, formula: sp.Expr) -> sp.Expr:
        return formula.xreplace({name: part for part, name in self.symbols.items()})


@dataclass(frozen=True)
class _Size:
    """Upper bounds for a formula that is multiplied out over a common denominator."""

    numerator_terms: int = 1
    denominator_terms: int = 1
    numerator_degree: int = 0
    denominator_degree: int = 0

    @property
    def degree(self) -> int:
        return max(self.numerator_degree, self.denominator_degree)

    @property
    def is_small(self) -> bool:
        terms = max(self.numerator_terms, self.denominator_terms)
        return terms <= _MOST_TERMS and self.degree <= _HIGHEST_DEGREE

    def plus(self, other: "_Size") -> "_Size":
        """a/b + c/d = (a d + c b)/(b d)"""
        return _Size(
            self.numerator_terms * other.denominator_terms
            + other.numerator_terms * self.denominator_terms,
            self.denominator_terms * other.denominator_terms,
            max(
                self.numerator_degree + other.denominator_degree,
                other.numerator_degree + self.denominator_degree,
            ),
            self.denominator_degree + other.denominator_degree,
        )

    def times(self, other: "_Size") -> "_Size":
        return _Size(
            self.numerator_terms * other.numerator_terms,
            self.denominator_terms * other.denominator_terms,
            self.numerator_degree + other.numerator_degree,
            self.denominator_degree + other.denominator_degree,
        )

    def power(self, exponent: int) -> "_Size":
        """The nth power of a sum of k terms has (n + k - 1 choose n) terms."""
        n = min(abs(exponent), _MOST_TERMS)
        top, bottom = (
            math.comb(n + min(terms, _MOST_TERMS + 1) - 1, n)
            for terms in (self.numerator_terms, self.denominator_terms)
        )
        if exponent < 0:
            return _Size(bottom, top, n * self.denominator_degree, n * self.numerator_degree)
        return _Size(top, bottom, n * self.numerator_degree, n * self.denominator_degree)


def _size(formula: sp.Expr, variables: Sequence[sp.Symbol] | None = None) -> _Size:
    """Degrees are in the `variables`, or in all symbols. A function counts as its arguments."""
    if not formula.args:
        counts = formula.is_Symbol if variables is None else formula in variables
        return _Size(numerator_degree=int(counts))
    if formula.is_Pow and formula.exp.is_Integer:
        return _size(formula.base, variables).power(int(formula.exp))
    size, *others = (_size(argument, variables) for argument in formula.args)
    for other in others:
        size = size.plus(other) if formula.is_Add else size.times(other)
    return size
