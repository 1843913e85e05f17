"""Averages under the stationary law of one diffusion, dz = a(z) dt + sqrt(2 D(z)) dW, z real.

Its density is proportional to exp(integral of a/D)/D. The nodes crowd around a centre.
"""

import numpy as np

from epiphase.model.core import Array

NODES = 4001


def nodes(centre: Array, width: Array, reach: Array | float) -> Array:
    """[cell, node], at spacings from a small part of `width` up, out to `reach` on each side."""
    span = np.arcsinh(reach / width)[:, None] * np.linspace(-1, 1, NODES)
    return centre[:, None] + width[:, None] * np.sinh(span)


@np.errstate(all="ignore")
def average(z: Array, drift: Array, diffusivity: Array, quantity: Array) -> tuple[Array, Array]:
    """The mean and its error: the change on half the nodes, and what the tails may still hold.

    NaN where the tails do not decay, for then there is no stationary law or no mean.
    """
    parts = (z, drift, diffusivity, quantity)
    (fine, tails), (coarse, _) = (_trapezoid(*(p[:, ::n] for p in parts)) for n in (1, 2))
    mean, error = fine + (fine - coarse) / 3, np.abs(fine - coarse) + tails
    return np.where(np.isfinite(error), mean, np.nan), error


@np.errstate(all="ignore")
def is_single_well(z: Array, drift: Array, diffusivity: Array) -> bool:
    """For one cell: whether the density falls towards both ends, and has no deep valley.

    If it does not fall, paths drift to that end or are absorbed there, however high the barrier
    on the way. Across a valley of depth e^-20 no path of any practical length mixes.
    """
    ratio = drift / diffusivity
    rises = np.diff(z) * (ratio[1:] + ratio[:-1]) / 2 - np.diff(np.log(diffusivity))
    middle = len(z) // 2
    for outward in (rises[middle:], -rises[middle - 1 :: -1]):
        outward = outward[np.isfinite(outward)]
        if not len(outward) or outward[-1] > -1e-6:
            return False
        climbs = np.flatnonzero(outward > 0)
        log_density = np.cumsum(outward[: climbs[-1] + 1 if len(climbs) else 1])
        if (log_density - np.maximum.accumulate(log_density)).min() < -20:
            return False
    return True


@np.errstate(all="ignore")
def density(z: Array, drift: Array, diffusivity: Array) -> Array:
    """For one cell, relative to its peak. It is 0 from where the equation is undefined."""
    log = _log_density(z[None], drift[None], diffusivity[None])[0]
    log = np.where(np.isfinite(log), log, -np.inf)
    return np.nan_to_num(np.exp(log - log.max()))


def _log_density(z: Array, drift: Array, diffusivity: Array) -> Array:
    middle, step = z.shape[1] // 2, np.diff(z, axis=1)
    ratio = drift / diffusivity
    pieces = np.clip(step * (ratio[:, 1:] + ratio[:, :-1]) / 2, -1e200, 1e200)
    left = -np.cumsum(pieces[:, middle - 1 :: -1], axis=1)[:, ::-1]
    right = np.cumsum(pieces[:, middle:], axis=1)
    potential = np.hstack([left, np.zeros((len(z), 1)), right])
    # Past a barrier this high nothing returns, whatever rounding makes of the terms out there.
    cut_off = np.hstack(
        [
            np.logical_or.accumulate(potential[:, middle::-1] < -2000, axis=1)[:, :0:-1],
            np.logical_or.accumulate(potential[:, middle:] < -2000, axis=1),
        ]
    )
    return np.where(cut_off, -np.inf, potential - np.log(diffusivity))


def _trapezoid(z: Array, drift: Array, diffusivity: Array, quantity: Array) -> tuple[Array, Array]:
    log = _log_density(z, drift, diffusivity)
    density = np.exp(log - log.max(axis=1, keepdims=True))
    weight = density * np.gradient(z, axis=1)
    quantity = np.where(density > 0, quantity, 0.0)
    mass = weight.sum(axis=1)
    mean = (weight * quantity).sum(axis=1) / mass
    size = (weight * np.abs(quantity)).sum(axis=1) / mass
    edge = density * (np.abs(quantity) + size[:, None])
    tails = (edge[:, 0] + edge[:, -1]) * (z[:, -1] - z[:, 0]) / mass
    return mean, np.where(tails <= 1e-3 * size, tails, np.nan)
