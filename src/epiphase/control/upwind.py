"""The Hamilton-Jacobi-Bellman equation on a grid: V_t + min over levers of (LV + cost) = 0.

Drift by third-order upwind differences, diffusion by central ones, time by the three-stage
Runge-Kutta method of Shu and Osher. The grid's edges reflect. Coefficients come in a table, in
units of the grid's spacing, so this compiles once for all models.
"""

import numpy as np
from numba import njit

from epiphase.model.core import Array

FIXED = 6  # a table row: two drifts, diffusivities 11, 12 and 22, and the cost
PER_LEVER = 4  # then for each lever: the slopes of the drifts and the cost, and its curvature

_compiled = njit(error_model="numpy", fastmath={"contract"}, no_cpython_wrapper=True)


@_compiled
def _rate(v: Array, table: Array, bounds: Array, cap: float, rate: Array, policy: Array) -> None:
    """table[i, j, candidate, term]. policy[i, j] gets the levers, then the best candidate."""
    rows, columns, candidates, _ = table.shape
    levers = len(bounds)
    for i in range(rows):
        for j in range(columns):
            v[i + 2, j + 2] = rate[i, j]
        v[i + 2, 0] = v[i + 2, 1] = v[i + 2, 2]
        v[i + 2, columns + 2] = v[i + 2, columns + 3] = v[i + 2, columns + 1]
    for j in range(columns + 4):
        v[0, j] = v[1, j] = v[2, j]
        v[rows + 2, j] = v[rows + 3, j] = v[rows + 1, j]
    for i in range(rows):
        for j in range(columns):
            middle = v[i + 2, j + 2]
            a, b, c, d = v[i, j + 2], v[i + 1, j + 2], v[i + 3, j + 2], v[i + 4, j + 2]
            slope1, near1 = (a - d + 8 * (c - b)) * (1 / 12), b + c - 2 * middle
            rough1 = (a + d - 2 * middle - 4 * near1) * (1 / 12)
            a, b, c, d = v[i + 2, j], v[i + 2, j + 1], v[i + 2, j + 3], v[i + 2, j + 4]
            slope2, near2 = (a - d + 8 * (c - b)) * (1 / 12), b + c - 2 * middle
            rough2 = (a + d - 2 * middle - 4 * near2) * (1 / 12)
            cross = (v[i + 3, j + 3] - v[i + 3, j + 1] - v[i + 1, j + 3] + v[i + 1, j + 1]) / 2
            least = np.inf
            for k in range(candidates):
                drift1, drift2, cost = table[i, j, k, 0], table[i, j, k, 1], table[i, j, k, 5]
                for lever in range(levers):
                    at = FIXED + PER_LEVER * lever
                    by1, by2 = table[i, j, k, at], table[i, j, k, at + 1]
                    price, curvature = table[i, j, k, at + 2], table[i, j, k, at + 3]
                    u = -(price + by1 * slope1 + by2 * slope2) / (curvature + 1e-300)
                    u = min(max(u, bounds[lever, 0]), bounds[lever, 1])
                    drift1, drift2 = drift1 + by1 * u, drift2 + by2 * u
                    cost += u * (price + curvature * u / 2)
                    policy[i, j, levers + 1 + lever] = u
                d11, d22 = table[i, j, k, 2], table[i, j, k, 4]
                value = cost + drift1 * slope1 + drift2 * slope2 + table[i, j, k, 3] * cross
                value += d11 * (near1 - rough1) + d22 * (near2 - rough2)
                if k == 0 or value < least:
                    least, speed = value, abs(drift1) + abs(drift2) + 3.5 * (d11 + d22)
                    value -= abs(drift1) * rough1 + abs(drift2) * rough2
                    rate[i, j] = value * cap / max(speed, cap)
                    policy[i, j, levers] = k
                    for lever in range(levers):
                        policy[i, j, lever] = policy[i, j, levers + 1 + lever]


@_compiled
def march(
    value: Array, table: Array, bounds: Array, cap: float, dt: float, steps: int, policy: Array
) -> None:
    """Take `value` back in time. Time runs slower at nodes whose speed is above `cap`."""
    rows, columns = value.shape
    padded, stage, work = np.empty((rows + 4, columns + 4)), value.copy(), value.copy()
    for _ in range(steps):
        for weight in (1.0, 0.25, 2 / 3):
            _rate(padded, table, bounds, cap, work, policy)
            for i in range(rows):
                for j in range(columns):
                    moved = stage[i, j] + dt * work[i, j]
                    stage[i, j] = work[i, j] = (1 - weight) * value[i, j] + weight * moved
        for i in range(rows):
            for j in range(columns):
                value[i, j] = stage[i, j]
    _rate(padded, table, bounds, cap, work, policy)
