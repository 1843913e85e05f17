"""A dataset's grid, cut into the lines or planes that panels show."""

import json
import math
import textwrap
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from epiphase.report import names
from epiphase.report.style import Style, plain

MOST_FACETS = 24
_MOST_LABELLED_ROWS = 40


@dataclass(frozen=True, eq=False)
class Facet:
    """The cells over one or two axes, with every other axis held fixed."""

    dataset: xr.Dataset
    shown: list[str]
    """The axis across, and perhaps the one up."""
    at: dict[str, int]
    """The index along each other axis."""
    style: Style
    crossings: pd.DataFrame | None = None
    """The whole dataset's measured boundary."""
    _read: dict[str, np.ndarray] = field(default_factory=dict)

    def __getitem__(self, column: str) -> np.ndarray:
        """Indexed [y, x], along ascending axes. NaN for a column that the dataset lacks."""
        if column not in self._read:
            if column in self.dataset:
                part = self.dataset[column].variable.isel(self.at).transpose(*self.shown[::-1])
                self._read[column] = part.values[np.ix_(*self.orders[::-1])]
            else:
                self._read[column] = np.full([len(x) for x in self.axes[::-1]], np.nan)
        return self._read[column]

    @cached_property
    def orders(self) -> list[np.ndarray]:
        return [np.argsort(self.dataset[name].values, kind="stable") for name in self.shown]

    @cached_property
    def axes(self) -> list[np.ndarray]:
        pairs = zip(self.shown, self.orders, strict=True)
        return [self.dataset[name].values[order].astype(float) for name, order in pairs]

    @cached_property
    def borders(self) -> list[np.ndarray]:
        """Of the cells along each axis."""
        pairs = zip(self.axes, self.shown, strict=True)
        return [cell_borders(x, self.is_log(name)) for x, name in pairs]

    @cached_property
    def study(self) -> dict[str, Any]:
        return json.loads(self.dataset.attrs["study"])

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The value of each other axis, and of any that was selected away from the dataset."""
        held = {name: self.dataset[name].values[index] for name, index in self.at.items()}
        gone = [name for name in self.study.get("grid", ()) if name not in self.dataset.dims]
        return held | {name: self.dataset[name].item() for name in gone if name in self.dataset}

    @property
    def is_map(self) -> bool:
        return len(self.shown) == 2

    @property
    def is_table(self) -> bool:
        return self.shown == ["cell"]

    @cached_property
    def is_cloud(self) -> bool:
        """Whether the cells are many rows with no order of their own, and so drawn against R0."""
        if not self.is_table or len(self.axes[0]) <= _MOST_LABELLED_ROWS:
            return False
        return bool(np.isfinite(self["r0"]).all() and np.ptp(self["r0"]) > 0)

    @property
    def across(self) -> np.ndarray:
        """Where each cell stands along the horizontal axis."""
        return self["r0"] if self.is_cloud else self.axes[0]

    def is_log(self, axis: str) -> bool:
        return self.dataset[axis].attrs.get("scale") == "log"

    def holding(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of a table of points that lie in this facet."""
        chosen = np.ones(len(table), bool)
        for name in table.columns.intersection(list(self.fixed)):
            chosen &= np.isclose(table[name].astype(float), self.fixed[name], 1e-12, 0)
        return table[chosen]

    @cached_property
    def boundary(self) -> pd.DataFrame:
        if self.crossings is None or self.is_table:
            return pd.DataFrame()
        return self.holding(self.crossings[self.crossings["along"].isin(self.shown)])

    @property
    def heading(self) -> str:
        return ", ".join(f"{self.style.label(n)} = {x:.4g}" for n, x in self.fixed.items())

    def frame(self, ax: Axes) -> None:
        """Label and scale a panel's axes. A map ends at its outer cells' centres."""
        if self.is_table:
            return self._frame_rows(ax)
        for letter, name, x in zip("xy", self.shown, self.axes, strict=False):
            settings: dict[str, Any] = {"label": self.style.label(name)}
            settings["scale"] = "log" if self.is_log(name) else "linear"
            settings["lim"] = x[[0, -1]] if self.is_map else self._with_margins()
            ax.set(**{letter + key: value for key, value in settings.items()})
            axis = getattr(ax, f"{letter}axis")
            if not self.is_log(name):  # few and round: ticks take most of the time to draw
                axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
            elif x[0] >= 1e-3 and x[-1] <= min(1e4, 200 * x[0]):
                _plain_log_ticks(axis, x[-1] / x[0])
        if self.is_map:
            ax.spines[["top", "right"]].set_visible(True)
        elif len(self.axes[0]) == 1:
            ax.set_xticks(self.axes[0])

    def _with_margins(self) -> np.ndarray:
        """The ends of a single axis: its outer cells' borders, but at most about 3% further out."""
        ends, outer = self.axes[0][[0, -1]], self.borders[0][[0, -1]]
        share = min(1.0, 0.06 * (len(self.axes[0]) - 1)) or 1.0
        return ends + share * (outer - ends)

    def _frame_rows(self, ax: Axes) -> None:
        rows, labels = self.axes[0], names.row_labels(self.dataset)
        if self.is_cloud:
            is_wide = 0 < 50 * self.across.min() < self.across.max()
            ax.set(xlabel=self.style.label("R0"), xscale="log" if is_wide else "linear")
            return
        ax.set_xlim(*self.borders[0][[0, -1]])
        if labels and len(rows) <= _MOST_LABELLED_ROWS:
            texts = [plain(_shortened(labels[index])) for index in self.orders[0]]
            slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
            is_crowded = len(texts) * max(map(len, texts)) > 42
            ax.set_xticks(rows, texts, **(slant if is_crowded else {}))
        else:
            ax.set_xlabel("row of the table")
            ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def facets_of(
    dataset: xr.Dataset, style: Style, boundary: pd.DataFrame | None = None
) -> list[Facet]:
    """The first two axes that vary are shown. Of very many facets, some evenly spaced ones."""
    axes = [str(name) for name in dataset["outcome"].dims]
    shown = [name for name in axes if dataset.sizes[name] > 1][:2] or axes[:1]
    sizes = {name: dataset.sizes[name] for name in axes if name not in shown}
    picks = np.linspace(0, math.prod(sizes.values()) - 1, MOST_FACETS).round().astype(int)
    places = np.transpose(np.unravel_index(np.unique(picks), [1, *sizes.values()]))[:, 1:]
    return [
        Facet(dataset, shown, dict(zip(sizes, at, strict=True)), style, boundary)
        for at in places.tolist()
    ]


def cell_borders(values: np.ndarray, log: bool) -> np.ndarray:
    """Half way between the values of an axis, and as far again past its ends."""
    x = np.log(values) if log else values
    if len(x) == 1:
        ends = x + np.array([-0.5, 0.5])
    else:
        ends = np.r_[1.5 * x[0] - x[1] / 2, (x[1:] + x[:-1]) / 2, 1.5 * x[-1] - x[-2] / 2]
    return np.exp(ends) if log else ends


def _plain_log_ticks(axis: Any, ratio: float) -> None:
    """Over a decade or two, 0.5, 1, 2 reads better than powers of ten."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if ratio >= 8 else MaxNLocator(5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _shortened(text: str) -> str:
    return textwrap.wrap(text, 28, max_lines=1, placeholder="…")[0] if len(text) > 28 else text
