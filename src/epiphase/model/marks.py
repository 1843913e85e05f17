"""The mean of a jump's size over its marks.

The size is taken apart into products of a factor that is free of a mark, and a factor that holds
only the mark and the parameters. The mean of the second is a moment of the law, or else an
integral that is worked out for each cell.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import sympy as sp

from epiphase.model.evaluation import evaluate
from epiphase.model.functions import substitute
from epiphase.model.jumps import Mark
from epiphase.model.solved import Solved
from epiphase.model.symbols import symbol
from epiphase.model.values import Array, Mask, Values

_NODES = 32  # of the Gauss rule for a size that cannot be taken apart
_BREAKS = {  # of the standard law's range. Beyond its ends the density is below 1e-300.
    "uniform": (0.0, 0.25, 0.5, 0.75, 1.0),
    "normal": (-37.0, -8.0, -3.0, -1.0, 0.0, 1.0, 3.0, 8.0, 37.0),
    "exponential": (0.0, 0.1, 1.0, 4.0, 16.0, 100.0, 690.0),
}


class EntangledError(Exception):
    """A mark stands together with the state inside a function or a divisor."""


@dataclass(frozen=True)
class MeanOverMark(Solved):
    """By adaptive quadrature, which also finds corners and steps. Infinite if there is no mean."""

    mark: Mark
    formula: sp.Expr

    def symbols(self) -> set[sp.Symbol]:
        used = sp.Tuple(self.formula, *self.mark.arguments).free_symbols
        return used - {symbol(self.mark.name)}

    def solve(self, cells: Values, count: int) -> Array:
        from scipy.integrate import quad_vec  # slow to import, and few models need it

        formula = substitute(self.formula, {symbol(self.mark.name): _scaled(self.mark, _STANDARD)})
        low, *breaks, high = _BREAKS[self.mark.law]

        def weighted(u: float) -> Array:
            return evaluate([formula], {**cells, _STANDARD.name: u})[0] * _density(self.mark, u)

        def integrand(u: float) -> Array:  # in a far tail the formula may overflow
            return np.nan_to_num(weighted(u) / size, nan=0, posinf=0, neginf=0)

        tried = np.abs([weighted(u) for u in np.linspace(breaks[0], breaks[-1], 41)])
        size = np.where(np.isfinite(tried), tried, 0).max(axis=0) + 1e-300
        mean, error = quad_vec(integrand, low, high, 1e-12, 1e-10, "max", points=breaks)
        has_mean = ~np.isnan(tried).any(axis=0) & (error < 1e-7)
        if self.mark.law != "uniform":
            has_mean &= _dies_away(weighted, breaks[-1] / 2, high, size)
        if self.mark.law == "normal":
            has_mean &= _dies_away(weighted, breaks[0] / 2, low, size)
        return np.where(has_mean, mean * size, np.nan)[None]


_STANDARD = symbol("_standard_mark")


def _dies_away(weighted: Callable[[float], Array], near: float, far: float, size: Array) -> Mask:
    """Whether the integrand is negligible at the farthest point at which it is finite."""
    last = np.full(len(size), np.inf)
    for u in np.geomspace(near, far, 24):
        last = np.where(np.isfinite(here := np.abs(weighted(u))), here, last)
    return last < 1e-9 * size


@dataclass(frozen=True)
class Averaging:
    """`name_for` makes a constant of a mean that has no formula."""

    constants: Collection[sp.Symbol]
    name_for: Callable[[Mark, sp.Expr], sp.Expr]
    must_be_exact: bool

    def mean(self, marks: Collection[Mark], formula: sp.Expr) -> sp.Expr:
        for mark in sorted(marks, key=lambda mark: mark.law != "discrete"):
            formula = self._over(mark, formula)
        return formula

    def _over(self, mark: Mark, formula: sp.Expr) -> sp.Expr:
        z = symbol(mark.name)
        if not formula.has(z):
            return formula
        fixed, varying = formula.as_independent(z, as_Add=False)
        if mark.law == "discrete":
            return fixed * _weighted_sum(varying, z, mark.arguments, mark.probabilities)
        base, power = varying.as_base_exp()
        if base == z and power.is_Integer and power > 0:
            return fixed * _moment(mark, int(power))
        is_constant = all(item == z or item in self.constants for item in varying.free_symbols)
        if is_constant and not varying.is_polynomial(z):
            return fixed * self.name_for(mark, varying)
        parts = sp.Add.make_args(varying if varying.is_Add else _multiplied_out(varying))
        if parts != (varying,):
            return fixed * sp.Add(*(self._over(mark, part) for part in parts))
        if self.must_be_exact:
            raise EntangledError(mark.name)
        return fixed * _by_gauss_rule(mark, varying)


def mean_over(marks: Collection[Mark], formula: sp.Expr) -> sp.Expr:
    """Exact for a polynomial in the marks. Any other part is averaged by a Gauss rule."""
    return Averaging((), _by_gauss_rule, must_be_exact=False).mean(marks, formula)


def _by_gauss_rule(mark: Mark, formula: sp.Expr) -> sp.Expr:
    return _weighted_sum(formula, symbol(mark.name), *_gauss_rule(mark))


def _multiplied_out(product: sp.Expr) -> sp.Expr:
    """Brackets and their powers opened, and exp(a + b) split; not inside a function or divisor."""
    factors = [
        sp.expand_power_exp(x, deep=False) if isinstance(x, sp.exp) else x
        for x in sp.Mul.make_args(product)
    ]
    above = [x for x in factors if not (x.is_Pow and x.exp.is_negative)]
    below = sp.Mul(*(x for x in factors if x not in above))
    opened = sp.Mul(*(sp.expand_multinomial(x, deep=False) for x in above))
    return sp.Add(*(x * below for x in sp.Add.make_args(sp.expand_mul(opened, deep=False))))


def _weighted_sum(
    formula: sp.Expr, z: sp.Symbol, values: Collection[sp.Expr], weights: Collection[sp.Expr]
) -> sp.Expr:
    return sp.Add(*(p * substitute(formula, {z: x}) for x, p in zip(values, weights, strict=True)))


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


def _scaled(mark: Mark, u: sp.Expr) -> sp.Expr:
    """The mark, where u has the standard law of its kind."""
    first, last = mark.arguments[0], mark.arguments[-1]
    laws = {"uniform": first + (last - first) * u, "normal": first + last * u}
    return laws.get(mark.law, first * u)


def _density(mark: Mark, u: float) -> float:
    if mark.law == "normal":
        return math.exp(-u * u / 2) / math.sqrt(2 * math.pi)
    return math.exp(-u) if mark.law == "exponential" else 1.0


def _gauss_rule(mark: Mark) -> tuple[list[sp.Expr], list[sp.Expr]]:
    rules = {
        "uniform": np.polynomial.legendre.leggauss,
        "normal": np.polynomial.hermite_e.hermegauss,
        "exponential": np.polynomial.laguerre.laggauss,
    }
    nodes, weights = rules[mark.law](_NODES)
    nodes = (nodes + 1) / 2 if mark.law == "uniform" else nodes
    return [_scaled(mark, sp.Float(u)) for u in nodes], [
        sp.Float(w) for w in weights / sum(weights)
    ]
