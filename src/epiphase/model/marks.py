"""The mean of a jump's size over its marks, as a formula."""

from collections.abc import Sequence

import sympy as sp

from epiphase.model.functions import substitute
from epiphase.model.jumps import Mark
from epiphase.model.symbols import symbol


def mean_over(marks: Sequence[Mark], formula: sp.Expr) -> sp.Expr:
    for mark in marks:
        formula = _mean(mark, formula)
    return formula


def _mean(mark: Mark, formula: sp.Expr) -> sp.Expr:
    z = symbol(mark.name)
    if not formula.has(z):
        return formula
    fixed, varying = formula.as_independent(z, as_Add=False)
    if mark.law == "discrete":
        values = (substitute(varying, {z: value}) for value in mark.arguments)
        return fixed * sp.Add(*(p * x for p, x in zip(mark.probabilities, values, strict=True)))
    powers = sp.Poly(varying, z).terms()
    return fixed * sp.Add(*(factor * _moment(mark, n) for (n,), factor in powers))


def _moment(mark: Mark, n: int) -> sp.Expr:
    """E[z^n]."""
    if mark.law == "uniform":
        low, high = mark.arguments
        return sp.Add(*(low**k * high ** (n - k) for k in range(n + 1))) / (n + 1)
    if mark.law == "exponential":
        return sp.factorial(n) * mark.arguments[0] ** n
    mean, sd = mark.arguments
    even = range(0, n + 1, 2)
    return sp.Add(
        *(sp.binomial(n, k) * sp.factorial2(k - 1) * sd**k * mean ** (n - k) for k in even)
    )
