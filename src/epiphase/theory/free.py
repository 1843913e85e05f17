"""The disease-free state: where the noise-free population settles once the infected are gone."""

from functools import lru_cache

import numpy as np
import sympy as sp

from epiphase.model.core import Array, Model, Values, distinct, evaluate
from epiphase.model.relaxation import at_state, relax
from epiphase.model.structure import cleared_start
from epiphase.theory.roots import find_conserved, jacobian, newton, rightmost


def without_infection(model: Model, term: sp.Expr) -> sp.Expr:
    empty = {x: sp.S.Zero for x in model.state if x.name in model.infected}
    return sp.S(term).xreplace(empty)


@lru_cache(maxsize=64)
def _inputs(model: Model) -> tuple[list[str], bool]:
    """The values that the state depends on, and whether its equations are linear."""
    drift = [without_infection(model, model.drift[index]) for index in model.healthy]
    used = {str(item) for term in drift for item in term.free_symbols}
    linear = not any(term.diff(x).has(*model.state) for term in drift for x in model.state)
    return [*model.compartments, *(name for name in model.parameters if name in used)], linear


@np.errstate(all="ignore")
def disease_free(model: Model, values: Values) -> Array:
    """[compartment, cell]; NaN where the population does not settle. Time is held at 0."""
    names, linear = _inputs(model)
    values, place = distinct(values, names)
    start, moving = evaluate(cleared_start(model), values), model.healthy
    if not moving:
        return start[:, place]
    size = np.abs(start).sum(axis=0)
    conserved = find_conserved(model, values, np.where(size > 0, size, 1.0), moving)
    guess = start if linear else relax(model, values, start)[0]
    state = newton(model, values, guess, start, moving, conserved)
    drift = [model.drift[index] for index in moving]
    slope = conserved.damp(jacobian(model, drift, at_state(model, values, state), moving))
    repels = rightmost(slope) > 1e-12 * np.abs(slope).max(axis=(1, 2))
    return np.where(repels | ~(state >= 0).all(axis=0), np.nan, state)[:, place]
