"""The panels of a phase diagram over two axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import (
    LinearSegmentedColormap,
    ListedColormap,
    LogNorm,
    Normalize,
    TwoSlopeNorm,
    to_rgb,
)
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from epiphase.report import keys, regions
from epiphase.report.axes import note
from epiphase.report.facets import Facet
from epiphase.report.keys import LOOKS
from epiphase.report.outcomes import KINDS, UNDECIDED, Outcomes, kinds_of, outcomes_of

_MOST_STRIPS = 400  # of colour along an axis: a panel has about 600 pixels
_POINTS_ACROSS = 26  # of the measured boundary, so that they do not hide the derived curve
_RATES = LinearSegmentedColormap.from_list("rates", ["#2F7FB8", "#FFFFFF", "#D55E00"])
_LEVELS = ListedColormap(colormaps["YlOrBr"](np.linspace(0.12, 0.9, 256)))
_SHARES = ListedColormap(colormaps["Blues"](np.linspace(0.0, 0.7, 256)))


def outcome_map(ax: Axes, facet: Facet) -> None:
    doubts = keys.warnings(facet)
    in_band = (facet["growth_rate_lower"] < 0) & (facet["growth_rate_upper"] > 0)
    outcome_regions(ax, facet, busy=np.any([in_band, *doubts.values()], axis=0))
    for label, cells in doubts.items():
        mark(ax, facet, cells, label)
    bounds_band(ax, facet)
    threshold_curves(ax, facet)
    measured_boundary(ax, facet)


def evidence_map(ax: Axes, facet: Facet) -> None:
    by_rate = (kinds_of(facet) < UNDECIDED) & (facet["outcome_confirmed"] == 0)
    outcome_regions(ax, facet, busy=by_rate)
    mark(ax, facet, by_rate, keys.BY_RATE)
    threshold_curves(ax, facet)


def outcome_regions(
    ax: Axes, facet: Facet, pale: bool = False, busy: np.ndarray | None = None
) -> None:
    """Each region has its name in it, away from any `busy` cells; or else in the key."""
    facet.frame(ax)
    found = outcomes_of(facet)
    for index, shape in _shapes(found).items():
        kind, look = KINDS[index], KINDS[index].look
        if pale and index < UNDECIDED:
            look["facecolor"] = tuple(0.4 + 0.6 * np.array(to_rgb(kind.colour)))
        is_named = not pale and _name_region(ax, facet, found, index, busy)
        regions.paint(ax, shape, None if is_named else kind.label, **look)


def _shapes(found: Outcomes) -> dict[int, Path]:
    """The region of each kind that occurs, to be painted in this order.

    Each decided region lies under all the later ones, so that they leave no gaps. Where λ changes
    sign between two cells, their edge is at its zero. An undecided or failed cell is drawn whole.
    """
    present = np.flatnonzero(np.bincount(found.kind.ravel())).tolist()
    decided = found.kind < UNDECIDED
    distance = np.where(decided, found.rate, 0.0)
    shapes = {}
    for index in present:
        if index >= UNDECIDED:
            shapes[index] = regions.cells(found.borders, found.kind == index)
        else:
            inside = decided & (found.kind >= index)
            field = regions.signed(inside, _levelled(inside, distance))
            shapes[index] = regions.area(found.axes[0], found.axes[1], field)
    return shapes


def _levelled(inside: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """|λ|, made alike on both sides of an edge at which λ keeps its sign: that one is half way."""
    size = np.abs(rate)
    level = size.copy()
    for before, after in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        is_blind = (inside[before] != inside[after]) & (rate[before] * rate[after] > 0)
        larger = np.where(is_blind, np.maximum(size[before], size[after]), 0)
        for side in (before, after):
            level[side] = np.maximum(level[side], larger)
    return level


def _name_region(
    ax: Axes, facet: Facet, found: Outcomes, index: int, busy: np.ndarray | None
) -> bool:
    """On one side of the line R0 = 1, so that the line does not cross it out."""
    kind, own = KINDS[index], found.kind == index
    free = regions.probed(ax, found.axes, own)
    if index < UNDECIDED:
        free &= regions.probed(ax, found.axes, regions.signed(own, _levelled(own, found.rate))) > 0
    if busy is not None:
        free &= ~regions.probed(ax, facet.axes, busy)
    above = regions.probed(ax, facet.axes, np.where(np.isinf(facet["r0"]), 2, facet["r0"])) > 1
    sides = [free & above, free & ~above]
    look: dict[str, Any] = {"color": kind.ink, "zorder": 4}
    if kind.hatch:
        look |= {"color": "black", "bbox": {"facecolor": "white", "linewidth": 0, "pad": 1.5}}
    return any(
        regions.write_inside(ax, side, kind.label.replace(", ", ",\n"), **look)
        for side in sorted(sides, key=np.count_nonzero, reverse=True)
    )


def mark(ax: Axes, facet: Facet, cells: np.ndarray, label: str, **look: Any) -> None:
    regions.paint(ax, regions.cells(facet.borders, cells), label, **(look or LOOKS[label]))


def curve(ax: Axes, facet: Facet, values: np.ndarray, label: str | None, **look: Any) -> None:
    """Where `values` is zero, if anywhere."""
    if (values < 0).any() and (values >= 0).any():
        regions.stroke(
            ax, regions.zero_line(*regions.subdivided(facet.axes, values)), label, **look
        )


def threshold_curves(ax: Axes, facet: Facet) -> None:
    for label, values in keys.thresholds(facet).items():
        curve(ax, facet, values, label, **LOOKS[label])


def bounds_band(ax: Axes, facet: Facet) -> None:
    """Where the bounds on λ have opposite signs. A missing bound settles nothing."""
    if not (known := keys.bounds(facet)):
        return
    lower, upper = known
    neither = np.isnan(lower) & np.isnan(upper)
    may_fall, may_grow = (
        regions.area(*regions.subdivided(facet.axes, np.where(neither, np.nan, field)))
        for field in (regions.signed(~(lower >= 0), lower), regions.signed(~(upper <= 0), upper))
    )
    # One shape is cut to the other, since the band may be narrower than a cell.
    if len(may_fall) and (band := regions.paint(ax, may_grow, keys.BAND, **LOOKS[keys.BAND])):
        band.set_clip_path(may_fall, ax.transData)
    band_edges(ax, facet, None)


def band_edges(ax: Axes, facet: Facet, label: str | None) -> None:
    for bound in keys.bounds(facet) or ():
        curve(ax, facet, bound, label, **LOOKS[keys.BAND_EDGE])


def measured_boundary(
    ax: Axes, facet: Facet, label: str | None = keys.BOUNDARY, **look: Any
) -> None:
    """Some evenly spread crossings, each with its interval along the line that it was found on."""
    if facet.boundary.empty:
        return
    points = facet.boundary[facet.shown].to_numpy(float)
    kept = _spread((ax.transData - ax.transAxes).transform(points))
    points, crossings = points[kept], facet.boundary.iloc[kept]
    reach = facet.dataset.attrs["z_score"] * crossings["boundary_se"].to_numpy(float)
    along = crossings["along"].to_numpy(object)[:, None] == np.array(facet.shown, object)
    bars = points[:, None] + (reach[:, None] * along)[:, None] * np.array([-1, 1, np.nan])[:, None]
    look = LOOKS[keys.BOUNDARY] | look
    ax.plot(*bars.reshape(-1, 2).T, color=look["color"], linewidth=0.5, zorder=3)
    ax.plot(*points.T, label=label, markersize=2.8, zorder=3, **look)


def _spread(shares: np.ndarray) -> np.ndarray:
    """The indices of points that are no closer than a set share of the panel."""
    _, first = np.unique((4 * _POINTS_ACROSS * shares).round(), axis=0, return_index=True)
    kept: list[int] = []
    for index in first:
        if (np.hypot(*(shares[kept] - shares[index]).T) >= 1 / _POINTS_ACROSS).all():
            kept.append(index)
    return np.array(kept)


def shade(ax: Axes, facet: Facet, values: np.ndarray, **options: Any) -> QuadMesh:
    """Each cell in its colour; of more cells than pixels, some evenly spaced ones."""
    facet.frame(ax)
    steps = [-(-len(axis) // _MOST_STRIPS) for axis in facet.axes]
    x, y = (np.r_[e[:-1:step], e[-1]] for e, step in zip(facet.borders, steps, strict=True))
    shown = np.ma.masked_invalid(values[:: steps[1], :: steps[0]])
    return ax.pcolormesh(x, y, shown, rasterized=True, **options)


def value_maps(axes: Sequence[Axes], facets: Sequence[Facet], column: str) -> None:
    """A column in colour on each facet, with one scale for all."""
    is_level = column == "mean_infected"
    values = [keys.endemic_level(f)[0] if is_level else f[column] for f in facets]
    finite = np.concatenate([part[np.isfinite(part)] for part in values])
    if not len(finite):
        for ax in axes:
            note(ax, keys.NO_LEVEL if is_level else keys.NO_VALUE)
        return
    colours, bar = _scale(column, finite)
    for ax, facet, part in zip(axes, facets, values, strict=True):
        mesh = shade(ax, facet, part, **colours)
        if is_level:
            _gaps_in_level(ax, facet)
        else:
            mark(ax, facet, ~np.isfinite(part), keys.NO_VALUE)
        if column == "p_extinct":
            mark(ax, facet, keys.troughs(facet), keys.TROUGH)
        if column == "growth_rate":  # grey print loses the sign
            rate = regions.probed(ax, facet.axes, part)
            regions.write_inside(ax, rate < 0, r"$\lambda < 0$")
            regions.write_inside(ax, rate > 0, r"$\lambda > 0$")
        curve(ax, facet, facet["growth_rate_theory"], keys.LAMBDA_ZERO, **LOOKS[keys.LAMBDA_ZERO])
        if np.isnan(facet["growth_rate_theory"]).any():
            measured_boundary(ax, facet)
    axes[0].figure.colorbar(mesh, ax=axes, aspect=24, pad=0.025 / min(len(axes), 4), **bar)


def _gaps_in_level(ax: Axes, facet: Facet) -> None:
    kind, (level, unsettled) = kinds_of(facet), keys.endemic_level(facet)
    none = np.isnan(level) & (kind < UNDECIDED)
    free = regions.probed(ax, facet.axes, none)
    is_named = regions.write_inside(ax, free, keys.NO_LEVEL, color="0.3")
    shape = regions.cells(facet.borders, none)
    regions.paint(ax, shape, None if is_named else keys.NO_LEVEL, **LOOKS[keys.NO_LEVEL])
    for index in range(UNDECIDED, len(KINDS)):
        mark(ax, facet, kind == index, KINDS[index].label, **KINDS[index].look)
    mark(ax, facet, unsettled, keys.UNSETTLED)


def _scale(column: str, values: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the colours, and those of their bar."""
    low, high = values.min(), values.max()
    if column == "p_extinct":
        return {"cmap": _SHARES, "norm": Normalize(0, 1)}, {}
    if column == "mean_infected":
        if 0 <= 1e3 * np.median(values) < high:
            floor = max(low, 1e-8 * high)
            bar = {"label": "mean infected", "extend": "min" if low < floor else "neither"}
            return {"cmap": _LEVELS, "norm": LogNorm(floor, high, clip=True)}, bar
        norm = Normalize(min(low, 0), high or 1)
        return {"cmap": _LEVELS, "norm": norm}, {"label": "mean infected"}
    # Noise can make λ far more negative than it is ever positive, so each sign has its own scale.
    size = max(-low, high) or 1.0
    low, high = low if low < -1e-6 * size else -size, high if high > 1e-6 * size else size
    halves = (MaxNLocator(3).tick_values(*ends) for ends in ((low, 0), (0, high)))
    ticks = [tick for tick in np.unique(np.concatenate(list(halves))) if low <= tick <= high]
    digits = FuncFormatter(lambda value, _: f"{value + 0:.3g}".replace("-", "−"))
    return {"cmap": _RATES, "norm": TwoSlopeNorm(0, low, high)}, {"ticks": ticks, "format": digits}
