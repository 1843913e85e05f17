"""A table of cells as a spreadsheet saves it, sorted into columns of numbers and of text."""

import difflib
import math
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from epiphase import limits
from epiphase.errors import InputError, quoted
from epiphase.files import numbers
from epiphase.files.headers import LABEL, Names, is_scale, is_unit, split_unit
from epiphase.files.numbers import COMMA, POINT, NumberFormat, looks_numeric
from epiphase.files.sheets import Row, Sheet, Stored, text_sheet, workbook_sheet
from epiphase.files.text import ZIP, decode, read_bytes

_UNNAMED = re.compile(r"|#|Unnamed: \d+(\.\d+)?|\.\.\.\d+")  # by pandas and R
_COUNTERS = ("index", "level_0", "X")  # what they call the row numbers that they read back
_MISSING = re.compile(r"|-+|\?|n/?a|nan|null|none|#.*", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#+|#[A-ZÄÖÜ/0]+[!?]?")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|somme|suma|totale):?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    origin: str
    columns: dict[str, list[str]]
    """Of numbers, with decimal points and no separators; by parameter, or else by header."""
    texts: dict[str, list[str]]
    """The other columns, as they were typed."""
    lines: list[int]
    notes: list[str] = field(default_factory=list)
    """What was decided or left out, for the user to check."""

    def where(self, column: str, row: int) -> str:
        return f"{self.origin}, line {self.lines[row]}, column {quoted(column)}"

    def error(self, cause: str, column: str, row: int) -> InputError:
        return InputError(cause, self.where(column, row))


def read_table(path: Path, names: Names | None = None) -> Table:
    data, names = read_bytes(path, limits.TABLE_BYTES), names or Names()
    if data.startswith(ZIP):
        return _Sorter(workbook_sheet(data, str(path), names), names).table()
    text = decode(data, str(path))
    table = parse_table(text.content, str(path), names)
    table.notes.extend(text.notes)
    return table


def parse_table(text: str, origin: str, names: Names | None = None) -> Table:
    names = names or Names()
    return _Sorter(text_sheet(text, origin, names), names).table()


class _Sorter:
    """Decides what each row and each column of a sheet is."""

    def __init__(self, sheet: Sheet, names: Names) -> None:
        self.sheet, self.names, self.notes = sheet, names, list(sheet.notes)
        self.headers = sheet.header.cells
        self.parameters = self.match_headers()
        self.units = {index: split_unit(self.headers[index])[1] for index in self.parameters}

    def where(self, row: Row) -> str:
        return f"{self.sheet.origin}, line {row.line}"

    def table(self) -> Table:
        rows = self.data_rows()
        table = Table(self.sheet.origin, {}, {}, [row.line for row in rows], self.notes)
        for index in range(max(len(row.cells) for row in (self.sheet.header, *rows))):
            if index < len(self.headers) or any(row.cell(index) for row in rows):
                self.add_column(table, index, rows)
        for name, column in table.columns.items():
            for row, cell in enumerate(column):
                if numbers.is_date(cell, in_spreadsheet=True):
                    cause = "is a date. Format the column as numbers, and retype it."
                    raise table.error(f"{quoted(cell)} {cause}", name, row)
        _rewrite_numbers(table, self.sheet.delimiter, self.names)
        _refuse_totals(table)
        if table.texts:
            shown = ", ".join(map(quoted, table.texts))
            self.notes.append(f"{table.origin}: carried into the results as text: {shown}.")
        return table

    def match_headers(self) -> dict[int, str]:
        """The parameter of each column that sets one."""
        found = {}
        for index, header in enumerate(self.headers):
            matches = self.names.matches(header)
            if len(matches) > 1:
                cause = f"the header {quoted(header)} may be {' or '.join(matches)}. Write one."
                raise InputError(cause, self.where(self.sheet.header))
            words = not any(looks_numeric(row.cell(index)) for row in self.sheet.rows)
            remark = matches and words and header != matches[0] and matches[0] in self.headers
            if matches and not remark:  # "beta (source)" beside "beta" is text
                found[index] = matches[0]
        return found

    def data_rows(self) -> list[Row]:
        """Without comments, a row of units under the header, and footnotes."""
        rows = [row for row in self.sheet.rows if not self.is_comment(row)]
        if rows and self.is_units(rows[0]):
            below = rows.pop(0)
            self.notes.append(f"{self.where(below)}: is read as a row of units.")
            self.units = {i: f"{unit} {below.cell(i)}".strip() for i, unit in self.units.items()}
        end = len(rows)
        while end and _is_remark(rows[end - 1]):
            end -= 1
        # Only an empty row sets a footnote apart from a row whose numbers are missing.
        if 0 < end < len(rows) and rows[end].line > rows[end - 1].line + 1:
            shown = quoted(rows[end].cells[0], 40)
            self.notes.append(f"{self.where(rows[end])}: {shown} and all below it is left out.")
            rows = rows[:end]
        if not rows:
            raise InputError("has no rows of numbers. Give one for each cell.", self.sheet.origin)
        return rows

    def is_comment(self, row: Row) -> bool:
        """A label may start with # too, and then has numbers beside it."""
        first = row.cells[0]
        if not first.startswith("#"):
            return False
        if 0 in self.parameters:
            alone = set(first) == {"#"} and len(self.headers) > 1 and not any(row.cells[1:])
            return alone or not _SPREADSHEET_ERROR.fullmatch(first)
        if any(looks_numeric(row.cell(index)) for index in self.parameters):
            self.notes.append(
                f"{self.sheet.origin}: rows that start with # and have numbers are read as cells."
            )
            return False
        return True

    def is_units(self, row: Row) -> bool:
        cells = [row.cell(index) for index in self.parameters]
        unlabelled = sum(map(bool, row.cells)) == sum(map(bool, cells)) < len(row.cells)
        return (
            any(cells)
            and (unlabelled or any(map(is_unit, cells)))
            and all(
                cell in ("", "-") or (is_unit(cell) and not looks_numeric(cell)) for cell in cells
            )
        )

    def add_column(self, table: Table, index: int, rows: list[Row]) -> None:
        header, cells = self.sheet.header.cell(index), [row.cell(index) for row in rows]
        if index in self.parameters:
            name, kind = self.parameters[index], table.columns
            self.check_unit(index, cells)
        elif self.is_row_numbers(index, cells):
            self.notes.append(f"{table.origin}: column {index + 1}, of row numbers, is left out.")
            return
        elif not header:
            if not any(cells):
                return
            if index > 0 or self.is_numeric(header, cells):
                raise InputError(
                    "has a value under no name. Name its column, or make a decimal comma a point.",
                    self.where(next(row for row in rows if row.cell(index))),
                )
            labelled = any(map(self.names.is_label, self.headers))
            name, kind = "row" if labelled else LABEL, table.texts  # the row names of R or pandas
        elif self.names.is_label(header):
            name, kind = LABEL, table.texts
        else:
            name = unicodedata.normalize("NFKC", header)
            kind = table.columns if self.is_numeric(header, cells) else table.texts
        if name in kind:
            cause = f"has two columns named {quoted(name)}. Keep one."
            raise InputError(cause, self.where(self.sheet.header))
        kind[name] = cells if kind is table.columns else list(map(str, cells))

    def is_row_numbers(self, index: int, cells: list[str]) -> bool:
        header = self.sheet.header.cell(index)
        leading = all(_UNNAMED.fullmatch(h) or h in _COUNTERS for h in self.headers[: index + 1])
        if not leading or index >= len(self.headers) or not all(map(str.isdecimal, cells)):
            return False
        counted = [list(map(str, range(first, first + len(cells)))) for first in (0, 1)]
        return cells in counted if header in _COUNTERS else True

    def is_numeric(self, header: str, cells: list[str]) -> bool:
        """Mostly numbers; or some numbers, under what may be a parameter's name mistyped."""
        given = [cell for cell in cells if not _MISSING.fullmatch(cell)]
        count = sum(map(looks_numeric, given))
        if not self.parameters:  # the numbers of this table may all have been made dates
            count += sum(numbers.is_date(cell, in_spreadsheet=True) for cell in given)
        name = split_unit(header)[0]
        mistyped = difflib.get_close_matches(name, self.names.parameters, cutoff=0.75)
        return 2 * count > len(given) or bool(count and mistyped)

    def check_unit(self, index: int, cells: list[str]) -> None:
        name, unit = self.parameters[index], self.units[index]
        if unit in ("", "-") or (
            unit.strip("()[]") == "%" and all(cell.endswith("%") for cell in cells)
        ):
            return
        if is_scale(unit):
            raise InputError(
                f"{name} has the unit {quoted(unit)}, so {quoted(cells[0])} may be its value or "
                "may have to be scaled. Write the values themselves, such as 5% or 0.05, and "
                "remove the unit.",
                self.where(self.sheet.header),
            )
        self.notes.append(
            f"{self.sheet.origin}: {name} is taken as it stands; its unit {quoted(unit)} is not "
            "converted to the model's."
        )


def _is_remark(row: Row) -> bool:
    """Several words in the first column, and nothing beside them."""
    first = row.cells[0]
    return " " in first and first[0] not in "0123456789.-" and not any(row.cells[1:])


@dataclass(frozen=True)
class _Numeral:
    text: str
    column: str
    row: int


def _rewrite_numbers(table: Table, delimiter: str, names: Names) -> None:
    """Decide the number format once, by the numerals that only one format can have written."""
    shown: dict[NumberFormat, _Numeral] = {}
    doubtful: list[_Numeral] = []
    for name, column in table.columns.items():
        for row, cell in enumerate(column):
            if isinstance(cell, Stored) or cell.isdecimal():
                continue
            for text in numbers.numerals(_plain_digits(cell)):
                if numbers.has_two_readings(text):
                    doubtful.append(_Numeral(text, name, row))
                elif len(formats := [f for f in (POINT, COMMA) if f.read(text)]) == 1:
                    shown.setdefault(formats[0], _Numeral(text, name, row))
    chosen = next(iter(shown)) if len(shown) == 1 else POINT
    if len(shown) == 1:
        thousands = [numeral for numeral in doubtful if chosen.thousands in numeral.text]
        _refuse_slips(table, thousands)
        for grouped in thousands[:1]:
            table.notes.append(
                f"{table.where(grouped.column, grouped.row)}: {quoted(grouped.text)} is read as "
                f"{chosen.read(grouped.text)}, since {quoted(shown[chosen].text)} shows that the "
                f"table has a {chosen.name}."
            )
    elif doubtful:
        first = doubtful[0] if shown else _first_in_doubt(doubtful, delimiter, names)
        if first:
            raise table.error(numbers.two_readings(first.text), first.column, first.row)
        table.notes.append(
            f"{table.origin}: the point in {quoted(doubtful[0].text)} is read as a decimal point."
        )
    other = COMMA if chosen is POINT else POINT
    for column in table.columns.values():
        for row, cell in enumerate(column):
            if not isinstance(cell, Stored) and not cell.isdecimal():
                plain = chosen.rewrite(_plain_digits(cell))
                # A table that mixes the formats has no doubtful numerals, so each is read its way.
                column[row] = other.rewrite(plain) if len(shown) == 2 else plain


def _refuse_slips(table: Table, thousands: list[_Numeral]) -> None:
    """Among 0,5 and 2,25 in one column, 1.125 is as likely a slip of the hand as it is 1125."""
    unrounded = {n.column: n for n in reversed(thousands) if not n.text.endswith("00")}
    for name, numeral in unrounded.items():
        others = [cell for cell in table.columns[name] if not numbers.has_two_readings(cell)]
        if others and not any(re.search(r"(?<![\d.,])\d\d", cell) for cell in others):
            raise table.error(numbers.two_readings(numeral.text), name, numeral.row)


def _plain_digits(cell: str) -> str:
    """Full-width digits and fixed spaces made plain. Powers and fractions keep their meaning."""
    if cell.isascii():
        return cell
    return re.sub(r"[\s\uff01-\uff5e]", lambda odd: unicodedata.normalize("NFKC", odd[0]), cell)


def _first_in_doubt(doubtful: list[_Numeral], delimiter: str, names: Names) -> _Numeral | None:
    """Where no numeral shows the format, 1.125 has a decimal point unless something suggests not.

    Semicolons suggest it, as spreadsheets use them where the comma is decimal. So does a model
    whose own value is in the thousands, and, without commas between columns, a column in which all
    such numerals end in 0.
    """
    unrounded = {numeral.column for numeral in doubtful if not numeral.text.endswith("0")}
    for numeral in doubtful:
        large = abs(names.parameters.get(numeral.column, 0)) >= 1000
        rounded = delimiter != "," and numeral.column not in unrounded
        if "," in numeral.text or delimiter == ";" or large or rounded:
            return numeral
    return None


def _refuse_totals(table: Table) -> None:
    """A last row that is called a total, and is the sum of the others, may be no cell."""
    called = [column[-1] for column in table.texts.values() if _TOTAL.fullmatch(column[-1])]
    if not called or len(table.lines) < 3:
        return
    try:
        columns = [list(map(float, column)) for column in table.columns.values()]
    except ValueError:
        return
    if all(math.isclose(sum(column[:-1]), column[-1], rel_tol=1e-3) for column in columns):
        raise InputError(
            f"{quoted(called[0])} may be a cell, or the sum of the rows above. "
            "Delete the row, or give it another name.",
            f"{table.origin}, line {table.lines[-1]}",
        )


def table_of_numbers(table: Table, delimiter: str) -> Table:
    """The table, whose columns are all meant as numbers, with decimal points and no separators."""
    for name, column in table.columns.items():
        for row, cell in enumerate(column):
            if numbers.is_date(cell, in_spreadsheet=True):
                cause = "is a date. Format the column as numbers, and retype it."
                raise table.error(f"{quoted(cell)} {cause}", name, row)
    _rewrite_numbers(table, delimiter, Names())
    return table
