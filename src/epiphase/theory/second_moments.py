"""Second moments of a large linear system dx = A x dt + sum of B[k] x dW[k].

X = E[x x'] obeys dX/dt = L(X) = A X + X A' + sum of B[k] X B[k]'. As a matrix, L has n^4 entries,
and its eigenvalues cost n^6. The methods here only apply L, which costs n^3.
"""

import math

import numpy as np

from epiphase.model.core import Array

LARGEST_DENSE = 20
"""Up to this many compartments, L is small enough to be written as a matrix."""
_ITERATIONS = 500


def _applied(a: Array, b: Array, x: Array) -> Array:
    return a @ x + x @ a.T + (b @ x @ b.transpose(0, 2, 1)).sum(axis=0)


def is_stable_in_mean_square(a: Array, b: Array) -> bool:
    """True if that is proved, by a positive definite X for which L(X) is negative definite.

    X is sought by repeatedly solving A X + X A' = -I - sum of B X B', with the last X on the right.
    This converges exactly if the system is stable, but slowly near the edge: False proves nothing.
    """
    from scipy.linalg import solve_continuous_lyapunov  # slow to import, and seldom needed

    if not (np.isfinite(a).all() and np.isfinite(b).all()) or np.linalg.eigvals(a).real.max() >= 0:
        return False
    x = np.zeros_like(a)
    for _ in range(_ITERATIONS):
        x = solve_continuous_lyapunov(a, -np.eye(len(a)) - _applied(0 * a, b, x))
        x = (x + x.T) / 2
        # Beyond this size, rounding could decide the sign of L(X).
        if not np.abs(x).max() * np.abs(a).max() < 1e11:
            return False
        if np.linalg.eigvalsh(_applied(a, b, x)).max() < -0.1:
            return bool(np.linalg.eigvalsh(x).min() > 0)
    return False


def second_moment_exponent(a: Array, b: Array) -> float:
    """The rightmost eigenvalue of L by Arnoldi's method, or NaN if that does not find it.

    L keeps covariances positive semidefinite, so the eigenvector sought is one. That is checked.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    size = len(a)
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return math.nan
    operator = LinearOperator(
        (size**2, size**2), lambda x: _applied(a, b, x.reshape(size, size)).ravel(), dtype=float
    )
    try:
        (value,), vector = eigs(
            operator, 1, which="LR", v0=np.eye(size).ravel(), ncv=40, maxiter=_ITERATIONS
        )
    except ArpackError:
        return math.nan
    covariance = vector.reshape(size, size)
    spectrum = np.linalg.eigvalsh((covariance / np.trace(covariance)).real)
    return float(value.real) if spectrum.min() > -1e-8 else math.nan
