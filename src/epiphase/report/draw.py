"""Drawing figures from a folder of results."""

import itertools
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from epiphase.files.results import open_dataset
from epiphase.report import claims, control, phase, scenario, sensitivity
from epiphase.report.style import Style

_FIGURES = {
    "phase": scenario.fate_figure,
    "claims": claims.claims_figure,
    "trajectories": scenario.trajectories_figure,
    "densities": scenario.densities_figure,
    "control": control.schedule_figure,
    "policy": control.policy_figure,
    "costs": control.costs_figure,
    "sensitivity": sensitivity.sensitivity_figure,
}


def _boundary(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "boundary.csv", keep_default_na=False, na_values=[""])


def draw(names: list[str], folder: Path, options: dict[str, Any]) -> None:
    style = Style(**options)
    with open_dataset(folder / "dataset.nc") as dataset, style.applied():
        for name in names:
            if name == "phase" and dataset["outcome"].dims:
                figure = phase.phase_figure(dataset, _boundary(folder), style)
            else:
                figure = _FIGURES[name](dataset, style)
            style.save(figure, folder / name)
    for name, suffix in itertools.product(_FIGURES, ("png", "pdf", "svg")):
        if name not in names or suffix not in style.formats:  # it would show an earlier study
            (folder / f"{name}.{suffix}").unlink(missing_ok=True)


def draw_comparison(models: list[str], folder: Path, options: dict[str, Any]) -> None:
    style = Style(**options)
    with ExitStack() as stack, style.applied():
        datasets = {
            name: stack.enter_context(open_dataset(folder / name / "dataset.nc")) for name in models
        }
        results = {name: (dataset, _boundary(folder / name)) for name, dataset in datasets.items()}
        style.save(phase.comparison_figure(results, style), folder / "comparison")
