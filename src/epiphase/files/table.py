"""A CSV or TSV file, as a spreadsheet saves it."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from epiphase import limits
from epiphase.errors import InputError, quoted
from epiphase.files.text import read_text

LABEL = "label"  # the one column of text, in any case

_DATE = re.compile(r"\d{1,4}([-/])\d\d?\1\d{1,4}")
_COMMA_NUMBER = re.compile(r"[-−+]?\d*,\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-−+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Table:
    origin: str
    columns: dict[str, list[str]]
    """Text, with decimal commas made points."""
    lines: list[int]

    def error(self, cause: str, column: str, row: int) -> InputError:
        return InputError(cause, f"{self.origin}, line {self.lines[row]}, column {quoted(column)}")


def read_table(path: Path) -> Table:
    return parse_table(read_text(path, limits.TABLE_BYTES), str(path))


def parse_table(text: str, origin: str) -> Table:
    if declared := re.match(r'"?sep=([^\n"])"?[,;\t]*(?=\n)', text):
        text = text[declared.end() :]
    head = next((line for line in text.split("\n") if line.strip()), "")
    delimiter = declared[1] if declared else max("\t;,|", key=head.count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [(reader.line_num, [field.strip() for field in row]) for row in reader]
    except (csv.Error, ValueError) as error:
        cause = f"is not valid CSV ({error}). Check its quotes, or save it again."
        raise InputError(cause, f"{origin}, line {reader.line_num}") from None
    rows = [(line, fields) for line, fields in rows if any(fields)]
    if len(rows) < 2:
        raise InputError("has no rows. Give a line of names, then a line for each cell.", origin)
    names = [unicodedata.normalize("NFKC", name) for name in rows[0][1]]
    for name in filter(None, names):
        if names.count(name) > 1:
            cause = f"has two columns named {quoted(name)}. Keep one."
            raise InputError(cause, f"{origin}, line {rows[0][0]}")
    columns: dict[str, list[str]] = {name: [] for name in names if name}
    named = dict(enumerate(names))
    for line, fields in rows[1:]:
        if any(field and not named.get(index) for index, field in enumerate(fields)):
            raise InputError(
                "has a value under no name. Name its column, or make a decimal comma a point.",
                f"{origin}, line {line}",
            )
        for index, name in named.items():
            if name:
                columns[name].append(fields[index] if index < len(fields) else "")
    table = Table(origin, columns, [line for line, _ in rows[1:]])
    for name, column in columns.items():
        for row, field in enumerate(column if name.casefold() != LABEL else ()):
            if _DATE.fullmatch(field):  # it would pass as a formula
                cause = f"{quoted(field)} is a date. Format the column as numbers, and retype it."
                raise table.error(cause, name, row)
    _replace_decimal_commas(table)
    return table


def _replace_decimal_commas(table: Table) -> None:
    """1,500 could be either, so it needs another number in the file that shows the custom."""
    commas = [
        (name, row, field)
        for name, column in table.columns.items()
        for row, field in enumerate(column)
        if "," in field and _COMMA_NUMBER.fullmatch(field)
    ]
    if commas and all(_THOUSANDS.fullmatch(field) for *_, field in commas):
        name, row, field = commas[0]
        cause = (
            f"{quoted(field)} has a decimal comma or a thousands separator. Write it with neither."
        )
        raise table.error(cause, name, row)
    for name, row, field in commas:
        table.columns[name][row] = field.replace(",", ".")
