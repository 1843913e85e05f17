"""Phase diagrams: curves over one axis, a map over two, facets over more."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiphase.report import maps
from epiphase.report.axes import Layout, legend, note, panels
from epiphase.report.style import BLUE, COLOURS, DASHES, VERMILION, Style


def phase_figure(dataset: xr.Dataset, boundary: pd.DataFrame, style: Style) -> Figure:
    layout = Layout.of(dataset)
    if len(layout.shown) == 1:
        figure = style.figure(3.5, 4.2)
        axes = list(figure.subplots(2, sharex=True))
        _curves(axes, layout, boundary, style)
    else:
        size = (2.8, 2.65) if len(layout.facets) == 1 else (2.1, 2.0)
        figure, axes = panels(style, len(layout.facets), size, (0.7, 1.0))
        for ax, facet in zip(axes, layout.facets, strict=True):
            mesh = maps.phase_map(ax, layout, facet, boundary, style)
            ax.set_title(layout.caption(facet, style))
        figure.colorbar(mesh, ax=axes, label=maps.PROBABILITY, aspect=25, pad=0.03)
    part = f"\n{len(layout.facets)} of {layout.total} facets" * (len(layout.facets) < layout.total)
    figure.suptitle(f"{style.title(dataset.attrs['model_name'])}\n{_verdict(dataset)}{part}")
    legend(figure, axes, 2 if len(layout.facets) == 1 else 4)
    return figure


def _verdict(dataset: xr.Dataset) -> str:
    agree, disagree, undecided, confirmed = (
        dataset.attrs[f"cells_{n}"] for n in ("agree", "disagree", "undecided", "confirmed")
    )
    rates = f"measured and derived $\\lambda$: {agree:,} agree, {disagree:,} disagree"
    if not dataset["growth_rate_applies"].any():
        rates = r"$\lambda$ does not apply"
    elif dataset["growth_rate_theory"].isnull().all():
        rates = r"no derived $\lambda$: simulation alone"
    cells = dataset["outcome"].size
    paths = f"paths alone confirm {confirmed:,} of {cells:,}; {undecided:,} undecided"
    return f"{rates}\n{paths}{maps.r0_warning(dataset)}"


def share_curve(ax: Axes, layout: Layout, part: xr.Dataset, label: str, index: int = 0) -> None:
    x, colour = part[layout.shown[0]].values, COLOURS[index % len(COLOURS)]
    share, low, high = (part[f"p_extinct{end}"].values for end in ("", "_low", "_high"))
    if layout.is_table or len(x) == 1:
        ax.errorbar(
            x, share, [share - low, high - share], fmt="o", color=colour, markersize=3, label=label
        )
    else:
        ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
        ax.plot(
            x,
            share,
            marker="." if len(x) < 30 else "",
            color=colour,
            linestyle=DASHES[index % len(DASHES)],
            label=label,
        )
    ax.set(ylabel="extinction probability", ylim=(-0.05, 1.05))


def crossings(ax: Axes, layout: Layout, part: xr.Dataset, values: np.ndarray, **line: Any) -> None:
    """A vertical line wherever `values` changes sign."""
    x = part[layout.shown[0]].values
    turns = ((values[:-1] < 0) != (values[1:] < 0)) & np.isfinite(np.diff(values))
    for i in np.flatnonzero(turns & (not layout.is_table)):
        ax.axvline(
            x[i] - values[i] * (x[i + 1] - x[i]) / (values[i + 1] - values[i]), linewidth=1, **line
        )


def _curves(axes: list[Axes], layout: Layout, boundary: pd.DataFrame, style: Style) -> None:
    part, (top, bottom) = layout.panel(layout.facets[0]), axes
    x, z = part[layout.shown[0]].values, part.attrs["z_score"]
    rate, derived = part["growth_rate"].values, part["growth_rate_theory"].values
    layout.scale(bottom, style)
    share_curve(top, layout, part, "simulated, with 95% interval")
    for mask, label, marker in maps.special_cells(part):
        if mask.any():
            share = np.nan_to_num(part["p_extinct"].values, nan=0.5)
            top.scatter(x[mask], share[mask], 16, label=label, zorder=3, **marker)
    for ax in axes:
        crossings(
            ax,
            layout,
            part,
            part["r0"].values - 1,
            color="black",
            linestyle="--",
            label=maps.R0_ONE,
        )
        if maps.r0_warning(part):
            gap = part["r0_next_generation"].values - 1
            crossings(
                ax, layout, part, gap, color="black", linestyle=":", label=maps.DERIVED_R0_ONE
            )
    bottom.set_ylabel(r"growth rate $\lambda$")
    if np.isnan(rate).all() and np.isnan(derived).all():
        bottom.text(0.5, 0.5, "no growth rate", ha="center", transform=bottom.transAxes)
        bottom.set_yticks([])
        return
    bottom.axhline(0, color="0.6", linewidth=0.6)
    crossings(top, layout, part, derived, color=VERMILION, label=None)
    if np.isfinite(derived).any():
        shape = "_" if layout.is_table or len(x) == 1 else "-"
        bottom.plot(x, derived, shape, color=VERMILION, markersize=9, label=r"derived $\lambda$")
    error = z * part["growth_rate_se"].values
    bottom.errorbar(
        x,
        rate,
        error,
        fmt="o",
        color=BLUE,
        markersize=2.2,
        elinewidth=0.7,
        label=r"measured $\lambda$",
    )
    if len(points := layout.points(boundary, layout.facets[0])):
        place, spread = points[layout.shown[0]], z * points["boundary_se"]
        bottom.errorbar(
            place,
            0 * place,
            None,
            spread,
            "o",
            color="black",
            markerfacecolor="white",
            markersize=4,
            label=maps.BOUNDARY,
        )


def comparison_figure(
    models: Mapping[str, tuple[xr.Dataset, pd.DataFrame]], style: Style
) -> Figure:
    """The models' maps, and all their boundaries on one panel; of the first facet, if several."""
    layouts = {name: Layout.of(dataset) for name, (dataset, _) in models.items()}
    first = next(iter(layouts.values()))
    facet, flat = first.facets[0], len(first.shown) == 1
    figure, axes = (
        panels(style, 1, (3.5, 2.4), (0, 0.8))
        if flat
        else panels(style, len(models) + 1, (2.15, 2.1), (0.7, 0.8))
    )
    overlay = axes[-1]
    first.scale(overlay, style)
    for index, (name, layout) in enumerate(layouts.items()):
        part, colour, title = (
            layout.panel(facet),
            COLOURS[index % len(COLOURS)],
            style.title(name, 30),
        )
        derived = part["growth_rate_theory"].values
        if flat:
            share_curve(overlay, layout, part, title, index)
            crossings(overlay, layout, part, derived, color=colour, linestyle=":")
            continue
        mesh = maps.phase_map(axes[index], layout, facet, models[name][1], style)
        axes[index].set_title(title + "\n(its $R_0$ fails the check)" * bool(maps.r0_warning(part)))
        maps.curve(overlay, layout, part, derived, None, color=colour, linestyle="-")
        points = layout.points(models[name][1], facet)
        x, y = (points[axis][:: 1 + len(points) // 16] for axis in layout.shown)
        overlay.plot(
            x, y, "osD^vP"[index % 6], color=colour, markersize=3, markeredgewidth=0, label=title
        )
    if flat:
        overlay.plot([], [], ":", color="0.3", label=maps.LAMBDA_ZERO)
    else:
        overlay.set(
            xlim=axes[0].get_xlim(),
            ylim=axes[0].get_ylim(),
            title=r"boundaries (lines: $\lambda = 0$)",
        )
        if not overlay.collections and not any(np.size(line.get_xdata()) for line in overlay.lines):
            note(overlay, "no boundary in this range")
        figure.colorbar(mesh, ax=axes, label=maps.PROBABILITY, aspect=35, pad=0.02)
    figure.suptitle(first.caption(facet, style))
    legend(figure, axes, 2 if flat else 4)
    return figure
