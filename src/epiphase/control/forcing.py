"""A mesh of times that resolves everything that a control problem says about t.

Sampling can step over a short pulse at any resolution, and refining the samples does not reveal
it. So each function of t is enclosed by interval arithmetic (Moore, "Interval Analysis"), which
bounds all its values on an interval. An interval is halved while the enclosure there is wider
than half of the function's whole range.

Where a formula jumps, the mesh has a *sliver*: an interval around the switching time that is too
short to matter. A method may then evaluate at both ends of any other interval, and still see only
one side of the jump.
"""

from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.control.equations import control_of
from epiphase.control.kinds import with_wiener_noise_alone
from epiphase.model.core import TIME, Array, Mask, Model, Values, evaluate
from epiphase.model.enclosure import Enclosures
from epiphase.model.switching import switches, switching_times

MOST_INTERVALS = 2**14
_SHORTEST = 2.0**-36  # of the horizon. A jump or a pole would be halved for ever.
_SLIVER = 2.0**-40  # of the horizon, on each side of a jump


@np.errstate(all="ignore")
def forcing_mesh(model: Model, values: Values, horizon: float) -> Array:
    """Times from 0 to the horizon, for the one cell in `values`; just those two if t is absent.

    A mesh of more than MOST_INTERVALS intervals is unfinished: see `is_resolved`.
    """
    model = with_wiener_noise_alone(model)
    functions, mesh = _functions_of_time(model), _with_slivers(model, values, horizon)
    constants = _typical_values(model, values) if functions else {}
    enclosures = Enclosures(functions)
    while functions and is_resolved(mesh):
        widths = np.diff(mesh)
        proper = np.where(slivers(mesh), np.inf, widths)
        # An interval is at most twice as long as its neighbours, which resolves a pulse's tails.
        neighbours = np.minimum(np.r_[np.inf, proper[:-1]], np.r_[proper[1:], np.inf])
        halve = widths > 3 * neighbours
        halve |= enclosures.vary_much(constants, mesh).any(axis=0)
        halve &= widths > _SHORTEST * horizon
        if not halve.any():
            break
        mesh = np.union1d(mesh, (mesh[:-1] + widths / 2)[halve])
    return mesh


def slivers(mesh: Array) -> Mask:
    """[interval]: those that only hold a jump."""
    return np.diff(mesh) < 3 * _SLIVER * mesh[-1]


def _with_slivers(model: Model, values: Values, horizon: float) -> Array:
    """0, the horizon and the ends of the slivers. There may be a jump on either end, too."""
    parts = switches(model, [control_of(model).cost, *model.with_levers.formulas])
    if not parts:
        return np.array([0.0, horizon])
    jumps = switching_times(parts, values, horizon, MOST_INTERVALS)
    if len(jumps) == MOST_INTERVALS:
        return np.linspace(0, horizon, MOST_INTERVALS + 2)
    ends = np.r_[0, jumps, horizon][:, None] + np.array([-_SLIVER, _SLIVER]) * horizon
    return np.unique(np.clip(ends, 0, horizon))


def is_resolved(mesh: Array) -> bool:
    return len(mesh) - 1 <= MOST_INTERVALS


def subdivide(mesh: Array, parts: int | NDArray[np.int_]) -> Array:
    """The mesh with each interval cut into that many equal parts."""
    counts = np.r_[0, np.cumsum(np.broadcast_to(parts, len(mesh) - 1))]
    return np.interp(np.arange(counts[-1] + 1), counts, mesh)


@lru_cache(maxsize=32)
def _functions_of_time(model: Model) -> list[sp.Expr]:
    """Each on its own, so that a small pulse on top of a large season is seen too."""
    terms = [control_of(model).cost, *model.with_levers.formulas]
    kinds = (sp.Function, sp.Pow, sp.Min, sp.Max)
    return list({part for term in terms for part in sp.S(term).atoms(*kinds) if part.has(TIME)})


def _typical_values(model: Model, values: Values) -> dict[str, float]:
    """The parameters, with stand-ins for any state or lever inside a function of t."""
    typical = {name: float(column[0]) for name, column in values.items()}
    share = sum(typical[name] for name in model.compartments) / len(model.compartments)
    typical |= {name: typical[name] or share for name in model.compartments}
    levers = control_of(model).levers
    return typical | {name: evaluate(bounds, values).mean() for name, bounds in levers.items()}
