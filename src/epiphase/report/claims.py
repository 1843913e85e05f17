"""Each claim's region over the measured map, with its contradictions."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from epiphase.report import maps
from epiphase.report.axes import Layout, cell_borders, legend, panels
from epiphase.report.phase import crossings, share_curve
from epiphase.report.style import GREEN, VERMILION, Style

_CROSS: dict[str, Any] = {
    "marker": "X",
    "facecolor": VERMILION,
    "edgecolor": "black",
    "linewidth": 0.25,
}
_HOLDS = "condition holds"


def claims_figure(dataset: xr.Dataset, style: Style) -> Figure:
    """With facets, each claim is drawn on the one in which it is most often contradicted."""
    layout, claims = Layout.of(dataset), json.loads(dataset.attrs["claims"])
    figure, axes = panels(style, len(claims), (2.8 if len(claims) == 1 else 2.2, 2.35), (0.7, 0.75))
    mesh = None
    for ax, (name, predicts) in zip(axes, claims.items(), strict=True):
        wrong, holds = dataset[f"contradicted_{name}"], dataset[f"holds_{name}"]
        facet = max(layout.facets, key=lambda f: (int(wrong[f].sum()), int(holds[f].sum())))
        part = layout.panel(facet)
        if len(layout.shown) == 2:
            mesh = maps.probability(ax, layout, part, style, darkest=0.55)
            _region(ax, layout, part, part[holds.name].values)
            maps.thresholds(ax, layout, part)
            maps.mark(ax, layout, part, part[wrong.name].values, "contradicted", **_CROSS)
        else:
            _band(ax, layout, part, name, style)
        counts = f"holds in {int(holds.sum()):,} cells, wrong in {int(wrong.sum()):,}"
        lines = [
            style.title(name, 34),
            f"predicts {predicts.replace('_', ' ')}",
            counts,
            layout.caption(facet, style),
        ]
        ax.set_title("\n".join(filter(None, lines)), fontsize="small")
    if mesh:
        figure.colorbar(mesh, ax=axes, label=maps.PROBABILITY, aspect=25, pad=0.03)
    figure.suptitle(style.title(dataset.attrs["model_name"]) + maps.r0_warning(dataset))
    key = Patch(facecolor="none", edgecolor="0.15" if mesh else GREEN, hatch="////", label=_HOLDS)
    legend(figure, axes, 2 if len(claims) == 1 else 4, [key])
    return figure


def _region(ax: Axes, layout: Layout, part: xr.Dataset, holds: np.ndarray) -> None:
    """Hatched, and outlined along the edges of its cells."""
    if holds.any():
        x, y = (cell_borders(part[name]) for name in layout.shown)
        x, y = (
            np.repeat(e, 2) + 1e-3 * np.diff(e).min() * np.tile([-1, 1], len(e)) for e in (x, y)
        )
        inside = np.pad(holds.repeat(2, axis=0).repeat(2, axis=1), 1).astype(np.float32)
        hatching = ax.contourf(x, y, inside, [0.5, 2], colors="none", hatches=["////"])
        hatching.set(edgecolor="0.15", linewidth=0.7)


def _band(ax: Axes, layout: Layout, part: xr.Dataset, name: str, style: Style) -> None:
    layout.scale(ax, style)
    share_curve(ax, layout, part, "simulated")
    axis, wrong = part[layout.shown[0]], part[f"contradicted_{name}"].values
    ends = (
        cell_borders(axis)
        if len(axis) > 1
        else axis.values + [-0.5, 0.5] * np.maximum(abs(axis.values), 1)
    )
    holds = part[f"holds_{name}"].values.repeat(2)
    ax.fill_between(
        ends.repeat(2)[1:-1],
        -0.05,
        1.05,
        where=holds,
        facecolor="none",
        edgecolor=GREEN,
        hatch="////",
        linewidth=0.7,
    )
    crossings(
        ax, layout, part, part["growth_rate_theory"].values, color=VERMILION, label=maps.LAMBDA_ZERO
    )
    if wrong.any():
        ax.scatter(
            axis[wrong], part["p_extinct"][wrong], 20, label="contradicted", zorder=3, **_CROSS
        )
