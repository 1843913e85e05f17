"""Moment exponents of a linear equation with jumps, whose coefficients follow a Markov chain.

Let m[r] be a moment over the paths that are in regime r. It obeys a linear equation: that of
regime r, and the chain's own (Mao and Yuan, "Stochastic Differential Equations with Markovian
Switching"). The exponent is the leading eigenvalue of that.
"""

import numpy as np

from epiphase.model.core import Array, Mask
from epiphase.theory.changes import Changes
from epiphase.theory.roots import rightmost

_LARGEST = 600  # rows of the matrix


def stays_positive(system: Changes) -> Mask:
    """[cell, place]: whether nothing can take a positive x to zero or below."""
    eye = np.eye(system.drift.shape[-1])
    after = (eye + system.jumps) * (system.rates > 0)[..., None, None]
    kept = (np.einsum("...ii->...i", after) > 0) | (system.rates == 0)[..., None]
    return np.asarray(
        (system.drift * (1 - eye) >= 0).all(axis=(2, 3))
        & (system.noise * (1 - eye) == 0).all(axis=(2, 3, 4))
        & (after >= 0).all(axis=(2, 3, 4))
        & kept.all(axis=(2, 3))
    )


@np.errstate(all="ignore")
def chain_moment(system: Changes, switching: Array, order: float) -> Array:
    """[cell]: lim ln E|x|^order / t, for a `system` whose places are the regimes.

    With several compartments it is known for order 2, and for order 1 if they stay positive.
    """
    cells, regimes, size = system.drift.shape[:3]
    eye, unknown = np.eye(size), np.full(cells, np.nan)
    if size == 1:
        a, b, c = (part[..., 0, 0] for part in system.parts)
        jumps = np.where(system.rates > 0, system.rates * (np.abs(1 + c) ** order - 1), 0.0)
        own = order * (a + (order - 1) * (b**2).sum(axis=2) / 2) + jumps.sum(axis=2)
        own = own[..., None, None]
    elif order == 1:
        own = np.where(stays_positive(system)[..., None, None], system.mean_drift, np.nan)
    elif order == 2 and regimes * size**2 <= _LARGEST:
        a, after = system.drift, eye + system.jumps
        own = np.einsum("crij,kl->crikjl", a, eye) + np.einsum("ij,crkl->crikjl", eye, a)
        own += np.einsum("crwij,crwkl->crikjl", system.noise, system.noise)
        own += np.einsum("cro,croij,crokl->crikjl", system.rates, after, after)
        own = own.reshape(cells, regimes, size**2, size**2)
        own -= system.rates.sum(axis=2)[..., None, None] * np.eye(size**2)
    else:
        return unknown
    matrix = np.einsum("rs,crij->crisj", np.eye(regimes), own)
    matrix = matrix.reshape(cells, regimes * own.shape[-1], -1)
    matrix += np.kron(switching.T, np.eye(own.shape[-1]))
    found = rightmost(matrix)
    return np.where(np.abs(found) <= 1e-13 * np.abs(matrix).max(axis=(1, 2)), 0.0, found)
