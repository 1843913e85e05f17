"""`pointing.json`: the values that the report shows for a cell that is pointed at.

There is one *sheet* for each two-dimensional slice of the grid that some panel draws. A map can
have more cells than the screen has pixels. Its sheet then holds the middle cell of each block.
"""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epiphase.files.atomic import write_text
from epiphase.files.results import open_own_dataset
from epiphase.report.names import row_labels

_MOST_CELLS = 40_000  # in all the sheets of an experiment
_MOST_STRIPS = 1000  # along one axis
_COLUMNS = [
    *("outcome", "outcome_reason", "r0", "growth_rate", "growth_rate_se", "growth_rate_theory"),
    *("p_extinct", "p_extinct_low", "p_extinct_high", "mean_infected", "cost", "least_effort"),
]
_BOUNDS = ("growth_rate_lower", "growth_rate_upper")


def write_pointing(folder: Path) -> None:
    figures = json.loads((folder / "figures.json").read_bytes())
    panels = [panel for figure in figures.values() for panel in figure["panels"]]
    slices = {(p["x"], p["y"], tuple(sorted(p["at"].items()))): p for p in panels}
    sheets = []
    if slices:
        with open_own_dataset(folder / "dataset.nc") as dataset:
            most = _MOST_CELLS // len(slices)
            sheets = [_sheet(dataset, panel, most) for panel in slices.values()]
    write_text(folder / "pointing.json", json.dumps(sheets, separators=(",", ":")))


def _sheet(dataset: xr.Dataset, panel: dict[str, Any], most: int) -> dict[str, Any]:
    """Its cells run along x first, in ascending order of both axes."""
    axes = [name for name in (panel["y"], panel["x"]) if name]
    part = dataset.isel(panel["at"])
    strides = _strides([part.sizes[name] for name in axes], most)
    kept = {name: _middles(part[name].values, n) for name, n in zip(axes, strides, strict=True)}

    def cells(name: str) -> np.ndarray:
        # Reading a whole slice is far quicker than reading scattered cells of it.
        return part[name].transpose(*axes).values[np.ix_(*kept.values())].ravel()

    columns = {name: _encoded(cells(name)) for name in _COLUMNS if name in part.data_vars}
    if np.isnan(cells("growth_rate_theory")).any():
        columns |= {name: _encoded(cells(name)) for name in _BOUNDS}
    claims = json.loads(dataset.attrs["claims"])
    labels = row_labels(dataset)
    return {
        **{key: panel[key] for key in ("x", "y", "at")},
        "fixed": {name: float(part[name]) for name in panel["at"]},
        "strides": dict(zip(axes, strides, strict=True)),
        "values": {name: _encoded(part[name].values[at], 6) for name, at in kept.items()},
        "labels": labels and [labels[row] for row in kept[panel["x"]]],
        "columns": columns,
        # 0 where a claim's condition fails, 1 where it holds, and 2 where it is contradicted.
        "claims": {
            name: (cells(f"holds_{name}").astype(int) + cells(f"contradicted_{name}")).tolist()
            for name in claims
        },
    }


def _strides(sizes: list[int], most: int) -> list[int]:
    """The least that leave at most `most` cells, thinning the axis with the most strips first."""
    strides = [math.ceil(size / _MOST_STRIPS) for size in sizes]
    while True:
        strips = [math.ceil(size / stride) for size, stride in zip(sizes, strides, strict=True)]
        if math.prod(strips) <= most:
            return strides
        strides[strips.index(max(strips))] += 1


def _middles(axis: np.ndarray, stride: int) -> np.ndarray:
    """The index of the middle value in each run of `stride` ascending values."""
    starts = np.arange(0, len(axis), stride)
    ends = np.minimum(starts + stride, len(axis))
    return np.argsort(axis, kind="stable")[(starts + ends - 1) // 2]


def _encoded(column: np.ndarray, digits: int = 4) -> Any:
    """Numbers are rounded, and text is a list of its kinds with an index for each cell."""
    if column.dtype.kind in "OUT":
        kinds, index = np.unique(column.astype(str), return_inverse=True)
        return {"kinds": kinds.tolist(), "index": index.tolist()}
    if column.dtype.kind in "biu":
        return column.astype(int).tolist()
    return [
        float(f"{x:.{digits}g}") if math.isfinite(x) else None if math.isnan(x) else "∞"
        for x in column.tolist()
    ]
