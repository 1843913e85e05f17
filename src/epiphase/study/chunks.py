"""The form in which chunks of results are stored, and joining them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiphase.errors import InputError
from epiphase.files.arrays import read_arrays, read_versions
from epiphase.model.core import Columns

Arrays = dict[str, tuple[tuple[str, ...], NDArray[Any]]]
"""A scenario's details: name -> (dimensions, data)."""


def packed(arrays: Arrays) -> Columns:
    """Arrays that can be stored beside columns: each name carries the dimensions."""
    return {f"{name}:{','.join(dimensions)}": data for name, (dimensions, data) in arrays.items()}


def unpacked(stored: Mapping[str, NDArray[Any]]) -> tuple[Columns, Arrays]:
    parts = {key: key.partition(":") for key in stored}
    columns = {key: stored[key] for key, (_, colon, _) in parts.items() if not colon}
    arrays = {
        name: (tuple(d.split(",")), stored[key]) for key, (name, colon, d) in parts.items() if colon
    }
    return columns, arrays


def joined(parts: Iterable[Columns]) -> Columns:
    parts = [part for part in parts if part]
    names = list(parts[0]) if parts else []
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in names}


def read_chunks(folder: Path, names: list[str]) -> Columns:
    """All damaged chunks are removed before the first is reported, so one rerun mends them."""
    parts, errors = [], []
    for name in names:
        try:
            parts.append(read_arrays(folder / f"{name}.npz"))
        except InputError as error:
            errors.append(error)
    if errors:
        raise errors[0]
    return joined(parts)


def chunk_versions(folder: Path, names: list[str]) -> list[dict[str, str]]:
    """The versions of the software that made these chunks, once for each run that differed."""
    distinct = []
    for name in names:
        if (versions := read_versions(folder / f"{name}.npz")) not in distinct:
            distinct.append(versions)
    return distinct
