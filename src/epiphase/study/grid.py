"""From a study's grid or table to the values of its cells."""

import math
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np

from epiphase import limits
from epiphase.errors import InputError, quoted, suggest
from epiphase.files.document import Document
from epiphase.files.headers import Names
from epiphase.files.table import Table, read_table
from epiphase.model.core import NOISE, Array, Model
from epiphase.model.expression import parse_number
from epiphase.model.load import changed
from epiphase.study.columns import is_reserved
from epiphase.study.equilibria import equilibrium_changes
from epiphase.study.schema import Range
from epiphase.theory.published_r0 import transmission_for

Blame = Callable[[str, str, int], InputError]
"""The error for a cause, at an axis or column, in a cell."""


def axis_values(spec: Range | list[float]) -> Array:
    if isinstance(spec, Range):
        if spec.scale == "log" and min(spec.start, spec.to) <= 0:
            raise InputError("a log scale needs positive ends. Correct `from` and `to`.")
        space = np.geomspace if spec.scale == "log" else np.linspace
        exact = space(spec.start, spec.to, spec.points)
        # So that 0.1 steps give 0.3 and not 0.30000000000000004.
        size = np.abs(exact) if spec.scale == "log" else max(abs(spec.start), abs(spec.to)) or 1.0
        digits = 10.0 ** np.clip(14 - np.floor(np.log10(size)), -290, 290)
        values = np.round(exact * digits) / digits + 0.0
    else:
        values = np.array(spec, float)
    ordered = np.sort(values)
    if (repeated := ordered[1:][np.diff(ordered) == 0]).size:
        raise InputError(f"has the value {repeated[0]:g} twice. Give each value once.")
    return values


def grid_columns(axes: Mapping[str, Array]) -> dict[str, Array]:
    names = sorted(axes)
    mesh = np.meshgrid(*(axes[name] for name in names), indexing="ij")
    return {name: part.ravel() for name, part in zip(names, mesh, strict=True)}


def table_columns(path: Path, models: list[Model]) -> tuple[Table, dict[str, Array]]:
    """A table of cells, and the values in its columns of numbers."""
    sizes = {"R0": 1.0, "noise": 1.0}
    for model in models:
        sizes |= {name: model.parameters[name] for name in model.own_parameters}
    others = {name for model in models for name in (*model.compartments, *model.definitions, "t")}
    table = read_table(path, Names(sizes, others))
    if not table.columns or len(table.lines) > limits.CELLS:
        raise InputError(
            f"needs a column of numbers under one of {', '.join(sizes)}, "
            f"and at most {limits.CELLS:,} rows.",
            table.origin,
        )

    def number(name: str, row: int) -> float:
        cell = table.columns[name][row]
        try:
            if not cell:
                raise InputError("is empty. Give a number.")
            if cell.startswith("="):
                raise InputError(
                    f"{quoted(cell)} is a spreadsheet's formula without its value. "
                    "Open the file in a spreadsheet, and save it."
                )
            return parse_number(cell)
        except InputError as error:
            raise table.error(error.cause, name, row) from None

    for model in models:
        for name in table.columns:
            check_axis(model, name, f"{table.origin}, header")
    rows = range(len(table.lines))
    return table, {name: np.array([number(name, row) for row in rows]) for name in table.columns}


def check_axis(model: Model, name: str, where: str) -> None:
    known = [*model.own_parameters, "R0", "noise"]
    if name not in known:
        raise InputError(
            f"{model.name} has no parameter {quoted(name)}. {suggest(name, known)}", where
        )
    if is_reserved(name):
        raise InputError(
            f"{quoted(name)} is also the name of a result. Rename the parameter.", where
        )
    if name == "R0" and name not in model.parameters and not model.transmission:
        raise InputError(
            f"{model.name} does not say which parameter gives R0. Add `transmission` to it.", where
        )


def overridden_by(model: Model, axes: Collection[str]) -> Model:
    """The model with a number in place of each parameter's formula that an axis overrides.

    Nothing can then take the formula to hold: not an R0 axis, a claim, or a reader of the results.
    """
    solved = [model.transmission] if "R0" in axes and "R0" not in model.parameters else []
    numbers = {
        name: model.parameters[name]
        for name in model.parameter_formulas
        if name in (*axes, *solved)
    }
    changes = Document({"parameters": numbers}, model.document.origin)
    for name in numbers:
        changes.sources["parameters", name] = model.document.source("parameters", name)
    return changed(model, changes)


def cell_changes(
    model: Model, columns: Mapping[str, Array], noise: float, blame: Blame
) -> dict[str, Array]:
    """The axes as changes to the model's values. A parameter named R0 or noise is itself."""
    count = math.prod({len(column) for column in columns.values()})
    changes = {name: column for name, column in columns.items() if name in model.parameters}
    special = {name: column for name, column in columns.items() if name not in changes}
    for name, column in special.items():
        if (column < 0).any():
            cell = int(column.argmin())
            raise blame(f"{column[cell]:g} is negative. Give values from 0 up.", name, cell)
    changes[NOISE.name] = special.get("noise", np.full(count, noise))
    if "R0" in special and model.transmission:
        if model.transmission in changes:
            raise blame(
                f"R0 sets {model.transmission}, which is given too. Keep one of them.", "R0", 0
            )
        solved = transmission_for(model, model.values(changes), special["R0"])
        if (lost := np.flatnonzero(np.isnan(solved))).size:
            others = "".join(
                f", {n} = {x[lost[0]]:g}" for n, x in changes.items() if n != NOISE.name
            )
            raise blame(
                f"no value of {model.transmission} gives R0 = {special['R0'][lost[0]]:g} in "
                f"{model.name}{others}. Narrow the range, check `transmission`, or use "
                f"{model.transmission} as the axis. `epiphase analyze` shows the model's R0.",
                "R0",
                int(lost[0]),
            )
        changes[model.transmission] = solved
    if following := model.following(changes):
        values = model.values(changes)
        changes |= {name: values[name] for name in following}
    return changes | equilibrium_changes(model, changes)
