"""Formulas rewritten so that they stay accurate for an infection of size 1e-100.

In floats, 1 - exp(-x) and log(1 + x) are 0 for such an x, and the infection would not grow.
SymPy's own rewriting factors the formula first, and takes exp(42.75*x) for a polynomial of degree
171 in exp(x/4), which can take minutes. This one only matches terms, in one pass.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from epiphase.model.functions import suits_tanh


@lru_cache(maxsize=10_000)
def without_cancellation(expression: sp.Basic) -> sp.Basic:
    """The same formula, with expm1, tanh and log1p where its terms would cancel."""
    if not (isinstance(expression, sp.Expr) and expression.has(sp.exp, sp.log)):
        return expression
    parts = tuple(map(without_cancellation, expression.args))
    if isinstance(expression, sp.Add):
        return _sum(parts)
    if isinstance(expression, sp.log) and parts[0].is_Add and sp.S.One in parts[0].args:
        return log1p(parts[0] - 1, evaluate=False)
    if parts == expression.args:
        return expression
    if isinstance(expression, sp.Mul | sp.Pow):
        return expression.func(*parts)
    return expression.func(*parts, evaluate=False)


@dataclass(frozen=True)
class _Term:
    """A summand, written as weight * cofactor * (1 + change).

    The weight is a number, and `change` is small when the argument of an exponential is. For
    example, -3 S exp(u) has the weight -3, the cofactor S and the change expm1(u).
    """

    whole: sp.Expr
    weight: sp.Expr
    cofactor: sp.Expr
    change: sp.Expr


def _split(term: sp.Expr) -> _Term:
    """exp(u) = 1 + expm1(u), and 1/(1 + exp(u)) = (1 - tanh(u/2))/2."""
    weight, product = term.as_coeff_Mul()
    factors = sp.Mul.make_args(product)
    if powers := [factor for factor in factors if isinstance(factor, sp.exp)]:
        change = expm1(sp.Add(*(power.exp for power in powers)), evaluate=False)
        return _Term(term, weight, sp.Mul(*(f for f in factors if f not in powers)), change)
    for factor in factors:
        power = factor.base - 1 if factor.is_Pow and factor.exp == -1 else None
        if isinstance(power, sp.exp) and suits_tanh(power.exp):
            change = -sp.tanh(power.exp / 2, evaluate=False)
            return _Term(term, weight / 2, product / factor, change)
    return _Term(term, weight, product, sp.S.Zero)


def _sum(terms: tuple[sp.Expr, ...]) -> sp.Expr:
    """The sum, without the large parts that cancel.

    Where terms share a cofactor and their weights add up to 0, the ones in (1 + change) cancel
    exactly, and only the changes are kept. So S - S exp(u) becomes -S expm1(u).
    """
    alike = defaultdict(list)
    for term in [_split(piece) for whole in terms for piece in _pieces(whole, terms)]:
        alike[term.cofactor].append(term)
    kept = []
    for cofactor, group in alike.items():
        # exp(-t) - exp(-2t) is left alone. At a late time both are tiny and accurate, whereas
        # expm1(-t) - expm1(-2t) would be the difference of two numbers near -1.
        tails = all(term.change != 0 for term in group) and any(
            item.name == "t" for term in group for item in term.change.free_symbols
        )
        if sum(term.weight for term in group) == 0 and not tails:
            kept += [term.weight * cofactor * term.change for term in group]
        else:
            kept += [term.whole for term in group]
    return sp.Add(*kept)


def _pieces(term: sp.Expr, terms: tuple[sp.Expr, ...]) -> list[sp.Expr]:
    """The term alone, or multiplied out if that shows a cancellation with the other `terms`.

    In (1 - p) exp(u) - 1 + p, the pieces exp(u) and -p exp(u) each have a partner to cancel with.
    """
    split = _split(term)
    if split.change != 0 and split.cofactor.is_Add:
        parts = split.cofactor.args
        if all(-split.weight * part in terms for part in parts):
            return [term / split.cofactor * part for part in parts]
    return [term]
