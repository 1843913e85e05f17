"""Formulas for R0 and λ that hold over a whole study.

`formulas.py` finds a formula at one set of values, where it may pick a branch or drop an absolute
value. Here one is kept only if it also gives the derived number in every cell that has one.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from epiphase.model.core import NOISE, Array, Columns, Model, Values, evaluate, symbol, take
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.functions import substitute
from epiphase.model.jumps import Jump
from epiphase.model.regimes import Regimes
from epiphase.model.terms import Drift, Wiener, first_unknown
from epiphase.model.timelimit import within_limit
from epiphase.theory import algebra, formulas
from epiphase.theory.kinds import noise_free, refusal
from epiphase.theory.mean_formulas import rate_formula
from epiphase.theory.regime import disease_free

_MULTIPLIER = symbol("_multiplier")  # stands in for NOISE, which `formulas.py` sets to 1
_MOST_COMPARTMENTS = 12  # beyond this a formula is rarely found, and never quickly
_SECONDS = 3.0
_MOST_OPERATIONS = 120  # that fit on a line or two


@dataclass(frozen=True)
class StudyFormulas:
    """Each is None where no readable formula holds throughout."""

    r0: sp.Expr | None = None
    growth_rate: sp.Expr | None = None


class MeanOverMarks(sp.Function):
    """Only for printing."""

    def _latex(self, printer: Any) -> str:
        return rf"\mathbb{{E}}\left[{printer._print(self.args[0])}\right]"


def momentary_growth_rate(model: Model) -> sp.Expr | None:
    """For one infected compartment, the drift of ln I as I tends to zero. Its long-run mean is λ.

    If dI = I (a dt + Σ b dW + Σ c dN) there, Itô's formula gives a - Σ b²/2 + Σ rate E ln(1 + c).
    The caller must know that the equation has this linear limit, as it does if λ was derived.
    """
    kinds = {Drift, Wiener, Jump, EnvironmentVariable, Regimes}
    if len(model.infected) != 1 or first_unknown(model.terms, kinds):
        return None
    (name,) = model.infected
    infected, row = symbol(name), model.compartments.index(name)

    def per_head(amount: sp.Expr) -> sp.Expr:
        return substitute(algebra.derivative(amount, infected), {infected: sp.S.Zero})

    def work() -> sp.Expr:
        rate = per_head(model.drift[row]) - sum(per_head(g) ** 2 / 2 for g in model.diffusion[row])
        for process in model.jump_processes:
            own = (jump for jump in model.terms_of_kind(Jump) if jump.process == process)
            step = sp.log(1 + per_head(sp.Add(*(jump.sign(name) * jump.size for jump in own))))
            rate += process.rate * (MeanOverMarks(step) if process.marks and step != 0 else step)
        return rate

    rate = within_limit(work, _SECONDS)
    if rate is None or rate.has(sp.nan, sp.zoo, sp.oo, sp.Derivative, sp.Heaviside):
        return None
    return rate if sp.count_ops(rate) <= _MOST_OPERATIONS else None


@np.errstate(all="ignore")
def study_formulas(model: Model, values: Values, columns: Columns) -> StudyFormulas:
    r0, rate = columns["r0"], columns["growth_rate_theory"]
    known = np.isfinite(r0) | np.isfinite(rate)
    if refusal(model) or not known.any() or len(model.compartments) > _MOST_COMPARTMENTS:
        return StudyFormulas(model.r0)
    # A cell with noise if there is one, so that no term of the formula happens to vanish.
    merit = np.isfinite(rate) * (1 + (values[NOISE.name] > 0)) + known
    cell = np.flatnonzero(merit == merit.max())[-1:]
    one, plain = take(values, cell), noise_free(model)
    r0_formula = model.r0
    free = disease_free(model.without_noise, one)[:, 0]
    if r0_formula is None and (state := formulas.free_formulas(plain, one, free)):
        r0_formula = _throughout(formulas.r0_formula(plain, one, state, r0[cell][0]), values, r0)
    if np.isnan(rate[cell][0]):
        return StudyFormulas(r0_formula)
    found = _growth_formula(model, one, rate[cell][0], columns["growth_rate_method"][cell][0])
    return StudyFormulas(r0_formula, _throughout(found, values, rate))


def _growth_formula(model: Model, one: Values, rate: float, method: str) -> sp.Expr | None:
    terms = [
        term.map_formulas(lambda formula: substitute(formula, {NOISE: _MULTIPLIER}))
        for term in model.terms
    ]
    values = {**one, _MULTIPLIER.name: one[NOISE.name]}
    found = rate_formula(replace(model, terms=tuple(terms)), values, rate, method)
    return None if found is None else substitute(found, {_MULTIPLIER: NOISE})


def _throughout(formula: sp.Expr | None, values: Values, numbers: Array) -> sp.Expr | None:
    if formula is None or sp.count_ops(formula) > _MOST_OPERATIONS:
        return None
    known = np.isfinite(numbers)
    found = np.broadcast_to(evaluate([formula], values)[0], numbers.shape)[known]
    slack = 1e-9 * (1 + np.median(np.abs(numbers[known])))
    return formula if np.allclose(found, numbers[known], rtol=1e-6, atol=slack) else None
