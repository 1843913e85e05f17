"""Coefficients that depend on t: whether a step resolves them, and when they stop changing.

A step evaluates its rates at a few instants, so it could pass over a short pulse unseen, and so
could half that step. Instead, every function of t in the model is enclosed over the whole step,
by interval arithmetic. A step over which one of them changes too much is halved.
"""

from functools import lru_cache

import numpy as np
import sympy as sp

from epiphase.model import structure
from epiphase.model.core import TIME, Array, Mask, Model, Values, count_cells, distinct, evaluate
from epiphase.model.enclosure import Forcing, Switches
from epiphase.model.switching import held, jumps_in, switches, thresholds

SETTLED = 1e-4
"""Coefficients have settled once they stay within this share of their final values."""

_OCTAVES = np.arange(-6, 25)  # the times that are searched, as powers of two times the horizon


@lru_cache(maxsize=64)
def _without_waves(model: Model) -> list[sp.Expr]:
    """The terms that depend on t even when their waves are held still.

    A condition on the state could hide its term, so it is held too. Its sides count as terms.
    """
    still = dict.fromkeys(structure.waves(model), sp.Rational(3, 5))
    terms = [term.xreplace(still) for term in model.formulas]
    if parts := thresholds(model, terms):
        terms += [side for part in parts for side in part.args]
        terms = [held(term, parts) for term in terms]
    return [term for term in terms if term.has(TIME)]


def settling_time(model: Model, values: Values, horizon: float) -> Array:
    """For each cell, a time after which the coefficients are constant or repeat themselves.

    It is 0 if they always do, and infinite if they still change after a million horizons.
    """
    terms = _without_waves(model)
    if not terms:
        return np.zeros(count_cells(values))
    used = {item.name for term in terms for item in term.free_symbols} & set(values)
    cells, place = distinct(values, sorted(used))
    times = horizon * 2.0**_OCTAVES
    busy = _trending(model, terms, cells, times) | _eventful(model, terms, cells, times)
    last_busy = (busy * np.arange(1, len(times))).max(axis=1)
    return np.where(times[last_busy] > 1e6 * horizon, np.inf, times[last_busy])[place]


def _trending(model: Model, terms: list[sp.Expr], cells: Values, times: Array) -> Mask:
    """[cell, octave]: whether a term, at one state, starts the octave off its final value."""
    at = {name: column[:, None] for name, column in cells.items()}
    at |= {name: np.where(at[name] > 0, at[name], 1.0) for name in model.compartments}
    at |= _some_surroundings(model) if model.other_terms else {}
    found = evaluate(terms, at | {TIME.name: times})
    size = np.abs(found).max(axis=2, keepdims=True)
    with np.errstate(invalid="ignore"):
        near = np.abs(found - found[..., -1:]) <= SETTLED * size
    return ~(near & np.isfinite(size)).all(axis=0)[:, :-1]


@lru_cache(maxsize=64)
def _some_surroundings(model: Model) -> dict[str, Array]:
    """Numbers for the environment, the regimes' values, the marks and the delays; none is zero."""
    samples = structure.sample_states(model, structure.generic_values(model))
    fixed = {*model.compartments, TIME.name, *map(str, structure.constants(model))}
    return {name: np.abs(x).mean(keepdims=True) for name, x in samples.items() if name not in fixed}


def _eventful(model: Model, terms: list[sp.Expr], cells: Values, times: Array) -> Mask:
    """[cell, octave]: whether a pulse, a switch, a jump or a corner lies in the octave."""
    forcing = Forcing(terms, structure.constants(model))
    at = {name: column[:, None] for name, column in cells.items()}
    span = times[:-1], times[1:]
    return (forcing.largest_change(at, span) > 1) | _switches(model, terms).may_jump(at, span)


def _switches(model: Model, terms: list[sp.Expr]) -> Switches:
    """min(floor(t), 4) stops jumping although floor(t) does not, so it is taken as a whole."""
    extremes = {part for term in terms for part in term.atoms(sp.Min, sp.Max)}
    capped = [part for part in extremes if jumps_in(part) and not part.has(*model.state)]
    return Switches([*capped, *switches(model, [held(term, capped) for term in terms])])
