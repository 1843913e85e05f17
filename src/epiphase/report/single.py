"""The main panel of each figure, for an Axes that a user brings."""

import json
import textwrap

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from epiphase.report import control, gaussian, scenario, sensitivity
from epiphase.report.axes import fitting_columns, keys_of, note
from epiphase.report.style import BLUE, COLOURS, DASHES, Style, plain


def _parts(dataset: xr.Dataset) -> tuple[str, str]:
    """The dimension to show, and the prefix of its variables: totals stand for their parts."""
    return ("total", "total_") if "total" in dataset.dims else ("compartment", "")


def _trajectories(ax: Axes, dataset: xr.Dataset, style: Style) -> None:
    """Each compartment's mean, in the band of 95% of its paths."""
    time, (dimension, prefix) = dataset["time"].values, _parts(dataset)
    for index, name in enumerate(dataset[dimension].values):
        own, colour = dataset.isel({dimension: index}), COLOURS[index % len(COLOURS)]
        low, *_, high = own[f"{prefix}quantiles"].values.T
        ax.fill_between(time, low, high, color=colour, alpha=0.15, linewidth=0)
        dashes = DASHES[index % len(DASHES)]
        ax.plot(time, own[f"{prefix}mean"], dashes, color=colour, label=style.label(name))
    ax.set(xlabel=style.label("time"), ylabel="mean, and 95% of paths", xlim=(0, time[-1]))


def _density(ax: Axes, dataset: xr.Dataset, style: Style) -> None:
    """Of the infected compartment that the joint density shows."""
    dimension, prefix = _parts(dataset)
    name = dataset[f"{prefix}joint_density"].attrs["y"]
    own = dataset.sel({dimension: name})
    edges = own[f"{prefix}density_edges"].values
    ax.set(xlabel=style.label(name), ylabel="density")
    if np.ptp(edges) > 1e-6 * abs(dataset[f"{prefix}density_edges"]).max():
        ax.stairs(own[f"{prefix}density"].values, edges, fill=True, color=BLUE, alpha=0.55)
        if not prefix:
            gaussian.draw_marginal(ax, own)
    else:
        note(ax, f"point mass\nat {edges.mean():.5g}" if np.isfinite(edges).all() else "no data")


def _policy(ax: Axes, dataset: xr.Dataset, style: Style) -> None:
    """The first lever, at the start."""
    if not control.has_policy(dataset):
        note(ax, textwrap.fill(plain(dataset["feedback_status"].item()), 45))
    elif drawn := control.policy_panel(ax, dataset, style, lever=0, moment=0):
        label = style.label(dataset["lever"].values[0])
        ax.figure.colorbar(drawn, ax=ax, label=label, format="%.2g")


def _sensitivity(ax: Axes, dataset: xr.Dataset, style: Style) -> None:
    """Of the measured growth rate."""
    table = pd.DataFrame(json.loads(dataset.attrs["sensitivity"]))
    rows = table[table["quantity"] == "growth_rate"]
    sensitivity.ranked_bars(ax, rows, r"measured $\lambda$", style)


OF_A_DATASET = {
    "phase": scenario.growth_panel,
    "trajectories": _trajectories,
    "densities": _density,
    "control": control.levers_panel,
    "policy": _policy,
    "sensitivity": _sensitivity,
}


def key_below(ax: Axes) -> None:
    """A key under the axis label, and so clear of the data."""
    if entries := keys_of([ax]):
        gap = (ax.bbox.y0 - (ax.xaxis.get_tightbbox() or ax.bbox).y0) / ax.figure.dpi
        below = ax.transAxes + ScaledTranslation(0, -gap, ax.figure.dpi_scale_trans)
        ax.legend(
            entries.values(),
            entries,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=fitting_columns(list(entries), 4, ax.bbox.width / ax.figure.dpi),
            frameon=False,
        )
