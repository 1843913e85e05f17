"""`facts.json`: what the report says of one experiment, as numbers and LaTeX.

It is written while the model and all its cells are at hand, so that the page's own job needs
neither. Its size does not grow with the number of cells.
"""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epiphase.aggregate.faults import Describe, Fault, find_faults
from epiphase.aggregate.model_facts import model_facts
from epiphase.files.atomic import write_text
from epiphase.files.results import read_written_table
from epiphase.model.core import NOISE, Columns, Values
from epiphase.study import grid
from epiphase.study.experiment import TABLE_AXIS, Experiment

_MOST_ROWS = 40  # of a study whose cells are listed one by one
_MOST_PLACES = 6  # parameters that name a row of a table
_RANGES = ("r0", "growth_rate_theory", "paths", "dt", "extinction_level", "outcome_time")
_ROW = ["outcome", "r0", "growth_rate_theory", "growth_rate", "growth_rate_se", "p_extinct"]
_ROW += ["p_extinct_low", "p_extinct_high", "mean_infected", "mean_infected_se"]
_TEXT = ["claim", "quantity", "printed", "note"]


def write_facts(
    folder: Path, experiment: Experiment, values: Values, columns: Columns, dataset: xr.Dataset
) -> None:
    """After the experiment's tables, which it reads."""
    columns = {name: x for name, x in columns.items() if not name.startswith("_") and x.ndim == 1}
    place, claims = _places(experiment), list(experiment.model.claims)
    outcome, few = columns["outcome"], experiment.count <= _MOST_ROWS
    facts = {
        "model": model_facts(experiment.model, values, columns),
        "study": experiment.resolved_study(),
        "cells": experiment.count,
        "axes": {
            name: _range(axis) | {"points": len(axis)} for name, axis in experiment.axes.items()
        },
        "ranges": {name: _range(columns[name]) for name in _RANGES},
        "methods": pd.Series(columns["growth_rate_method"], dtype=object).value_counts().to_dict(),
        "measured_rates": np.isfinite(columns["growth_rate"]).sum(),
        "extinct_above_threshold": ((outcome == "extinct") & (columns["r0"] > 1 + 1e-9)).sum(),
        "faults": [
            *find_faults(columns, claims, _describer(place, columns)),
            *_refined_faults(folder, experiment),
        ],
        "rows": [
            place(cell) | {"values": {name: columns[name][cell] for name in _ROW}}
            for cell in range(experiment.count * few)
        ],
        "only_cell": _describer(place, columns)(0) if experiment.count == 1 else None,
        "tables": {
            name: _records(folder / f"{name}.csv") for name in ("agreement", "claims", "printed")
        },
        "sample": {
            name: json.loads(dataset.attrs[name])
            for name in ("sensitivity", "outcome_shares")
            if name in dataset.attrs
        },
    }
    write_text(
        folder / "facts.json", json.dumps(_plain(facts), ensure_ascii=False, allow_nan=False)
    )


def _places(experiment: Experiment) -> Callable[[int], dict[str, Any]]:
    """A cell's index -> the values that set it apart; and in a table its `row` and `label`."""
    if TABLE_AXIS not in experiment.axes or experiment.study.grid:
        axes = grid.grid_columns(experiment.axes)
        return lambda cell: {"place": {name: axes[name][cell] for name in experiment.axes}}
    varying = {name: x for name, x in experiment.changes.items() if (x != x[0]).any()}
    varying = experiment.drawn or varying
    names = [name for name in varying if name == NOISE.name or not name.startswith("_")]
    texts = sorted(experiment.texts.items(), key=lambda item: item[0].lower() != "label")
    return lambda cell: {
        "row": cell + 1,
        "label": texts[0][1][cell] if texts else "",
        "place": {name.lstrip("_"): varying[name][cell] for name in names[:_MOST_PLACES]},
    }


def _describer(place: Callable[[int], dict[str, Any]], columns: Columns) -> Describe:
    return lambda cell: place(cell) | {"values": {name: x[cell] for name, x in columns.items()}}


def _refined_faults(folder: Path, experiment: Experiment) -> list[Fault]:
    """In the cells that an adaptive study added."""
    if not (folder / "refined.parquet").is_file():
        return []
    frame = pd.read_parquet(folder / "refined.parquet")
    columns = {str(name): frame[name].to_numpy() for name in frame}

    def place(cell: int) -> dict[str, Any]:
        return {"place": {name: columns[name][cell] for name in experiment.axes}}

    faults = find_faults(columns, list(experiment.model.claims), _describer(place, columns))
    return [fault | {"added": len(frame)} for fault in faults]


def _range(column: Any) -> dict[str, Any]:
    known = column[np.isfinite(column)]
    return {"low": known.min(), "high": known.max()} if len(known) else {}


def _records(path: Path) -> list[dict[Any, Any]]:
    return read_written_table(path, _TEXT).to_dict("records")


def _plain(value: Any) -> Any:
    """As JSON can hold it. A number that is not finite becomes None."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
