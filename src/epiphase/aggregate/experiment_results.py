"""From an experiment's chunks to its dataset and its tables."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiphase.aggregate.agreement import agreement
from epiphase.aggregate.dataset import complete, text_columns, to_dataset, to_frame
from epiphase.aggregate.facts import write_facts
from epiphase.aggregate.phase_boundary import find_boundary
from epiphase.aggregate.printed import printed_rows
from epiphase.aggregate.summary import claim_shares
from epiphase.files.receipts import Versions
from epiphase.files.results import write_dataset, write_parquet, write_tables
from epiphase.model.core import Columns
from epiphase.study import adaptive, grid
from epiphase.study.chunks import chunk_versions, read_chunks, unpacked
from epiphase.study.experiment import Experiment

_OF_A_SAMPLE = (
    "sensitivity.csv",
    "sensitivity.tex",
    "outcomes.csv",
    "outcomes.tex",
    "sobol.parquet",
)
_PRINTED = ["quantity", "printed", "recomputed", "agrees", "note"]
_MAPPED = ["outcome", "outcome_reason", "growth_rate"]


def aggregate(experiment: Experiment, task: dict[str, Any], folder: Path) -> list[Versions]:
    """Write the dataset and the tables, and return the versions that the chunks were made with."""
    chunks = folder / "chunks"
    measured, arrays = unpacked(read_chunks(chunks, task["chunks"]))
    solved, schedules = unpacked(read_chunks(chunks, task["control"]))
    refined, values = read_chunks(chunks, task["refined"]), experiment.values()
    columns = complete(experiment, values, measured) | solved
    del measured
    counts = agreement(columns, experiment.study.confidence)
    dataset = to_dataset(experiment, columns, arrays | schedules)
    shown = ("agree", "disagree", "undecided", "confirmed")
    dataset.attrs |= {f"cells_{name}": counts[name] for name in shown}
    boundary = _boundary(experiment, columns, refined)
    (folder / "refined.parquet").unlink(missing_ok=True)
    if refined:
        places, more = adaptive.lattice_cells(experiment, refined[adaptive.PLACE])
        frame = to_frame(experiment, places, more, complete(experiment, more, refined))
        write_parquet(folder / "refined.parquet", frame, experiment.attributes())
        # With these, the dataset alone gives the map. As variables they would need a dimension
        # of their own, which would multiply the rows of `dataset.to_dataframe()`.
        for name, table in (("boundary", boundary), ("refined", frame[[*places, *_MAPPED]])):
            dataset.attrs[name] = json.dumps(table.to_dict("list"), separators=(",", ":"))
    for name in _OF_A_SAMPLE:
        (folder / name).unlink(missing_ok=True)
    if experiment.drawn:
        from epiphase.aggregate.sample_results import write_sample_results  # scipy.stats is slow

        further = read_chunks(chunks, task["further"])
        dataset.attrs |= write_sample_results(experiment, columns, further, folder)
    write_dataset(folder / "dataset.nc", dataset)
    axes = grid.grid_columns(experiment.axes)
    axes = {name: axes[name] for name in experiment.axes} | experiment.drawn | text_columns(dataset)
    frame = to_frame(experiment, axes, values, columns)
    if list(experiment.axes) != list(experiment.shape):  # rows in the dataset's order
        rows = np.arange(experiment.count).reshape(*experiment.shape.values())
        frame = frame.take(
            rows.transpose([list(experiment.shape).index(n) for n in experiment.axes]).ravel()
        )
    write_parquet(folder / "cells.parquet", frame, experiment.attributes())
    write_tables(folder / "boundary", boundary)
    write_tables(folder / "agreement", pd.DataFrame([counts]))
    write_tables(
        folder / "claims",
        claim_shares(columns, {n: c.predicts for n, c in experiment.model.claims.items()}),
    )
    write_tables(folder / "printed", pd.DataFrame(printed_rows(experiment), columns=_PRINTED))
    write_facts(folder, experiment, values, columns, dataset)
    current = {*task["chunks"], *task["control"], *task["refined"], *task["further"]}
    for file in (*chunks.glob("*.npz"), *folder.glob(".partial-*")):
        if file.stem not in current:
            file.unlink(missing_ok=True)
    return chunk_versions(chunks, sorted(current))


def _boundary(experiment: Experiment, columns: Columns, refined: Columns) -> pd.DataFrame:
    names = ("growth_rate", "growth_rate_se")
    axes = {name: experiment.axes[name] for name in experiment.shape if experiment.study.grid}
    if experiment.study.adaptive:
        axes = adaptive.fine_axes(experiment)
        rate, se = (adaptive.on_lattice(experiment, columns, refined, name) for name in names)
    else:
        rate, se = (columns[name].reshape(list(map(len, axes.values())) or -1) for name in names)
    return find_boundary(axes, rate, se, experiment.study.confidence)
