"""Periodic functions of t, in which the dependence on the season is expanded.

They are sines and cosines. Where a coefficient jumps they are continuous, and polynomial between
two switching times.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from epiphase.model.core import Array

_SIGNIFICANT = 0.03  # the amplitude of a harmonic, relative to the largest


@dataclass(frozen=True)
class SeasonBasis:
    times: Array
    weights: Array
    """[time]: the share of the period that each stands for."""
    values: Array
    """[time, function]. The first function is 1."""
    slopes: Array
    roughness: Array
    """[function]: from 0 for the first, to 1 for those that vary fastest."""


NO_SEASON = SeasonBasis(np.zeros(1), np.ones(1), np.ones((1, 1)), np.zeros((1, 1)), np.zeros(1))


def highest_harmonic(samples: Array) -> int:
    """The last that matters in any of samples[function, time], equally spaced over a period."""
    samples = samples[np.isfinite(samples).all(axis=1)]
    amplitude = np.abs(np.fft.rfft(samples, axis=1))
    floor = np.maximum(_SIGNIFICANT * amplitude[:, 1:].max(axis=1), 1e-9 * amplitude[:, 0])
    return int(np.flatnonzero((amplitude > floor[:, None]).any(axis=0)).max(initial=1)) or 1


def fourier_basis(period: float, harmonics: int, count: int) -> SeasonBasis:
    """On `count` equally spaced times."""
    times, k = period * np.arange(count) / count, np.arange(1, harmonics + 1)
    speed = 2 * np.pi * k / period
    cos, sin = np.cos(times[:, None] * speed), np.sin(times[:, None] * speed)
    return SeasonBasis(
        times,
        np.full(count, 1 / count),
        np.hstack([np.ones((count, 1)), cos, sin]),
        np.hstack([np.zeros((count, 1)), -speed * sin, speed * cos]),
        np.concatenate([[0], k, k]) / harmonics,
    )


def piecewise_basis(edges: Array, degree: int) -> SeasonBasis:
    """A tent at each edge, and on each stretch the polynomials that vanish at both its ends."""
    x, weight = legendre.leggauss(degree + 2)
    lengths, inner = np.diff(edges), np.arange(2, degree + 1)
    stretches, p = len(lengths), legendre.legvander(x, degree)
    own = np.column_stack([(1 - x) / 2, (1 + x) / 2, p[:, inner] - p[:, inner - 2]])
    own_slopes = np.column_stack([0 * x - 0.5, 0 * x + 0.5, (2 * inner - 1) * p[:, inner - 1]])
    values, slopes = np.zeros((2, stretches, len(x), stretches * degree))
    for k, length in enumerate(lengths):
        columns = [k, (k + 1) % stretches, *(stretches + k * len(inner) + inner - 2)]
        np.add.at(values[k].T, columns, own.T)
        np.add.at(slopes[k].T, columns, own_slopes.T * 2 / length)
    values[..., 0], slopes[..., 0] = 1, 0  # the tents add up to 1, which replaces the first
    return SeasonBasis(
        (edges[:-1, None] + lengths[:, None] * (x + 1) / 2).ravel(),
        (lengths[:, None] * weight / (2 * edges[-1])).ravel(),
        values.reshape(-1, stretches * degree),
        slopes.reshape(-1, stretches * degree),
        np.concatenate([np.zeros(stretches), np.tile(inner / degree, stretches)]),
    )
