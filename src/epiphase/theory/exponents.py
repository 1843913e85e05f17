"""The top Lyapunov exponent and the moment exponents of dx = A x dt + sum of B[k] x dW[k].

A and B are constant or periodic. The exponents are lim ln|x| / t and lim ln E|x|^p / t.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from epiphase.model.core import Array
from epiphase.theory.direction import two_compartments
from epiphase.theory.floquet import floquet
from epiphase.theory.linear import Linearised
from epiphase.theory.roots import rightmost
from epiphase.theory.second_moments import LARGEST_DENSE, second_moment_exponent

_ROUNDING = 1e-13


class Method(IntEnum):
    """By rising difficulty: a cell reports the hardest method that one of its blocks needed."""

    FORMULA = 0
    EIGENVALUE = 1
    PERIOD_MEAN = 2
    FLOQUET = 3
    KHASMINSKII = 4
    UNKNOWN = 5


METHODS = np.array(
    [
        "formula",
        "eigenvalue",
        "quadrature: mean over one period",
        "Floquet exponent",
        "quadrature: stationary law of the infection's mix",
        "none: no method is known for these coupled compartments under noise",
    ],
    object,
)
"""What each `Method` is called."""


@dataclass(frozen=True)
class Exponents:
    rate: Array
    error: Array
    moments: Array
    """[order, cell]"""
    method: NDArray[np.intp]


@np.errstate(all="ignore")
def exponents(
    system: Linearised,
    period: Array,
    orders: Sequence[float],
    seeded: NDArray[np.bool_] | None = None,
) -> Exponents:
    """The largest over the blocks; given seeded[compartment, cell], over those that are there."""
    count = len(system.drift)
    rate, error = np.full(count, -np.inf), np.zeros(count)
    moments, method = np.full((len(orders), count), -np.inf), np.zeros(count, np.intp)
    for alike, groups in system.blocks():
        for block in groups:
            cells = alike if seeded is None else alike[seeded[block][:, alike].any(axis=0)]
            if not len(cells):
                continue
            part = _of_block(system.take(cells, block), period[cells], orders)
            rate[cells] = np.maximum(rate[cells], part.rate)
            error[cells] = np.maximum(error[cells], part.error)
            moments[:, cells] = np.maximum(moments[:, cells], part.moments)
            method[cells] = np.maximum(method[cells], part.method)
    return Exponents(rate, error, moments, method)


def _of_block(system: Linearised, period: Array, orders: Sequence[float]) -> Exponents:
    drift, noise = system.drift, system.noise
    count, size, periodic = len(drift), drift.shape[-1], drift.shape[1] > 1
    # Noise that scales all compartments alike commutes with the drift, and only adds Itô's term.
    scalar = noise[..., :1, :1]
    uneven = np.abs(noise - scalar * np.eye(size)) > 1e-14 * np.abs(scalar)
    mixing = np.flatnonzero(uneven.any(axis=(1, 2, 3, 4)))
    variance, variance_error = _over_period((scalar**2).sum(axis=(2, 3, 4)))
    if size == 1:
        noise_free, drift_error = _over_period(drift[..., 0, 0])
        simplest = Method.PERIOD_MEAN if periodic else Method.FORMULA
    elif periodic:
        (noise_free, drift_error), simplest = floquet(drift, period), Method.FLOQUET
    else:
        noise_free, drift_error = rightmost(drift[:, 0]), np.zeros(count)
        simplest = Method.EIGENVALUE
    gross = np.abs(np.einsum("cnii->cni", system.infections - drift)).max(axis=(1, 2))
    rounding = _ROUNDING * (gross + np.abs(noise_free) + variance)

    def per_order(order: float) -> Array:
        value = noise_free + (order - 1) * variance / 2
        return np.where(np.abs(value) <= rounding, 0.0, value)

    rate, error = per_order(0), variance_error + drift_error + rounding
    moments = np.reshape([p * per_order(p) for p in orders], (len(orders), count))
    for row, p in zip(moments, orders, strict=True):
        # A moment exponent has no error beside it, so it is given only if its sign is sure.
        row[np.abs(row) < p * (drift_error + abs(p - 1) * variance_error - rounding)] = np.nan
    method = np.full(count, simplest, np.intp)
    rate[mixing], moments[:, mixing], method[mixing] = np.nan, np.nan, Method.UNKNOWN
    if len(mixing) and not periodic:
        a, b = drift[mixing, 0], noise[mixing, 0]
        moments[:, mixing] = np.reshape([_moment(a, b, p) for p in orders], (-1, len(mixing)))
        if size == 2:
            rate[mixing], quadrature_error = two_compartments(a, b)
            error[mixing] = quadrature_error + rounding[mixing]
            method[mixing] = Method.KHASMINSKII
    return Exponents(rate, error, moments, method)


def _over_period(samples: Array) -> tuple[Array, Array]:
    """The trapezoid rule's mean, and its change on dropping every other node."""
    if samples.shape[1] == 1:
        return samples[:, 0], np.zeros(len(samples))
    mean = samples[:, :-1].mean(axis=1)
    return mean, np.abs(mean - samples[:, :-1:2].mean(axis=1))


def _moment(a: Array, b: Array, order: float) -> Array:
    """E[x] and E[x x'] obey linear equations of their own. E[x] is E|x| only if x stays positive.

    That needs diagonal noise, and no negative entry off the diagonal of A.
    """
    eye = np.eye(a.shape[-1])
    if order == 1:
        changes_sign = (b * (1 - eye)).any(axis=(1, 2, 3)) | (a * (1 - eye) < 0).any(axis=(1, 2))
        return np.where(changes_sign, np.nan, rightmost(a))
    if order != 2:
        return np.full(len(a), np.nan)
    if len(eye) > LARGEST_DENSE:
        return np.array(list(map(second_moment_exponent, a, b)))
    squares = (
        np.kron(x, eye) + np.kron(eye, x) + sum(np.kron(y, y) for y in ys)
        for x, ys in zip(a, b, strict=True)
    )
    return np.array([rightmost(square[None])[0] for square in squares])
