"""Figures of optimal control: schedules, and feedback policies."""

import math
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.contour import QuadContourSet
from matplotlib.figure import Figure

from epiphase.report.axes import legend, note, panels
from epiphase.report.style import BLUE, COLOURS, DASHES, Style, plain

_POLICY_TIMES = (0, 5, 8)  # of eleven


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
    levers_panel(figure.add_subplot(grid[-1, :]), dataset, style)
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


def levers_panel(ax: Axes, dataset: xr.Dataset, style: Style) -> None:
    time = dataset["control_time"].values
    for index, lever in enumerate(dataset["lever"].values):
        look: dict[str, Any] = {
            "color": COLOURS[(index + 1) % len(COLOURS)],
            "linestyle": DASHES[index % len(DASHES)],
        }
        ax.plot(time, dataset["control"][:, index], label=style.label(lever), **look)
    ax.set(xlabel=style.label("time"), ylabel="control", xlim=(0, time[-1]))


def has_policy(dataset: xr.Dataset) -> bool:
    return "policy" in dataset and dataset.sizes["policy_compartment"] > 0


def policy_panel(
    ax: Axes, dataset: xr.Dataset, style: Style, lever: int, moment: int
) -> QuadContourSet | None:
    """A lever against one state; or over two, and then the contours are returned for their key."""
    names, states = dataset["policy_compartment"].values, dataset["policy_state"].values
    policy = dataset["policy"].isel(lever=lever).values
    ax.set_title(f"$t$ = {dataset['policy_time'].values[moment]:.3g}")
    if 1 in dataset["value"].shape:
        ax.plot(states[-1].ravel(), policy[moment].ravel(), color=BLUE)
        ax.set(xlabel=style.label(names[-1]), ylabel=style.label(dataset["lever"].values[lever]))
        return None
    ax.set(xlabel=style.label(names[0]), ylabel=style.label(names[1]))
    levels = np.linspace(np.nanmin(policy), np.nanmax(policy) + 1e-12, 11)
    return ax.contourf(*states, policy[moment], levels, cmap="magma_r")


def policy_figure(dataset: xr.Dataset, style: Style) -> Figure:
    title = style.title(dataset.attrs["model_name"])
    if not has_policy(dataset):
        figure, (ax,) = panels(style, 1, (3.5, 1.5), (0, 0))
        note(ax, textwrap.fill(plain(dataset["feedback_status"].item()), 45))
        figure.suptitle(title)
        return figure
    levers = dataset["lever"].values
    figure, axes = panels(style, 3 * len(levers), (2.15, 1.95), (0.6, 0.4))
    for row, lever in enumerate(levers):
        own = axes[3 * row : 3 * row + 3]
        for ax, moment in zip(own, _POLICY_TIMES, strict=True):
            drawn = policy_panel(ax, dataset, style, row, moment)
        if drawn:
            figure.colorbar(drawn, ax=own, label=style.label(lever), format="%.2g", pad=0.02)
    costs = (dataset[name].item() for name in ("cost", "cost_open_loop", "cost_uncontrolled"))
    figure.suptitle(
        title
        + "\nexpected cost: feedback {:.4g}, schedule {:.4g}, no control {:.4g}".format(*costs)
    )
    return figure
