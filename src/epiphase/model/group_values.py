"""A value for each group, or for each pair of groups: a list, a mapping by group, or a table."""

import re
from pathlib import Path
from typing import Any

from epiphase.errors import InputError, quoted, suggest
from epiphase.files.document import Document, Place
from epiphase.files.matrix import Entry, read_matrix
from epiphase.model.expression import parse_number

_TABLE = re.compile(r".+\.(csv|tsv|txt|dat|xlsx)", re.IGNORECASE)


def is_table(value: Any) -> bool:
    return isinstance(value, Path) or (isinstance(value, str) and bool(_TABLE.fullmatch(value)))


def table_path(document: Document, place: Place, value: str | Path) -> Path:
    """A path is taken from the folder of the file that gives it."""
    origin, line = document.source(*place)
    return (Path(origin).parent if line else Path()) / value


def table_values(path: Path, groups: tuple[str, ...], notes: list[str]) -> list[Any]:
    """The table as it would be written inline."""

    def checked(entry: Entry | list[Entry]) -> Any:
        if isinstance(entry, list):
            return list(map(checked, entry))
        try:
            if not entry.text:
                raise InputError("is empty. Give a number.")
            return repr(parse_number(entry.text))
        except InputError as error:
            raise InputError(error.cause, entry.where) from None

    matrix = read_matrix(path, groups)
    notes += matrix.notes
    return [checked(entry) for entry in matrix.entries]


def entries(
    document: Document, place: Place, value: Any, groups: tuple[str, ...], depth: int = 0
) -> dict[tuple[str, ...], tuple[Any, Place]]:
    """Groups -> their value and its place. A single value has the one key ()."""
    if not isinstance(value, list | dict):
        return {(): (value, place)}
    if depth == 2:
        raise document.error("is nested too deep. Give a vector or a matrix.", *place)
    keys: list[Any] = list(range(len(value)))
    if isinstance(value, dict):
        for key in value:
            if key not in groups:
                cause = f"unknown group {quoted(key)}. {suggest(key, groups)}"
                raise document.error(cause, *place, key)
        keys = [group for group in groups if group in value]
    if len(keys) != len(groups):
        cause = f"has {len(keys)} value(s), but there are {len(groups)} groups"
        raise document.error(f"{cause}: {', '.join(groups)}. Give one for each.", *place)
    found = {
        (group, *inner): entry
        for group, key in zip(groups, keys, strict=True)
        for inner, entry in entries(document, (*place, key), value[key], groups, depth + 1).items()
    }
    if len({len(key) for key in found}) > 1:
        raise document.error("mixes numbers and rows. Give a vector or a matrix.", *place)
    return found


def as_plain_data(value: Any) -> Any:
    """A value from a program, such as an array, as a model file would hold it."""
    if hasattr(value, "columns") and hasattr(value, "to_dict"):  # a data frame keeps its labels
        value = value.to_dict("index")
    elif hasattr(value, "to_dict"):
        value = value.to_dict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): as_plain_data(item) for key, item in value.items()}
    return list(map(as_plain_data, value)) if isinstance(value, list | tuple) else value
