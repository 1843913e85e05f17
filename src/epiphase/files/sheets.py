"""The rows of a CSV file or a workbook, from its header on."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from epiphase import limits
from epiphase.errors import InputError, quoted
from epiphase.files.headers import Names
from epiphase.files.text import ZIP, decode, read_bytes

_HEAD = 100  # the rows among which the header is sought
_CONTROLS = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0b-\x1f\x7f\u200b\ufeff]")


class Stored(str):
    """A number that a workbook stores as one, so that no number format applies to it."""


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    origin: str
    header: Row
    rows: list[Row]
    """Those below the header that are not empty."""
    delimiter: str
    """Empty for a workbook, and for a single column."""
    notes: list[str]


def text_sheet(text: str, origin: str, names: Names) -> Sheet:
    """The delimiter is the one that gives the best header."""
    delimiters = "\t;,| "
    if declared := re.match(r'"?sep=([^\n"])"?[,;\t]*(?=\n)', text):
        text, delimiters = text[declared.end() :], declared[1]
    lines = io.StringIO(text).readlines()
    heads = {mark: _split(lines[: 10 * _HEAD], mark, origin, 0, _HEAD) for mark in delimiters}
    if not all(heads.values()):
        raise _no_rows(origin)
    headers = {mark: _find_header(head, names) for mark, head in heads.items()}

    def merit(mark: str) -> tuple[float, int]:
        cells = headers[mark].cells
        return names.score(cells), len(cells) if mark != " " else 0

    delimiter = max(delimiters, key=merit)
    if delimiter == " ":  # NumPy's header: "# beta gamma"
        start = headers[delimiter].line - 1
        lines[start] = lines[start].lstrip("# ")
    start = headers[delimiter].line - 1
    rows = _split(lines[start:], delimiter, origin, start)
    if len(rows) < 2:
        raise _no_rows(origin)
    header, *body = rows
    quotes = all(lines[row.line - 1].startswith('"') for row in body)
    if _has_row_numbers(header, body) and (quotes or (delimiter != "," and len(body) > 1)):
        header = Row(header.line, ["", *header.cells])
    above = [row for row in heads[delimiter] if row.line < header.line]
    shown = delimiter if len(header.cells) > 1 else ""
    return Sheet(origin, header, body, shown, _note_above(origin, above))


def _split(
    lines: list[str], delimiter: str, origin: str, skipped: int, most: int | None = None
) -> list[Row]:
    """The rows that are not empty. A look at the first `most` of them forgives stray quotes."""
    rows: list[Row] = []
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=most is None)
    line = skipped + 1
    try:
        for fields in reader:
            if any(cells := list(map(_tidy, fields))):
                rows.append(Row(line, cells))
            if len(rows) == most:
                break
            line = skipped + reader.line_num + 1
    except (csv.Error, ValueError) as error:
        if most is None or not rows:
            cause = f"is not valid CSV ({error}). Check its quotes, or save it again."
            raise InputError(cause, f"{origin}, line {line}") from None
    return rows


def _tidy(cell: str) -> str:
    return _CONTROLS.sub("", cell).strip()


def _find_header(rows: Sequence[Row], names: Names) -> Row:
    """The first row with the most names; if none has any, the first that is no title or comment."""
    best = max(rows, key=lambda row: names.score(row.cells))
    if names.score(best.cells) > 0:
        return best
    plain = [row for row in rows if not row.cells[0].startswith("#")] or rows
    return next((row for row in plain if sum(map(bool, row.cells)) > 1), plain[0])


def _has_row_numbers(header: Row, rows: list[Row]) -> bool:
    """R's write.table numbers the rows, and leaves their column out of the header."""
    return all(
        len(row.cells) == len(header.cells) + 1 and row.cells[0] == str(number)
        for number, row in enumerate(rows, 1)
    ) and any(row.cells[-1] for row in rows)


def _note_above(origin: str, above: list[Row]) -> list[str]:
    if not above:
        return []
    first = quoted(next(filter(None, above[0].cells)), 40)
    return [f"{origin}, line {above[0].line}: {first} and all else above the header is left out."]


def _no_rows(origin: str) -> InputError:
    return InputError("has no rows. Give a line of names, then a line for each cell.", origin)


def workbook_sheet(data: bytes, origin: str, names: Names) -> Sheet:
    """The first visible sheet of an .xlsx file that names a parameter."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            sheets = _read_workbook(data, origin)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
        cause = f"is not a readable .xlsx workbook ({quoted(error)}). Save it as .xlsx or CSV."
        raise InputError(cause, origin) from None
    headers = {title: _find_header(rows[:_HEAD], names) for title, rows in sheets.items() if rows}
    if not headers:
        raise _no_rows(origin)
    title = max(headers, key=lambda title: names.score(headers[title].cells) > 0)
    header, origin = headers[title], f"{origin}, sheet {quoted(title)}"
    body = [row for row in sheets[title] if row.line > header.line]
    if not body:
        raise _no_rows(origin)
    notes = _note_above(origin, [row for row in sheets[title] if row.line < header.line])
    if len(headers) > 1:
        notes.append(f"{origin}: is the first sheet that names a parameter, and the only one read.")
    return Sheet(origin, header, body, "", notes)


def _read_workbook(data: bytes, origin: str) -> dict[str, list[Row]]:
    import openpyxl

    too_large = InputError(
        f"unpacks past the limit of {limits.TABLE_BYTES:,} bytes or {limits.WORKBOOK_CELLS:,} "
        "cells. Save the table as CSV.",
        origin,
    )
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.TABLE_BYTES:
            raise too_large
    # Once for the values, and once for the formulas, of which some may have no value saved.
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
        for only in (True, False)
    )
    sheets: dict[str, list[Row]] = {}
    count = 0
    for sheet, written in zip(values.worksheets, formulas.worksheets, strict=True):
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # some programs declare a wrong size
        written.reset_dimensions()
        rows = sheets[sheet.title] = []
        for line, cells, typed in zip(itertools.count(1), sheet.rows, written.values):
            count += len(cells) + 1
            if count > limits.WORKBOOK_CELLS:
                raise too_large
            if any(texts := list(map(_cell_text, cells, typed))):
                rows.append(Row(line, texts))
    return sheets


def _cell_text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None:
        # A formula whose result is empty text has the type "str".
        return "" if typed is None or cell.data_type == "str" else str(typed)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return _tidy(str(value).removesuffix(" 00:00:00"))
    if re.search(r'(?<!["\\])%', cell.number_format or ""):
        return Stored(f"{Decimal(repr(value)).scaleb(2):f}%")
    return Stored(repr(value))


def whole_sheet(path: Path, is_header: Callable[[list[str]], bool]) -> Sheet:
    """All the rows of a table that may have no header. The first row stands as `header`.

    A comment is left out, unless its words pass `is_header`: NumPy writes a header as a comment.
    """

    def uncommented(line: str) -> str:
        words = re.findall(r"[^\s,;#]+", line)
        return line.lstrip("# ") if not line.startswith("#") or is_header(words) else "\n"

    data, origin, delimiter, notes = read_bytes(path, limits.TABLE_BYTES), str(path), "", []
    if data.startswith(ZIP):
        sheets = {title: rows for title, rows in _read_workbook(data, origin).items() if rows}
        title, rows = next(iter(sheets.items()), ("", []))
        origin = f"{origin}, sheet {quoted(title)}"
        if len(sheets) > 1:
            notes.append(f"{origin}: is the first sheet, and the only one read.")
    else:
        text = decode(data, origin)
        notes += text.notes
        lines = list(map(uncommented, io.StringIO(text.content)))
        last = next((line.strip() for line in reversed(lines) if line.strip()), "")
        delimiter = next((mark for mark in "\t;, " if mark in last), "")
        rows = _split(lines, delimiter or ";", origin, 0)
    if not rows:
        raise InputError("has no rows. Give a row of numbers for each group.", origin)
    return Sheet(origin, rows[0], rows[1:], delimiter, notes)
