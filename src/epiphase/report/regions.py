"""Regions and curves on a map, from values at its cells. Arrays are indexed [y, x].

An edge is always drawn between two cells that differ, so no cell's centre is on the wrong side.
"""

from collections.abc import Sequence
from typing import Any

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.lib.stride_tricks import sliding_window_view

from epiphase.report.axes import letters

_SMOOTH_FROM = 60  # points along an axis, from which straight pieces no longer show
_MOST_VERTICES = 30_000  # beyond which a shape is stored as an image
_TINY = 1e-9
_NOTHING = Path(np.empty((0, 2)))
_PROBES = 72  # along each side of a panel, when looking for room for a label


def signed(inside: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Positive inside and negative outside, with its zero where that of `distance` is.

    Between cells whose distance is not known, the zero is half way.
    """
    size = np.abs(distance)
    known = np.isfinite(size)
    usual = size[known].mean() if size[known].any() else 1.0
    return np.where(inside, 1, -1) * np.maximum(np.where(known, size / usual, 1.0), _TINY)


def subdivided(axes: Sequence[np.ndarray], values: np.ndarray) -> tuple[np.ndarray, ...]:
    """x, y and the values on a finer grid, on which contours are smooth."""
    x, y = axes
    values = np.where(np.isfinite(values), values, np.nan)
    while len(x) < _SMOOTH_FROM:
        x, values = _with_midpoints(x), _with_midpoints(values.T).T
    while len(y) < _SMOOTH_FROM:
        y, values = _with_midpoints(y), _with_midpoints(values)
    return x, y, values


def _with_midpoints(values: np.ndarray) -> np.ndarray:
    """A midpoint is (a + b)/2 - c/8, for the second difference c there (Dubuc's four-point rule).

    It is kept between a and b, so it adds no zero that the cells do not show.
    """
    a, b = values[:-1], values[1:]
    middle = (a + b) / 2
    if len(values) > 2:
        second = np.nan_to_num(np.diff(values, 2, axis=0))
        second = np.concatenate([second[:1], second, second[-1:]])
        reach = 0.4 * np.abs(b - a)
        middle -= np.clip((second[:-1] + second[1:]) / 16, -reach, reach)
    finer = np.empty((2 * len(values) - 1, *values.shape[1:]))
    finer[::2], finer[1::2] = values, middle
    return finer


def area(x: np.ndarray, y: np.ndarray, values: np.ndarray) -> Path:
    """Where the values are positive."""
    tracer = contourpy.contour_generator(x, y, values, fill_type="ChunkCombinedCode")
    return _path(tracer.filled(0, np.inf))


def zero_line(x: np.ndarray, y: np.ndarray, values: np.ndarray) -> Path:
    """Where the values pass from negative to zero or more."""
    tracer = contourpy.contour_generator(x, y, -values, line_type="ChunkCombinedCode")
    return _path(tracer.lines(0))


def cells(borders: Sequence[np.ndarray], chosen: np.ndarray) -> Path:
    """The union of these cells, each as a whole rectangle."""
    if not chosen.any():
        return _NOTHING
    x, y = (edge.repeat(2) for edge in borders)
    inside = np.pad(chosen.repeat(2, axis=0).repeat(2, axis=1), 1)
    return area(x, y, inside - 0.5)


def _path(traced: Any) -> Path:
    (points,), (codes,) = traced
    return _NOTHING if points is None else Path(points, codes)


def paint(ax: Axes, shape: Path, label: str | None = None, **look: Any) -> PathPatch | None:
    """Fill a shape, if it is not empty, and give it an entry in the key."""
    if not len(shape):
        return None
    patch = PathPatch(shape, label=label, rasterized=len(shape) > _MOST_VERTICES, **look)
    patch.set_in_layout(False)
    ax.add_artist(patch)  # add_patch would go through every vertex, for limits that are set
    return patch


def stroke(ax: Axes, line: Path, label: str | None, **look: Any) -> None:
    """Draw a line, if there is one. Its pieces are joined by gaps."""
    if len(line):
        starts = np.flatnonzero(np.asarray(line.codes) == Path.MOVETO)[1:]
        points = np.insert(np.asarray(line.vertices), starts, np.nan, axis=0)
        ax.plot(*points.T, label=label, rasterized=len(line) > _MOST_VERTICES, **look)


def write_inside(ax: Axes, free: np.ndarray, text: str, **look: Any) -> bool:
    """Write a label where the `free` probes have most room for it. False if it fits nowhere."""
    lines, em = text.split("\n"), FontProperties().get_size_in_points() / 72 * ax.figure.dpi
    size = np.array([1.1 * len(lines), 0.45 * letters(text)]) * em
    for rotation, (tall, wide) in ((0, size), (90, size[::-1])):
        box = np.ceil([tall / ax.bbox.height * _PROBES, wide / ax.bbox.width * _PROBES])
        for spare in (40, 32, 24, 18, 12, 8, 4, 2):
            if place := _room(free, *(box.astype(int) + spare)):
                where: dict[str, Any] = {"ha": "center", "va": "center", "transform": ax.transAxes}
                ax.text(
                    place[0], place[1], text, rotation=rotation, in_layout=False, **where, **look
                )
                return True
    return False


def probed(ax: Axes, axes: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """At evenly spaced points of the panel: a mask by its nearest cell, numbers interpolated."""
    shares = (np.arange(_PROBES) + 0.5) / _PROBES
    probes = (ax.transAxes - ax.transData).transform(np.column_stack([shares, shares])).T
    for probe, axis in zip(probes[::-1], axes[::-1], strict=True):
        place = np.interp(probe, axis, np.arange(len(axis)))
        if values.dtype == bool:
            values = values[place.round().astype(int)].T
        else:
            below, above = values[np.floor(place).astype(int)], values[np.ceil(place).astype(int)]
            values = below.T + (above - below).T * (place % 1)
    return values


def _room(free: np.ndarray, tall: int, wide: int) -> tuple[float, float] | None:
    """The middlemost place for a box on free probes, as shares of the panel."""
    if max(tall, wide) > _PROBES:
        return None
    fits = sliding_window_view(free, tall, axis=0).all(axis=-1)
    places = np.argwhere(sliding_window_view(fits, wide, axis=1).all(axis=-1))
    if not len(places):
        return None
    row, column = places[np.abs(places - places.mean(axis=0)).sum(axis=1).argmin()]
    return (column + wide / 2) / _PROBES, (row + tall / 2) / _PROBES
