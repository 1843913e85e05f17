"""How a study's noise multiplier m reaches the parameters of a theorem.

A theorem speaks of an intensity such as sigma, while a study's `noise` axis multiplies whole Wiener
terms. Multiplying c^k g(x) by m is the same as multiplying c by m^(1/k), provided that the
parameter c appears in Wiener terms alone: in no rate, and in no formula that a rate uses. In the
same way, the rate of compensated jumps is multiplied by m².
"""

from collections.abc import Mapping

import sympy as sp

from epiphase.model.environment import EnvironmentVariable
from epiphase.model.functions import substitute
from epiphase.model.jumps import Jump
from epiphase.model.regimes import Regimes
from epiphase.model.symbols import NOISE, symbol
from epiphase.model.terms import Drift, Term, Wiener


def scaled_intensities(
    terms: tuple[Term, ...], parameters: set[sp.Symbol], formulas: Mapping[str, sp.Expr]
) -> dict[sp.Symbol, sp.Expr]:
    """The substitution that carries m into a claim. `formulas` is `Model.parameter_formulas`.

    The scaling goes through formulas both ways. With `sigma: sqrt(v)`, v is multiplied by m². With
    `loss: sigma^2/2` so is loss, unless a term uses it: the terms keep the values that they run at.
    """
    noises, others = _noises_and_others(terms)
    in_rates = _symbols_of(others)
    for name, formula in reversed(list(formulas.items())):
        if symbol(name) in in_rates:
            in_rates |= formula.free_symbols
    scaled: dict[sp.Symbol, sp.Expr] = {}

    def scale(product: sp.Expr, exponent: sp.Expr) -> None:
        """Multiply the product by m^exponent, through one of its factors."""
        powers = _powers(sp.factor_terms(product))
        free = (parameters - in_rates) & set(powers)
        if not free or scaled.keys() & free:
            return
        factor = min(free, key=lambda c: (bool(powers[c] < 0), c.name))
        scaled[factor] = factor * NOISE ** (exponent / powers[factor])
        if factor.name in formulas:
            scale(formulas[factor.name], exponent / powers[factor])

    for product, exponent in noises:
        scale(product, sp.S(exponent))
    in_terms = _symbols_of([*others, *(product for product, _ in noises)])
    for name, formula in formulas.items():
        if symbol(name) not in in_terms | scaled.keys() and formula.free_symbols & scaled.keys():
            scaled[symbol(name)] = substitute(formula, scaled)
    return scaled


def _noises_and_others(terms: tuple[Term, ...]) -> tuple[list[tuple[sp.Expr, int]], list[sp.Expr]]:
    """The formulas that are multiplied by a power of m, each with that power; and all others.

    A formula that holds the regimes' coefficients is given once for each regime.
    """
    noises: list[tuple[sp.Expr, int]] = []
    others: list[sp.Expr] = []
    for term in terms:
        if type(term) is Wiener:
            noises.append((term.coefficient, 1))
        elif isinstance(term, EnvironmentVariable):
            noises += [(g, 1) for _, g in term.noises]
            others += [substitute(term.drift, {NOISE: sp.S.Zero}), term.start]
        elif isinstance(term, Jump) and term.process.is_compensated:
            noises.append((term.process.rate, 2))
            others += [formula for formula in term.formulas if formula != term.process.rate]
        elif isinstance(term, Regimes):
            others += [rate for row in term.rates for rate in row]
        elif not (type(term) is Drift and term.is_correction):
            others += term.formulas
    for regimes in (term for term in terms if isinstance(term, Regimes)):
        each = range(len(regimes.names))
        noises = [(regimes.in_regime(x, k), power) for x, power in noises for k in each]
        others = [regimes.in_regime(x, k) for x in dict.fromkeys(others) for k in each]
    return noises, others


def _symbols_of(formulas: list[sp.Expr]) -> set[sp.Symbol]:
    return {item for formula in formulas for item in formula.free_symbols}


def _powers(term: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The factors of a product and their numerical powers, also from under a root."""
    powers: dict[sp.Expr, sp.Expr] = {}
    for factor in sp.Mul.make_args(term):
        base, power = factor.as_base_exp()
        if power.is_number:
            inner = _powers(base) if base.is_Mul else {base: sp.S.One}
            powers |= {part: power * exponent for part, exponent in inner.items()}
    return powers
