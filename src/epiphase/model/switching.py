"""Where a model's formulas jump.

A *switch* is a comparison, floor or mod of t and constants alone, such as (t > 30). It jumps at
times that are known in advance. A *threshold* is one that depends on the state, its surroundings
or a lever, such as (I > 0.1). It jumps at times that differ from path to path.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from epiphase.model.core import TIME, Array, Index, Model, symbol
from epiphase.model.discontinuous import Discontinuous, Floor, Modulo
from epiphase.model.enclosure import Switches
from epiphase.model.functions import substitute

SAME_TIME = 2.0**-44
"""Two times that differ by less than this share, about 6e-14, are not told apart."""

_PARTS = 16  # into which the search for switching times cuts an interval
_MOST_ROUNDS = 24  # enough to go from a length of 1e9 to 1e-20


@lru_cache(maxsize=10_000)
def jumps_in(formula: sp.Expr) -> frozenset[sp.Expr]:
    """Every comparison, floor and mod in a formula."""
    return frozenset(sp.S(formula).atoms(Discontinuous))


def switches(model: Model, formulas: Iterable[sp.Expr] | None = None) -> tuple[sp.Expr, ...]:
    """The switches in these formulas, or in all the model's terms.

    One that lies inside a comparison or a floor of t is left out, since only the outer one shows.
    """
    varying = _varying(model)
    chosen = model.formulas if formulas is None else formulas
    return _in_order(part for formula in chosen for part in _switches_in(sp.S(formula), varying))


def thresholds(model: Model, formulas: Iterable[sp.Expr] | None = None) -> tuple[sp.Expr, ...]:
    """The thresholds in these formulas, or in all the model's terms.

    Each is constant between its jumps: mod(a, b) is represented by floor(a/b).
    """
    varying = _varying(model)
    return _in_order(
        Floor(part.args[0] / part.args[1]) if isinstance(part, Modulo) else part
        for formula in (model.formulas if formulas is None else formulas)
        for part in jumps_in(formula)
        if not varying.isdisjoint(part.free_symbols)
    )


def switching_times(
    parts: tuple[sp.Expr, ...],
    cell: Mapping[str, ArrayLike],
    end: float,
    most: int,
    start: float = 0.0,
) -> Array:
    """The times between `start` and `end` at which these switches jump, for one cell, in order.

    Intervals on which the enclosure of every switch is constant are dropped, and the others are
    cut up, so no window is too short to be found. Only the first are followed: a result of `most`
    times may be incomplete.
    """
    if not parts:
        return np.empty(0)
    program = _program(parts)
    starts, ends = (
        np.array([start + SAME_TIME * (start or SAME_TIME * end)]),
        np.array([end * (1 - SAME_TIME)]),
    )
    is_complete = True
    for _ in range(_MOST_ROUNDS):
        cuts = np.linspace(starts, ends, _PARTS + 1, axis=1)
        starts, ends = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        kept = np.flatnonzero(program.may_jump(cell, (starts, ends)))
        # An enclosure may be too wide, so that a jump also keeps some intervals beside its own.
        is_complete &= len(kept) <= _PARTS * most
        starts, ends = starts[kept[: _PARTS * most]], ends[kept[: _PARTS * most]]
        if (ends - starts <= SAME_TIME / 64 * ends).all():
            break
    times = ends[np.diff(ends, prepend=0) > SAME_TIME * ends]
    times = times[times > 1e-18 * end][:most]  # earlier ones are a switch at t = 0
    if is_complete:
        return times
    return np.pad(times if len(times) else np.array([end]), (0, most), mode="edge")[:most]


def held(formula: sp.Expr, parts: Iterable[sp.Expr]) -> sp.Expr:
    """The formula with each of these parts held at a number of its own, between 0 and 1.

    A sum of products of conditions and their opposites is then non-zero if it can ever be. So a
    sample of the result cannot miss a term that is only rarely switched on.
    """
    numbers = {part: sp.Rational(3 + index, 5 + 2 * index) for index, part in enumerate(parts)}
    return substitute(sp.S(formula), numbers) if numbers else formula


def conditions_of_time(model: Model) -> list[sp.Expr]:
    """The switches that are constant between their jumps, and so can turn a term off."""
    return [part for part in switches(model) if not isinstance(part, Modulo)]


def share_out(sizes: Array, total: int, least: int) -> Index:
    """Whole numbers that add up to `total`: `least` each, and the rest in proportion to `sizes`."""
    running = np.cumsum(sizes)
    extra = np.rint(running / running[-1] * (total - least * len(sizes))).astype(np.intp)
    return least + np.diff(extra, prepend=0)


@lru_cache(maxsize=64)
def _program(parts: tuple[sp.Expr, ...]) -> Switches:
    return Switches(parts)


def _varying(model: Model) -> frozenset[sp.Symbol]:
    levers = model.control.levers if model.control else ()
    return frozenset([*model.state, *model.surroundings, *map(symbol, levers)])


def _switches_in(part: sp.Expr, varying: frozenset[sp.Symbol]) -> Iterator[sp.Expr]:
    if not (jumps_in(part) and part.has(TIME)):
        return
    if isinstance(part, Discontinuous) and varying.isdisjoint(part.free_symbols):
        yield part
        if not isinstance(part, Modulo):
            return
    for inner in part.args:
        yield from _switches_in(inner, varying)


def _in_order(parts: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
    return tuple(sorted(set(parts), key=sp.default_sort_key))
