"""The panels of a phase diagram along one axis, or over the rows of a table."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path

from epiphase.report import keys, regions
from epiphase.report.axes import note
from epiphase.report.facets import Facet
from epiphase.report.keys import LOOKS
from epiphase.report.outcomes import KINDS, UNDECIDED, Outcomes, kinds_of, outcomes_of
from epiphase.report.style import BLUE, COLOURS, DASHES, VERMILION

_MANY = 2000  # points, beyond which they are stored as an image
_MOST_BARS = 100


def spans(
    ax: Axes, borders: np.ndarray, chosen: np.ndarray, label: str | None, **look: Any
) -> None:
    """Shade the panel from bottom to top over these cells."""
    ends = borders[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].reshape(-1, 2)
    if len(ends):
        x = ends[:, [0, 1, 1, 0]]
        corners = np.stack([x, np.broadcast_to([0, 0, 1, 1], x.shape)], axis=-1)
        shape = Path.make_compound_path_from_polys(corners)
        regions.paint(ax, shape, label, transform=ax.get_xaxis_transform(), **look)


def edges(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Between each two cells, the zero of `values`; NaN where they do not change sign."""
    before, after = values[:-1], values[1:]
    turns = ((before < 0) != (after < 0)) & np.isfinite(before) & np.isfinite(after)
    share = before / np.where(turns, before - after, np.nan)
    return axis[:-1] + share * np.diff(axis)


def moved_borders(facet: Facet | Outcomes, values: np.ndarray) -> np.ndarray:
    """The cells' borders, each moved to the zero of `values` if there is one near."""
    zeros = np.r_[np.nan, edges(facet.axes[0], values), np.nan]
    return np.where(np.isnan(zeros), facet.borders[0], zeros)


def threshold_lines(ax: Axes, facet: Facet) -> None:
    if facet.is_cloud and facet.across.min() < 1 < facet.across.max():
        ax.axvline(1, label=keys.R0_ONE, **LOOKS[keys.R0_ONE])
    if not facet.is_table:
        for label, values in keys.thresholds(facet).items():
            upright(ax, facet, values, label, **LOOKS[label])


def upright(ax: Axes, facet: Facet, values: np.ndarray, label: str | None, **look: Any) -> None:
    """A vertical line wherever `values` changes sign."""
    x = edges(facet.axes[0], values)
    if len(x := x[np.isfinite(x)]):
        heights = np.tile([0, 1, np.nan], len(x))
        ax.plot(x.repeat(3), heights, transform=ax.get_xaxis_transform(), label=label, **look)


def outcome_strip(ax: Axes, facet: Facet, named: bool = True) -> None:
    """The outcomes as regions along the axis; for a cloud of cells, as a row of points for each."""
    facet.frame(ax)
    if facet.is_cloud:
        return _outcome_rows(ax, facet)
    ax.set(ylim=(0, 1), yticks=[])
    ax.spines[["top", "right"]].set_visible(True)
    found = outcomes_of(facet)
    rate = np.where((found.kind < UNDECIDED) & (not facet.is_table), found.rate, np.nan)
    borders = moved_borders(found, rate)
    for index in np.unique(found.kind):
        kind, chosen = KINDS[index], found.kind == index
        is_plain = not kind.hatch and not facet.is_table
        is_named = named and is_plain and _name_span(ax, borders, chosen, index)
        spans(ax, borders, chosen, None if is_named else kind.label, **kind.look)
    if facet.is_table and len(borders) <= _MOST_BARS:
        ax.vlines(borders[1:-1], 0, 1, color="white", linewidth=1)


def _name_span(ax: Axes, borders: np.ndarray, chosen: np.ndarray, index: int) -> bool:
    ends = borders[np.flatnonzero(np.diff(chosen, prepend=False, append=False))]
    pixels = ax.transData.transform(np.column_stack([ends, 0 * ends]))[:, 0].reshape(-1, 2)
    widest, kind = pixels[np.diff(pixels).argmax()], KINDS[index]
    em = FontProperties().get_size_in_points() / 72 * ax.figure.dpi
    if np.ptp(widest) < 0.5 * em * len(kind.label):
        return False
    middle = (widest.mean() - ax.bbox.x0) / ax.bbox.width
    where: dict[str, Any] = {"ha": "center", "va": "center", "transform": ax.transAxes}
    ground = {"facecolor": kind.colour, "linewidth": 0, "pad": 0.5}
    ax.text(middle, 0.5, kind.label, color=kind.ink, bbox=ground, zorder=2.5, **where)
    return True


def _outcome_rows(ax: Axes, facet: Facet) -> None:
    present = np.unique(kinds_of(facet))
    _points(ax, facet.across, _heights(facet), color=BLUE)
    ax.set_yticks(range(len(present)), [KINDS[i].label.replace(", ", ",\n") for i in present])


def _heights(facet: Facet) -> np.ndarray:
    """A row for each outcome, within which the golden ratio spreads the points evenly."""
    _, row = np.unique(kinds_of(facet), return_inverse=True)
    return row + 0.6 * (np.arange(len(row)) * 0.618034 % 1 - 0.5)


def ring(ax: Axes, facet: Facet, cells: np.ndarray, label: str, colour: str, **look: Any) -> None:
    """Ring these points of a cloud's outcomes."""
    if cells.any():
        look = {"color": colour, "mfc": "none", "markersize": 3.2, "mew": 0.4} | look
        _points(ax, facet.across[cells], _heights(facet)[cells], label=label, **look)


def outcome_curve(ax: Axes, facet: Facet) -> None:
    outcome_strip(ax, facet)
    for label, cells in keys.warnings(facet).items():
        mark(ax, facet, cells, label)
    if not facet.is_table and (known := keys.bounds(facet)):
        _band(ax, facet, *known)
    threshold_lines(ax, facet)
    if not facet.boundary.empty:
        x = facet.boundary[facet.shown[0]].to_numpy(float)
        reach = facet.dataset.attrs["z_score"] * facet.boundary["boundary_se"].to_numpy(float)
        ax.hlines(0.5 + 0 * x, x - reach, x + reach, color="black", linewidth=0.7, zorder=3)
        ax.plot(
            x, 0.5 + 0 * x, label=keys.BOUNDARY, markersize=3.5, zorder=3, **LOOKS[keys.BOUNDARY]
        )


def _band(ax: Axes, facet: Facet, lower: np.ndarray, upper: np.ndarray) -> None:
    """Where the bounds have opposite signs, which may be within one cell."""
    x = facet.axes[0]
    borders = np.r_[facet.borders[0], edges(x, lower), edges(x, upper)]
    borders = np.unique(borders[np.isfinite(borders)])
    low, high = (np.interp((borders[1:] + borders[:-1]) / 2, x, end) for end in (lower, upper))
    is_open = ~(low >= 0) & ~(high <= 0) & ~(np.isnan(low) & np.isnan(high))
    spans(ax, borders, is_open, keys.BAND, **LOOKS[keys.BAND])


def evidence_curve(ax: Axes, facet: Facet) -> None:
    outcome_strip(ax, facet, named=False)
    mark(ax, facet, (kinds_of(facet) < UNDECIDED) & (facet["outcome_confirmed"] == 0), keys.BY_RATE)


def mark(ax: Axes, facet: Facet, cells: np.ndarray, label: str) -> None:
    """Shade these cells; in a cloud, ring them."""
    if not facet.is_cloud:
        spans(ax, facet.borders[0], cells, label, **LOOKS[label])
    else:
        colour = LOOKS[label]["facecolor" if label == keys.DISAGREE else "edgecolor"]
        ring(ax, facet, cells, label, colour, mew=1.0)


def _points(ax: Axes, x: np.ndarray, y: np.ndarray, **look: Any) -> None:
    size = 2.6 if len(x) <= _MOST_BARS else 1.8
    usual: dict[str, Any] = {"marker": "o", "markersize": size, "mew": 0.6 * (len(x) <= _MOST_BARS)}
    ax.plot(x, y, linestyle="", rasterized=len(x) > _MANY, **usual | look)


def _estimates(
    ax: Axes, facet: Facet, values: np.ndarray, low: np.ndarray, high: np.ndarray, **look: Any
) -> None:
    """Points with their intervals, which merge into a band where there are many."""
    x, colour = facet.across, look["color"]
    if len(x) <= _MOST_BARS:
        ax.vlines(x, low, high, color=colour, linewidth=0.7)
    elif not facet.is_table:
        step = -(-len(x) // _MANY)
        ax.fill_between(x[::step], low[::step], high[::step], color=colour, alpha=0.25, linewidth=0)
    _points(ax, x, values, **look)


def rate_curve(ax: Axes, facet: Facet) -> None:
    x, rate, derived = facet.across, facet["growth_rate"], facet["growth_rate_theory"]
    facet.frame(ax)
    ax.set_ylabel(r"$\lambda$")
    if np.isnan(rate).all() and np.isnan(derived).all():
        return note(ax, "no growth rate", keep_x=True)
    ax.axhline(0, color="0.6", linewidth=0.6)
    is_line = not facet.is_table and len(x) > 1
    look: dict[str, Any] = {"color": VERMILION, "rasterized": len(x) > _MANY}
    look |= {} if is_line else {"linestyle": "", "marker": "_", "ms": 3 if facet.is_cloud else 10}
    if np.isfinite(derived).any():
        ax.plot(x, derived, label=r"derived $\lambda$", **look)
    for bound in keys.bounds(facet) or ():
        dotted = {"linestyle": ":"} if is_line else {"alpha": 0.5}
        ax.plot(x, bound, label=r"bounds on $\lambda$", **look | dotted)
    reach = facet.dataset.attrs["z_score"] * facet["growth_rate_se"]
    _estimates(ax, facet, rate, rate - reach, rate + reach, color=BLUE, label="measured")


def level_curve(ax: Axes, facet: Facet) -> None:
    level, unsettled = keys.endemic_level(facet)
    facet.frame(ax)
    ax.set_ylabel("mean infected")
    if np.isnan(level).all():
        return note(ax, keys.NO_LEVEL, keep_x=True)
    reach = facet.dataset.attrs["z_score"] * facet["mean_infected_se"]
    _estimates(ax, facet, level, level - reach, level + reach, color=BLUE, label="measured")
    if unsettled.any():
        hollow = {"color": BLUE, "mfc": "white", "mew": 0.6, "label": keys.UNSETTLED}
        _points(ax, facet.across[unsettled], level[unsettled], **hollow)
    ax.set_ylim(min(0, np.nanmin(level)), 1.08 * np.nanmax(np.fmax(level, level + reach)) or 1)


def share_curve(ax: Axes, facet: Facet, label: str = "measured", index: int = 0) -> None:
    facet.frame(ax)
    ax.set(ylabel="share of paths", ylim=(-0.05, 1.05))
    share, low, high = (facet[f"p_extinct{end}"] for end in ("", "_low", "_high"))
    colour = COLOURS[index % len(COLOURS)]
    if not facet.is_table and len(share) <= _MOST_BARS:
        ax.plot(facet.across, share, DASHES[index % len(DASHES)], color=colour, linewidth=0.6)
    _estimates(ax, facet, share, low, high, color=colour, label=label, marker="osD^vP"[index % 6])
    if (troughs := keys.troughs(facet)).any():
        cross = {"marker": "x", "color": "black", "markersize": 5, "mew": 0.6}
        _points(ax, facet.across[troughs], share[troughs], label=keys.TROUGH, **cross)
