"""The Hamilton-Jacobi-Bellman equation on a grid: V_t + min over levers of (LV + cost) = 0.

Drift by third-order upwind differences, diffusion by central ones, time by the three-stage
Runge-Kutta method of Shu and Osher. Coefficients come in a table, in
units of the grid's spacing, so this compiles once for all models.
"""

import numpy as np
from numba import njit

from epiphase.model.core import Array

# The coefficients at one node, for one candidate setting of the levers that are searched.
DRIFT_1, DRIFT_2, DIFFUSIVITY_11, DIFFUSIVITY_12, DIFFUSIVITY_22, COST, FIRST_LEVER = range(7)
# Then, for each lever with a closed-form optimum, derivatives with respect to it.
DRIFT_1_SLOPE, DRIFT_2_SLOPE, COST_SLOPE, COST_CURVATURE, PER_LEVER = range(5)
DIFFUSION_SPEED = 3.5  # a diffusivity limits the step as a drift this many times as large does

_compiled = njit(error_model="numpy", fastmath={"contract"}, no_cpython_wrapper=True)


@_compiled
def _pad(value: Array, at_zero: tuple[bool, bool], padded: Array) -> None:
    """Copy `value`, with two ghost nodes beyond each edge.

    They repeat an edge of the box, which then reflects. Where an axis begins at a compartment's
    own zero, no path crosses and no condition is needed, so they continue the slope.
    """
    rows, columns = value.shape
    for i in range(rows):
        for j in range(columns):
            padded[i + 2, j + 2] = value[i, j]
        for k in (1, 2):
            edge = value[i, 0]
            padded[i + 2, 2 - k] = 2 * edge - value[i, k] if at_zero[1] else edge
            padded[i + 2, columns + 1 + k] = value[i, columns - 1]
    for j in range(columns + 4):
        for k in (1, 2):
            edge = padded[2, j]
            padded[2 - k, j] = 2 * edge - padded[2 + k, j] if at_zero[0] else edge
            padded[rows + 1 + k, j] = padded[rows + 1, j]


@_compiled
def _differences(a: float, b: float, c: float, d: float, e: float) -> tuple[float, float, float]:
    """At the middle of five nodes: V' and V" to fourth order, and the fourth difference over 12.

    The upwind difference of third order is V' less the last, times the sign of the drift.
    """
    second = b + d - 2 * c
    fourth = (a + e - 2 * c - 4 * second) * (1 / 12)
    return (a - e + 8 * (d - b)) * (1 / 12), second - fourth, fourth


@_compiled
def _rate(v: Array, table: Array, bounds: Array, cap: float, rate: Array, policy: Array) -> None:
    """The least of LV + cost at each node, from the padded values `v`.

    policy[i, j] gets the closed-form levers, then the best candidate. The rest is scratch space.
    """
    rows, columns, candidates, _ = table.shape
    levers = len(bounds)
    for i in range(rows):
        for j in range(columns):
            slope1, curvature1, fourth1 = _differences(
                v[i, j + 2], v[i + 1, j + 2], v[i + 2, j + 2], v[i + 3, j + 2], v[i + 4, j + 2]
            )
            slope2, curvature2, fourth2 = _differences(
                v[i + 2, j], v[i + 2, j + 1], v[i + 2, j + 2], v[i + 2, j + 3], v[i + 2, j + 4]
            )
            mixed = (v[i + 3, j + 3] - v[i + 3, j + 1] - v[i + 1, j + 3] + v[i + 1, j + 1]) / 4
            least = np.inf
            for k in range(candidates):
                drift1, drift2 = table[i, j, k, DRIFT_1], table[i, j, k, DRIFT_2]
                cost = table[i, j, k, COST]
                for lever in range(levers):
                    at = FIRST_LEVER + PER_LEVER * lever
                    effect1 = table[i, j, k, at + DRIFT_1_SLOPE]
                    effect2 = table[i, j, k, at + DRIFT_2_SLOPE]
                    price = table[i, j, k, at + COST_SLOPE]
                    convexity = table[i, j, k, at + COST_CURVATURE]
                    u = -(price + effect1 * slope1 + effect2 * slope2) / (convexity + 1e-300)
                    u = min(max(u, bounds[lever, 0]), bounds[lever, 1])
                    drift1, drift2 = drift1 + effect1 * u, drift2 + effect2 * u
                    cost += u * (price + convexity * u / 2)
                    policy[i, j, levers + 1 + lever] = u
                d11, d22 = table[i, j, k, DIFFUSIVITY_11], table[i, j, k, DIFFUSIVITY_22]
                value = cost + drift1 * slope1 + drift2 * slope2 + d11 * curvature1
                value += d22 * curvature2 + 2 * table[i, j, k, DIFFUSIVITY_12] * mixed
                if k == 0 or value < least:
                    least = value
                    speed = abs(drift1) + abs(drift2) + DIFFUSION_SPEED * (d11 + d22)
                    value -= abs(drift1) * fourth1 + abs(drift2) * fourth2
                    rate[i, j] = value * cap / max(speed, cap)
                    policy[i, j, levers] = k
                    for lever in range(levers):
                        policy[i, j, lever] = policy[i, j, levers + 1 + lever]


@_compiled
def march(
    value: Array,
    table: Array,
    bounds: Array,
    at_zero: tuple[bool, bool],
    cap: float,
    dt: float,
    steps: int,
    policy: Array,
) -> None:
    """Take `value` back in time. Time runs slower at nodes whose speed is above `cap`."""
    rows, columns = value.shape
    padded, stage, rate = np.empty((rows + 4, columns + 4)), value.copy(), value.copy()
    for _ in range(steps):
        for weight in (1.0, 0.25, 2 / 3):
            _pad(stage, at_zero, padded)
            _rate(padded, table, bounds, cap, rate, policy)
            for i in range(rows):
                for j in range(columns):
                    moved = stage[i, j] + dt * rate[i, j]
                    stage[i, j] = (1 - weight) * value[i, j] + weight * moved
        for i in range(rows):
            for j in range(columns):
                value[i, j] = stage[i, j]
    _pad(stage, at_zero, padded)
    _rate(padded, table, bounds, cap, rate, policy)
