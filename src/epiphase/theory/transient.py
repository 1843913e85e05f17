"""The disease-free state of hosts whose rates change with t and then settle, as in a campaign.

What they reach can depend on the whole history, so the equation is integrated through the change.
A solver would step over a short pulse, so it is restarted whenever a coefficient has moved.
"""

from itertools import pairwise

import numpy as np

from epiphase.model.core import TIME, Array, Model, Values, evaluate
from epiphase.model.relaxation import at_state
from epiphase.model.structure import cleared_start
from epiphase.model.switching import SAME_TIME, switches, switching_times
from epiphase.theory.algebra import with_inexact_powers
from epiphase.theory.equilibrium import settle
from epiphase.theory.forcing import forcing_terms
from epiphase.theory.hosts import host_drift

_FIRST, _LAST, _SAMPLES = 1e-3, 1e7, 1_000_000  # times at relative distances of 2e-5
_MOST_RESTARTS = 2_000


@np.errstate(all="ignore")
def state_after_change(model: Model, values: Values) -> Array:
    """[compartment] for the one cell in `values`; NaN unless the rates and the hosts settle."""
    from scipy.integrate import solve_ivp  # slow to import, and seldom needed

    hosts, state = tuple(model.healthy), evaluate(cleared_start(model), values)[:, 0]
    drift = [term if index in hosts else 0 for index, term in enumerate(model.drift)]
    size = state.sum() or 1.0

    def rate(time: Array | float, x: Array) -> Array:
        return evaluate(drift, at_state(model, values, x[:, None], time))

    def inside(time: float, x: Array, start: float, end: float) -> Array:
        """A coefficient may jump at either end, and must keep its value from between them."""
        margin = SAME_TIME * end / 4 if switches(model) else 0.0
        return rate(min(max(time, start + margin), end - margin) if margin else time, x)[:, 0]

    late = rate(_LAST * np.array([0.31, 0.57, 1]), state + size * np.isin(range(len(state)), hosts))
    restarts = _restarts(model, values)
    if len(restarts) > _MOST_RESTARTS or not np.allclose(late, late[:, -1:], rtol=1e-12, atol=0):
        return state * np.nan
    for span in pairwise(restarts):
        solved = solve_ivp(inside, span, state, "LSODA", args=span, rtol=1e-9, atol=1e-13 * size)
        state = solved.y[:, -1]
        if not (solved.success and np.isfinite(state).all()):
            return state * np.nan
    state = np.where(np.abs(state) < 1e-11 * size, 0.0, state)
    return settle(model, values, state[:, None], hosts, _LAST).state[:, 0]


def _restarts(model: Model, values: Values) -> Array:
    """Times from 0 until the hosts' coefficients have stopped changing.

    One each time that a coefficient moves by a twentieth of its range, and one for each decade by
    which it leaves its first value or nears its last, and one at each jump.
    """
    drift = host_drift(model, tuple(model.healthy))
    parts = [
        part
        for part in forcing_terms(model)
        if any(term.has(with_inexact_powers(part)) for term in drift)
    ]
    times = np.append(0, np.geomspace(_FIRST, _LAST, _SAMPLES))
    marks = [np.array([0.0, 1.0])]
    for part in parts:
        samples = evaluate([part], {**values, TIME.name: times})[0]
        moves = np.nan_to_num(np.abs(np.diff(np.arcsinh(samples))), posinf=0)
        share = np.cumsum(moves) / max(moves.sum(), 1e-300)
        decades = 10.0 ** np.arange(-12, -1)
        levels = np.concatenate([decades, np.linspace(0.05, 0.95, 19), 1 - decades])
        turns = np.flatnonzero(np.diff(np.sign(np.diff(samples))) != 0)
        places = np.concatenate([np.searchsorted(share, levels), turns[moves[turns] > 1e-14]])
        marks.append(times[np.minimum(places, _SAMPLES)])
    jumps = switching_times(switches(model, drift), values, _LAST, _MOST_RESTARTS + 1)
    if len(jumps) > _MOST_RESTARTS:
        return jumps
    apart = [mark for mark in np.concatenate(marks) if not np.isclose(mark, jumps, 1e-9, 0).any()]
    return np.unique([*apart, *jumps])
