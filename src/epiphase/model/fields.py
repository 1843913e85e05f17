"""The kinds of value that model and study files hold."""

import re
import unicodedata
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

from epiphase import limits
from epiphase.errors import InputError, quoted
from epiphase.files.numbers import refuse_two_readings
from epiphase.model.expression import parse_number
from epiphase.model.tokens import KEYWORDS, NAME

FORMAT_VERSION = 1


def _name(value: Any) -> str:
    name = unicodedata.normalize("NFKC", value).strip() if isinstance(value, str) else ""
    if not NAME.fullmatch(name) or name in KEYWORDS or len(name) > limits.NAME_LENGTH:
        raise InputError(
            f"{quoted(value)} is not a name. Start with a letter, go on with at most "
            f"{limits.NAME_LENGTH} letters, digits and _, and avoid: {', '.join(KEYWORDS)}."
        )
    return name


def _folder_name(value: Any) -> str:
    name = str(value) if isinstance(value, str | int) else ""
    if not re.fullmatch(r"[^\W_][\w.-]*", name) or ".." in name or len(name) > limits.NAME_LENGTH:
        raise InputError(
            f"{quoted(value)} cannot name a folder of results. Start with a letter or digit, "
            f"and go on with at most {limits.NAME_LENGTH} letters, digits, _ - and single dots."
        )
    return name


def _regime_name(value: Any) -> str:
    """Papers number their regimes, so a name may start with a digit."""
    name = str(value) if isinstance(value, str | int) else ""
    if not re.fullmatch(r"[^\W_][\w -]*", name) or len(name) > limits.NAME_LENGTH:
        raise InputError(
            f"{quoted(value)} cannot name a regime. Start with a letter or digit, and go on with "
            f"at most {limits.NAME_LENGTH} letters, digits, spaces, _ and -."
        )
    return name


def _formula(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"must be a number or a formula, not {quoted(value)}. Write one.")
    return str(value)


def _number_or_formula(value: Any) -> float | str:
    """A number where the value is one. Text with names is kept, until those names are known."""
    try:
        return parse_number(value)
    except InputError:
        words = re.findall(r"[^\W\d_]+", value.lower()) if isinstance(value, str) else []
        if words in ([], ["nan"], ["inf"], ["infinity"]) or re.fullmatch(
            r"[-+\d.,]+[eE].?\d+", value
        ):
            raise
        return str(value)


def _count(value: Any) -> int:
    if re.fullmatch(r"[0-9]{1,30}", str(value)):
        return int(value)
    refuse_two_readings(str(value))
    number = parse_number(value)
    if not number.is_integer():
        raise InputError(f"must be a whole number, not {quoted(value)}. Round it.")
    return int(number)


def _duration(value: Any) -> float:
    """A length of time. 1.000 and 3.650 are refused, since the point may separate thousands."""
    if str(value).endswith("0"):
        refuse_two_readings(str(value))
    return parse_number(value)


def _version(value: Any) -> int:
    if _count(value) != FORMAT_VERSION:
        raise InputError(
            f"is {quoted(value)}, but this release reads {FORMAT_VERSION}. Upgrade epiphase."
        )
    return FORMAT_VERSION


_NUMERIC = WithJsonSchema({"type": ["number", "string"]})
BY_GROUP = WithJsonSchema({"type": ["number", "string", "array", "object"]})
"""Tells editors that a value may also be given for each group."""

GroupName = Annotated[str, BeforeValidator(str), _NUMERIC]
Name = Annotated[str, BeforeValidator(_name)]
FolderName = Annotated[str, BeforeValidator(_folder_name)]
RegimeName = Annotated[str, BeforeValidator(_regime_name)]
Formula = Annotated[str, BeforeValidator(_formula), _NUMERIC]
Number = Annotated[float, BeforeValidator(parse_number), _NUMERIC]
NumberOrFormula = Annotated[float | str, BeforeValidator(_number_or_formula), _NUMERIC]
Duration = Annotated[float, BeforeValidator(_duration), _NUMERIC]
Count = Annotated[int, BeforeValidator(_count), _NUMERIC]
Version = Annotated[int, BeforeValidator(_version)]
