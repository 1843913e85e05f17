"""The stationary mean of a formula in the surroundings, as a formula in the parameters.

The generator L has the mean 0 on every function. Where the drift is linear and the squared noise is
at most quadratic, L takes a monomial to others of no higher degree. So their means obey a closed
linear system. A monomial may include the season's waves, and has one mean within each regime.

These are candidates. They take a mean's existence and some independence for granted, and are shown
only if they give the number that was derived without them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import sympy as sp
from sympy.simplify.fu import TR8

from epiphase.model.core import NOISE, TIME, Model, symbol
from epiphase.model.functions import substitute
from epiphase.model.marks import mean_over
from epiphase.theory import algebra
from epiphase.theory.changes import formulas_of
from epiphase.theory.hosts import without_infection

_MOST_UNKNOWNS = 8

Laws = Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]
"""A normal variable -> its mean and its variance."""


def over_time(formula: sp.Expr) -> sp.Expr:
    """The mean of a polynomial in sines and cosines. Products of waves are first made sums."""
    if not formula.has(TIME):
        return formula

    def is_wave(part: sp.Expr) -> bool:
        return isinstance(part, sp.sin | sp.cos) and algebra.expand(part.args[0]).has(TIME)

    terms = []
    for term in sp.Add.make_args(algebra.expand(formula)):
        fixed, waves = term.as_independent(TIME, as_Add=False)
        parts = sp.Add.make_args(algebra.expand(TR8(waves)))
        terms += [fixed * x for x in parts if not is_wave(x.as_independent(TIME, as_Add=False)[1])]
    return sp.Add(*terms)


def _quiet_formulas(model: Model, x: sp.Symbol) -> list[sp.Expr]:
    """Its drift, noises and jumps without infection."""
    own = (without_infection(model, formula) for formula in formulas_of(model, x.name))
    return [substitute(formula, {NOISE: sp.S.One}) for formula in own]


def normal_laws(model: Model) -> Laws:
    """Of each Ornstein-Uhlenbeck variable, be it written as a host."""
    hosts = [model.compartments[index] for index in model.healthy]
    variables = [symbol(name) for name in (*(x.coordinate for x in model.environment), *hosts)]
    coefficients = list(map(symbol, model.regimes.coefficients if model.regimes else ()))
    laws = {}
    for x in variables:
        drift, *others = _quiet_formulas(model, x)
        noises, jumps = others[: len(model.wieners)], others[len(model.wieners) :]
        pull, squares = -algebra.derivative(drift, x), sp.Add(*(g**2 for g in noises))
        varies = sp.Tuple(pull, squares).has(*variables) or (drift + squares).has(*coefficients)
        if pull != 0 and squares != 0 and not (varies or any(jumps)):
            mean = algebra.cancel(substitute(drift, {x: sp.S.Zero}) / pull)
            laws[x] = mean, squares / (2 * pull)
    return laws


def over_normals(formula: sp.Expr, laws: Laws) -> sp.Expr:
    for x, (mean, variance) in laws.items():
        formula = sp.Add(
            *(_over_normal(term, x, mean, variance) for term in sp.Add.make_args(formula))
        )
    return formula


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


@dataclass(frozen=True)
class MomentEquations:
    model: Model
    variables: Sequence[sp.Symbol]
    """Those whose moments are solved for."""
    held: dict[sp.Symbol, sp.Expr]
    laws: Laws
    """The others are constant, or normal and taken as independent."""

    def mean(self, formula: sp.Expr) -> sp.Expr | None:
        """None if the equations do not close within a few unknowns, or have no one solution."""
        regimes = self.model.regimes
        count = len(regimes.names) if regimes else 1
        formula = over_normals(formula, self.laws)
        fixed, varying = formula.as_independent(*self.variables, as_Add=True)
        fixed = self._over_regimes(over_time(fixed))
        wanted = self._by_monomial(varying)
        generated: dict[sp.Expr, dict[sp.Expr, sp.Expr]] = {}
        waiting = [x for x in wanted if x != 1]
        while waiting:
            monomial = waiting.pop()
            too_many = (len(generated) + 1) * count > _MOST_UNKNOWNS
            if too_many or not monomial.is_polynomial(*self.variables):
                return None
            generated[monomial] = self._by_monomial(self._generator(self._test(monomial)))
            waiting += [x for x in generated[monomial] if x not in (1, *generated, *waiting)]
        # E[monomial; the regime is k]
        unknown = {key: sp.Dummy() for key in product(generated, range(count))}

        def within(terms: Mapping[sp.Expr, sp.Expr], k: int) -> sp.Expr:
            means = {1: regimes.shares[k] if regimes else 1} | {x: unknown[x, k] for x in generated}
            own = (regimes.in_regime(c, k) if regimes else c for c in terms.values())
            return sp.Add(*(c * means[x] for c, x in zip(own, terms, strict=True)))

        equations = []
        for monomial, k in unknown:
            switching = (
                unknown[monomial, j] * regimes.rates[j][k]
                - unknown[monomial, k] * regimes.rates[k][j]
                for j in range(count)
                if regimes
            )
            equations.append(within(generated[monomial], k) + sp.Add(*switching))
        roots = algebra.solve(equations, list(unknown.values())) if unknown else [{}]
        if len(roots) != 1:
            return None
        root = {x: algebra.factor(value) for x, value in roots[0].items()}
        return fixed + sp.Add(*(within(wanted, k) for k in range(count))).xreplace(root)

    def _over_regimes(self, formula: sp.Expr) -> sp.Expr:
        if not (regimes := self.model.regimes):
            return formula
        fixed, varying = formula.as_independent(*map(symbol, regimes.coefficients), as_Add=True)
        return fixed + regimes.averaged(varying)

    def _by_monomial(self, formula: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """Monomial -> coefficient. What holds no variable is averaged over the season."""
        found: dict[sp.Expr, sp.Expr] = {}
        for term in sp.Add.make_args(algebra.expand(over_normals(formula, self.laws))):
            if term.has(*self.variables):
                coefficient, monomial = term.as_independent(*self.variables, TIME, as_Add=False)
            else:
                coefficient, monomial = over_time(term), sp.S.One
            found[monomial] = found.get(monomial, sp.S.Zero) + coefficient
        return found

    def _test(self, monomial: sp.Expr) -> sp.Expr:
        """The function whose equation gives that mean. For a logistic host it is the logarithm."""
        if monomial not in self.variables:
            return monomial
        drift = _quiet_formulas(self.model, monomial)[0]
        is_logistic = algebra.derivative(drift, monomial).has(monomial)
        return sp.log(monomial) if is_logistic else monomial

    def _generator(self, f: sp.Expr) -> sp.Expr:
        named = [x for x in self.variables if f.has(x)]
        own = {x: [substitute(g, self.held) for g in _quiet_formulas(self.model, x)] for x in named}
        terms = [f.diff(TIME), *(own[x][0] * f.diff(x) for x in named)]
        wieners = range(1, 1 + len(self.model.wieners))
        for x, y, k in product(named, named, wieners):
            terms.append(own[x][k] * own[y][k] * f.diff(x, y) / 2)
        for k, process in enumerate(self.model.jump_processes, wieners.stop):
            change = algebra.expand(f.xreplace({x: x + own[x][k] for x in named}) - f)
            rate = substitute(process.rate, {NOISE: sp.S.One})
            terms.append(rate * mean_over(process.marks, change))
        return sp.Add(*terms)
