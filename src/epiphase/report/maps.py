"""The layers of a phase diagram over two axes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap

from epiphase.report.axes import Layout, cell_borders
from epiphase.report.style import ORANGE, VERMILION, Style

HALO: list[Any] = [patheffects.withStroke(linewidth=2.2, foreground="white")]
PROBABILITY = "simulated extinction probability"
LAMBDA_ZERO, R0_ONE, BOUNDARY = r"derived $\lambda = 0$", "$R_0 = 1$", "measured boundary"
DERIVED_R0_ONE = "next-generation $R_0 = 1$"
_BURNT_OUT, _BY_RATE = "invades, then ends", r"outcome rests on $\lambda$"
_MARKS: dict[str, dict[str, Any]] = {
    "metastable": {"marker": "^", "facecolor": ORANGE, "edgecolor": "black", "linewidth": 0.25},
    "undecided": {"marker": "s", "facecolor": "0.7", "edgecolor": "black", "linewidth": 0.25},
    "failed": {"marker": "x", "color": "black", "linewidth": 0.8},
    "rates disagree": {
        "marker": "D",
        "facecolor": "magenta",
        "edgecolor": "black",
        "linewidth": 0.4,
    },
    _BURNT_OUT: {"marker": "v", "facecolor": "white", "edgecolor": "black", "linewidth": 0.25},
    _BY_RATE: {"marker": ".", "facecolor": "0.3", "edgecolor": "white", "linewidth": 0.25},
    "step too long": {"marker": "_", "color": VERMILION, "linewidth": 0.6},
}


def special_cells(part: xr.Dataset) -> list[tuple[np.ndarray, str, dict[str, Any]]]:
    """A mask, a label and a marker for each kind of cell that stands out."""
    outcome = part["outcome"].values
    masks = {name: outcome == name for name in ("metastable", "undecided", "failed")}
    differ = part["rates_disagree"].values.astype(bool) & ~masks["failed"]
    burnt_out = np.isin(part["outcome_reason"].values, ["burns_out", "host_dies"])
    decided = ~masks["undecided"] & ~masks["failed"]
    unconfirmed = decided & ~part["outcome_confirmed"].values.astype(bool)
    rough = ~part["step_ok"].values.astype(bool) & ~masks["failed"]
    masks |= {"rates disagree": differ, "step too long": rough}
    masks |= {_BURNT_OUT: burnt_out & (part["growth_rate"].values > 0), _BY_RATE: unconfirmed}
    failures = part["failure"].values[masks["failed"]] if masks["failed"].any() else ()
    reasons = "\n".join(sorted({text.partition(" near t")[0] for text in failures}))
    labels = {"failed": f"failed:\n{reasons}"}
    return [(mask, labels.get(kind, kind), _MARKS[kind]) for kind, mask in masks.items()]


def shade(
    ax: Axes, layout: Layout, part: xr.Dataset, values: np.ndarray, style: Style, **options: Any
) -> QuadMesh:
    layout.scale(ax, style)
    x, y = (cell_borders(part[name]) for name in layout.shown)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    # Without a hairline of their own colour, PDF viewers show seams between cells.
    crisp = {"rasterized": True} if values.size > 5000 else {"edgecolors": "face", "linewidth": 0.1}
    return ax.pcolormesh(x, y, values, **options, **crisp)


def probability(
    ax: Axes, layout: Layout, part: xr.Dataset, style: Style, darkest: float = 0.85
) -> QuadMesh:
    colours = ListedColormap(colormaps["Blues"](np.linspace(0.03, darkest, 256)))
    shares = part["p_extinct"].values
    return shade(
        ax, layout, part, shares, style, cmap=colours.with_extremes(bad="0.85"), vmin=0, vmax=1
    )


def curve(
    ax: Axes, layout: Layout, part: xr.Dataset, values: np.ndarray, label: str | None, **line: Any
) -> None:
    """Where `values` is zero, if anywhere."""
    if (values < 0).any() and (values >= 0).any():
        x, y = (part[name].values for name in layout.shown)
        drawn = ax.contour(
            x,
            y,
            np.where(values == 0, 1e-300, values),
            [0],
            colors=line["color"],
            linestyles=line["linestyle"],
            linewidths=1.1,
        )
        drawn.set_path_effects(HALO * bool(label))
        ax.plot([], [], label=label, linewidth=1.1, **line)


def r0_warning(dataset: xr.Dataset) -> str:
    """A further line for a title, if the model's own formula for R0 fails its check."""
    wrong = int(dataset["r0_disagrees"].sum()) if "r0_disagrees" in dataset else 0
    return f"\nthe given $R_0$ has the wrong threshold in {wrong:,} cell{'s' * (wrong > 1)}" * (
        wrong > 0
    )


def thresholds(ax: Axes, layout: Layout, part: xr.Dataset) -> None:
    curve(ax, layout, part, part["r0"].values - 1, R0_ONE, color="black", linestyle="--")
    if r0_warning(part):
        derived = part["r0_next_generation"].values - 1
        curve(ax, layout, part, derived, DERIVED_R0_ONE, color="black", linestyle=":")
    curve(
        ax,
        layout,
        part,
        part["growth_rate_theory"].values,
        LAMBDA_ZERO,
        color=VERMILION,
        linestyle="-",
    )


def mark(
    ax: Axes, layout: Layout, part: xr.Dataset, mask: np.ndarray, label: str, **marker: Any
) -> None:
    rows, columns = np.nonzero(mask)
    if len(rows):
        x, y = (part[name].values for name in layout.shown)
        size = np.clip(110 / max(mask.shape), 0.5, 6) ** 2
        plain: dict[str, Any] = {"linewidth": 0} if size < 2 and "facecolor" in marker else {}
        ax.scatter(
            x[columns], y[rows], size, rasterized=len(rows) > 5000, zorder=2.5, **marker | plain
        )
        ax.scatter([], [], 16, label=label, **marker)


def measured_boundary(ax: Axes, layout: Layout, points: pd.DataFrame, z: float) -> None:
    if len(points):
        x, y = (points[name] for name in layout.shown)
        xerr, yerr = (
            z * points["boundary_se"] * (points["along"] == name) for name in layout.shown
        )
        size = np.clip(18 / np.sqrt(len(points)), 0.6, 2.4)
        look: dict[str, Any] = {
            "color": "black",
            "markerfacecolor": "white",
        }
        ax.errorbar(
            x,
            y,
            yerr,
            xerr,
            "o",
            markersize=size,
            elinewidth=size / 5,
            mew=size / 5,
            zorder=3,
            **look,
        )
        ax.plot([], [], "o", markersize=3, label=BOUNDARY, markeredgewidth=0.5, **look)


def phase_map(
    ax: Axes, layout: Layout, facet: dict[str, int], boundary: pd.DataFrame, style: Style
) -> QuadMesh:
    part = layout.panel(facet)
    mesh = probability(ax, layout, part, style)
    thresholds(ax, layout, part)
    measured_boundary(ax, layout, layout.points(boundary, facet), part.attrs["z_score"])
    for mask, label, marker in special_cells(part):
        mark(ax, layout, part, mask, label, **marker)
    return mesh
