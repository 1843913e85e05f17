"""The stationary law of two hosts whose limit cycle is blurred by noise.

Polynomials converge badly around a ring. So the Fokker-Planck equation is solved on a grid in the
hosts' logarithms, by finite volumes with central differences. Those have order 2, which
Richardson's extrapolation raises.
"""

from collections.abc import Callable

import numpy as np

from epiphase.model.core import Array
from epiphase.theory.changes import Places
from epiphase.theory.chart import Chart
from epiphase.theory.work import spend

_GRIDS = (80, 120, 180)  # volumes along each side
_MARGINS = (0.5, 1.0, 1.7, 2.6, 3.7, 5.0)  # beyond the cycle, in the logarithms
_AT_THE_EDGE = 1e-5  # the most probability in the outermost volumes


def suits_a_grid(chart: Chart) -> bool:
    """Whether there are two hosts, each with noise of its own, and no jumps."""
    if len(chart.coordinates) != 2:
        return False
    own = chart.changes(chart.centre.samples)
    shared = (own.noise[..., 0] * own.noise[..., 1]).any()
    return bool(own.noise.any() and not shared and not own.jumps.any())


def mean_on_cycle(chart: Chart, quantity: Callable[[Places], Array]) -> tuple[Array, Array]:
    """The stationary mean of quantity[cell, place], and its error. NaN if no box holds the law."""
    spend(1.0)
    centre = chart.centre
    assert centre.cycle is not None
    rows = [centre.model.compartments.index(str(x.low)) for x in chart.coordinates]
    ring = np.log(centre.cycle[rows] / centre.regime.states[rows, 0])
    ends, margins = np.array([ring.min(axis=1), ring.max(axis=1)]), np.zeros((2, 2), np.intp)
    while True:  # each side of the box moves out until the law hardly reaches it
        box = ends + np.array([[-1], [1]]) * np.take(_MARGINS, margins)
        mass = _law(chart, box, _GRIDS[0])[1]
        edges = np.abs([[mass[k].sum(), mass[:, k].sum()] for k in (0, -1)])
        grow = ~(edges < _AT_THE_EDGE) & (margins < len(_MARGINS) - 1)
        if not grow.any():
            break
        margins += grow
    means = []
    for count in _GRIDS:
        places, mass = _law(chart, box, count)
        values = quantity(places)
        means.append(values @ mass.ravel())
    rough, fine = np.array(means[1:]) + np.diff(means, axis=0) / (1.5**2 - 1)
    rim = abs(1 - mass[1:-1, 1:-1].sum())
    spread = np.abs(values - fine[:, None]) @ np.abs(mass).ravel()
    error = np.abs(fine - rough) + np.abs(fine - means[-1]) / 2 + 100 * rim * spread
    return np.where(rim < 100 * _AT_THE_EDGE, fine, np.nan), error


def _law(chart: Chart, box: Array, count: int) -> tuple[Places, Array]:
    """The middles of the volumes in box[low or high, host], and the probability of each."""
    from scipy import sparse  # slow to import, and seldom needed
    from scipy.sparse.linalg import spsolve

    widths, index = (box[1] - box[0]) / count, np.arange(count**2).reshape(count, count)
    u = box[0] + widths * (np.indices(index.shape).reshape(2, -1).T + 0.5)
    places = chart.places(u, np.zeros(len(u)), np.zeros(len(u), np.intp))
    own = chart.changes(places)
    drift, diffusivity = own.drift[0], (own.noise[0] ** 2).sum(axis=1) / 2
    balance = sparse.csc_array((len(u), len(u)))
    for axis, (grid, width) in enumerate(zip((index, index.T), widths, strict=True)):
        left, right = grid[:-1].ravel(), grid[1:].ravel()
        # The flux a p - (D p)' through each inner face. None crosses the box's sides.
        from_left = (drift[left, axis] / 2 + diffusivity[left, axis] / width) / width
        from_right = (drift[right, axis] / 2 - diffusivity[right, axis] / width) / width
        entries = np.concatenate([from_left, from_right, -from_left, -from_right])
        where = np.concatenate([right, right, left, left]), np.concatenate([left, right] * 2)
        balance += sparse.csc_array((entries, where), shape=balance.shape)
    # One step of inverse iteration, with a shift that is tiny beside the slowest relaxation.
    shift = 1e-9 / chart.centre.cycle_time
    mass = spsolve(shift * sparse.eye_array(len(u), format="csc") - balance, np.ones(len(u)))
    return places, (mass / mass.sum()).reshape(count, count)
