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
class Family:
    a: Array
    b: Array

    def gauss(self, count: int) -> tuple[Array, Array]:
        """The nodes and their probabilities, by the method of Golub and Welsch."""
        count = min(count, len(self.a))
        nodes, vectors = np.linalg.eigh(np.diag(self.a[:count]) + np.diag(self.b[1:count], -1))
        return nodes, vectors[0] ** 2

    def at(self, x: Array, degree: int, derivatives: int = 2) -> Array:
        """[derivative, ..., k]: p[k] and its derivatives, for k up to `degree`."""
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


def family_of(points: Array, mass: Array) -> Family:
    """Of the law that has this mass at each of many points, by Stieltjes's procedure."""
    a, b = np.zeros((2, MOST))
    earlier, current = np.zeros(len(points)), np.sqrt(mass / mass.sum())
    for k in range(MOST - 1):
        a[k] = points @ current**2
        following = (points - a[k]) * current - b[k] * earlier
        b[k + 1] = np.sqrt(following @ following)
        earlier, current = current, following / b[k + 1]
    a[-1] = points @ current**2
    return Family(a, b)


@cache
def powers(variables: int, degree: int) -> Index:
    """[monomial, variable]: the exponents of all monomials up to a total degree, 1 first."""
    if not variables:
        return np.zeros((1, 0), np.intp)
    rows = [(k, *rest) for k in range(degree + 1) for rest in powers(variables - 1, degree - k)]
    return np.array(rows, np.intp)
