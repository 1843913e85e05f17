"""Numbers as people write them: with decimal commas, with separators, or like something else."""

import re
import unicodedata
from dataclasses import dataclass

from epiphase.errors import InputError, quoted

_SPACERS = " '’_"  # these only ever separate thousands
_NUMERAL = re.compile(
    rf"(?<![\w.,])(?=[.,]?\d)(?:[1-9]\d{{0,2}}(?:[{_SPACERS}]\d{{3}})+(?!\d)|\d*)"
    r"(?:[.,]\d+)*(?:[eE][-−+]?\d+)?"
)
_ARITHMETIC = re.compile(r"(?:[-−+*×·/⁄^().,%'’_\s\d]|(?<=[\d.])[eE]|sqrt|exp|log|ln|pi)+")
_DAY, _YEAR = r"(?:0?[1-9]|[12]\d|3[01])", r"(?:19|20)\d\d"
_DATE = re.compile(
    rf"{_YEAR}-[01]\d-[0-3]\d(?:[ T].*)?|{_YEAR}([./]){_DAY}\1{_DAY}"
    rf"|{_DAY}([-./]){_DAY}\2{_YEAR}"
    # No one pads the terms of a formula with zeros.
    r"|(?=(?:.*[-/])?0\d)\d{1,4}([-/])\d{1,4}(?:\3\d{1,4})?"
)
_SHORT_DATE = re.compile(rf"{_DAY}([-./]){_DAY}\1\d\d|{_YEAR}-{_DAY}-{_DAY}")


@dataclass(frozen=True)
class NumberFormat:
    """The mark before the decimals, and the one between thousands."""

    name: str
    decimal: str
    thousands: str

    def read(self, numeral: str) -> str | None:
        """The numeral with a decimal point and no separators; None if it is not of this format."""
        numeral = re.sub(f"[{_SPACERS}]", "", numeral)
        whole, _, decimals = numeral.partition(self.decimal)
        mark = re.escape(self.thousands)
        grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"  # also in lakhs
        if re.search("[.,]", decimals):
            return None
        if self.thousands in whole and not re.fullmatch(grouped, whole):
            return None
        return numeral.replace(self.thousands, "").replace(self.decimal, ".")

    def rewrite(self, text: str) -> str:
        """A number or formula with each numeral that is of this format written plainly."""
        if _has_arguments(text):
            return text
        return _NUMERAL.sub(lambda numeral: self.read(numeral[0]) or numeral[0], text)


POINT = NumberFormat("decimal point", decimal=".", thousands=",")
COMMA = NumberFormat("decimal comma", decimal=",", thousands=".")


def numerals(text: str) -> list[str]:
    """The numerals in a number or a formula."""
    return [] if _has_arguments(text) else _NUMERAL.findall(text)


def _has_arguments(text: str) -> bool:
    """Whether a comma may separate arguments, as in min(1,2)."""
    return "min(" in text or "max(" in text


def has_two_readings(numeral: str) -> bool:
    """Whether it is like 1.500 or 1,500. Neither 0.125 nor 1.50 nor 1234.567 can hold thousands."""
    return bool(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", numeral))


def two_readings(numeral: str) -> str:
    """The cause and the fix, for a numeral that has two readings."""
    small, large = f"{float(numeral.replace(',', '.')):g}", re.sub("[.,]", "", numeral)
    mark = "point" if "." in numeral else "comma"
    plain = f"{small}0" if has_two_readings(small) else small
    return (
        f"{quoted(numeral)} is {small} if its {mark} is a decimal {mark}, and {large} if it "
        f"separates thousands. Write {plain} or {large}."
    )


def refuse_two_readings(text: str) -> None:
    if has_two_readings(numeral := unicodedata.normalize("NFKC", text).strip().lstrip("+")):
        raise InputError(two_readings(numeral))


def is_date(text: str, in_spreadsheet: bool = False) -> bool:
    """Spreadsheets make dates such as 1/7/24 of what is typed. Elsewhere that is a quotient."""
    return bool(_DATE.fullmatch(text) or (in_spreadsheet and _SHORT_DATE.fullmatch(text)))


def looks_numeric(cell: str) -> bool:
    """Whether a table's cell is meant as a number, right or wrong, and not as words or a date."""
    text = unicodedata.normalize("NFKC", cell)
    numeric = _ARITHMETIC.fullmatch(text) and re.search(r"\d", text)
    return bool(numeric) and not is_date(text, in_spreadsheet=True)
