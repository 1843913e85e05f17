"""Floquet's exponent of a linear equation with periodic coefficients."""

import math

import numpy as np

from epiphase.model.core import Array


def floquet(drift: Array, period: Array) -> tuple[Array, Array]:
    """The top exponent of x' = drift[cell, node] x, and its change on doubling the step."""
    fine, coarse = (_monodromy(drift[:, ::stride], period) for stride in (1, 2))
    return fine, np.abs(fine - coarse)


@np.errstate(all="ignore")
def _monodromy(drift: Array, period: Array) -> Array:
    """Runge-Kutta steps of order 4, multiplied in pairs and rescaled so that nothing overflows."""
    eye = np.eye(drift.shape[-1])
    h = (2 * period / (drift.shape[1] - 1))[:, None, None, None]
    a, middle = drift[:, :-1:2], drift[:, 1::2]
    b = middle @ (eye + h / 2 * a)
    c = middle @ (eye + h / 2 * b)
    steps = eye + h / 6 * (a + 2 * (b + c) + drift[:, 2::2] @ (eye + h * c))
    log = np.zeros(len(drift))
    while steps.shape[1] > 1:
        steps = steps[:, 1::2] @ steps[:, 0::2]
        size = np.abs(steps).max(axis=(2, 3), keepdims=True)
        steps, log = steps / size, log + np.log(size).sum(axis=(1, 2, 3))
    radius = np.abs(np.linalg.eigvals(np.nan_to_num(steps[:, 0]))).max(axis=1)
    return np.where(radius > 0, (log + np.log(radius)) / period, math.nan)
