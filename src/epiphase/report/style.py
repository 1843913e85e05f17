"""The look that all figures share, their labels, and how they are saved."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from epiphase.files.atomic import replacing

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

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_KNOWN = {"R0": "$R_0$", "noise": "noise multiplier", "time": "time $t$"}
_NO_DATES: dict[str, dict[str, Any]] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


@dataclass(frozen=True)
class Style:
    """A study's `figures` section."""

    width: float | None = None
    height: float | None = None
    dpi: int = 200
    font_size: float = 8.0
    formats: Sequence[str] = ("png", "pdf")
    labels: Mapping[str, str] = field(default_factory=dict)

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Draw and save inside this context."""
        sizes = ("font.size", "axes.labelsize", "axes.titlesize", "figure.titlesize")
        small = ("xtick.labelsize", "ytick.labelsize", "legend.fontsize")
        settings: Any = {
            **dict.fromkeys(sizes, self.font_size),
            **dict.fromkeys(small, self.font_size - 1),
            "font.sans-serif": ["DejaVu Sans"],
            "axes.linewidth": 0.7,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "lines.linewidth": 1.2,
            "lines.markersize": 4.8,
            "patch.linewidth": 0.8,
            "axes.formatter.useoffset": False,
            "axes.formatter.limits": (-3, 5),
            "legend.frameon": False,
            "hatch.linewidth": 0.5,
            "pdf.fonttype": 42,  # journals refuse Type 3 fonts
            "svg.hashsalt": "epiphase",
            **{
                f"{axis}tick.major.{k}": v
                for axis in "xy"
                for k, v in [("size", 3), ("width", 0.7)]
            },
        }
        with mpl.rc_context(settings):
            yield

    def figure(self, width: float, height: float) -> Figure:
        """An empty figure of this size in inches, unless the study sets another."""
        scale = (self.width or width) / width
        return Figure(figsize=(width * scale, self.height or height * scale), layout="constrained")

    def label(self, name: str) -> str:
        """The study's label for a name, or else the name as a mathematical symbol."""
        if name in self.labels:
            return plain(self.labels[name])
        if name in _KNOWN:
            return _KNOWN[name]
        match = re.fullmatch(r"([^\W\d_]+)(\d*)(?:_([A-Za-z0-9]+(?:_[A-Za-z0-9]+)*))?", name)
        if not match:
            return plain(name)
        stem, index = match[1], ",".join(filter(None, match.groups()[1:])).replace("_", r"\_")
        if stem in _GREEK_NAMES.split():
            stem = f"\\{stem}"
        elif len(stem) > 1 or not (stem.isascii() or "GREEK" in unicodedata.name(stem)):
            return plain(name)
        return f"${stem}_{{\\mathrm{{{index}}}}}$" if index else f"${stem}$"

    def title(self, name: str, width: int = 60) -> str:
        """The study's label for a model or claim, or else its name."""
        return textwrap.fill(plain(self.labels.get(name, name)), width)

    def save(self, figure: Figure, stem: Path) -> None:
        """Write `stem` with each format's suffix."""
        for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
            formatter = axis.get_major_formatter()
            # Typeset only where a power of ten shows: parsing every tick is slow.
            if isinstance(formatter, ScalarFormatter):
                formatter.set_useMathText(not 0.01 <= max(map(abs, axis.get_view_interval())) < 5e4)
        for suffix in self.formats:
            with replacing(stem.with_name(f"{stem.name}.{suffix}")) as scratch:
                figure.savefig(scratch, dpi=self.dpi, metadata=_NO_DATES.get(scratch.suffix))
            figure.set_layout_engine("none")  # laid out once, and the same in every format


def plain(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return "".join(c for c in text if c.isprintable()).replace("$", r"\$")
