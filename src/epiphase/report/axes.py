"""Laying a dataset's grid out on panels."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epiphase.report.style import Style

MOST_PANELS = 24


@dataclass(frozen=True)
class Layout:
    """The first two axes that vary are x and y. Each combination of the others is a facet."""

    dataset: xr.Dataset
    shown: list[str]
    facets: list[dict[str, int]]
    total: int

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Layout":
        names = [str(name) for name in dataset["outcome"].dims]
        shown = [name for name in names if dataset.sizes[name] > 1][:2] or names[:1]
        sizes = {name: dataset.sizes[name] for name in names if name not in shown}
        total = math.prod(sizes.values())
        picks = np.unique(np.linspace(0, total - 1, MOST_PANELS).round().astype(int))
        places = zip(*np.unravel_index(picks, list(sizes.values())), strict=True) if sizes else [()]
        return cls(dataset, shown, [dict(zip(sizes, at, strict=True)) for at in places], total)

    @property
    def is_table(self) -> bool:
        return self.shown == ["cell"]

    def panel(self, facet: dict[str, int]) -> xr.Dataset:
        """Sorted along its axes, and indexed [y, x]."""
        part = self.dataset.isel(facet)
        if any((np.diff(part[name]) < 0).any() for name in self.shown):
            part = part.sortby(self.shown)
        return part.transpose(*self.shown[::-1], ...)

    def points(self, boundary: pd.DataFrame, facet: dict[str, int]) -> pd.DataFrame:
        chosen = boundary["along"].isin(self.shown)
        for name, index in facet.items():
            chosen &= np.isclose(boundary[name].astype(float), self.dataset[name][index], 1e-12, 0)
        return boundary[chosen]

    def caption(self, facet: dict[str, int], style: Style) -> str:
        return ", ".join(
            f"{style.label(n)} = {self.dataset[n].values[i]:.4g}" for n, i in facet.items()
        )

    def scale(self, ax: Axes, style: Style) -> None:
        for name, axis, set_scale in zip(
            self.shown, (ax.xaxis, ax.yaxis), (ax.set_xscale, ax.set_yscale), strict=False
        ):
            axis.set_label_text("row of the table" if self.is_table else style.label(name))
            if self.dataset[name].attrs.get("scale") == "log":
                set_scale("log")
            elif self.is_table:
                axis.set_major_locator(MaxNLocator(integer=True))


def cell_borders(axis: xr.DataArray) -> np.ndarray:
    """Half way between the values of an axis, and as far again past its ends."""
    log = axis.attrs.get("scale") == "log"
    x = np.log(axis.values) if log else axis.values
    ends = np.concatenate(
        [[1.5 * x[0] - x[1] / 2], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - x[-2] / 2]]
    )
    return np.exp(ends) if log else ends


def panels(
    style: Style, count: int, size: tuple[float, float], extra: tuple[float, float], most: int = 3
) -> tuple[Figure, list[Axes]]:
    """`count` panels of this size, in rows of at most `most`, with `extra` room for keys."""
    columns = min(count, 2 if count == 4 and most == 3 else most)
    rows = math.ceil(count / columns)
    figure = style.figure(size[0] * columns + extra[0], size[1] * rows + extra[1])
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend(figure: Figure, axes: Iterable[Axes], columns: int, more: Sequence[Any] = ()) -> None:
    """One key for the figure, below it and so clear of the data."""
    labelled = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in axes)
    entries = {label: handle for handle, label in itertools.chain(*labelled)}
    entries |= {handle.get_label(): handle for handle in more}
    if entries:
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=columns,
            columnspacing=1.2,
            handletextpad=0.5,
        )


def note(ax: Axes, text: str) -> None:
    """In place of data."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, fontsize="small")
    ax.set(xticks=[], yticks=[])
