"""The rightmost root of the characteristic equation of a linear equation with delays.

For x'(t) = A x(t) + Σ A_k x(t - τ_k), the roots are those of det(λ - A - Σ A_k exp(-λ τ_k)). They
are the eigenvalues of the operator that moves the history on. That is discretised at Chebyshev's
nodes (Breda, Maset and Vermiglio, "Pseudospectral differencing methods for characteristic roots of
delay differential equations").
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from epiphase.model.core import Array

_LARGEST = 900  # rows of the discretised operator


@np.errstate(all="ignore")
def rightmost_root(
    present: Array, past: Sequence[Array], lags: Sequence[float]
) -> tuple[float, float]:
    """The largest real part of a root, and its error; NaN where too many nodes would be needed."""
    if (
        not all(np.isfinite(x).all() for x in (present, *past, np.array(lags)))
        or min(lags, default=0) < 0
    ):
        return math.nan, math.nan
    present = present + sum(x for x, lag in zip(past, lags, strict=True) if lag == 0)
    kept = [k for k, lag in enumerate(lags) if lag > 0 and past[k].any()]
    rounding = 1e-13 * sum(np.abs(x.diagonal()).max() for x in (present, *past))
    if not kept:
        return np.linalg.eigvals(present).real.max(), rounding
    delayed, times = np.array([past[k] for k in kept]), np.array([lags[k] for k in kept])
    is_cooperative = (delayed >= 0).all() and (present - np.diag(present.diagonal()) >= 0).all()
    rate, error = (_real_root if is_cooperative else _by_nodes)(present, delayed, times)
    return rate, error + rounding + 1e-13 * abs(rate)


def _at(rate: float, present: Array, past: Array, lags: Array) -> Array:
    return present + np.einsum("k,kij->ij", np.exp(np.minimum(-rate * lags, 300)), past)


def _real_root(present: Array, past: Array, lags: Array) -> tuple[float, float]:
    """Where no term is a loss but those of A's diagonal, the rightmost root is real.

    It is the one λ that is the leading eigenvalue of A + Σ A_k exp(-λ τ_k), which falls with λ.
    """
    from scipy.optimize import brentq  # slow to import, and seldom needed

    def excess(rate: float) -> float:
        return np.linalg.eigvals(_at(rate, present, past, lags)).real.max() - rate

    without_delay = excess(0.0)  # the root lies between this and 0
    if excess(without_delay) * without_delay >= 0:
        return without_delay, 0.0
    precision = 1e-14 * abs(without_delay)
    return brentq(excess, 0.0, without_delay, xtol=precision, maxiter=500), precision


def _by_nodes(present: Array, past: Array, lags: Array) -> tuple[float, float]:
    """Nodes are added until they resolve every root that could lie to the right of the one found.

    Such a root has |Im λ| at most the spectral radius of |A| + Σ |A_k| exp(-Re λ τ_k). A's diagonal
    is real, and is left out of that.
    """
    coupling, nodes = np.abs(present - np.diag(present.diagonal())), 12
    rate = _discretised(present, past, lags, nodes)
    while len(present) + past.any(axis=(0, 1)).sum() * nodes * 3 // 2 <= _LARGEST:
        nodes = nodes * 3 // 2
        rate, coarse = _discretised(present, past, lags, nodes), rate
        radius = np.abs(np.linalg.eigvals(_at(rate, coupling, np.abs(past), lags))).max()
        if nodes >= 0.6 * radius * lags.max() + 8 and abs(rate - coarse) * lags.max() < 1e-7:
            return rate, abs(rate - coarse) + 1e-13 * nodes**2 / lags.max()
    return math.nan, math.nan


def _discretised(present: Array, past: Array, lags: Array, nodes: int) -> float:
    """The state is x now, and at the other nodes those of its entries whose past is used."""
    x = np.cos(np.pi * np.arange(nodes + 1) / nodes)  # 1 is now, and -1 is the longest lag ago
    to_series = np.linalg.inv(chebyshev.chebvander(x, nodes))
    slope = chebyshev.chebvander(x, nodes - 1) @ chebyshev.chebder(to_series) * 2 / lags.max()
    reading = chebyshev.chebvander(1 - 2 * lags / lags.max(), nodes) @ to_series
    size = len(present)
    operator = np.kron(slope, np.eye(size))
    operator[:size] = np.einsum("kn,kij->inj", reading, past).reshape(size, -1)
    operator[:size, :size] += present
    kept = np.concatenate([np.ones(size, bool), np.tile(past.any(axis=(0, 1)), nodes)])
    return np.linalg.eigvals(operator[np.ix_(kept, kept)]).real.max()
