"""The orthonormal polynomials of a law on the line, and its Gauss nodes.

They obey x p[k] = b[k + 1] p[k + 1] + a[k] p[k] + b[k] p[k - 1] (Gautschi, "Orthogonal Polynomials:
Computation and Approximation").
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from epiphase.model.core import Array, Index

MOST = 72
"""Nodes, and polynomials, in a family."""


@dataclass(frozen=True)
class Limit:
    """The function -ln(exp(-s x) + exp(-s top))/s, which is x at first and levels off at `top`."""

    top: float
    sharpness: float
    """s"""

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """With its first two derivatives."""
        s = self.sharpness
        level = -np.logaddexp(-s * x, -s * self.top) / s
        slope = np.exp(s * (level - x))
        return level, slope, -s * slope * (1 - slope)

    def inverse(self, level: Array) -> Array:
        return level - np.log(-np.expm1(self.sharpness * (level - self.top))) / self.sharpness


@dataclass(frozen=True)
class Family:
    a: Array
    b: Array
    limit: Limit | None = None
    """If given, they are polynomials in this function of x."""

    def gauss(self, count: int) -> tuple[Array, Array]:
        """The nodes and their probabilities, by the method of Golub and Welsch."""
        count = min(count, len(self.a))
        nodes, vectors = np.linalg.eigh(np.diag(self.a[:count]) + np.diag(self.b[1:count], -1))
        return self.limit.inverse(nodes) if self.limit else nodes, vectors[0] ** 2

    def at(self, x: Array, degree: int, derivatives: int = 2) -> Array:
        """[derivative, ..., k]: p[k] up to `degree`, with two derivatives or none."""
        if self.limit:
            level, slope, bend = self.limit.at(x)
            p = Family(self.a, self.b).at(level, degree, derivatives)
            if derivatives:
                p[2] = p[2] * slope[..., None] ** 2 + p[1] * bend[..., None]
                p[1] *= slope[..., None]
            return p
        p = np.zeros((degree + 2, derivatives + 1, *x.shape))  # the last row stands for p[-1] = 0
        p[0, 0] = 1
        order = np.arange(1, derivatives + 1).reshape(-1, *[1] * x.ndim)
        for k in range(degree):
            p[k + 1] = (x - self.a[k]) * p[k] - self.b[k] * p[k - 1]
            p[k + 1, 1:] += order * p[k, :-1]
            p[k + 1] /= self.b[k + 1]
        return np.moveaxis(p[:-1], 0, -1)


HERMITE = Family(np.zeros(MOST), np.sqrt(np.arange(MOST)))
"""Of the standard normal law."""


def family_of(points: Array, mass: Array, limit: Limit | None = None) -> Family:
    """Of the law that has this mass at each of many points, by Stieltjes's procedure."""
    a, b = np.zeros((2, MOST))
    points = limit.at(points)[0] if limit else points
    earlier, current = np.zeros(len(points)), np.sqrt(mass / mass.sum())
    for k in range(MOST - 1):
        a[k] = points @ current**2
        following = (points - a[k]) * current - b[k] * earlier
        b[k + 1] = np.sqrt(following @ following)
        earlier, current = current, following / b[k + 1]
    a[-1] = points @ current**2
    return Family(a, b, limit)


@cache
def powers(variables: int, degree: int) -> Index:
    """[monomial, variable]: the exponents of all monomials up to a total degree, 1 first."""
    if not variables:
        return np.zeros((1, 0), np.intp)
    rows = [(k, *rest) for k in range(degree + 1) for rest in powers(variables - 1, degree - k)]
    return np.array(rows, np.intp)
