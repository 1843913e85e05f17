"""Formulas for λ where it is a mean over random or changing surroundings, or a root.

A compartment that no other feeds back grows at the mean of a - v/2 + Σ ν E[ln(1 + c)], with a its
drift, v its squared noise and c the size of a jump, all per head. The first candidate takes the
hosts at their mean, and the second solves for their moments. Whether one is right is not judged
here: it is shown only if it gives the number that was derived.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from epiphase.model.core import NOISE, TIME, Array, Model, Values, evaluate, symbol
from epiphase.model.functions import substitute
from epiphase.model.jumps import JumpProcess
from epiphase.model.marks import MeanOverMark, mean_over
from epiphase.model.surroundings import with_past
from epiphase.model.symbols import GROWTH_RATE
from epiphase.theory import algebra, formulas
from epiphase.theory.changes import formulas_of, mark_outcomes
from epiphase.theory.kinds import mean_model
from epiphase.theory.regime import disease_free
from epiphase.theory.stationary_means import MomentEquations, normal_laws, over_normals, over_time

_MOST_INFECTED = 3
_ACCURACY = 1e-7
_MARK_NODES = 100


def rate_formula(
    model: Model, values: Values, rate: float, method: str, *, to_read: bool = False
) -> sp.Expr | None:
    """For the one cell in `values`, whose growth rate was derived by `method`.

    A formula that is only `to_read` may hold Mean(...), which cannot be evaluated.
    """
    if not model.other_terms and method.startswith(("formula", "eigenvalue")):
        free = _free_on_average(model.without_noise, values)
        if found := free and formulas.growth_formula(model, values, free, rate):
            return found
    elif method.startswith("eigenvalue") and not _remembering(model):
        free = _free_on_average(model, values)
        return formulas.growth_formula(model.without_delay, values, free, rate) if free else None
    coupled = ("mix", "Floquet", "root", "past")
    if len(model.infected) > _MOST_INFECTED or any(word in method for word in coupled):
        return None

    state = _free_on_average(model, values)
    if not state:
        return None
    present, means = model.without_delay, _MarkMeans(model, dict(values))
    names = [name for name in model.infected if name not in _remembering(model)]
    variables = [*model.state, *(symbol(x.coordinate) for x in model.environment)]

    def candidates() -> Iterable[list[sp.Expr]]:
        for hosts_move in (False, True):
            each = (_mean_growth(present, name, state, hosts_move, means) for name in names)
            # The values hold each variable's start, which may happen to be its mean.
            own = [x for x in each if x is not None and not x.has(*variables)]
            if len(own) == len(model.infected) and formulas.is_triangular(present, state):
                yield [sp.Max(*own, evaluate=False)]
            yield from ([rate] for rate in own)

    found = formulas.matching(candidates, means.values, np.array([rate]), _ACCURACY)
    if not found or (found[0].has(*means.shown) and not to_read):
        return None
    with sp.evaluate(False):
        return found[0].xreplace(means.shown)


def _remembering(model: Model) -> list[str]:
    """The infected whose equation holds their own past. Their rate is a root, and no mean."""
    return [
        delay.of
        for delay in model.delays
        if delay.of in model.infected
        and any(x.has(symbol(delay.name)) for x in formulas_of(model, delay.of))
    ]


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

    formula = _determinant([[entry(x, y) for y in model.infected] for x in model.infected])
    at = {**values, GROWTH_RATE.name: rate + np.array([0, 1e-3]) * (abs(rate) or 1)}
    if not all(item.name in at for item in formula.free_symbols):
        return None
    there, nearby = np.abs(evaluate([formula], at)[0])
    return formula if there < 1e-4 * nearby else None


def _determinant(rows: list[list[sp.Expr]]) -> sp.Expr:
    """By Laplace's expansion, and not multiplied out, as a paper would write it."""
    if not rows:
        return sp.S.One
    first, *rest = rows
    minors = (_determinant([row[:k] + row[k + 1 :] for row in rest]) for k in range(len(rows)))
    return sp.Add(*(sp.Mul((-1) ** k, first[k], minor) for k, minor in enumerate(minors)))


def _free_on_average(model: Model, values: Values) -> list[sp.Expr] | None:
    """The disease-free state of the mean model, with each wave as its mean."""
    mean = mean_model(model)
    if any(formula.has(TIME) for formula in mean.formulas):
        mean = replace(mean, terms=tuple(x.map_formulas(over_time) for x in mean.terms))
    return formulas.free_formulas(mean, values, disease_free(mean, values)[:, 0])


def _mean_growth(
    model: Model, name: str, free: list[sp.Expr], hosts_move: bool, means: "_MarkMeans"
) -> sp.Expr | None:
    """With the hosts held at `free`, or else with their moments solved for."""
    laws, hosts = normal_laws(model), [model.state[k] for k in model.healthy]
    if hosts_move:  # only a variable inside exp has no moment equation
        exponents = [x for formula in model.formulas for x in formula.atoms(sp.exp)]
        laws = {x: law for x, law in laws.items() if sp.Tuple(*exponents).has(x)}
    moving = [symbol(x.coordinate) for x in model.environment] + (hosts if hosts_move else [])
    held = dict(zip(model.state, free, strict=True)) | {NOISE: sp.S.One}
    held = {x: value for x, value in held.items() if x not in (*laws, *moving)}
    laws = {x: (substitute(mean, held), variance) for x, (mean, variance) in laws.items()}

    def per_head(formula: sp.Expr) -> sp.Expr:
        slope = sp.powsimp(algebra.derivative(formula, symbol(name)))
        return substitute(algebra.with_inexact_powers(slope), held)

    drift, *others = map(per_head, formulas_of(model, name))
    noises, sizes = others[: len(model.wieners)], others[len(model.wieners) :]
    terms = [*sp.Add.make_args(algebra.expand(drift))]
    terms += [-(algebra.factor(noise) ** 2) / 2 for noise in noises]
    for process, size in zip(model.jump_processes, sizes, strict=True):
        logarithm = means.named(process, _mean_logarithm(process, size))
        terms.append(substitute(process.rate, held) * logarithm)
    variables = [x for x in moving if x not in laws]
    return MomentEquations(model, variables, held, laws).mean(sp.Add(*terms))


@dataclass
class _MarkMeans:
    """Means over marks that have no formula. Each gets a name and a number, to be checked with."""

    model: Model
    values: dict[str, Array]
    shown: dict[sp.Expr, sp.Expr] = field(default_factory=dict)

    def named(self, process: JumpProcess, formula: sp.Expr) -> sp.Expr:
        marks = {symbol(mark.name) for mark in process.marks}
        constants = set(map(symbol, self.model.parameters))
        if not formula.has(*marks) or not formula.free_symbols <= marks | constants:
            return formula
        name = symbol(f"_logarithm_{len(self.shown)}")
        at = {key: x[:, None] for key, x in self.values.items()}
        marked, chances = mark_outcomes(process._replace(rate=sp.S.One), at, _MARK_NODES)
        self.values[name.name] = (evaluate([formula], marked)[0] * chances).sum(axis=-1)[:, 0]
        self.shown[name] = formulas.MEAN(formula)
        return name


def with_means_written_out(model: Model, formula: sp.Expr) -> sp.Expr:
    """A mean over marks that the model holds as a number becomes its formula, or Mean(...)."""
    for solved in reversed(model.solved):
        if isinstance(solved, MeanOverMark):
            z, mean = symbol(solved.mark.name), formulas.MEAN(solved.formula)
            if solved.mark.law == "normal":
                centre, deviation = solved.mark.arguments
                exact = over_normals(solved.formula, {z: (centre, deviation**2)})
                mean = mean if exact.has(z) else exact
            formula = formula.xreplace({symbol(solved.names[0]): mean})
    return formula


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
