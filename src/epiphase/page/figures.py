"""Figures as the page holds them: the image itself, its caption, and where its cells lie."""

import base64
import io
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from epiphase.page.entries import Entry, Study, read_bytes, read_json
from epiphase.report import names

_MOST_PIXELS = 2100  # across: 300 to the inch on a page's width


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    inches: float
    """Its width."""
    pixels: tuple[int, int]
    source: str
    """A data URL."""
    files: list[Path]
    panels: list[dict[str, Any]]
    """Each has its `box` and its strips' edges as shares of the image, and names its `sheet`."""


@dataclass
class Gallery:
    """Reads figures, and collects the sheets of values that their panels point into."""

    formats: list[str]
    sheets: list[dict[str, Any]] = field(default_factory=list)
    _sheets_of: dict[Entry, list[int]] = field(default_factory=dict)

    def of_entry(self, entry: Entry) -> list[Figure]:
        """Without the single panels that repeat the phase diagram."""
        notes = read_json(entry.folder / "figures.json")
        shown = [name for name in entry.figures if not name.startswith("phase_")]
        return [self._figure(entry.folder / name, notes[name], entry.study) for name in shown]

    def comparison(self, study: Study) -> Figure | None:
        if not study.has_comparison:
            return None
        (note,) = read_json(study.folder / "comparison.json").values()
        return self._figure(study.folder / "comparison", note, study)

    def _figure(self, stem: Path, note: dict[str, Any], study: Study) -> Figure:
        data, pixels = _fitted(read_bytes(stem.with_name(note["image"])))
        entries = {entry.model: entry for entry in study.entries}
        panels = (self._panel(panel, entries[panel["model"]]) for panel in note["panels"])
        return Figure(
            title=note["title"],
            caption=note["caption"],
            inches=note["inches"][0],
            pixels=pixels,
            source=f"data:image/png;base64,{base64.b64encode(data).decode()}",
            files=[stem.with_name(f"{stem.name}.{suffix}") for suffix in self.formats],
            panels=[panel for panel in panels if panel],
        )

    def _panel(self, panel: dict[str, Any], entry: Entry) -> dict[str, Any] | None:
        for index in self._read_sheets(entry):
            sheet = self.sheets[index]
            if all(sheet[key] == panel[key] for key in ("x", "y", "at")):
                edges = {
                    f"{axis}_edges": _thinned(panel[f"{axis}_edges"], sheet["strides"][panel[axis]])
                    for axis in "xy"
                    if panel[axis]
                }
                return {"sheet": index, "box": panel["box"], **edges}
        return None

    def _read_sheets(self, entry: Entry) -> list[int]:
        """See `report/pointing.py`. Each gets the words that go with its numbers."""
        if entry not in self._sheets_of:
            found, labels = read_json(entry.folder / "pointing.json"), entry.labels
            for sheet in found:
                axes = (*sheet["values"], *sheet["fixed"])
                sheet["axis_titles"] = {name: names.symbol(name, labels) for name in axes}
                sheet["claims"] = [[names.title(n, labels), x] for n, x in sheet["claims"].items()]
                sheet["horizon"] = entry.facts["study"]["horizon"]
                sheet["is_table"] = not entry.facts["study"].get("grid")
            self._sheets_of[entry] = list(range(len(self.sheets), len(self.sheets) + len(found)))
            self.sheets += found
        return self._sheets_of[entry]


def _thinned(edges: list[float], stride: int) -> list[float]:
    return [round(edge, 5) for edge in (*edges[:-1:stride], edges[-1])]


def _fitted(png: bytes) -> tuple[bytes, tuple[int, int]]:
    """The image and its size, scaled down if it has more pixels than a page can use."""
    width, height = struct.unpack(">II", png[16:24])
    if width <= _MOST_PIXELS:
        return png, (width, height)
    from PIL import Image

    Image.MAX_IMAGE_PIXELS = None  # it is our own figure
    size, smaller = (_MOST_PIXELS, max(1, round(height * _MOST_PIXELS / width))), io.BytesIO()
    Image.open(io.BytesIO(png)).resize(size, Image.Resampling.LANCZOS).save(smaller, "png")
    return smaller.getvalue(), size
