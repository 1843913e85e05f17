"""Optimal control over a grid: the cost, the gain from feedback, and the least constant effort."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from epiphase.report import captions, keys, maps
from epiphase.report.axes import legend, note, panels
from epiphase.report.facets import Facet, facets_of
from epiphase.report.style import BLUE, GREEN, VERMILION, Sheet, Style

_GAIN = "gain_feedback_over_open_loop"
_NEVER = "no effort is enough"
_GAPS = {
    _NEVER: {"facecolor": "white", "edgecolor": "0.3", "hatch": "////", "linewidth": 0},
    keys.NO_VALUE: keys.LOOKS[keys.NO_VALUE],
}


def costs_figure(dataset: xr.Dataset, style: Style) -> Sheet:
    facet, is_noisy = facets_of(dataset, style)[0], _GAIN in dataset
    unchanged = _idle_axes(facet)
    columns = [name for name in ("cost", _GAIN, "least_effort") if name in dataset]
    heading = ", ".join(filter(None, [style.title(dataset.attrs["model_name"]), facet.heading]))
    if unchanged == facet.shown and len(columns) > 1:  # one number needs no panel
        heading += f"\n{_single_cost(facet)}"
        columns.remove("cost")
    size = (2.33, 2.1) if len(columns) == 3 else (3.4, 2.5)
    figure, axes = panels(style, len(columns), size, (0, 0.7))
    for ax, column in zip(axes, columns, strict=True):
        if drawn := costs_panel(ax, facet, column):
            figure.grids.append((ax, drawn, column))
    figure.suptitle(heading)
    legend(figure, axes, 5)
    figure.caption = captions.costs(facet, columns, is_noisy, unchanged)
    return figure


def costs_panel(ax: Axes, facet: Facet, column: str = "cost") -> Facet | None:
    """Draw a column over the axes along which it can change, and return the cells that it shows."""
    is_noisy = _GAIN in facet.dataset
    title = {
        "cost": "Optimal expected cost" if is_noisy else "Optimal cost without noise",
        _GAIN: "Gain from feedback",
        "least_effort": r"Least effort for $\lambda < 0$",
    }[column]
    ax.set_title(title, loc="left")
    if column == "cost" and (idle := _idle_axes(facet)):
        shown = [name for name in facet.shown if name not in idle]
        if not shown:
            note(ax, _single_cost(facet))
            return None
        facet = Facet(facet.dataset, shown, facet.at | dict.fromkeys(idle, 0), facet.style)
    values = facet[column]
    gaps = {_NEVER: np.isinf(values), keys.NO_VALUE: np.isnan(values)}
    if facet.is_map:
        mesh = maps.shade(ax, facet, values, cmap="magma_r")
        ax.figure.colorbar(mesh, ax=ax, aspect=24, pad=0.025)
        for label, cells in gaps.items():
            maps.mark(ax, facet, cells, label, **_GAPS[label])
        return facet
    facet.frame(ax)
    _cost_curves(ax, facet, column, is_noisy)
    for (label, cells), marker in zip(gaps.items(), "+x", strict=True):
        if cells.any():
            x, top = facet.across[cells], ax.get_xaxis_transform()
            ax.plot(x, 0 * x + 0.97, marker, color="black", transform=top, label=label)
    return facet


def _idle_axes(facet: Facet) -> list[str]:
    """Those along which the noise-free cost is the same: the noise, and any of its intensities."""
    if _GAIN in facet.dataset or facet.is_table:
        return []
    cost = facet["cost"].T
    return [
        name
        for index, name in enumerate(facet.shown)
        if cost.shape[index] > 1 or name == "noise"
        if np.allclose(cost, cost.take([0], index), rtol=1e-9, atol=0, equal_nan=True)
    ]


def _single_cost(facet: Facet) -> str:
    cost = facet["cost"].flat[0]
    return f"optimal cost without noise: {f'{cost:.6g}' if np.isfinite(cost) else 'not found'}"


def _cost_curves(ax: Axes, facet: Facet, column: str, is_noisy: bool) -> None:
    def solved(values: np.ndarray, dashes: str, colour: str, label: str | None = None) -> None:
        look: dict[str, Any] = {"linestyle": dashes, "marker": "" if is_noisy else "."}
        if facet.is_table or len(values) == 1:  # no line joins the rows of a table
            look = {"linestyle": "", "marker": "_", "markersize": 3 if facet.is_cloud else 10}
        ax.plot(facet.across, values, color=colour, label=label, **look)

    if column == "least_effort":
        ax.set(ylabel="share of the levers' range", ylim=(-0.04, 1.1))
        solved(facet[column], "-", GREEN)
    elif column == _GAIN:
        ax.set_ylabel("cost saved")
        solved(facet["cost_open_loop"] - facet["cost"], "-", BLUE)
        _simulated(ax, facet, column, BLUE)
        ax.plot([], [], "o", color="0.3", markersize=2.5, label="simulated, with 95% interval")
    else:
        ax.set_ylabel("expected cost" if is_noisy else "cost")
        solved(facet["cost_uncontrolled"], ":", "black", "no control")
        solved(facet["cost"], "-", BLUE, "feedback" if is_noisy else "optimal")
        if is_noisy:
            solved(facet["cost_open_loop"], "--", VERMILION, "noise-free schedule")
            for policy, colour in (("none", "black"), ("open_loop", VERMILION), ("feedback", BLUE)):
                _simulated(ax, facet, f"cost_simulated_{policy}", colour)


def _simulated(ax: Axes, facet: Facet, column: str, colour: str) -> None:
    x, mean, error = facet.across, facet[column], 1.96 * facet[f"{column}_se"]
    doubted = np.isinf(error)
    look: dict[str, Any] = {"color": colour, "markersize": 2.5}
    ax.errorbar(x[~doubted], mean[~doubted], error[~doubted], fmt="o", elinewidth=0.8, **look)
    if doubted.any():
        ax.plot(x[doubted], mean[doubted], "o", markerfacecolor="none", **look)
        label = "simulated, not to be trusted"
        ax.plot([], [], "o", color="0.3", markerfacecolor="none", markersize=2.5, label=label)
