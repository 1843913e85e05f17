"""Formulas for λ where it is a mean over random or changing surroundings, or a root.

A compartment that no other feeds back grows at the mean of a - v/2 + Σ ν E[ln(1 + c)], with a its
drift, v its squared noise and c the size of a jump, all per head. The candidate made here takes the
hosts at their mean, and each linear random rate as an independent normal variable. Whether that is
right is not judged here: it is shown only if it gives the number that was derived.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import sympy as sp

from epiphase.model.core import NOISE, TIME, Model, Values, evaluate, symbol
from epiphase.model.functions import substitute
from epiphase.model.jumps import JumpProcess
from epiphase.model.marks import mean_over
from epiphase.model.surroundings import with_past
from epiphase.model.symbols import GROWTH_RATE
from epiphase.theory import algebra, formulas
from epiphase.theory.changes import formulas_of
from epiphase.theory.hosts import without_infection
from epiphase.theory.kinds import mean_model
from epiphase.theory.regime import disease_free

_MOST_INFECTED = 3
_ACCURACY = 1e-7


def rate_formula(model: Model, values: Values, rate: float, method: str) -> sp.Expr | None:
    """For the one cell in `values`, whose growth rate was derived by `method`."""
    if not model.other_terms and method.startswith(("formula", "eigenvalue")):
        free = _free_on_average(model.without_noise, values)
        if found := free and formulas.growth_formula(model, values, free, rate):
            return found
    elif method.startswith("eigenvalue"):
        free = _free_on_average(model, values)
        return formulas.growth_formula(model.without_delay, values, free, rate) if free else None
    coupled = ("mix", "Floquet", "root", "past")
    if len(model.infected) > _MOST_INFECTED or any(word in method for word in coupled):
        return None

    state = _free_on_average(model, values)
    if not state:
        return None

    def candidates() -> Iterable[list[sp.Expr]]:
        own = [_mean_growth(model.without_delay, name, state) for name in model.infected]
        yield [sp.Max(*own, evaluate=False)]
        yield from ([rate] for rate in own)

    found = formulas.matching(candidates, values, np.array([rate]), _ACCURACY)
    return found[0] if found else None


def characteristic_formula(model: Model, values: Values, rate: float) -> sp.Expr | None:
    """det(λ - A - Σ A_k exp(-λ τ_k)) in GROWTH_RATE, for a delay without noise."""
    free = _free_on_average(model, values)
    if not free or len(model.infected) > _MOST_INFECTED:
        return None
    quiet, at_rest = model.without_noise, dict(zip(model.state, free, strict=True))
    at_rest |= {symbol(x.name): at_rest[symbol(x.of)] for x in quiet.delays}
    lags = {delay.name: delay.lag for delay in quiet.delays}

    def entry(row: str, column: str) -> sp.Expr:
        drift = formulas_of(quiet, row)[0]
        slopes = (
            algebra.factor(substitute(algebra.derivative(drift, symbol(name)), at_rest))
            * sp.exp(-GROWTH_RATE * lags.get(name, 0))
            for name in with_past(quiet, [column])
        )
        return GROWTH_RATE * int(row == column) - sp.Add(*slopes)

    matrix = sp.Matrix(
        [[entry(row, column) for column in model.infected] for row in model.infected]
    )
    formula = matrix.det(method="laplace")
    at = {**values, GROWTH_RATE.name: rate + np.array([0, 1e-3]) * (abs(rate) or 1)}
    if not all(item.name in at for item in formula.free_symbols):
        return None
    there, nearby = np.abs(evaluate([formula], at)[0])
    return formula if there < 1e-4 * nearby else None


def _free_on_average(model: Model, values: Values) -> list[sp.Expr] | None:
    """The disease-free state of the mean model, with each wave as its mean."""
    mean = mean_model(model)
    if any(formula.has(TIME) for formula in mean.formulas):
        mean = replace(mean, terms=tuple(x.map_formulas(_over_time) for x in mean.terms))
    return formulas.free_formulas(mean, values, disease_free(mean, values)[:, 0])


def _over_time(formula: sp.Expr) -> sp.Expr:
    """The mean of a polynomial in sines and cosines, if no two in one term have the same speed."""
    if not formula.has(TIME):
        return formula

    def of_factor(factor: sp.Expr) -> sp.Expr:
        wave, n = factor.as_base_exp()
        if not (isinstance(wave, sp.sin | sp.cos) and wave.has(TIME) and n.is_Integer and n > 0):
            return factor
        return sp.S.Zero if n % 2 else sp.binomial(n, n // 2) / 2**n

    terms = sp.Add.make_args(algebra.expand(formula))
    return sp.Add(*(sp.Mul(*map(of_factor, sp.Mul.make_args(term))) for term in terms))


def _mean_growth(model: Model, name: str, free: list[sp.Expr]) -> sp.Expr:
    laws = _normal_laws(model)
    held = {x: value for x, value in zip(model.state, free, strict=True) if x not in laws}
    held[NOISE] = sp.S.One

    def per_head(formula: sp.Expr) -> sp.Expr:
        slope = sp.powsimp(algebra.derivative(formula, symbol(name)))
        return substitute(algebra.with_inexact_powers(slope), held)

    drift, *others = map(per_head, formulas_of(model, name))
    noises, sizes = others[: len(model.wieners)], others[len(model.wieners) :]
    terms = [*sp.Add.make_args(algebra.expand(drift))]
    terms += [-(algebra.factor(noise) ** 2) / 2 for noise in noises]
    for process, size in zip(model.jump_processes, sizes, strict=True):
        terms.append(substitute(process.rate, held) * _mean_logarithm(process, size))
    for x, (mean, variance) in laws.items():
        terms = [_over_normal(term, x, substitute(mean, held), variance) for term in terms]
    growth = sp.Add(*map(_over_time, terms))
    if not model.regimes:
        return growth
    coefficients = map(symbol, model.regimes.coefficients)
    fixed, varying = growth.as_independent(*coefficients, as_Add=True)
    return fixed + model.regimes.averaged(varying)


def _normal_laws(model: Model) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
    """The mean and the variance of each Ornstein-Uhlenbeck variable, be it written as a host."""
    hosts = [model.compartments[index] for index in model.healthy]
    names = [*(variable.coordinate for variable in model.environment), *hosts]
    variables, laws = list(map(symbol, names)), {}
    for name, x in zip(names, variables, strict=True):
        own = [without_infection(model, formula) for formula in formulas_of(model, name)]
        drift, *noises = (substitute(formula, {NOISE: sp.S.One}) for formula in own)
        pull, squares = -algebra.derivative(drift, x), sp.Add(*(g**2 for g in noises))
        if pull != 0 and squares != 0 and not sp.Tuple(pull, squares).has(*variables):
            mean = algebra.cancel(substitute(drift, {x: sp.S.Zero}) / pull)
            laws[x] = mean, squares / (2 * pull)
    return laws


def _over_normal(formula: sp.Expr, x: sp.Symbol, mean: sp.Expr, variance: sp.Expr) -> sp.Expr:
    """E[x^n exp(k x)] is the nth derivative of exp(k mean + k² variance/2). Else x stays."""
    if not formula.has(x):
        return formula
    k, terms = sp.Dummy(), []
    for term in sp.Add.make_args(algebra.expand(formula)):
        fixed, varying = term.as_independent(x, as_Add=False)
        n, exponent, rest = 0, sp.S.Zero, sp.S.One
        for factor in sp.Mul.make_args(varying):
            base, power = factor.as_base_exp()
            if base == sp.E and not power.diff(x).has(x):
                exponent += power
            elif base == x and power.is_Integer and power > 0:
                n += int(power)
            else:
                rest *= factor
        slope = exponent.diff(x)
        generating = sp.exp(k * mean) * sp.exp(k**2 * variance / 2)
        moment = generating.diff(k, n).subs(k, slope) * sp.exp(exponent.subs(x, 0))
        terms.append(fixed * rest * moment)
    return sp.Add(*terms)


def _mean_logarithm(process: JumpProcess, size: sp.Expr) -> sp.Expr:
    """E[ln(1 + size)] over the marks. A mark is left in it where there is no formula."""
    logarithm = sp.expand_log(sp.log(1 + size), force=isinstance(1 + size, sp.exp))
    for mark in process.marks:
        z = symbol(mark.name)
        slope = size.diff(z)
        if mark.law == "discrete" or logarithm.is_polynomial(z):
            logarithm = mean_over([mark], logarithm)
        elif mark.law == "uniform" and logarithm == sp.log(1 + size) and not slope.has(z):
            low, high = (1 + size.subs(z, end) for end in mark.arguments)
            logarithm = (high * sp.log(high) - low * sp.log(low)) / algebra.factor(high - low) - 1
    return logarithm
