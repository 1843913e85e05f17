"""The functions that a formula may call, in forms that SymPy handles quickly and as real.

SymPy cannot tell that S/N or sqrt(S) is real. Asked about abs or tanh of such a formula, it splits
it into real and imaginary parts and multiplies everything out, at each later use. That leaves
re, im and atan2 in derivatives, and for a high power it never ends.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import sympy as sp

from epiphase.model.discontinuous import COMPARISONS, Floor, Modulo

_FEW_TERMS = 100
_FEW_ARGUMENTS = 4


def _absolute(argument: sp.Expr) -> sp.Expr:
    """|x|, as max(x, -x) unless SymPy knows that x is real."""
    if argument.is_real:
        return sp.Abs(argument)
    return sp.Max(argument, -argument, evaluate=False)


def _tanh(argument: sp.Expr) -> sp.Expr:
    if suits_tanh(argument):
        return sp.tanh(argument)
    return 1 - 2 / (1 + sp.exp(2 * argument))


def _extreme(kind: type[sp.Min | sp.Max], terms: Sequence[sp.Expr]) -> sp.Expr:
    """The minimum or maximum of the terms, built so that SymPy does not try to simplify it.

    SymPy compares every pair of arguments, and does so again for each term of a derivative, which
    can take minutes. So a long list is split into two halves. SymPy would join min(min(a, b), c)
    into one list again, so each half is written with the other function: min(a, b) = -max(-a, -b).
    """
    if all(term.is_number for term in terms):
        return kind(*terms)
    terms = [part for term in terms for part in (term.args if isinstance(term, kind) else [term])]
    if len(terms) > _FEW_ARGUMENTS:
        other = sp.Max if kind is sp.Min else sp.Min
        halves = terms[::2], terms[1::2]
        terms = [-_extreme(other, [-term for term in half]) for half in halves]
    return kind(*terms, evaluate=False)


def suits_tanh(argument: sp.Expr) -> bool:
    """Whether SymPy's own tanh of this argument is quick. If not, tanh is written with exp."""
    return _terms_multiplied_out(argument) <= _FEW_TERMS or bool(argument.is_real)


@lru_cache(maxsize=10_000)
def _terms_multiplied_out(formula: sp.Expr) -> int:
    """Roughly how many terms SymPy would get by multiplying the formula out.

    Counting stops just above `_FEW_TERMS`, since only the comparison with that matters.
    """
    if formula.is_number or formula.is_Symbol:
        return 1
    counts = [_terms_multiplied_out(part) for part in formula.args]
    if formula.is_Add:
        count = sum(counts)
    elif formula.is_Mul:
        count = math.prod(counts)
    elif formula.is_Pow and formula.exp.is_Integer:
        power = abs(int(formula.exp))
        count = math.comb(counts[0] + power - 1, power)
    else:
        count = 2 * sum(counts)
    return min(count, _FEW_TERMS + 1)


FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "exp": sp.exp,
    "log": sp.log,
    "ln": sp.log,
    "sqrt": sp.sqrt,
    "sin": sp.sin,
    "cos": sp.cos,
    "tanh": _tanh,
    "abs": _absolute,
    "min": lambda *terms: _extreme(sp.Min, terms),
    "max": lambda *terms: _extreme(sp.Max, terms),
    "floor": Floor,
    "mod": Modulo,
}


def indicator(condition: sp.Basic) -> sp.Expr:
    """1 where the condition holds, and 0 elsewhere. It is made of <, <=, >, >=, and, or and not.

    Only comparisons stay as functions. The logic becomes arithmetic, as `a and b` becomes a*b.
    """
    if condition in (sp.true, sp.false):
        return sp.Integer(bool(condition))
    if isinstance(condition, sp.Rel):
        return COMPARISONS[condition.rel_op](condition.lhs, condition.rhs)
    parts = [indicator(part) for part in condition.args]
    if isinstance(condition, sp.And):
        return sp.Mul(*parts)
    if isinstance(condition, sp.Or):
        return 1 - sp.Mul(*(1 - part for part in parts))
    if isinstance(condition, sp.Not):
        return 1 - parts[0]
    raise TypeError(f"{type(condition).__name__} is not a condition")


def substitute(formula: sp.Basic, changes: dict[sp.Expr, sp.Expr]) -> sp.Basic:
    """The formula with some symbols, or other parts, replaced.

    SymPy's `xreplace` would rebuild min, max, abs and tanh in its own slow way. Here they are
    rebuilt through `FUNCTIONS`.
    """
    if formula in changes or not formula.has_xfree(set(changes)):
        return changes.get(formula, formula)
    parts = [substitute(part, changes) for part in formula.args]
    return FUNCTIONS.get(type(formula).__name__.lower(), formula.func)(*parts)
