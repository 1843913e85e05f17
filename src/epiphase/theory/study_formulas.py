"""Formulas for R0 and λ that hold over a whole study.

`formulas.py` finds a formula at one set of values, where it may pick a branch or drop an absolute
value. Here one is kept only if it also gives the derived number in every cell that has one.
"""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from epiphase.model.core import NOISE, Array, Columns, Model, Values, evaluate, symbol, take
from epiphase.model.functions import substitute
from epiphase.theory import formulas
from epiphase.theory.kinds import noise_free, refusal
from epiphase.theory.mean_formulas import rate_formula
from epiphase.theory.regime import disease_free

_MULTIPLIER = symbol("_multiplier")  # stands in for NOISE, which `formulas.py` sets to 1
_MOST_COMPARTMENTS = 12  # beyond this a formula is rarely found, and never quickly
_MOST_OPERATIONS = 120  # that fit on a line or two


@dataclass(frozen=True)
class StudyFormulas:
    """Each is None where no readable formula holds throughout."""

    r0: sp.Expr | None = None
    growth_rate: sp.Expr | None = None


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
