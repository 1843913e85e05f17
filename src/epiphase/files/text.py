"""Text from bytes, whatever its encoding and line ends, and text made safe for LaTeX."""

import codecs
import re
from pathlib import Path

from epiphase.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATEX = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",  # or it would be read as an argument of the line break before it
}


def escape_latex(text: str) -> str:
    special = r"[\\^~<>\[#$%&_{}]"
    return re.sub(special, lambda c: _LATEX.get(c[0], "\\" + c[0]), " ".join(text.split()))


def read_text(path: Path, limit: int) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file of at most `limit` bytes, with \\n line ends."""
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}). Check the path.", str(path)) from None
    if len(data) > limit:
        raise InputError(f"is larger than the limit of {limit:,} bytes. Split it.", str(path))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook or an archive. Save it as UTF-8 text.", str(path))
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"byte 0x{data[error.start]:02x} is not valid {encoding.upper()}, and a legacy "
            "encoding cannot be told from its bytes. Save the file as UTF-8.",
            f"{path}, line {line}",
        ) from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    head = data[:200]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8"
