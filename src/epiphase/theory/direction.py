"""The top Lyapunov exponent of two coupled compartments under noise, by Khasminskii's formula.

Their direction is a diffusion of its own. The exponent is the mean, under its stationary law, of
the Itô growth of ln|x|.
"""

import numpy as np

from epiphase.model.core import Array
from epiphase.theory import stationary

_BATCH = 128


@np.errstate(all="ignore")
def two_compartments(drift: Array, noise: Array) -> tuple[Array, Array]:
    """For drift[cell, 2, 2] and noise[cell, Wiener process, 2, 2]: the exponent and its error."""
    found = np.full((2, len(drift)), np.nan)
    feeding = (drift[:, 0, 1] > 0) & (drift[:, 1, 0] > 0)
    positive = feeding & ~noise[:, :, [0, 1], [1, 0]].any(axis=(1, 2))
    cells = np.flatnonzero(positive)
    for first in range(0, len(cells), _BATCH):
        some = cells[first : first + _BATCH]
        found[:, some] = _by_log_ratio(drift[some], np.einsum("cwii->cwi", noise[some]))
    for cell in np.flatnonzero(~positive):
        fine, coarse = (_on_circle(drift[cell], noise[cell], count) for count in (16000, 8000))
        # If A and every B share an eigenvector, that direction has a stationary law of its own,
        # which may give the lower exponent. By Liouville's formula the two have a known sum.
        both = np.trace(drift[cell]) - np.einsum("wij,wji->", noise[cell], noise[cell]) / 2
        found[:, cell] = np.maximum(fine, both - fine), 2 * abs(fine - coarse)
    return found[0], found[1]


def _resting_ratio(a: Array) -> tuple[Array, Array]:
    """x2/x1 along the leading eigenvector, and the gap between the eigenvalues."""
    tilt = a[..., 1, 1] - a[..., 0, 0]
    gap = np.sqrt(tilt**2 + 4 * a[..., 0, 1] * a[..., 1, 0])
    ratio = np.where(tilt > 0, (tilt + gap) / (2 * a[..., 0, 1]), 2 * a[..., 1, 0] / (gap - tilt))
    return ratio, gap


def _by_log_ratio(a: Array, q: Array) -> tuple[Array, Array]:
    """Each compartment has noise q[cell, Wiener process, compartment] times itself."""
    ratio, gap = _resting_ratio(a)
    diffusivity = ((q[..., 1] - q[..., 0]) ** 2).sum(axis=1) / 2
    z = stationary.nodes(np.zeros(len(a)), np.minimum(np.sqrt(diffusivity / gap), 1), 60)
    first = a[:, 0, 0, None] + (a[:, 0, 1] * ratio)[:, None] * np.exp(z)
    second = a[:, 1, 1, None] + (a[:, 1, 0] / ratio)[:, None] * np.exp(-z)
    ito = (q[..., 1] ** 2 - q[..., 0] ** 2).sum(axis=1)[:, None] / 2
    share, rest = 1 / (1 + np.exp(-z)), 1 / (1 + np.exp(z))
    mixed = q[..., :1] * rest[:, None] + q[..., 1:] * share[:, None]
    growth = rest * first + share * second - (mixed**2).sum(axis=1) / 2
    spread = np.broadcast_to(diffusivity[:, None], z.shape)
    return stationary.average(z, second - first - ito, spread, growth)


def _on_circle(a: Array, b: Array, count: int) -> float:
    """Noise can change a sign, so the angle is approximated by a birth-death chain on a circle."""
    from scipy.linalg import solve_banded  # slow to import, and seldom needed

    ratio, _ = _resting_ratio(a)
    units = np.array([1.0, ratio if 0 < ratio < np.inf else 1.0])
    a, b = a * units / units[:, None], b * units / units[:, None]
    # Nodes crowd around the noise-free direction, where weak noise leaves all the mass.
    offsets = np.sinh(5 * np.linspace(-1, 1, count + 1)[:-1]) / np.sinh(5) * np.pi / 2
    angle = np.pi / 4 + np.roll(offsets, count // 2)
    ahead = (np.roll(angle, -1) - angle) % np.pi
    behind = np.roll(ahead, 1)
    along = np.array([np.cos(angle), np.sin(angle)])
    across = np.array([-along[1], along[0]])
    radial, turning = ((side * (b @ along)).sum(axis=1) for side in (along, across))
    growth = (along * (a @ along)).sum(axis=0) + (turning**2 - radial**2).sum(axis=0) / 2
    velocity = (across * (a @ along)).sum(axis=0) - (radial * turning).sum(axis=0)
    variance = np.maximum.reduce([(turning**2).sum(axis=0), velocity * ahead, -velocity * behind])
    up = (variance + velocity * behind) / (ahead * (ahead + behind))
    down = (variance - velocity * ahead) / (behind * (ahead + behind))
    # With the mass at node 0 fixed, the balance of the other nodes is tridiagonal.
    inflow = np.zeros(count - 1)
    inflow[[0, -1]] = up[0], down[0]
    try:
        mass = solve_banded((1, 1), np.array([-down, up + down, -up])[:, 1:], inflow)
    except ValueError:
        return np.nan
    return (growth[0] + mass @ growth[1:]) / (1 + mass.sum())
