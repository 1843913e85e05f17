"""Where each cell lies in a saved figure, so that a page can point at it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from epiphase.report.facets import Facet
from epiphase.report.style import Sheet

_MOST_STRIPS = 2000  # along one axis: more than an image has pixels


def panels_of(figure: Sheet) -> list[dict[str, Any]]:
    """Places are shares of the image, from its top left. The figure must have been laid out."""
    return [
        _panel(ax, facet, column)
        for ax, facet, column in figure.grids
        if not facet.is_cloud and max(map(len, facet.axes)) <= _MOST_STRIPS and len(ax.get_xticks())
    ]


def _panel(ax: Axes, facet: Facet, column: str) -> dict[str, Any]:
    box = ax.get_position()
    panel: dict[str, Any] = {
        "shows": column,
        "model": facet.dataset.attrs["model_name"],
        "at": facet.at,
        "box": np.round([box.x0, 1 - box.y1, box.x1, 1 - box.y0], 5).tolist(),
        **dict.fromkeys(["y", "y_edges", "y_order"]),
    }
    for index, name in enumerate(facet.shown):
        limits, order = (ax.get_xlim(), ax.get_ylim()), facet.orders[index]
        points = np.tile([limits[0][0], limits[1][0]], (len(order) + 1, 1))
        points[:, index] = np.clip(facet.borders[index], *limits[index])
        shares = (ax.transData - ax.figure.transFigure).transform(points)[:, index]
        letter = "xy"[index]
        panel[letter] = name
        panel[f"{letter}_edges"] = np.round(1 - shares if index else shares, 5).tolist()
        panel[f"{letter}_order"] = order.tolist() if (np.diff(order) < 0).any() else None
    return panel
