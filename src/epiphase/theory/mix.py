"""Functions of an infection's mix, and what the generator does to them.

The mix is x/N(x), for a norm N. The functions are the monomials x^α/N^n with |α| = n, whose
logarithms are linear in ln|x| and ln N. So Itô's formula gives the generator in closed form.

The `Shape` says what N is.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, cached_property, reduce

import numpy as np

from epiphase.model.core import Array, Index
from epiphase.theory.changes import Changes
from epiphase.theory.polynomials import powers


class Shape(Enum):
    SIMPLEX = auto()
    """The infected stay positive. N is their sum, and the functions are Bernstein's polynomials."""
    SPHERE = auto()
    """Noise can change a sign. N is the Euclidean length, and n is even."""
    PLANE = auto()
    """Only the first coordinate stays positive, and is N. The others stay near 0."""


@dataclass(frozen=True)
class Frame:
    """Coordinates x' = basis x for each cell, in which the functions converge quickly."""

    basis: Array
    """[cell, row, column]"""
    shape: Shape = Shape.SIMPLEX
    spread: float = 1.0
    """Off the simplex: how far the mix strays from (1, 0, ..., 0)."""

    def take(self, cells: Index) -> "Frame":
        return Frame(self.basis[cells], self.shape, self.spread)

    def applied(self, system: Changes) -> Changes:
        if self.shape is Shape.SIMPLEX:
            units = np.einsum("cii->ci", self.basis)
            ratio = units[:, :, None] / units[:, None, :]
            return system.map(
                lambda x: x * ratio.reshape(-1, *[1] * (x.ndim - 3), *ratio.shape[1:])
            )
        return system.map(lambda x: self.basis[0] @ x @ np.linalg.inv(self.basis[0]))

    def points(self, count: int) -> tuple[Array, Array]:
        """[point, compartment], each of norm 1; and their weights."""
        size = self.basis.shape[-1]
        if self.shape is Shape.SIMPLEX:
            return _on_simplex(size, count), np.full(count, 1 / count)
        from scipy.special import ndtri

        cube = _evenly(size, count)
        normal, first = ndtri(cube[:, 1:]), cube[:, 0]
        if self.shape is Shape.PLANE:
            return np.column_stack([np.ones(count), self.spread * normal]), np.full(
                count, 1 / count
            )
        # The points cover the whole sphere, since the mix may go round it. Their weights follow
        # Student's law, whose tails are the heavier the further the mix strays.
        angle, freedom = np.pi / 2 * first**1.5, max(4, 0.5 / self.spread**2)
        angle *= min(1.0, 8 * self.spread)  # beyond 12 times its spread it is never found
        radius = np.sin(angle)
        density = (1 + (radius / self.spread) ** 2 / freedom) ** (-(freedom + size - 1) / 2)
        weights = density * radius ** (size - 2) * np.sqrt(first)
        around = normal / np.linalg.norm(normal, axis=1, keepdims=True)
        return np.column_stack([np.cos(angle), radius[:, None] * around]), weights / weights.sum()


def _leading_vector(matrices: Array) -> Array:
    """[cell, row]: the eigenvector of the rightmost eigenvalue, with its largest entry 1."""
    values, vectors = np.linalg.eig(matrices)
    leading = vectors[np.arange(len(matrices)), :, values.real.argmax(axis=1)]
    largest = np.take_along_axis(leading, np.abs(leading).argmax(axis=1)[:, None], axis=1)
    return (leading / largest).real


def simplex_frame(typical: Array) -> Frame:
    """Count each compartment by its reproductive value under the drift typical[cell].

    Without noise, that total would grow at a constant rate whatever the mix.
    """
    value = np.maximum(np.abs(_leading_vector(typical.transpose(0, 2, 1))), 1e-100)
    return Frame(value[:, :, None] * np.eye(typical.shape[-1]))


def centred_frame(system: Changes, weights: Array, shape: Shape) -> Frame | None:
    """For one cell: first the reproductive value, then the departures from the resting mix.

    Those are uncorrelated, under the linear approximation of the mix. None if no mix is at rest.
    """
    from scipy.linalg import matrix_balance, null_space, solve_continuous_lyapunov

    mean = np.einsum("p,pij->ij", weights, system.mean_drift[0])
    _, (units, _) = matrix_balance(mean - np.diag(mean.diagonal()), permute=False, separate=True)
    mean = mean * units / units[:, None]
    left, right = _leading_vector(np.array([mean.T, mean]))
    right /= np.linalg.norm(right)
    if abs(left @ right) < 1e-8:
        return None
    basis = np.vstack([left / (left @ right), null_space(right[None]).T]) / units
    turned = Frame(basis[None], shape).applied(system)
    mean = np.einsum("p,pij->ij", weights, turned.mean_drift[0])
    restoring = mean[1:, 1:] - mean[0, 0] * np.eye(len(mean) - 1)
    gap = -np.linalg.eigvals(restoring).real.max()
    if not gap > 1e-9 * np.abs(mean).max():
        return None
    if shape is Shape.SPHERE and not _stays_near(turned, restoring, weights):
        return Frame(basis[None], shape)
    pushes = [
        turned.noise[0, ..., 1:, 0],
        turned.jumps[0, ..., 1:, 0] * np.sqrt(turned.rates[0, ..., None]),
        turned.mean_drift[0, :, None, 1:, 0] / math.sqrt(gap),
    ]
    forcing = sum(np.einsum("p,pki,pkj->ij", weights, push, push) for push in pushes)
    variances, axes = np.linalg.eigh(solve_continuous_lyapunov(restoring, -forcing))
    spread = math.sqrt(max(variances.max(), 1e-12))
    basis[1:] = (axes / np.sqrt(np.maximum(variances / spread**2, 1e-4))).T @ basis[1:]
    return Frame(basis[None], shape, min(spread, 1.0))


def _stays_near(turned: Changes, restoring: Array, weights: Array) -> bool:
    """Whether a small departure from the resting mix decays in mean square.

    Noise that leaves that mix alone may still repel from it. It then has a growth rate of its own,
    which is not the top one.
    """
    eye = np.eye(len(restoring))
    noise = np.concatenate(
        [turned.noise, turned.jumps * np.sqrt(turned.rates)[..., None, None]], 2
    )[0]
    relative, total = noise[..., 1:, 1:] - noise[..., :1, :1] * eye, noise[..., 0, 0]
    drift = restoring - np.einsum("p,pk,pkij->ij", weights, total, relative)
    squares = np.einsum("p,pkij,pklm->iljm", weights, relative, relative).reshape(eye.size, -1)
    return bool(
        np.linalg.eigvals(np.kron(drift, eye) + np.kron(eye, drift) + squares).real.max() < 0
    )


@cache
def _evenly(dimensions: int, count: int) -> Array:
    """[point, dimension] in the unit cube: a Kronecker sequence, and midpoints in the first."""
    root = 2.0
    for _ in range(60):  # the generalised golden ratio, of x^d = x + 1
        root = (1 + root) ** (1 / max(dimensions, 2))
    steps = np.append(1 / count, root ** -np.arange(1.0, dimensions))
    return (np.arange(count)[:, None] + 0.5) * steps % 1


@cache
def _on_simplex(size: int, count: int) -> Array:
    """By breaking a stick. The points crowd towards the faces, as Chebyshev's do to the ends."""
    if size == 1:
        return np.ones((count, 1))
    left = np.cumprod(_evenly(size - 1, count) ** (1 / np.arange(size - 1, 0, -1)), axis=1)
    even = -np.diff(left, axis=1, prepend=1, append=0)
    return even**1.5 / (even**1.5).sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class MixMotion:
    """How ln|x| and ln N change at some mixes. Arrays are [cell, place, point, ...]."""

    system: Changes
    points: Array
    shape: Shape

    def _times(self, matrices: Array) -> Array:
        """Each matrix times each point."""
        return np.moveaxis(matrices @ self.points.T, -1, 2)

    @cached_property
    def _velocity(self) -> Array:
        return self._times(self.system.drift)

    @cached_property
    def _shocks(self) -> Array:
        return self._times(self.system.noise)

    @cached_property
    def _norm_noise(self) -> Array:
        """[..., Wiener process]: that of ln N."""
        return (self._shocks * self._gradient[:, None]).sum(axis=-1)

    @property
    def _gradient(self) -> Array:
        """Of N, at the points."""
        if self.shape is Shape.SPHERE:
            return self.points
        first = np.arange(self.points.shape[1]) == 0
        return np.broadcast_to(1.0 * (first | (self.shape is Shape.SIMPLEX)), self.points.shape)

    @cached_property
    def _norm_drift(self) -> Array:
        drift, squares = (self._velocity * self._gradient).sum(axis=-1), self._norm_noise**2
        if self.shape is Shape.SPHERE:
            return drift + ((self._shocks**2).sum(axis=-1) / 2 - squares).sum(axis=-1)
        return drift - squares.sum(axis=-1) / 2

    @cached_property
    def _jumped(self) -> tuple[Array, Array]:
        """The mix after each outcome, and the factor on N."""
        x = self.points[:, None] + self._times(self.system.jumps)
        on_sphere = self.shape is Shape.SPHERE
        norm = np.linalg.norm(x, axis=-1) if on_sphere else x @ self._gradient[0]
        return x / norm[..., None], norm

    @property
    def growth(self) -> Array:
        """Q, the mean rate of change of ln N."""
        rates = self.system.rates[:, :, None]
        jumps = np.where(rates > 0, rates * np.log(self._jumped[1]), 0.0)
        return self._norm_drift + jumps.sum(axis=-1)

    def functions(self, degree: int) -> tuple[Array, Array, Array, Array]:
        """With the monomials φ on a last axis: φ, its drift and noises, and φ after each jump."""
        rest = powers(self.points.shape[1] - 1, degree)
        exponents = np.column_stack([degree - rest.sum(axis=1), rest])
        per_head = self._shocks / self.points[:, None]
        logs = self._velocity / self.points - np.einsum("...ki,...ki->...i", per_head, per_head) / 2
        noise = np.tensordot(per_head - self._norm_noise[..., None], exponents.T, 1)
        drift = np.tensordot(logs - self._norm_drift[..., None], exponents.T, 1)
        drift += np.einsum("...kf,...kf->...f", noise, noise) / 2
        value = _monomials(self.points, exponents)
        return value, value * drift, value[:, None] * noise, _monomials(self._jumped[0], exponents)


@np.errstate(all="ignore")
def log_growth(system: Changes) -> Array:
    """[cell, place], for one compartment: the mean rate of change of its logarithm."""
    return MixMotion(system, np.ones((1, 1)), Shape.SIMPLEX).growth[..., 0]


def _monomials(x: Array, exponents: Index) -> Array:
    table = x[..., None] ** np.arange(exponents.max() + 1)
    return reduce(np.multiply, (table[..., i, column] for i, column in enumerate(exponents.T)))
