"""Follow the noise-free hosts from their start until they are close to a stable equilibrium.

Newton's method alone finds some root, which need not be the one that the population reaches: a
host just below its Allee threshold dies out, however near its capacity is. So the equation is
integrated, for all cells at once and each with its own step, by the two-stage Rosenbrock method
(order 2, L-stable). Its first stage is a method of order 1, and the difference sets the step.
"""

import numpy as np
from numpy.typing import NDArray

from epiphase.model.core import Array, Model, Values, evaluate, take
from epiphase.model.relaxation import at_state, solve_each
from epiphase.theory.roots import Conserved, jacobian, rightmost

_STEPS = 1200
_TOLERANCE = 3e-3  # on the error of the first stage, relative to each compartment
_GAMMA = 1 - np.sqrt(0.5)


@np.errstate(all="ignore")
def approach_equilibrium(
    model: Model,
    values: Values,
    start: Array,
    hosts: tuple[int, ...],
    conserved: Conserved,
    time: float = 0.0,
) -> Array:
    """[compartment, cell]: a state from which Newton's method finds the limit, with t held fixed.

    NaN where no equilibrium is near after `_STEPS` steps, as on a limit cycle.
    """
    rows, drift = list(hosts), [model.drift[index] for index in hosts]
    state, arrived = start.copy(), np.full_like(start, np.nan)
    step = np.full(start.shape[1], np.nan)
    active = np.arange(start.shape[1])
    for count in range(_STEPS):
        some, here = take(values, active), state[:, active]
        x, at = here[rows].T, at_state(model, some, here, time)
        change = evaluate(drift, at).T
        slope = np.nan_to_num(jacobian(model, drift, at, hosts), posinf=0, neginf=0)
        if count == 0:
            fastest = np.abs(slope).max(axis=(1, 2))
            step = 0.01 / np.where(fastest > 0, fastest, 1.0)
        h = step[active, None]
        matrix = np.eye(len(rows)) - _GAMMA * h[..., None] * slope
        first = solve_each(matrix, change)
        trial = here.copy()
        trial[rows] += (h * first).T
        ahead = evaluate(drift, at_state(model, some, trial, time)).T
        second = solve_each(matrix, ahead - 2 * first)
        new = x + h * (1.5 * first + 0.5 * second)
        # A compartment on its way to zero need not be followed there to three digits.
        scale = np.maximum(np.abs(x), np.abs(new)) + 1e-9 * np.abs(x).sum(axis=1, keepdims=True)
        error = (np.abs(h * (first + second) / 2) / (_TOLERANCE * scale + 1e-300)).max(axis=1)
        error = np.nan_to_num(error, nan=1e6)
        state[np.ix_(np.array(rows), active)] = np.where(error[:, None] <= 1, new, x).T
        step[active] *= np.clip(0.9 / np.sqrt(error), 0.2, 3)
        if count % 8 == 0:
            size = np.abs(start[rows][:, active]).sum(axis=0)
            near = _is_near_rest(x, change, slope, size, conserved.take(active))
            arrived[:, active[near]] = here[:, near]
            active = active[~near & np.isfinite(change).all(axis=1)]
            if not len(active):
                break
    return arrived


def _is_near_rest(
    x: Array, change: Array, slope: Array, size: Array, conserved: Conserved
) -> NDArray[np.bool_]:
    """Whether nothing moves, or the Jacobian is stable and Newton's step is short."""
    damped = conserved.damp(slope)
    distance = np.abs(solve_each(damped, conserved.weight * change)) / conserved.weight
    short = (distance <= 1e-2 * np.abs(x) + 1e-7 * size[:, None]).all(axis=1)
    return np.asarray((change == 0).all(axis=1) | (short & (rightmost(damped) < 0)))
