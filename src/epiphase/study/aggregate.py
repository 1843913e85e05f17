"""From a unit's chunks to its dataset and its tables."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiphase.files.results import write_dataset, write_parquet, write_tables
from epiphase.model.core import Columns
from epiphase.study import adaptive, grid
from epiphase.study.agreement import agreement
from epiphase.study.boundary import find_boundary
from epiphase.study.dataset import complete, text_columns, to_dataset, to_frame
from epiphase.study.printed import printed_rows
from epiphase.study.store import read_chunks, unpacked
from epiphase.study.summary import claim_shares
from epiphase.study.unit import Unit

_PRINTED = ["quantity", "printed", "recomputed", "agrees", "note"]


def aggregate(unit: Unit, task: dict[str, Any], folder: Path) -> None:
    chunks = folder / "chunks"
    measured, arrays = unpacked(read_chunks(chunks, task["chunks"]))
    solved, schedules = unpacked(read_chunks(chunks, task["control"]))
    refined, values = read_chunks(chunks, task["refined"]), unit.values()
    columns = complete(unit, values, measured) | solved
    del measured
    counts = agreement(columns, unit.study.confidence)
    dataset = to_dataset(unit, columns, arrays | schedules)
    shown = ("agree", "disagree", "undecided", "confirmed")
    dataset.attrs |= {f"cells_{name}": counts[name] for name in shown}
    write_dataset(folder / "dataset.nc", dataset)
    axes = grid.grid_columns(unit.axes)
    axes = {name: axes[name] for name in unit.axes} | text_columns(dataset)
    frame = to_frame(unit, axes, values, columns)
    if list(unit.axes) != list(unit.shape):  # rows in the dataset's order
        rows = np.arange(unit.count).reshape(*unit.shape.values())
        frame = frame.take(rows.transpose([list(unit.shape).index(n) for n in unit.axes]).ravel())
    write_parquet(folder / "cells.parquet", frame, unit.attributes())
    (folder / "refined.parquet").unlink(missing_ok=True)
    if refined:
        places, more = adaptive.lattice_cells(unit, refined[adaptive.PLACE])
        frame = to_frame(unit, places, more, complete(unit, more, refined))
        write_parquet(folder / "refined.parquet", frame, unit.attributes())
    write_tables(folder / "boundary", _boundary(unit, columns, refined))
    write_tables(folder / "agreement", pd.DataFrame([counts]))
    write_tables(
        folder / "claims",
        claim_shares(columns, {n: c.predicts for n, c in unit.model.claims.items()}),
    )
    write_tables(folder / "printed", pd.DataFrame(printed_rows(unit), columns=_PRINTED))
    current = {*task["chunks"], *task["control"], *task["refined"]}
    for file in (*chunks.glob("*.npz"), *folder.glob(".partial-*")):
        if file.stem not in current:
            file.unlink(missing_ok=True)


def _boundary(unit: Unit, columns: Columns, refined: Columns) -> pd.DataFrame:
    names = ("growth_rate", "growth_rate_se")
    axes = {name: unit.axes[name] for name in unit.shape if unit.study.grid}
    if unit.study.adaptive:
        axes = adaptive.fine_axes(unit)
        rate, se = (adaptive.on_lattice(unit, columns, refined, name) for name in names)
    else:
        rate, se = (columns[name].reshape(list(map(len, axes.values())) or -1) for name in names)
    return find_boundary(axes, rate, se, unit.study.confidence)
