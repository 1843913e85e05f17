"""Datasets and tables on disk. HDF5 sees only Python streams, so it takes no file locks."""

import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from epiphase.errors import InputError
from epiphase.files.atomic import replacing, write_bytes, write_text
from epiphase.files.latex import escape_latex

_SMALL_BYTES = 20_000_000
# Text that already looks guarded is guarded again, so that the guard can be taken off exactly.
_RISKY = re.compile(r"(?![-+]?[\d.]+(e[-+]?\d+)?\Z)'*(\s*[=+@-]|[\t\r])")


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    from epiphase.files import netcdf  # a job that writes only tables needs no HDF5

    buffer = io.BytesIO()
    netcdf.write(dataset, buffer)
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


@contextmanager
def open_own_dataset(path: Path) -> Iterator[xr.Dataset]:
    """As `open_dataset`, and quicker for a small file that `write_dataset` has just written."""
    from epiphase.files.netcdf import read_whole

    dataset = None
    if path.stat().st_size < _SMALL_BYTES:
        with path.open("rb") as stream, suppress(OSError, KeyError, ValueError):
            dataset = read_whole(stream)
    with open_dataset(path) if dataset is None else dataset as opened:
        yield opened


def write_parquet(path: Path, frame: pd.DataFrame, attributes: Mapping[str, Any]) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    table = pa.Table.from_pandas(frame, preserve_index=False)
    notes = {key: str(value) for key, value in attributes.items()}
    notes["PANDAS_ATTRS"] = json.dumps(dict(attributes))
    with replacing(path) as scratch:
        parquet.write_table(table.replace_schema_metadata(table.schema.metadata | notes), scratch)


def read_written_table(path: Path, text_columns: Sequence[str]) -> pd.DataFrame:
    """A CSV file of `write_tables`, with the text in these columns as it was before the guard."""

    def unguarded(text: str) -> str:
        return text[1:] if text.startswith("'") and _RISKY.match(text[1:]) else text

    kinds = dict.fromkeys(text_columns, str)
    frame = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=[""])
    for name in frame.columns.intersection(text_columns):
        frame[name] = frame[name].map(unguarded, na_action="ignore")
    return frame


def write_tables(stem: Path, frame: pd.DataFrame) -> None:
    """As CSV and as LaTeX. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _RISKY.match(value) else value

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
