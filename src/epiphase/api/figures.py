"""The workflow's figures, from a dataset alone."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiphase.aggregate.phase_boundary import find_boundary
from epiphase.errors import InputError, quoted, suggest
from epiphase.files.document import Document
from epiphase.files.results import open_dataset
from epiphase.files.schema import validate
from epiphase.report import claims, single
from epiphase.report.costs import costs_panel
from epiphase.report.draw import figure_of
from epiphase.report.facets import Facet, facets_of
from epiphase.report.phase import PANELS, draw_panel
from epiphase.report.style import Style, typeset_powers
from epiphase.study.schema import LookSection

_ALWAYS = (
    *("growth_rate", "growth_rate_se", "growth_rate_theory", "growth_rate_applies"),
    *("p_extinct", "extinction_level", "paths", "failure"),
)
_NEEDS = {
    "phase": "a simulation: a study's dataset, or that of simulate_model",
    **dict.fromkeys(PANELS, "a study with a grid, a table or a sample"),
    "claims": "a study with a grid or a table, and a model with claims",
    "costs": "a study with a grid or a table, and with `control`",
    "trajectories": "a study without a grid, or the dataset of simulate_model",
    "densities": "a study without a grid, or the dataset of simulate_model",
    "control": "a study without a grid and with `control`, or the dataset of solve_control",
    "policy": "a study without a grid and with stochastic `control`, or that of solve_control",
    "sensitivity": "a study with a `sample`",
}


def plot(
    dataset: xr.Dataset | str | Path, kind: str = "phase", ax: Axes | None = None, **look: Any
) -> Figure:
    """One of the workflow's figures, from a dataset or the path of its file.

    `kind` is the name of a figure's file: phase, claims, costs, sensitivity, trajectories,
    densities, control or policy. It may also be one panel of the phase diagram (outcome,
    growth_rate, mean_infected, p_extinct, outcome_confirmed), or the name of one claim.

    With `ax`, the figure's main panel is drawn there, in your own fonts, and the Axes' figure is
    returned. The other keywords are those of a study's `figures`: panels, labels, width, height,
    dpi and font_size. Nothing in pyplot or rcParams is changed.
    """
    dataset = _as_dataset(dataset)
    kind = _checked_kind(kind, dataset)
    if ax is not None and not isinstance(ax, Axes):
        cause = f"must be one matplotlib Axes, not a {type(ax).__name__}. Pass one, or none."
        raise InputError(cause, "ax")
    style = Style(**validate(LookSection, Document(look, "options")).model_dump(exclude_none=True))
    if ax is not None:
        _draw_on(ax, dataset, kind, style)
        single.key_below(ax)
        return cast(Figure, ax.figure.figure)  # the whole, if that is a subfigure
    if kind in PANELS:
        kind, style = "phase", replace(style, panels=[kind])
    elif kind not in _NEEDS:
        only = json.dumps({kind: claims.claims_of(dataset)[kind]})
        kind, dataset = "claims", dataset.assign_attrs(claims=only)
    with style.applied():
        figure = figure_of(kind, dataset, _boundary(dataset), style)
        typeset_powers(figure)
    return figure


def _as_dataset(given: Any) -> xr.Dataset:
    if isinstance(given, str | Path):
        file = Path(given) / "dataset.nc" if Path(given).is_dir() else Path(given)
        if not file.is_file():
            raise InputError("does not exist. Give the path of a dataset.nc.", str(file))
        if file.suffix != ".nc":
            raise InputError("is no netCDF file. Give the path of a dataset.nc.", str(file))
        with open_dataset(file) as opened:
            given = opened.load()
    if not isinstance(given, xr.Dataset):
        cause = f"must be an xarray Dataset or its path, not a {type(given).__name__}."
        raise InputError(f"{cause} Pass a study's dataset.nc.", "dataset")
    if not {"model_name", "study", "claims", "z_score"} <= given.attrs.keys():
        cause = "lacks the attributes that epiphase writes. Pass a dataset.nc, or a part of it."
        raise InputError(cause, "dataset")
    if "outcome" in given and (lost := [name for name in _ALWAYS if name not in given]):
        raise InputError(f"lacks {quoted(lost[0])}. Keep all of its variables.", "dataset")
    if 0 in [given.sizes[name] for name in given.get("outcome", xr.DataArray()).dims]:
        raise InputError("has no cells. Select a range that holds some.", "dataset")
    if "control" in given and "control_time" not in given.dims:  # from solve_control
        return given.rename(time="control_time")
    return given


def _kinds(dataset: xr.Dataset) -> list[str]:
    """Those that can be drawn from this dataset."""
    has_cells = "outcome" in dataset and bool(dataset["outcome"].dims)
    named = list(claims.claims_of(dataset)) if has_cells else []
    possible = {
        "phase": has_cells or "log_infected_quantiles" in dataset,
        **dict.fromkeys(PANELS, has_cells),
        "claims": named,
        "costs": has_cells and "cost" in dataset,
        "trajectories": "quantiles" in dataset,
        "densities": "density" in dataset,
        "control": "control" in dataset,
        "policy": "control" in dataset and "feedback_status" in dataset,
        "sensitivity": "sensitivity" in dataset.attrs,
    }
    return [kind for kind, is_possible in possible.items() if is_possible] + named


def _checked_kind(kind: Any, dataset: xr.Dataset) -> str:
    kinds = _kinds(dataset)
    if not kinds:
        cause = "has nothing to draw. Keep its variables, and more than one cell of a grid."
        raise InputError(cause, "dataset")
    name = str(kind)
    name = name if name in kinds else name.removeprefix("phase_")  # as its file is called
    if name in kinds:
        return name
    if name in _NEEDS:
        cause = f"{quoted(kind)} needs {_NEEDS[name]}. This dataset gives: {', '.join(kinds)}."
        raise InputError(cause, "kind")
    raise InputError(f"unknown figure {quoted(kind)}. {suggest(name, kinds)}", "kind")


def _boundary(dataset: xr.Dataset) -> pd.DataFrame:
    """As in boundary.csv. Only an adaptive study's needs more than the grid, and is stored."""
    if "boundary" in dataset.attrs:
        return pd.DataFrame(json.loads(dataset.attrs["boundary"]))
    study = json.loads(dataset.attrs["study"])
    if "grid" not in study:
        return pd.DataFrame()
    rate, se = dataset["growth_rate"], dataset["growth_rate_se"]
    axes = {str(name): dataset[name].values for name in rate.dims}
    return find_boundary(axes, rate.values, se.values, study["confidence"])


def _draw_on(ax: Axes, dataset: xr.Dataset, kind: str, style: Style) -> None:
    if kind == "sensitivity" or "outcome" not in dataset or not dataset["outcome"].dims:
        single.OF_A_DATASET[kind](ax, dataset, style)
        return
    facets = _one_facet(dataset, style)
    if kind == "phase" or kind in PANELS:
        draw_panel([ax], facets, (style.panels or PANELS)[0] if kind == "phase" else kind)
    elif kind == "claims":
        claims.joint_panel(ax, facets)
    elif kind == "costs":
        costs_panel(ax, facets[0])
    else:
        claims.claim_panel(ax, facets, kind)


def _one_facet(dataset: xr.Dataset, style: Style) -> list[Facet]:
    facets = facets_of(dataset, style, _boundary(dataset))
    if len(facets) > 1:
        choice = ", ".join(f"{name}=0" for name in facets[0].at)
        cause = f"shows at most two axes. Choose along the others, as in dataset.isel({choice})."
        raise InputError(cause, "ax")
    return facets
