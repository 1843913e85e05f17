"""The periodic solution that seasonally forced hosts approach when there is no infection.

Let P be the map over one period, and M its Jacobian. While P is close to linear, k periods move
the state by (I + M + ... + M^(k-1)) (P(x) - x). So a slow host leaps many periods at once, and
near a stable orbit the leap becomes Newton's step. Unlike that step it follows the population:
it is not drawn to an unstable orbit, and it never closes where the true response has twice the
period.
"""

import numpy as np

from epiphase.model.core import Array, Model, Values, take
from epiphase.theory.equilibrium import conserved_by_hosts
from epiphase.theory.hosts import has_affine_drift
from epiphase.theory.nodes import Nodes
from epiphase.theory.roots import Conserved
from epiphase.theory.shooting import SEGMENTS, one_period

ORBIT_TOLERANCE = 1e-9
"""An orbit has closed when it is this near to doing so, relative to the population."""

_LEAPS = 40
_DOUBLINGS = 40
_LONGEST_LEAP = 0.3  # of a compartment's size, for hosts that are not linear


@np.errstate(all="ignore")
def periodic_orbit(
    model: Model, values: Values, start: Array, hosts: tuple[int, ...], nodes: Nodes
) -> Array:
    """[compartment, cell, node] at the `nodes`; NaN unless it closes and attracts."""
    times, pace = nodes
    rows, affine = list(hosts), has_affine_drift(model, hosts)
    conserved = conserved_by_hosts(model, values, start, hosts)
    state, found = start.copy(), np.full((*start.shape, times.shape[1]), np.nan)
    first_size = np.abs(start[rows]).sum(axis=0)
    active = np.arange(start.shape[1])
    guess = np.repeat(start[..., None], SEGMENTS, axis=2)
    for _ in range(_LEAPS):
        x, totals = state[rows][:, active].T, conserved.take(active)
        size = np.maximum(np.abs(x).sum(axis=1), first_size[active])
        size = np.where(size > 0, size, 1.0)
        nudge = size * (1e-2 if affine else 1e-7)
        guess[:, :, 0] = state
        orbit, monodromy = one_period(
            model, take(values, active), guess[:, active], rows, times[active], nudge, pace[active]
        )
        guess[:, active] = orbit[:, :, : -1 : times.shape[1] // SEGMENTS]
        gap = orbit[rows, :, -1].T - x
        free = np.eye(len(rows)) - totals.projector
        monodromy = np.nan_to_num(free @ totals.rescale(monodromy) @ free, posinf=0, neginf=0)
        attracts = np.abs(np.linalg.eigvals(monodromy)).max(axis=1) < 1 - 1e-9
        limit = _LONGEST_LEAP * np.abs(x) + 1e-3 * size[:, None]
        leap = _leap(monodromy, gap, totals, np.inf * limit if affine else limit)
        closed = attracts & (
            np.maximum(np.abs(leap), np.abs(gap)).max(axis=1) <= ORBIT_TOLERANCE * size
        )
        accepted = closed & (orbit[rows].min(axis=(0, 2)) >= -1e-8 * size)
        found[:, active[accepted]] = orbit[:, accepted]
        state[np.ix_(np.array(rows), active)] += leap.T
        active = active[~closed & np.isfinite(leap).all(axis=1) & (attracts | (not affine))]
        if not len(active):
            break
    return found


def _leap(monodromy: Array, gap: Array, conserved: Conserved, limit: Array) -> Array:
    """The move over 1, 2, 4, ... periods, the last that stays within `limit`."""
    move, power = (conserved.weight * gap)[..., None], monodromy
    move = move - conserved.projector @ move
    allowed = np.ones((len(gap), 1, 1), bool)
    for _ in range(_DOUBLINGS):
        longer = move + power @ move
        within = np.abs(longer) <= (conserved.weight * limit)[..., None]
        allowed &= within.all(axis=1, keepdims=True)
        move, power = np.where(allowed, longer, move), power @ power
    return move[..., 0] / conserved.weight
