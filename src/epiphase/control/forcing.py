"""A mesh of times that resolves everything that a control problem says about t.

Sampling can step over a short pulse at any resolution, and refining the samples does not reveal
it. So each function of t is enclosed by interval arithmetic (Moore, "Interval Analysis"), which
bounds all its values on an interval. An interval is halved while the enclosure there is wider
than half of the function's whole range.
"""

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.control.equations import control_of
from epiphase.model.core import TIME, Array, Model, Values, evaluate

MOST_INTERVALS = 2**14
_SHORTEST = 2.0**-36  # of the horizon. A jump or a pole would be halved for ever.
_INCREASING = {sp.exp: np.exp, sp.log: np.log, sp.tanh: np.tanh}


class _Interval(NamedTuple):
    low: Array
    high: Array


@np.errstate(all="ignore")
def forcing_mesh(model: Model, values: Values, horizon: float) -> Array:
    """Times from 0 to the horizon, for the one cell in `values`; just those two if t is absent.

    A mesh of more than MOST_INTERVALS intervals is unfinished: see `is_resolved`.
    """
    functions, mesh = _functions_of_time(model), np.array([0.0, horizon])
    constants = _typical_values(model, values) if functions else {}
    while functions and is_resolved(mesh):
        times, widths = _Interval(mesh[:-1], mesh[1:]), np.diff(mesh)
        # An interval is at most twice as long as its neighbours, which resolves a pulse's tails.
        neighbours = np.minimum(np.r_[np.inf, widths[:-1]], np.r_[widths[1:], np.inf])
        halve = widths > 3 * neighbours
        for function in functions:
            halve |= _varies_much(_enclose(function, times, constants))
        halve &= widths > _SHORTEST * horizon
        if not halve.any():
            break
        mesh = np.union1d(mesh, (mesh[:-1] + widths / 2)[halve])
    return mesh


def is_resolved(mesh: Array) -> bool:
    return len(mesh) - 1 <= MOST_INTERVALS


def subdivide(mesh: Array, parts: int | NDArray[np.int_]) -> Array:
    """The mesh with each interval cut into that many equal parts."""
    counts = np.r_[0, np.cumsum(np.broadcast_to(parts, len(mesh) - 1))]
    return np.interp(np.arange(counts[-1] + 1), counts, mesh)


@lru_cache(maxsize=32)
def _functions_of_time(model: Model) -> list[sp.Expr]:
    """Each on its own, so that a small pulse on top of a large season is seen too."""
    control = control_of(model)
    terms = [control.cost, *(t for f in control.flows for t in (f.rate, *f.noise.values()))]
    kinds = (sp.Function, sp.Pow, sp.Min, sp.Max)
    return list({part for term in terms for part in sp.S(term).atoms(*kinds) if part.has(TIME)})


def _typical_values(model: Model, values: Values) -> dict[str, float]:
    """The parameters, with stand-ins for any state or lever inside a function of t."""
    typical = {name: float(column[0]) for name, column in values.items()}
    share = sum(typical[name] for name in model.compartments) / len(model.compartments)
    typical |= {name: typical[name] or share for name in model.compartments}
    levers = control_of(model).levers
    return typical | {name: evaluate(bounds, values).mean() for name, bounds in levers.items()}


def _varies_much(enclosure: _Interval) -> NDArray[np.bool_]:
    low, high = enclosure
    bounded = np.isfinite(low) & np.isfinite(high)
    whole_range = high[bounded].max(initial=-np.inf) - low[bounded].min(initial=np.inf)
    return np.where(bounded, high - low > 0.51 * whole_range, low < high)


def _enclose(expression: sp.Expr, times: _Interval, constants: dict[str, float]) -> _Interval:
    """Bounds on the expression's values over each interval of time."""
    if expression == TIME:
        return times
    if not expression.has(TIME):
        value = np.full_like(times.low, evaluate([expression], constants)[0])
        return _Interval(value, value)
    parts = [_enclose(part, times, constants) for part in expression.args]
    lows, highs = zip(*parts, strict=True)
    kind = expression.func
    if kind in _INCREASING:
        low = np.maximum(lows[0], 0) if kind is sp.log else lows[0]
        return _Interval(_INCREASING[kind](low), _INCREASING[kind](highs[0]))
    if kind in (sp.Add, sp.Min, sp.Max):
        join = {sp.Add: np.add, sp.Min: np.minimum, sp.Max: np.maximum}[kind]
        return _Interval(reduce(join, lows), reduce(join, highs))
    if kind is sp.Mul:
        return reduce(_product, parts)
    if kind is sp.Pow:
        return _power(*parts)
    if kind is sp.Abs:
        return _hull(*np.abs(parts[0]), np.abs(np.clip(0, *parts[0])))
    phase = {sp.cos: 0.0, sp.sin: np.pi / 2}[kind]
    return _cosine(_Interval(lows[0] - phase, highs[0] - phase))


def _hull(*candidates: Array) -> _Interval:
    return _Interval(np.fmin.reduce(candidates), np.fmax.reduce(candidates))


def _product(first: _Interval, second: _Interval) -> _Interval:
    return _hull(*(a * b for a in first for b in second))


def _power(base: _Interval, exponent: _Interval) -> _Interval:
    """The extremes lie at the corners, or on either side of a base of zero."""
    beside_zero = (np.clip(tiny, *base) for tiny in (-1e-320, 1e-320))
    return _hull(*(x**power for x in (*base, *beside_zero) for power in exponent))


def _cosine(angle: _Interval) -> _Interval:
    def passes(phase: float) -> NDArray[np.bool_]:
        turns_low, turns_high = ((end - phase) / (2 * np.pi) for end in angle)
        return np.ceil(turns_low) <= turns_high

    ends = _hull(*np.cos(angle))
    return _Interval(np.where(passes(np.pi), -1, ends.low), np.where(passes(0), 1, ends.high))
