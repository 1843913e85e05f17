"""What a sample adds to an experiment's results."""

from pathlib import Path
from typing import Any

import numpy as np

from epiphase.aggregate import sensitivity
from epiphase.aggregate.dataset import to_frame
from epiphase.aggregate.outcomes import classify
from epiphase.files.results import write_parquet, write_tables
from epiphase.model.core import Columns, count_cells, take
from epiphase.study.chunks import joined
from epiphase.study.experiment import TABLE_AXIS, Experiment
from epiphase.theory.growth import derive

_BATCH = 50_000


def write_sample_results(
    experiment: Experiment, columns: Columns, sobol_measured: Columns, folder: Path
) -> dict[str, Any]:
    """Write the tables and the Sobol design's cells. Return attributes for the dataset."""
    further = _sobol_cells(experiment, sobol_measured, folder) if experiment.sobol_changes else {}
    table = sensitivity.sensitivity_table(experiment.drawn, columns, further)
    shares = sensitivity.outcome_shares(columns)
    write_tables(folder / "sensitivity", table)
    write_tables(folder / "outcomes", shares)
    return {
        "sensitivity": sensitivity.as_attribute(table),
        "outcome_shares": sensitivity.as_attribute(shares),
        **sensitivity.overall_extinction(columns),
    }


def _sobol_cells(experiment: Experiment, measured: Columns, folder: Path) -> Columns:
    """Their columns, which are also written. No claim is judged in them."""
    model, values = experiment.model, experiment.model.values(experiment.sobol_changes)
    batches = (slice(first, first + _BATCH) for first in range(0, count_cells(values), _BATCH))
    columns = joined(derive(model, take(values, cells)) for cells in batches) | measured
    if measured:
        columns |= classify(measured, experiment.study.confidence, bool(model.infected))
    along = np.array(["", *sorted(experiment.drawn)], object)
    places = {
        TABLE_AXIS: experiment.axes[TABLE_AXIS].repeat(len(along)),
        "along": np.tile(along, experiment.count),
    }
    shown = {name: column for name, column in columns.items() if not name.startswith("_")}
    frame = to_frame(experiment, places, values, shown)
    write_parquet(folder / "sobol.parquet", frame, experiment.attributes())
    return columns
