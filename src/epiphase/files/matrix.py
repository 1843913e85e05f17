"""A vector or a square matrix from a table, with or without labels on its rows and columns."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from epiphase.errors import InputError, quoted
from epiphase.files.numbers import looks_numeric
from epiphase.files.sheets import Row, Sheet, whole_sheet
from epiphase.files.table import Table, table_of_numbers


@dataclass(frozen=True)
class Entry:
    text: str
    """With a decimal point and no separators."""
    where: str


@dataclass(frozen=True)
class Matrix:
    entries: list[Entry] | list[list[Entry]]
    """A vector, or the rows of a matrix; in the order of the labels that were asked for."""
    notes: list[str]


def read_matrix(path: Path, labels: Sequence[str]) -> Matrix:
    """One row or one column is a vector. The table's own labels, if any, decide the order."""
    wanted = set(map(_folded, labels))
    sheet = whole_sheet(path, lambda words: wanted <= set(map(_folded, words[-len(labels) :])))
    layout = _Layout(sheet, labels)
    columns = [str(index + 1) for index in range(layout.first_column, layout.width)]
    cells = {name: [row.cell(int(name) - 1) for row in layout.body] for name in columns}
    lines = [row.line for row in layout.body]
    table = table_of_numbers(Table(sheet.origin, cells, {}, lines, sheet.notes), sheet.delimiter)

    def entry(row: int, column: int) -> Entry:
        return Entry(table.columns[columns[column]][row], table.where(columns[column], row))

    count, shape = len(labels), (len(lines), len(columns))
    if shape == (count, count):
        down, across = layout.row_order(), layout.column_order()
        in_order = list(range(count))
        if (down is None) != (across is None) and (down or across) != in_order:
            table.notes.append(
                f"{sheet.origin}: only one side has labels; the other is taken in the same order."
            )
        rows = [
            [entry(row, column) for column in across or down or in_order]
            for row in down or across or in_order
        ]
        return Matrix(rows, table.notes)
    if shape == (count, 1):
        return Matrix([entry(row, 0) for row in layout.row_order() or range(count)], table.notes)
    if shape == (1, count):
        return Matrix([entry(0, x) for x in layout.column_order() or range(count)], table.notes)
    raise InputError(
        f"has {shape[0]} by {shape[1]} numbers, but there are {count} groups. "
        f"Give {count} by {count} for a matrix, or one row or column of {count} for a vector.",
        sheet.origin,
    )


class _Layout:
    """Which row and which column of a sheet hold labels."""

    def __init__(self, sheet: Sheet, labels: Sequence[str]) -> None:
        self.origin, self.labels = sheet.origin, labels
        top, count = sheet.header, len(labels)
        # Labels that are numbers show only by there being one row or column too many.
        numbered = len(sheet.rows) == count and (
            not looks_numeric(top.cells[0]) or self._may_be_labels(top.cells)
        )
        has_header = bool(sheet.rows) and (numbered or self._has_words(top.cells[1:] or top.cells))
        self.header = top.cells if has_header else []
        self.body: list[Row] = sheet.rows if has_header else [top, *sheet.rows]
        self.width = max(_filled(row.cells) for row in self.body)
        first = [row.cells[0] for row in self.body]
        titled = self.width == 2 == len(self.header) and not self._may_be_labels(self.header)
        too_wide = self.width == count + 1 or (self.width == 2 and count > 2)
        self.first_column = int(
            self._has_words(first) or ((titled or too_wide) and self._may_be_labels(first))
        )

    def row_order(self) -> list[int] | None:
        found = [row.cells[0] for row in self.body]
        return self._order(found, "row") if self.first_column else None

    def column_order(self) -> list[int] | None:
        # R's write.table leaves out the corner, so the labels are counted from the right.
        found = self.header[: max(self.width, _filled(self.header))]
        found = found[self.first_column :] if len(found) >= self.width else found
        return self._order(found, "column") if self.header else None

    def _has_words(self, cells: Sequence[str]) -> bool:
        """Whether they are mostly no numbers. One such cell among numbers is a bad number."""
        known = {_folded(label) for label in self.labels if not label.isdecimal()}
        words = [x for x in cells if x and (not looks_numeric(x) or self._is_range(x, known))]
        return 2 * len(words) > sum(map(bool, cells))

    @staticmethod
    def _is_range(cell: str, known: set[str]) -> bool:
        return cell.endswith("+") or (
            "." not in cell and "," not in cell and _folded(cell) in known
        )

    def _may_be_labels(self, cells: Sequence[str]) -> bool:
        return self._matching(cells) is not None or _are_counters(cells, len(self.labels))

    def _matching(self, cells: Sequence[str]) -> list[int] | None:
        for spell in (str, _folded):
            found, wanted = list(map(spell, cells)), list(map(spell, self.labels))
            if len(set(found)) == len(found) and sorted(found) == sorted(wanted):
                return [found.index(label) for label in wanted]
        return None

    def _order(self, cells: Sequence[str], side: str) -> list[int] | None:
        """Where each label is among the cells; None if they only count the rows or columns."""
        if (order := self._matching(cells)) or _are_counters(cells, len(self.labels)):
            return order
        raise InputError(
            f"has the {side} labels {quoted(', '.join(cells), 200)}, but the groups are "
            f"{', '.join(self.labels)}. Give each group once, or remove the labels.",
            self.origin,
        )


def _filled(cells: Sequence[str]) -> int:
    """The length of a row without the empty cells at its end."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _folded(label: str) -> str:
    """So that the labels "0-4" and "75+" are the groups 0_4 and 75plus."""
    text = unicodedata.normalize("NFKC", label).casefold().replace("+", "plus")
    return "_".join(re.findall(r"[^\W_]+", text)).replace("_plus", "plus")


def _are_counters(cells: Sequence[str], count: int) -> bool:
    """What pandas and R write for want of labels: 0, 1, ..., or 1, 2, ..., or V1, V2, ..."""
    starts = (("", 0), ("", 1), ("V", 1), ("X", 1))
    return any(list(cells) == [f"{x}{first + n}" for n in range(count)] for x, first in starts)
