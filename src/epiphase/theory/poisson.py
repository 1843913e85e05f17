"""The top Lyapunov exponent of a linear equation in random surroundings, by least squares.

Let dx = A(z) x dt + Σ B_k(z) x dW_k + jumps, where z is the surroundings. For a norm N,

    d ln N(x) = Q(y, z) dt + a martingale,

where y = x/N(x) is the mix. λ is the stationary mean of Q. The generator L of (y, z) has the mean 0
on every function, so λ is the one constant for which Poisson's equation

    L f + Q = λ

has a solution f. Both are found by linear least squares, with f a sum of products of the functions
in `mix` and in `surroundings`. For any f, the error of λ is the stationary mean of the residual.

The degree rises until the error is small. The error is taken from the change of λ and from the
residual, since two degrees can agree by chance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epiphase.model.core import Array, Index, Mask
from epiphase.theory.changes import Changes
from epiphase.theory.mix import Frame, MixMotion, Shape
from epiphase.theory.surroundings import Basis
from epiphase.theory.work import spend

DEGREES = (2, 4, 6, 8, 12, 16, 22, 30, 40)
_MOST_WORK = 2e10  # rows * columns², for one cell
_COSTLY, _AIM_IF_COSTLY = 2e8, 4e-4  # beyond such work, a further degree would slow a map down
_MOST_NUMBERS = 3e7  # in the matrix of one cell
_SLICE = 3e6  # numbers in the rows of one cell that are built together
_BATCH = 4e5  # numbers in the matrices of cells that are solved together
_WORK_A_SECOND, _ENTRIES_A_SECOND = 2e10, 1e7  # nominal speeds of solving and of building
# The residual nearly averages out, and does so best where the points follow the true law.
_RESIDUAL_SHARE = {Shape.SIMPLEX: 0.08, Shape.PLANE: 0.2, Shape.SPHERE: 0.5}


@dataclass(frozen=True)
class Estimate:
    """Arrays are [cell]."""

    rate: Array
    residual: Array
    """Its root mean square."""
    shape: Shape
    work: float
    unseen: Array | float = 0.0
    """An error that the change with the degree may not show."""


def converge(
    estimate: Callable[[int, Index], Estimate | None], scale: Array, aim: float
) -> tuple[Array, Array]:
    """The rate and its error in each cell, at the first degree with an error below aim * scale.

    Failing that, they are those with the least error. `estimate` takes a degree and some cells.
    """
    count = len(scale)
    best, least = np.full(count, np.nan), np.full(count, np.inf)
    last, last_change, last_residual = np.full((3, count), np.nan)
    cells, was_slow = np.arange(count), np.zeros(count, bool)
    for degree in DEGREES:
        found = estimate(degree, cells) if len(cells) else None
        if found is None:
            break
        # A residual that leaps shows more functions than the nodes can tell apart, and no rate.
        broken = found.residual > 5 * last_residual[cells] + 1e-12 * scale[cells]
        found.rate[broken], last_residual[cells] = np.nan, found.residual
        change = np.abs(found.rate - last[cells])
        error = _error(found, change, last_change[cells], was_slow[cells])
        # An earlier degree is kept only with an error that covers all that came after it.
        least[cells] = np.fmax(least[cells], 1.5 * np.abs(found.rate - best[cells]))
        better = error < least[cells]
        best[cells[better]], least[cells[better]] = found.rate[better], error[better]
        was_slow[cells] = change > last_change[cells] / 2
        last[cells], last_change[cells] = found.rate, change
        enough = max(aim, _AIM_IF_COSTLY) if found.work > _COSTLY else aim
        cells = cells[~(least[cells] <= enough * scale[cells]) & np.isfinite(found.rate)]
    return best, least


def _error(found: Estimate, change: Array, last_change: Array, was_slow: Mask) -> Array:
    # Unless the change is falling fast, the rest of the series may add up to more.
    tail = np.where(change < last_change / 3, change, 3 * change)
    tail = np.where(np.isnan(last_change), np.clip(found.residual, change, tail), tail)
    # A change far below the one before may be chance, above all after an erratic step.
    tail = np.where(
        np.isnan(last_change), tail, np.maximum(tail, last_change / np.where(was_slow, 3, 15))
    )
    return np.maximum(tail, _RESIDUAL_SHARE[found.shape] * found.residual) + found.unseen


@np.errstate(all="ignore")
def least_squares(
    system_of: Callable[[Index], Changes], frame: Frame, basis: Basis, degree: int
) -> Estimate | None:
    """For the cells of `frame`. `system_of` gives some of them at the basis's places.

    None if it would take too long.
    """
    count = len(frame.basis)
    layout = _layout(frame, basis, degree, degree)
    if frame.shape is Shape.PLANE:  # it has many coordinates, on which little depends
        layout = _layout(frame, basis, degree, 4)
        layout = layout if layout.work < _MOST_WORK / 10 else _layout(frame, basis, degree, 2)
    degrees, rows, columns, _ = layout
    if layout.work > _MOST_WORK or rows * columns > _MOST_NUMBERS:
        return None
    spend(count * (layout.work / _WORK_A_SECOND + rows * columns / _ENTRIES_A_SECOND))
    points, shares = frame.points(rows // len(basis.weights))
    rate, residual = np.full((2, count), np.nan)
    for cells in np.array_split(
        np.arange(count), min(count, math.ceil(count * rows * columns / _BATCH))
    ):
        system = frame.take(cells).applied(system_of(cells))
        weights = np.sqrt(_row_weights(system, basis.weights)[..., None] * shares)
        system, own = _acting(system, basis)
        width = layout.columns + layout.mix_functions * system.rates.shape[-1]
        parts = min(len(basis.weights), math.ceil(rows * width / _SLICE))
        # A QR factorisation can take its rows in turns, so the whole matrix is never held.
        triangle = np.zeros((len(cells), 0, columns + 1))
        for places in np.array_split(np.arange(len(basis.weights)), parts):
            motion = MixMotion(system.at_some(places), points, frame.shape)
            matrix = _matrix(motion, own.at_some(places), degrees) * weights[:, places, :, None]
            triangle = _triangle(triangle, matrix.reshape(len(cells), -1, columns + 1))
        # The last unknown of [A | b], and the residual, are both in the corner of R.
        rate[cells] = triangle[:, -2, -1] / triangle[:, -2, -2]
        residual[cells] = np.abs(triangle[:, -1, -1] / triangle[:, -2, -2])
    return Estimate(rate, residual, frame.shape, layout.work)


def _acting(system: Changes, basis: Basis) -> tuple[Changes, Basis]:
    """Without the noises and jumps that leave the infected alone, as most of the hosts' do."""
    noises, jumps = (x.any(axis=(0, 1, 3, 4)) for x in (system.noise, system.jumps))
    system = Changes(
        system.drift,
        system.noise[:, :, noises],
        system.jumps[:, :, jumps],
        system.rates[..., jumps],
    )
    basis = replace(basis, noise=basis.noise[:, noises]) if basis.noise.size else basis
    return system, replace(basis, jumps=basis.jumps[:, jumps]) if basis.jumps.size else basis


def _matrix(motion: MixMotion, basis: Basis, degrees: Index) -> Array:
    """[cell, place, point, column]: L of each function, then 1 for λ, and then Q."""
    blocks = [_generator(motion, basis, n, degrees == n) for n in np.unique(degrees)[::-1]]
    growth = motion.growth[..., None]
    # The monomials add up to 1, which L takes to 0. So one of them makes room for λ.
    return np.concatenate([blocks[0][..., 1:], *blocks[1:], np.ones_like(growth), growth], -1)


class _Layout(NamedTuple):
    degrees: Index
    """In the mix, for each function of the surroundings."""
    rows: int
    columns: int
    mix_functions: int
    """The most that any function of the surroundings is paired with."""

    @property
    def work(self) -> float:
        return float(self.rows) * self.columns**2


def _layout(frame: Frame, basis: Basis, degree: int, highest: int) -> _Layout:
    # A rough function of the surroundings has a small coefficient, and needs less of the mix.
    degrees = 2 * np.ceil(degree * (1 - basis.roughness) / 2 - 1e-9).astype(np.intp)
    degrees, size = np.clip(degrees, 2, highest), frame.basis.shape[-1]
    functions = [math.comb(n + size - 1, n) for n in degrees.tolist()]
    is_sparse = frame.shape is Shape.SIMPLEX and len(basis.weights) < 4
    points = max(functions) * (4 if is_sparse or frame.shape is Shape.SPHERE else 2)
    rows = (points if size > 1 else 1) * len(basis.weights)
    return _Layout(degrees, rows, sum(functions), max(functions))


def _generator(motion: MixMotion, basis: Basis, degree: int, chosen: Mask) -> Array:
    """L(φψ) as [cell, place, point, function], for the `chosen` functions ψ of the surroundings.

    It is ψ Lφ + φ Lψ, and the covariation of the two where they share a noise or a jump.
    """
    value, drift, noise, jumped = motion.functions(degree)
    jumps = motion.system.rates[:, :, None, :, None] * (jumped - value[:, None])
    own = np.stack([drift + jumps.sum(axis=-2), np.broadcast_to(value, drift.shape)], axis=-2)
    left, right = [own], [np.stack([basis.values, basis.generator], axis=1)]
    for of_mix, of_surroundings in ((noise, basis.noise), (jumps, basis.jumps)):
        shared = np.flatnonzero(of_surroundings.any(axis=(0, 2)))
        shared = shared[of_mix[..., shared, :].any(axis=(0, 1, 2, 4))]
        left.append(of_mix[..., shared, :])
        right.append(of_surroundings[:, shared])
    mix = np.concatenate(left, axis=-2).swapaxes(-1, -2)
    outer = np.concatenate(right, axis=1)[..., chosen]
    product = mix.reshape(*mix.shape[:2], -1, mix.shape[-1]) @ outer
    return product.reshape(*drift.shape[:3], -1)


def _row_weights(system: Changes, chances: Array) -> Array:
    """[cell, place]: the probability, but less where the rates are far above their usual size.

    Otherwise a heavy tail would take over the sum of squares.
    """
    size = np.abs(system.drift).sum(axis=(2, 3)) + (system.noise**2).sum(axis=(2, 3, 4)) + 1e-100
    usual = np.exp(np.log(size) @ chances)[:, None]
    weights = chances / (1 + size / usual)
    return weights / weights.sum(axis=1, keepdims=True)


def _triangle(earlier: Array, rows: Array) -> Array:
    """[cell]: the square R of a QR factorisation, after more rows. NaN if one is not finite."""
    count, _, columns = rows.shape
    short = max(0, columns - earlier.shape[1] - rows.shape[1])
    stacked = np.concatenate([earlier, rows, np.zeros((count, short, columns))], axis=1)
    usable = np.isfinite(stacked).all(axis=(1, 2))
    stacked[~usable] = 0
    return np.where(usable[:, None, None], np.asarray(np.linalg.qr(stacked, mode="r")), np.nan)
