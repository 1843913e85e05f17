"""The Gaussian law near the quasi-endemic equilibrium, over a scenario's histograms."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from epiphase.report.style import VERMILION

_LABEL = "quasi-endemic Gaussian"


def draw_marginal(ax: Axes, own: xr.Dataset) -> None:
    """`own` is the dataset at one compartment. The title says how well the law fits."""
    if "quasi_endemic_density" not in own or np.isnan(own["quasi_endemic_distance"]):
        return
    edges, highest = own["density_edges"].values, own["density"].max().item()
    density = own["quasi_endemic_density"].values
    ax.plot((edges[1:] + edges[:-1]) / 2, density, color=VERMILION, linewidth=1.2, label=_LABEL)
    ax.set_ylim(0, 1.05 * np.clip(density.max(), highest, 2 * highest))
    distance, chance = (own[f"quasi_endemic_distance{end}"].item() for end in ("", "_by_chance"))
    ax.set_title(f"KS distance {distance:.3f}\n(by chance, up to {chance:.3f})", fontsize="small")


def draw_ellipse(ax: Axes, dataset: xr.Dataset) -> None:
    if "quasi_endemic_ellipse" not in dataset:
        return
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    ax.plot(*dataset["quasi_endemic_ellipse"].values.T, color=VERMILION, linewidth=1.2)
    inside = dataset["quasi_endemic_inside"].item()
    ax.set_title(f"its 95% region holds\n{inside:.1%} of paths", fontsize="small")
