"""How many equally spaced times it takes to resolve the coefficients over one period."""

import math
from functools import lru_cache

import numpy as np
import sympy as sp

from epiphase.model.core import TIME, Array, Index, Model, Values, distinct, evaluate, take
from epiphase.model.enclosure import Enclosures, Forcing
from epiphase.model.structure import constants
from epiphase.model.switching import SAME_TIME, jumps_in, switches
from epiphase.theory.algebra import derivative
from epiphase.theory.nodes import FEWEST_BETWEEN_JUMPS, MOST_JUMPS, nodes_between, stretch_edges

FEWEST, MOST = 2**10, 2**17
_PER_WAVE = 64
_LARGEST_CHANGE = 0.025  # over one interval, as model/intervals.py measures it: 64 to a wave


@lru_cache(maxsize=64)
def forcing_terms(model: Model) -> tuple[sp.Expr, ...]:
    """The functions and powers that depend on t and on no other variable, nested ones included."""
    parts = {
        part for term in model.formulas for part in term.atoms(sp.Function, sp.Pow, sp.Max, sp.Min)
    }
    known = {TIME, *constants(model)}
    return tuple(sorted((p for p in parts if p.has(TIME) and p.free_symbols <= known), key=str))


@np.errstate(all="ignore")
def intervals_needed(model: Model, values: Values, period: Array) -> Array:
    """[cell]: a power of two, or inf where even `MOST` intervals could miss a pulse."""
    parts = tuple(part for part in forcing_terms(model) if not jumps_in(part))
    needed = _for_smooth(parts, values, period)
    if switches(model):  # some intervals are then four times the average
        needed = np.maximum(4 * needed, _between_jumps(model, values, period))
    return np.where(needed <= MOST, needed, np.inf)


def _for_smooth(parts: tuple[sp.Expr, ...], values: Values, period: Array) -> Array:
    waves = [part for part in parts if isinstance(part, sp.sin | sp.cos)]
    speeds = [derivative(wave.args[0], TIME) for wave in waves]
    speeds = [speed for speed in speeds if not speed.has(TIME)]
    harmonic = np.abs(evaluate(speeds, values)).max(axis=0, initial=0) * period / (2 * np.pi)
    needed = 2 ** np.ceil(np.log2(np.maximum(_PER_WAVE * harmonic, FEWEST)))
    if len(speeds) < len(parts):  # not just sines and cosines
        names = {str(item) for part in parts for item in part.free_symbols} - {TIME.name}
        some, place = distinct({**values, "_period": period}, [*sorted(names), "_period"])
        cells: Index = np.arange(len(some["_period"]))
        each = [_resolving(parts, take(some, cells[i : i + 1])) for i in cells]
        needed = np.maximum(needed, np.array(each)[place])
    return needed


def _between_jumps(model: Model, values: Values, period: Array) -> Array:
    """For the parts that hold a switch, on the unevenly spaced times of `nodes`."""
    parts = forcing_terms(model)
    forcing = Forcing(
        [x for term in model.formulas for x in _jumping(model, term)], constants(model)
    )
    names = {str(item) for part in parts for item in part.free_symbols}
    cells, place = distinct(
        {**values, "_period": period}, [*sorted(names - {TIME.name}), "_period"]
    )

    def of_cell(cell: Values) -> float:
        edges = stretch_edges(model, cell, cell["_period"][0])
        if len(edges) > MOST_JUMPS:
            return np.inf
        fewest = max(FEWEST, 2 * FEWEST_BETWEEN_JUMPS * (len(edges) - 1))
        intervals = 2 ** math.ceil(math.log2(fewest))
        while intervals <= MOST:
            times = nodes_between(edges, intervals).times
            start, end = times[:-1] * (1 + SAME_TIME), times[1:] * (1 - SAME_TIME)
            change = forcing.largest_change(cell, (start, end))
            if (change[start < end] <= _LARGEST_CHANGE).all():
                return intervals
            intervals *= 2
        return np.inf

    count = len(cells["_period"])
    return np.array([of_cell(take(cells, slice(i, i + 1))) for i in range(count)])[place]


def _jumping(model: Model, part: sp.Expr) -> list[sp.Expr]:
    """The largest parts that hold a comparison, a floor or a mod, and no compartment."""
    if not jumps_in(part):
        return []
    if not part.has(*model.state):
        return [part]
    return [x for inner in part.args for x in _jumping(model, inner)]


def _resolving(parts: tuple[sp.Expr, ...], values: Values) -> float:
    """The fewest intervals between whose ends no term moves by a tenth of its range.

    A term can be flat at every sample and still spike between two, which its enclosure reveals.
    """
    at = {**values, TIME.name: values["_period"] * np.linspace(0, 1, MOST + 1)}
    samples = evaluate(parts, at)
    finite = np.isfinite(samples).all(axis=1)  # 1/(1 + exp(x)) survives an overflow
    samples, enclosures = samples[finite], Enclosures(parts)
    span = np.ptp(samples, axis=1) + 1e-9 * np.abs(samples).max(axis=1)  # rounding is no change
    travelled = np.cumsum(np.abs(np.diff(samples, axis=1, prepend=samples[:, :1])), axis=1)
    intervals = FEWEST
    while intervals <= MOST:
        stride = MOST // intervals
        gradual = (np.diff(travelled[:, ::stride], axis=1).max(axis=1) <= span / 10).all()
        if gradual and not enclosures.vary_much(values, at[TIME.name][::stride])[finite].any():
            return intervals
        intervals *= 2
    return np.inf
