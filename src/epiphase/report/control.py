"""Figures of optimal control: schedules, feedback policies, and costs over a grid."""

import math
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiphase.report import maps
from epiphase.report.axes import Layout, legend, note, panels
from epiphase.report.style import BLUE, COLOURS, DASHES, GREEN, VERMILION, Style, plain

_POLICY_TIMES = (0, 5, 8)  # of eleven
_GAIN = "gain_feedback_over_open_loop"


def schedule_figure(dataset: xr.Dataset, style: Style) -> Figure:
    """Each state with and without control, its costate below it, and the levers last.

    A total is shown in place of its parts. Costates do not add up, so each part keeps its line.
    """
    part_of = dataset.get("part_of", dataset["compartment"]).values
    names, time = list(dict.fromkeys(part_of)), dataset["control_time"].values
    columns = min(len(names), 4)
    rows = 2 * math.ceil(len(names) / columns) + 1
    figure = style.figure(max(min(2.35 * columns, 7.2), 3.5), 1.5 * rows + 0.6)
    grid = figure.add_gridspec(rows, columns)
    for index, name in enumerate(names):
        own, symbol = dataset.isel(compartment=part_of == name), style.label(name)
        place = index // columns * 2 * columns + index % columns
        ax = figure.add_subplot(grid[place], ylabel=symbol)
        totals = own[["state", "state_uncontrolled"]].sum("compartment", skipna=False)
        ax.plot(time, totals["state"], color=BLUE, label="with control")
        ax.plot(time, totals["state_uncontrolled"], "k:", label="without control")
        ax = figure.add_subplot(grid[place + columns], ylabel=f"costate of {symbol}")
        ax.plot(time, own["costate"], color=BLUE)
    ax = figure.add_subplot(grid[-1, :], ylabel="control")
    for index, lever in enumerate(dataset["lever"].values):
        look: dict[str, Any] = {
            "color": COLOURS[(index + 1) % len(COLOURS)],
            "linestyle": DASHES[index % len(DASHES)],
        }
        ax.plot(time, dataset["control"][:, index], label=style.label(lever), **look)
    for ax in figure.axes:
        ax.set(xlabel=style.label("time"), xlim=(0, time[-1]))
    status, cost = (
        dataset["control_status"].item(),
        dataset.get("cost_deterministic", dataset["cost"]),
    )
    result = (
        f"optimal cost without noise: {cost.item():.7g}" if status == "converged" else plain(status)
    )
    figure.suptitle(f"{style.title(dataset.attrs['model_name'])}\n{textwrap.fill(result, 55)}")
    legend(figure, figure.axes, 4)
    return figure


def policy_figure(dataset: xr.Dataset, style: Style) -> Figure:
    title = style.title(dataset.attrs["model_name"])
    if "policy" not in dataset or not dataset.sizes["policy_compartment"]:
        figure, (ax,) = panels(style, 1, (3.5, 1.5), (0, 0))
        note(ax, textwrap.fill(plain(dataset["feedback_status"].item()), 45))
        figure.suptitle(title)
        return figure
    levers, names = dataset["lever"].values, dataset["policy_compartment"].values
    states, flat = dataset["policy_state"].values, 1 in dataset["value"].shape
    figure, axes = panels(style, 3 * len(levers), (2.15, 1.95), (0.6, 0.4))
    for row, lever in enumerate(levers):
        policy, own = dataset["policy"].isel(lever=row), axes[3 * row : 3 * row + 3]
        for ax, index in zip(own, _POLICY_TIMES, strict=True):
            ax.set_title(f"$t$ = {dataset['policy_time'].values[index]:.3g}")
            if flat:
                ax.plot(states[-1].ravel(), policy[index].values.ravel(), color=BLUE)
                ax.set(xlabel=style.label(names[-1]), ylabel=style.label(lever))
                continue
            levels = np.linspace(policy.min().item(), policy.max().item() + 1e-12, 11)
            drawn = ax.contourf(
                *states,
                policy[index].values,
                levels,
                cmap=colormaps["magma_r"],
            )
            ax.set(xlabel=style.label(names[0]), ylabel=style.label(names[1]))
        if not flat:
            figure.colorbar(drawn, ax=own, label=style.label(lever), format="%.2g", pad=0.02)
    costs = (dataset[name].item() for name in ("cost", "cost_open_loop", "cost_uncontrolled"))
    figure.suptitle(
        title
        + "\nexpected cost: feedback {:.4g}, schedule {:.4g}, no control {:.4g}".format(*costs)
    )
    return figure


def costs_figure(dataset: xr.Dataset, style: Style) -> Figure:
    """Over the grid: the optimal cost, the gain from feedback, and the least constant effort."""
    layout = Layout.of(dataset)
    facet, noisy = layout.facets[0], _GAIN in dataset
    part = layout.panel(facet)
    labels = {
        "cost": "optimal expected cost" if noisy else "optimal cost without noise",
        _GAIN: "gain from feedback",
        "least_effort": r"least effort for $\lambda < 0$",
    }
    labels = {name: label for name, label in labels.items() if name in dataset}
    figure, axes = panels(style, len(labels), (2.4, 2.1), (0, 0.8))
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        values = part[name].values
        gaps = {"no effort is enough": np.isinf(values), "no value": np.isnan(values)}
        if len(layout.shown) == 2:
            colours = colormaps["magma_r"].with_extremes(bad="0.85")
            mesh = maps.shade(ax, layout, part, np.ma.masked_invalid(values), style, cmap=colours)
            figure.colorbar(mesh, label=label, location="top")
            for (text, mask), marker in zip(gaps.items(), "+x", strict=True):
                maps.mark(ax, layout, part, mask, text, marker=marker, color="black", linewidth=0.6)
            continue
        layout.scale(ax, style)
        ax.set_ylabel(label)
        _cost_curves(ax, part, part[layout.shown[0]].values, name, noisy)
        for (text, mask), marker in zip(gaps.items(), "+x", strict=True):
            if mask.any():
                x = part[layout.shown[0]].values[mask]
                ax.plot(
                    x,
                    0 * x + 0.97,
                    marker,
                    color="black",
                    transform=ax.get_xaxis_transform(),
                    label=text,
                )
    figure.suptitle(
        f"{style.title(dataset.attrs['model_name'])}  {layout.caption(facet, style)}".strip()
    )
    legend(figure, axes, 4)
    return figure


def _cost_curves(ax: Axes, part: xr.Dataset, x: np.ndarray, name: str, noisy: bool) -> None:
    def simulated(column: str, colour: str) -> None:
        mean, error = part[column].values, 1.96 * part[f"{column}_se"].values
        doubted = np.isinf(error)
        look: dict[str, Any] = {"color": colour, "markersize": 2.5}
        ax.errorbar(x[~doubted], mean[~doubted], error[~doubted], fmt="o", elinewidth=0.8, **look)
        if doubted.any():
            ax.plot(x[doubted], mean[doubted], "o", markerfacecolor="none", **look)
            label = "simulated, not to be trusted"
            ax.plot([], [], "o", color="0.3", markerfacecolor="none", markersize=2.5, label=label)

    if name == "least_effort":
        ax.plot(x, part[name], ".-", color=GREEN)
    elif name == _GAIN:
        ax.plot(x, part["cost_open_loop"] - part["cost"], color=BLUE)
        simulated(name, BLUE)
        ax.plot([], [], "o", color="0.3", markersize=2.5, label="simulated, with 95% interval")
    else:
        ax.set_ylabel("expected cost" if noisy else "cost")
        ax.plot(x, part["cost_uncontrolled"], "k:", label="no control")
        ax.plot(
            x,
            part["cost"],
            "-" if noisy else ".-",
            color=BLUE,
            label="feedback" if noisy else "optimal",
        )
        if noisy:
            ax.plot(x, part["cost_open_loop"], "--", color=VERMILION, label="noise-free schedule")
            for policy, colour in (("none", "black"), ("open_loop", VERMILION), ("feedback", BLUE)):
                simulated(f"cost_simulated_{policy}", colour)
