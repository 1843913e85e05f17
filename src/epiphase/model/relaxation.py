"""The noise-free equation dx/dt = f(x) in numbers: its Jacobian, and where it comes to rest."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epiphase.model.core import TIME, Array, Model, Values, evaluate, total_size
from epiphase.model.switching import thresholds

_STEPS = 60


def at_state(
    model: Model, values: Values, state: Array, time: Array | float = 0.0
) -> dict[str, Array]:
    """The cells' values with `state`, indexed [compartment, ...], in place of their start."""
    return {**values, TIME.name: np.array(time)} | dict(zip(model.compartments, state, strict=True))


def slopes(
    model: Model, values: Values, state: Array, moving: Sequence[int], time: Array | float = 0.0
) -> Array:
    """The drift's Jacobian among the `moving` compartments, [cell, row, column].

    It is taken by forward differences, and has a relative error of about 1e-6. A difference across
    a threshold would show the jump as a huge slope, so there the backward one is taken.
    """
    drift = [model.drift[index] for index in moving]
    here = evaluate(drift, at_state(model, values, state, time))
    floor = 1e-6 * total_size(state) + 1e-100
    # All columns are evaluated at once, at the states moved[compartment, column, cell].
    rows, columns = list(moving), range(len(moving))
    moved = np.repeat(state[:, None], len(moving), axis=1)
    step = 1e-7 * np.maximum(np.abs(state[rows]), floor)
    moved[rows, columns] += step
    if conditions := thresholds(model, drift):
        sides = [evaluate(conditions, at_state(model, values, x, time)) for x in (state, moved)]
        moved[rows, columns] -= 2 * step * (sides[0][:, None] != sides[1]).any(axis=0)
    there = evaluate(drift, at_state(model, values, moved, time))
    ratios = (there - here[:, None]) / (moved[rows, columns] - state[rows])
    return np.nan_to_num(ratios.transpose(2, 0, 1), posinf=0, neginf=0)


@np.errstate(all="ignore")
def relax(model: Model, values: Values, start: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The state that the uninfected compartments reach from `start`, and whether they settle.

    Time is held at 0, and the infected stay as they are. Each step is linearly implicit Euler's:
    (1/h - J) move = f(x), with J the Jacobian of the drift f. Short steps follow the equation into
    the right basin of attraction. As h grows, they turn into Newton's method and converge fast.
    Unlike Newton's method, they keep the total of a closed population, for which J is singular.
    """
    moving = model.healthy
    state = start.copy()
    if not moving:
        return state, np.ones(state.shape[1], bool)
    drift = [model.drift[index] for index in moving]
    for step in range(_STEPS):
        jacobian = slopes(model, values, state, moving)
        fastest = total_size(jacobian.T).max(axis=0)
        growing = np.einsum("cii->ci", jacobian).max(axis=1)
        # This is 1/h. Beyond 1e5/fastest, rounding would move a conserved total. And beyond half
        # the time scale of a growing compartment, a step could reverse that growth.
        inverse = np.maximum(fastest * max(4 * 0.6**step, 1e-5), 2 * growing)
        inverse = np.where(inverse > 0, inverse, 1.0)
        change = evaluate(drift, at_state(model, values, state)).T
        move = solve_each(inverse[:, None, None] * np.eye(len(moving)) - jacobian, change)
        state[moving] += move.T
    return state, np.abs(move).max(axis=1) <= 1e-7 * total_size(state)


def solve_each(matrices: Array, right: Array) -> Array:
    """Solve matrices[cell] x = right[cell]; NaN in a cell whose matrix is singular."""
    usable = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    usable[usable] = np.linalg.slogdet(matrices[usable])[0] != 0
    solution = np.full(right.shape, np.nan)
    solution[usable] = np.linalg.solve(matrices[usable], right[usable, :, None])[..., 0]
    return solution
