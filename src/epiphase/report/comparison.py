"""A study's models side by side; on the first facet, if there are several."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epiphase.report import captions, curves, keys, maps
from epiphase.report.axes import keys_of, legend, note, panels
from epiphase.report.facets import Facet, facets_of
from epiphase.report.style import COLOURS, COLUMN, DASHES, Sheet, Style


def comparison_figure(models: Mapping[str, tuple[xr.Dataset, pd.DataFrame]], style: Style) -> Sheet:
    facets = {name: facets_of(data, style, points)[0] for name, (data, points) in models.items()}
    first = next(iter(facets.values()))
    figure = _maps(facets, style) if first.is_map else _strips(facets, style)
    for ax, (name, facet) in zip(figure.axes, facets.items(), strict=False):
        doubt = "\n(its $R_0$ fails the check)" * bool(keys.r0_warning(facet.dataset))
        ax.set_title(style.title(name, 34) + doubt, loc="left")
        figure.grids.append((ax, facet, "outcome"))
    if first.heading:
        figure.suptitle(first.heading)
    legend(figure, figure.axes, 5)
    figure.caption = captions.comparison(first, keys_of(figure.axes))
    return figure


def _maps(facets: Mapping[str, Facet], style: Style) -> Sheet:
    """Each model's outcomes, and last all their boundaries together."""
    figure, (*own, overlay) = panels(style, len(facets) + 1, (2.33, 2.15), (0, 0.6))
    for index, (ax, (name, facet)) in enumerate(zip(own, facets.items(), strict=True)):
        maps.outcome_map(ax, facet)
        facet.frame(overlay)
        colour = COLOURS[index % len(COLOURS)]
        line: dict[str, Any] = {"color": colour, "linestyle": DASHES[index % len(DASHES)]}
        points: dict[str, Any] = {"color": colour, "mfc": colour, "marker": "osD^vP"[index % 6]}
        maps.curve(overlay, facet, facet["growth_rate_theory"], None, linewidth=0.9, **line)
        maps.measured_boundary(overlay, facet, None, mew=0, **points)
        overlay.plot([], [], label=style.title(name, 30), markersize=3, **line | points)
    overlay.set_title(r"All boundaries, $\lambda = 0$", loc="left")
    if not any(np.size(drawn.get_xdata()) for drawn in overlay.lines):
        note(overlay, "no boundary in this range")
    return figure


def _strips(facets: Mapping[str, Facet], style: Style) -> Sheet:
    """Each model's outcomes along the axis, and below them the shares of extinct paths."""
    first = next(iter(facets.values()))
    heights = [1.0 if facet.is_cloud else 0.35 for facet in facets.values()] + [1.4]
    figure = style.figure(COLUMN, sum(heights) + 0.35 * len(heights) + 1.0)
    *own, overlay = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for index, (ax, (name, facet)) in enumerate(zip(own, facets.items(), strict=True)):
        curves.outcome_curve(ax, facet)
        curves.share_curve(overlay, facet, style.title(name, 28), index)
        ax.label_outer()
    overlay.set_title(keys.panel_title("p_extinct", first), loc="left")
    return figure
