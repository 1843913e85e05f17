"""Measured columns, theory and claims, joined into a dataset and a table of cells."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from epiphase.aggregate.agreement import compare_rates
from epiphase.aggregate.claims import claim_columns
from epiphase.aggregate.distribution import describe
from epiphase.aggregate.gaussian_fit import gaussian_fit
from epiphase.aggregate.outcomes import classify
from epiphase.measure.statistics import z_score
from epiphase.model.core import NOISE, Columns, Values, count_cells, take
from epiphase.study.chunks import Arrays, joined
from epiphase.study.columns import is_reserved, text_column_name
from epiphase.study.experiment import TABLE_AXIS, Experiment
from epiphase.theory.claims import moment_orders
from epiphase.theory.effort import least_effort
from epiphase.theory.growth import derive

_BATCH = 50_000
_HEADER = "header"  # the attribute that keeps a text column's header as it was typed
_FIRST = (
    "r0 growth_rate_theory growth_rate growth_rate_se p_extinct p_extinct_low p_extinct_high "
    "tail_rate mean_infected outcome outcome_reason"
)


def complete(experiment: Experiment, values: Values, measured: Columns) -> Columns:
    """All the columns of these cells. Theory comes in only here, after every measurement."""
    orders, parts = sorted({*experiment.orders, *moment_orders(experiment.model)}), []
    for first in range(0, count_cells(values), _BATCH):
        cells = slice(first, first + _BATCH)
        some, seen = take(values, cells), take(measured, cells)
        new = classify(seen, experiment.study.confidence, bool(experiment.model.infected))
        new |= derive(experiment.model, some, orders)
        new |= compare_rates(seen | new, experiment.study.confidence)
        new |= claim_columns(experiment, some, seen | new)
        parts.append(
            new | (least_effort(experiment.model, some) if experiment.study.control else {})
        )
    columns = measured | joined(parts)
    names = [*_FIRST.split(), *(name for name in columns if not name.startswith("_"))]
    return {name: columns[name] for name in names}


def to_dataset(experiment: Experiment, columns: Columns, arrays: Arrays) -> xr.Dataset:
    model, shape = experiment.model, experiment.shape
    variables: dict[str, Any] = {
        name: (tuple(shape), column.reshape(tuple(shape.values())))
        for name, column in columns.items()
    }
    coordinates: dict[str, Any] = {
        name: (name, axis, {"scale": "log" if experiment.is_log(name) else "linear"})
        for name, axis in experiment.axes.items()
    }
    if TABLE_AXIS in shape:
        given = [name for name in _input_names(experiment) if name in experiment.changes]
        coordinates |= {
            _column_name(name): (TABLE_AXIS, experiment.changes[name]) for name in given
        }
        coordinates |= {name: (TABLE_AXIS, column) for name, column in experiment.drawn.items()}
    if arrays:
        variables |= arrays
        if "final" in arrays:
            variables |= describe(model, arrays, columns)
            variables |= gaussian_fit(model, experiment.values(), arrays, variables)
        coordinates["compartment"] = list(model.compartments)
    if arrays and model.totals:
        total_of = {part: name for name, parts in model.totals.items() for part in parts}
        coordinates["total"] = list(model.totals)
        coordinates["part_of"] = ("compartment", [total_of[name] for name in model.compartments])
    if "environment_mean" in arrays:
        coordinates["environment"] = [variable.name for variable in model.environment]
    if "regime_share" in arrays and model.regimes:
        coordinates["regime"] = list(model.regimes.names)
    if "control" in arrays and model.control:
        coordinates["lever"] = list(model.control.levers)
    for header, texts in experiment.texts.items():
        taken = {*variables, *coordinates, *map(_column_name, _input_names(experiment))}
        column = (TABLE_AXIS, np.array(texts, object), {_HEADER: header})
        coordinates[text_column_name(header, taken)] = column
    claims = {name: claim.predicts for name, claim in model.claims.items()}
    extra = {"claims": json.dumps(claims), "z_score": z_score(experiment.study.confidence)}
    return xr.Dataset(variables, coordinates, experiment.attributes() | extra).transpose(
        *experiment.axes, ...
    )


def to_frame(
    experiment: Experiment, axes: Mapping[str, NDArray[Any]], values: Values, columns: Columns
) -> pd.DataFrame:
    """A row for each cell: its axes, every parameter, and the columns."""
    parameters = {_column_name(name): values[name] for name in _input_names(experiment)}
    return pd.DataFrame({**axes, **parameters, **axes, **columns}, copy=False)


def text_columns(dataset: xr.Dataset) -> Columns:
    """The columns of text that came from a table of cells, under their names in the dataset."""
    return {str(name): x.values for name, x in dataset.coords.items() if _HEADER in x.attrs}


def _input_names(experiment: Experiment) -> list[str]:
    """The parameters and the noise multiplier. A parameter named `noise` takes its place."""
    return [
        *experiment.model.own_parameters,
        *experiment.model.equilibria,
        *([] if "noise" in experiment.model.parameters else [NOISE.name]),
    ]


def _column_name(parameter: str) -> str:
    return f"parameter_{parameter}" if is_reserved(parameter) else parameter.lstrip("_")
