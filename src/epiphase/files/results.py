"""Datasets and tables on disk. HDF5 sees only Python streams, so it takes no file locks."""

import io
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from epiphase.errors import InputError
from epiphase.files.atomic import replacing, write_bytes, write_text
from epiphase.files.text import escape_latex


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    buffer = io.BytesIO()
    dataset.to_netcdf(buffer, engine="h5netcdf")
    write_bytes(path, buffer.getbuffer())


@contextmanager
def open_dataset(path: Path) -> Iterator[xr.Dataset]:
    """Variables are read when they are used."""
    with path.open("rb") as stream:
        try:
            dataset = xr.open_dataset(stream, engine="h5netcdf")
        except (OSError, ValueError):
            raise InputError("is damaged. Delete it, and run again.", str(path)) from None
        with dataset:
            yield dataset


def write_parquet(path: Path, frame: pd.DataFrame, attributes: Mapping[str, Any]) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    table = pa.Table.from_pandas(frame, preserve_index=False)
    notes = {key: str(value) for key, value in attributes.items()}
    notes["PANDAS_ATTRS"] = json.dumps(dict(attributes))
    with replacing(path) as scratch:
        parquet.write_table(table.replace_schema_metadata(table.schema.metadata | notes), scratch)


def write_tables(stem: Path, frame: pd.DataFrame) -> None:
    """As CSV and as LaTeX. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def inert(value: Any) -> Any:
        risky = isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value)
        return (
            f"'{value}" if risky and not re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", value) else value
        )

    def latex(value: Any) -> str:
        if pd.isna(value):
            return "--"
        return f"{value:.6g}" if isinstance(value, float) else escape_latex(str(value))

    write_text(stem.with_suffix(".csv"), frame.map(inert).to_csv(index=False))
    rows = [
        " & ".join(map(latex, row)) + r" \\"
        for row in (frame.columns, *frame.itertuples(index=False))
    ]
    kinds = "".join("r" if dtype.kind in "fiu" else "l" for dtype in frame.dtypes)
    lines = [rf"\begin{{tabular}}{{{kinds}}}", r"\hline", rows[0], r"\hline", *rows[1:], r"\hline"]
    write_text(stem.with_suffix(".tex"), "\n".join([*lines, r"\end{tabular}", ""]))
