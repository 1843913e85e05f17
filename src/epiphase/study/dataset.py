"""Measured columns, theory and claims, joined into a unit's dataset and its table of cells."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from epiphase.model.core import NOISE, Columns, Values, count_cells, take
from epiphase.simulate.statistics import z_score
from epiphase.study.claims import claim_columns
from epiphase.study.columns import is_reserved
from epiphase.study.distribution import describe
from epiphase.study.outcomes import classify
from epiphase.study.store import Arrays, joined
from epiphase.study.unit import TABLE_AXIS, Unit
from epiphase.theory.claims import moment_orders
from epiphase.theory.effort import least_effort
from epiphase.theory.growth import derive

_BATCH = 50_000
_FIRST = (
    "r0 growth_rate_theory growth_rate growth_rate_se p_extinct p_extinct_low p_extinct_high "
    "tail_rate mean_infected outcome"
)


def complete(unit: Unit, values: Values, measured: Columns) -> Columns:
    """All the columns of these cells. Theory comes in only here, after every measurement."""
    orders, parts = sorted({*unit.orders, *moment_orders(unit.model)}), []
    for first in range(0, count_cells(values), _BATCH):
        cells = slice(first, first + _BATCH)
        some, seen = take(values, cells), take(measured, cells)
        new = classify(seen, unit.study.confidence) | derive(unit.model, some, orders)
        new |= claim_columns(unit, some, seen | new)
        parts.append(new | (least_effort(unit.model, some) if unit.study.control else {}))
    columns = measured | joined(parts)
    names = [*_FIRST.split(), *(name for name in columns if not name.startswith("_"))]
    return {name: columns[name] for name in names}


def to_dataset(unit: Unit, columns: Columns, arrays: Arrays) -> xr.Dataset:
    model, shape = unit.model, unit.shape
    variables: dict[str, Any] = {
        name: (tuple(shape), column.reshape(tuple(shape.values())))
        for name, column in columns.items()
    }
    coordinates: dict[str, Any] = {
        name: (name, axis, {"scale": "log" if unit.is_log(name) else "linear"})
        for name, axis in unit.axes.items()
    }
    if TABLE_AXIS in shape:
        given = {_column_name(name): x for name, x in unit.changes.items()}
        given |= {"label": np.array(unit.labels, object)} if unit.labels else {}
        coordinates |= {name: (TABLE_AXIS, column) for name, column in given.items()}
    if arrays:
        variables |= arrays | (describe(model, arrays) if "final" in arrays else {})
        coordinates["compartment"] = list(model.compartments)
    if "control" in arrays and model.control:
        coordinates["lever"] = list(model.control.levers)
    claims = {name: claim.predicts for name, claim in model.claims.items()}
    extra = {"claims": json.dumps(claims), "z_score": z_score(unit.study.confidence)}
    return xr.Dataset(variables, coordinates, unit.attributes() | extra).transpose(*unit.axes, ...)


def to_frame(
    unit: Unit, axes: Mapping[str, NDArray[Any]], values: Values, columns: Columns
) -> pd.DataFrame:
    """A row for each cell: its axes, every parameter, and the columns."""
    names = [*unit.model.parameters, *([] if "noise" in unit.model.parameters else [NOISE.name])]
    parameters = {_column_name(name): values[name] for name in names}
    return pd.DataFrame({**axes, **parameters, **axes, **columns}, copy=False)


def _column_name(parameter: str) -> str:
    return f"parameter_{parameter}" if is_reserved(parameter) else parameter.lstrip("_")
