"""The phase diagram: the outcomes as regions, and beside them the numbers behind them."""

import math
import string
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from epiphase.report import captions, curves, keys, maps
from epiphase.report.axes import keys_of, legend
from epiphase.report.facets import Facet, facets_of
from epiphase.report.style import COLUMN, PAGE, Sheet, Style

_CURVES = {
    "outcome": curves.outcome_curve,
    "growth_rate": curves.rate_curve,
    "mean_infected": curves.level_curve,
    "p_extinct": curves.share_curve,
    "outcome_confirmed": curves.evidence_curve,
}
_REGIONS = {"outcome": maps.outcome_map, "outcome_confirmed": maps.evidence_map}
PANELS = tuple(_CURVES)
_IN_A_ROW = 4  # facets


def phase_figure(dataset: xr.Dataset, boundary: pd.DataFrame, style: Style) -> Sheet:
    facets = facets_of(dataset, style, boundary)
    columns = list(dict.fromkeys(style.panels or _usual_panels(facets)))
    arrange = _stacked if not facets[0].is_map else _in_blocks if facets[1:] else _side_by_side
    figure, blocks = arrange(style, columns, facets)
    for letter, column, axes in zip(string.ascii_lowercase, columns, blocks, strict=False):
        draw_panel(axes, facets, column, f"({letter}) " * (len(columns) > 1))
        figure.grids += [(ax, facet, column) for ax, facet in zip(axes, facets, strict=True)]
    panels = [ax for axes in blocks for ax in axes]
    if not facets[0].is_map:
        for ax in panels:
            ax.label_outer()
    is_wide = figure.get_figwidth() > 1.5 * COLUMN
    heading = [style.title(dataset.attrs["model_name"], 80 if is_wide else 50)]
    heading += [facets[0].heading] * (len(facets) == 1)
    figure.suptitle(", ".join(filter(None, heading)) + keys.r0_warning(dataset))
    legend(figure, panels, 6)
    figure.caption = captions.phase(facets, columns, keys_of(panels))
    return figure


def draw_panel(axes: Sequence[Axes], facets: Sequence[Facet], column: str, mark: str = "") -> None:
    """One column of the results, on an Axes for each facet."""
    first = facets[0]
    if first.is_map and column not in _REGIONS:
        maps.value_maps(axes, facets, column)
    title = mark + keys.panel_title(column, first)
    for ax, facet in zip(axes, facets, strict=True):
        if not facet.is_map:
            _CURVES[column](ax, facet)
        elif column in _REGIONS:
            _REGIONS[column](ax, facet)
        if len(facets) == 1:
            ax.set_title(title, loc="left")
        else:  # it may run on over the next facets
            lines = [title] * (facet is first) + [facet.heading]
            ax.set_title("\n".join(lines), loc="left")


def _usual_panels(facets: list[Facet]) -> list[str]:
    """Those that have something to show. Many facets leave room for the outcomes alone."""
    if len(facets) > _IN_A_ROW:
        return ["outcome"]
    values = {
        "growth_rate": [facet["growth_rate"] for facet in facets],
        "mean_infected": [keys.endemic_level(facet)[0] for facet in facets],
        "p_extinct": [facet["p_extinct"] for facet in facets],
    }
    return ["outcome", *(name for name, parts in values.items() if np.isfinite(parts).any())]


_Arranged = tuple[Sheet, list[list[Axes]]]
"""The figure, and for each column of the results an Axes for each facet."""


def _stacked(style: Style, columns: list[str], facets: list[Facet]) -> _Arranged:
    """Curves one above the other, along the same axis."""
    facet = facets[0]
    heights = [0.4 if name in _REGIONS and not facet.is_cloud else 1.1 for name in columns]
    heights = [1.9] if heights == [1.1] else heights
    is_long = facet.is_table and not facet.is_cloud and len(facet.across) > 14
    room = 0.27 * len(columns) + 1.05 + 0.6 * facet.is_table
    figure = style.figure(PAGE if is_long else COLUMN, sum(heights) + room)
    grid = figure.subplots(len(columns), sharex=True, squeeze=False, height_ratios=heights)
    return figure, [list(row) for row in grid]


def _side_by_side(style: Style, columns: list[str], _facets: list[Facet]) -> _Arranged:
    """One map at a column's width, or several across the page."""
    count = len(columns)
    across = min(count, 2 if count == 4 else 3)
    rows = math.ceil(count / across)
    height = {1: 3.0, 2: 2.75, 3: 2.05}[across] * rows + 0.65
    figure = style.figure(COLUMN if count == 1 else PAGE, height)
    return figure, [[figure.add_subplot(rows, across, index + 1)] for index in range(count)]


def _in_blocks(style: Style, columns: list[str], facets: list[Facet]) -> _Arranged:
    """Each column of the results has its own rows of facets."""
    across = min(len(facets), 3 if len(facets) in (5, 6, 9) else _IN_A_ROW)
    rows, side = math.ceil(len(facets) / across), min(2.1, 7.4 / across)
    figure = style.figure(min(2.3 * across + 0.6, PAGE), side * rows * len(columns) + 0.8)
    grid = figure.add_gridspec(rows * len(columns), across)
    return figure, [
        [figure.add_subplot(grid[block * rows * across + index]) for index in range(len(facets))]
        for block in range(len(columns))
    ]
