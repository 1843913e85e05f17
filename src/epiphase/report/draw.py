"""Drawing a dataset's figures by name, and those of a folder of results into files."""

import itertools
import json
from collections import ChainMap
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from epiphase.files.atomic import write_text
from epiphase.files.forks import side_by_side
from epiphase.files.results import open_own_dataset, read_written_table
from epiphase.report import captions, claims, control, costs, geometry, scenario, sensitivity
from epiphase.report.comparison import comparison_figure
from epiphase.report.phase import PANELS, phase_figure
from epiphase.report.style import Sheet, Style

_FIGURES: dict[str, tuple[str, Callable[[xr.Dataset, Style], Figure]]] = {
    "phase": ("Fate of the infection", scenario.fate_figure),
    "claims": ("Claims", claims.claims_figure),
    "trajectories": ("Trajectories", scenario.trajectories_figure),
    "densities": ("Distribution at the horizon", scenario.densities_figure),
    "control": ("Optimal schedule", control.schedule_figure),
    "policy": ("Optimal feedback", control.policy_figure),
    "costs": ("Optimal costs", costs.costs_figure),
    "sensitivity": ("Sensitivity", sensitivity.sensitivity_figure),
}
"""Name -> the title, and the function that draws it. Over a grid, `phase` is the phase diagram."""
_ALONE = [f"phase_{panel}" for panel in PANELS]


def is_phase_diagram(name: str, dataset: xr.Dataset) -> bool:
    return name in ("phase", *_ALONE) and bool(dataset["outcome"].dims)


def figure_of(name: str, dataset: xr.Dataset, boundary: pd.DataFrame, style: Style) -> Sheet:
    """With its caption. Call this inside `style.applied()`."""
    if name in _ALONE:
        style = replace(style, panels=[name.removeprefix("phase_")], width=None, height=None)
    if is_phase_diagram(name, dataset):
        return phase_figure(dataset, boundary, style)
    figure = cast(Sheet, _FIGURES[name][1](dataset, style))
    figure.caption = figure.caption or captions.of_one_cell(name, dataset, style)
    return figure


def draw(names: list[str], folder: Path, options: dict[str, Any], cores: int = 1) -> None:
    """Save these figures, and in `figures.json` what a page needs to show them."""
    style = Style(**options)
    shares = [names[first::cores] for first in range(min(cores, len(names)))]
    longest = names[0] if cores > 1 else None  # other cores are free by the time it is laid out
    drawn = ChainMap(*side_by_side(lambda some: _draw_some(some, folder, style, longest), shares))
    described = {name: drawn[name] for name in names}
    write_text(folder / "figures.json", json.dumps(described, ensure_ascii=False))
    for name, suffix in itertools.product([*_FIGURES, *_ALONE], ("png", "pdf", "svg")):
        if name not in names or suffix not in style.formats:  # it would show an earlier study
            (folder / f"{name}.{suffix}").unlink(missing_ok=True)


def _draw_some(names: list[str], folder: Path, style: Style, shared: str | None) -> dict[str, Any]:
    """The formats of the figure that is `shared` are written at once."""
    described = {}
    with open_own_dataset(folder / "dataset.nc") as dataset, style.applied():
        boundary = _boundary(folder)
        for name in names:
            title = "Phase diagram" if is_phase_diagram(name, dataset) else _FIGURES[name][0]
            figure = figure_of(name, dataset, boundary, style)
            described[name] = {
                "title": title,
                **_save(figure, folder / name, style, name == shared),
            }
    return described


def draw_comparison(models: list[str], folder: Path, options: dict[str, Any]) -> None:
    style = Style(**options)
    with ExitStack() as stack, style.applied():
        datasets = {
            name: stack.enter_context(open_own_dataset(folder / name / "dataset.nc"))
            for name in models
        }
        results = {name: (dataset, _boundary(folder / name)) for name, dataset in datasets.items()}
        saved = _save(comparison_figure(results, style), folder / "comparison", style)
    described = {"comparison": {"title": "The models compared", **saved}}
    write_text(folder / "comparison.json", json.dumps(described, ensure_ascii=False))


def _boundary(folder: Path) -> pd.DataFrame:
    return read_written_table(folder / "boundary.csv", text_columns=["along"])


def _save(figure: Sheet, stem: Path, style: Style, at_once: bool = False) -> dict[str, Any]:
    """Write the files, and describe them. A page needs a PNG, so there is at least a hidden one."""
    style.save(figure, stem, at_once)
    hidden = stem.with_name(f".{stem.name}.png")
    hidden.unlink(missing_ok=True)
    if "png" not in style.formats:
        style.write(figure, hidden)
    return {
        "caption": figure.caption,
        "image": f"{stem.name}.png" if "png" in style.formats else hidden.name,
        "inches": figure.get_size_inches().round(3).tolist(),
        "panels": geometry.panels_of(figure),
    }
