"""The look that all figures share, their labels, and how they are saved."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from epiphase.files.atomic import replacing
from epiphase.files.forks import side_by_side
from epiphase.report import names

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
DASHES = ("-", "--", ":", "-.")

COLUMN, PAGE = 3.4, 7.0  # a journal's widths, in inches

_KNOWN = {"R0": "$R_0$", "noise": "noise multiplier", "time": "time $t$"}
_NO_DATES: dict[str, dict[str, Any]] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
# A user's matplotlibrc changes no figure. These few settings belong to the session, and stay.
_DEFAULTS = {
    key: value
    for key, value in dict.items(mpl.rcParamsDefault)
    if not key.startswith(("backend", "interactive", "_"))
}
_SETTINGS = {
    # STIX matches a journal's text, and is embedded in a PDF three times as fast as DejaVu.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,  # or matplotlib searches for its place at every draw
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 1.2,
    "lines.markersize": 4.8,
    "patch.linewidth": 0.8,
    "legend.frameon": False,
    "figure.constrained_layout.wspace": 0.04,
    "hatch.linewidth": 0.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "epiphase",
    "xtick.major.size": 3,
    "ytick.major.size": 3,
    "xtick.major.width": 0.7,
    "ytick.major.width": 0.7,
}


class Sheet(Figure):
    """A figure that keeps its style wherever it is shown or saved, and knows its caption."""

    def __init__(self, style: "Style", **options: Any) -> None:
        super().__init__(**options)
        self.style = style
        self.caption = ""
        self.grids: list[tuple[Any, Any, str]] = []
        """For each panel of cells: its Axes, its Facet, and the column that it shows."""

    def draw(self, renderer: Any) -> None:
        with self.style.applied():  # ticks and formulas are made only now
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with self.style.applied():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """For a notebook, which otherwise shows only the figures of pyplot."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


@dataclass(frozen=True)
class Style:
    """A study's `figures` section."""

    width: float | None = None
    height: float | None = None
    dpi: int = 200
    font_size: float = 9.0
    formats: Sequence[str] = ("png", "pdf")
    labels: Mapping[str, str] = field(default_factory=dict)
    panels: Sequence[str] | None = None
    alone: Sequence[str] = ()

    def applied(self) -> AbstractContextManager[None]:
        """Draw inside this context."""
        sizes = ("font.size", "axes.labelsize", "axes.titlesize", "figure.titlesize")
        small = ("xtick.labelsize", "ytick.labelsize", "legend.fontsize")
        own = dict.fromkeys(sizes, self.font_size) | dict.fromkeys(small, self.font_size - 1)
        settings: Any = {**_DEFAULTS, **_SETTINGS, **own, "savefig.dpi": self.dpi}
        return mpl.rc_context(settings)

    def figure(self, width: float, height: float) -> Sheet:
        """An empty figure of this size in inches, unless the study sets another."""
        scale = (self.width or width) / width
        size = (width * scale, self.height or height * scale)
        return Sheet(self, figsize=size, dpi=self.dpi, layout="constrained")

    def label(self, name: str) -> str:
        """The study's label for a name, or else the name as a mathematical symbol."""
        if name in self.labels:
            return plain(self.labels[name])
        if name in _KNOWN:
            return _KNOWN[name]
        parts = names.symbol_parts(name)
        if not parts:
            return plain(name)
        stem, index = "\\" * (parts[0] in names.GREEK) + parts[0], parts[1].replace("_", r"\_")
        return f"${stem}_{{\\mathrm{{{index}}}}}$" if index else f"${stem}$"

    def title(self, name: str, width: int = 60) -> str:
        """The study's label for a model or claim, or else its name in words."""
        return textwrap.fill(plain(names.title(name, self.labels)), width)

    def save(self, figure: Figure, stem: Path, at_once: bool = False) -> None:
        """Write `stem` with each format's suffix: in turn, or `at_once` in forked processes."""
        typeset_powers(figure)
        FigureCanvasAgg(figure)  # the layout and the PNG then measure each text once between them
        # Laid out once, and the same in every format. With any engine left, even "none",
        # matplotlib would draw the figure twice for each file.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        # The PNG stays in this process, whose open fonts its renderer has used for the layout.
        suffixes = sorted(set(self.formats), key=lambda suffix: (suffix != "png", suffix))
        files = [stem.with_name(f"{stem.name}.{suffix}") for suffix in suffixes]
        if at_once:
            side_by_side(partial(self.write, figure), files)
        else:
            for file in files:
                self.write(figure, file)

    def write(self, figure: Figure, file: Path) -> None:
        with replacing(file) as scratch:
            figure.savefig(scratch, dpi=self.dpi, metadata=_NO_DATES.get(scratch.suffix))


def typeset_powers(figure: Figure) -> None:
    """Typeset ticks only where a power of ten shows: parsing every tick is slow."""
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        formatter = axis.get_major_formatter()
        if isinstance(formatter, ScalarFormatter):
            formatter.set_useMathText(not 0.01 <= max(map(abs, axis.get_view_interval())) < 5e4)
    for ax in figure.axes:
        if ax.get_title("left"):  # which stands where the power would
            ax.yaxis.get_offset_text().set_horizontalalignment("right")


def plain(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return "".join(c for c in text if c.isprintable()).replace("$", r"\$")
