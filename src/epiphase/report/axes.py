"""A figure's panels, and its key."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from epiphase.report.style import Sheet, Style


def panels(
    style: Style, count: int, size: tuple[float, float], extra: tuple[float, float], most: int = 3
) -> tuple[Sheet, list[Axes]]:
    """`count` panels of this size, in rows of at most `most`, with `extra` room for keys."""
    columns = min(count, 2 if count == 4 and most == 3 else most)
    rows = math.ceil(count / columns)
    figure = style.figure(size[0] * columns + extra[0], size[1] * rows + extra[1])
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def keys_of(axes: Iterable[Axes]) -> dict[str, Any]:
    """Label -> artist, for all that is labelled on these panels."""
    labelled = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in axes)
    return {label: handle for handle, label in itertools.chain(*labelled)}


def legend(figure: Figure, axes: Iterable[Axes], columns: int, more: Sequence[Any] = ()) -> None:
    """One key for the figure, below it and so clear of the data."""
    entries = keys_of(axes) | {handle.get_label(): handle for handle in more}
    if entries:
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=fitting_columns(list(entries), columns, figure.get_figwidth()),
            columnspacing=1.2,
            handletextpad=0.5,
        )


def fitting_columns(labels: list[str], most: int, inches: float) -> int:
    """The most columns in which a key is no wider than this, by a count of letters."""
    em = FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points() / 72
    widths = [em * (3.7 + 0.43 * letters(label)) for label in labels]
    for columns in range(min(most, len(labels)), 1, -1):
        if sum(map(max, np.array_split(widths, columns))) <= 0.95 * inches:
            return columns
    return 1


def letters(text: str) -> int:
    """In the longest line, where a command such as \\lambda is one."""
    return max(len(re.sub(r"\\[a-z]+", "L", line).replace("$", "")) for line in text.split("\n"))


def note(ax: Axes, text: str, keep_x: bool = False) -> None:
    """In place of data."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, fontsize="small")
    ax.set_yticks([])
    if not keep_x:
        ax.set_xticks([])
