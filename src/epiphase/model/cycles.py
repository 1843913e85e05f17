"""The parts of a formula that repeat themselves in time, and their angular frequencies.

A sine or cosine of a t + b is one. So is a pattern made with mod or floor, such as
(mod(t, 7) < 5), t - floor(t) or mod(floor(t/7), 2). To recognise those, each part is written as
slope * t + (something periodic). For example, floor(a t) is a t less a sawtooth of period 1/a. A
part repeats itself if its slope is zero.
"""

from typing import NamedTuple

import sympy as sp

from epiphase.model.core import TIME
from epiphase.model.discontinuous import Comparison, Discontinuous, Floor, Modulo

Speeds = tuple[sp.Expr, ...]


class _Trend(NamedTuple):
    """slope * t, plus a function that repeats itself whenever waves of all these speeds do."""

    slope: sp.Expr
    speeds: Speeds = ()


def cycles_in(part: sp.Expr, state: tuple[sp.Symbol, ...]) -> dict[sp.Expr, Speeds]:
    """Each sine and cosine, and each largest pattern of mod and floor -> its speeds."""
    if not part.has(TIME):
        return {}
    if any(jump.has(TIME) for jump in part.atoms(Discontinuous)):
        trend = None if part.has(*state) else _trend(part)
        if trend and trend.slope == 0:
            return {part: trend.speeds}
    elif isinstance(part, sp.sin | sp.cos):
        speed = part.args[0].diff(TIME)
        if not speed.has(TIME, *state):
            return {part: (speed,)}
    return {
        cycle: speeds for inner in part.args for cycle, speeds in cycles_in(inner, state).items()
    }


def _trend(part: sp.Expr) -> _Trend | None:
    """None if the part is not of that form."""
    if not part.has(TIME):
        return _Trend(sp.S.Zero)
    if part == TIME:
        return _Trend(sp.S.One)
    inner = [trend for trend in map(_trend, part.args) if trend]
    if len(inner) < len(part.args):
        return None
    slopes = [trend.slope for trend in inner]
    speeds = tuple(speed for trend in inner for speed in trend.speeds)
    if all(slope == 0 for slope in slopes):
        return _Trend(sp.S.Zero, speeds)
    if part.is_Add:
        return _Trend(sp.Add(*slopes), speeds)
    if part.is_Mul and sum(factor.has(TIME) for factor in part.args) == 1:
        constant = sp.Mul(*(factor for factor in part.args if not factor.has(TIME)))
        return _Trend(constant * sp.Add(*slopes), speeds)
    if isinstance(part, Floor):
        return _Trend(slopes[0], (*speeds, 2 * sp.pi * slopes[0]))
    if isinstance(part, Modulo) and not part.args[1].has(TIME):
        return _Trend(sp.S.Zero, (*speeds, 2 * sp.pi * slopes[0] / part.args[1]))
    if isinstance(part, sp.sin | sp.cos):
        return _Trend(sp.S.Zero, (*speeds, slopes[0]))
    if isinstance(part, Comparison) and slopes[0] == slopes[1]:
        return _Trend(sp.S.Zero, speeds)
    return None
