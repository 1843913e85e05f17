"""Text from bytes, whatever its encoding and line ends."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from epiphase.errors import InputError

ZIP = b"PK\x03\x04"  # how an .xlsx workbook starts
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Those in which Windows and old Macs save text, with the more usual first.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "mac_roman"),
)
_FENCED = re.compile(r"(\s*)```\w*[ ]*(\n.*\n)```\s*", re.DOTALL)


@dataclass(frozen=True)
class Text:
    content: str
    """With \\n line ends."""
    notes: list[str]
    """Says so if the encoding had to be guessed."""


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}). Check the path.", str(path)) from None
    if len(data) > limit:
        raise InputError(f"is larger than the limit of {limit:,} bytes. Split it.", str(path))
    return data


def decode(data: bytes, origin: str) -> Text:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    if data.startswith((ZIP, _OLD_OFFICE)):
        cause = "is a workbook or an archive. Save it as text, or a table of cells as .xlsx."
        raise InputError(cause, origin)
    encoding, notes = _unicode_encoding(data), []
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        where = f"{origin}, line {line}"
        legacy = _decode_legacy(data) if encoding == "utf-8" else None
        if legacy is None:
            cause = f"byte 0x{data[error.start]:02x} is not valid {encoding.upper()}."
            raise InputError(f"{cause} Save the file as UTF-8.", where) from None
        text, code_page = legacy
        notes.append(
            f"{where}: is not UTF-8, and was read in the code page {code_page}. "
            "If letters come out wrong, save the file as UTF-8."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if fenced := _FENCED.fullmatch(text):  # copied from a page with its Markdown fence
        text = fenced[1] + fenced[2]
    return Text(text, notes)


def _unicode_encoding(data: bytes) -> str:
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


def _decode_legacy(data: bytes) -> tuple[str, str] | None:
    """The text and its code page. A file that is mostly UTF-8 has only its stray bytes guessed."""
    partly = data.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]+")
    strays = sum(map(len, stray.findall(partly)))
    if 2 * strays <= sum(not character.isascii() for character in partly):

        def as_western(run: re.Match[str]) -> str:
            return run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")

        return stray.sub(as_western, partly), "cp1252"
    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
    for code_page in _likely_code_pages(sample):
        try:
            return data.decode(code_page), code_page
        except UnicodeDecodeError:
            continue
    return None


def _likely_code_pages(sample: bytes) -> list[str]:
    """The likeliest first. A detector needs more text than a comment has, so cp1252 has a start.

    Western text has its accented letters singly or in pairs. Other scripts, read as cp1252,
    come out as long runs of them or as symbols in the middle of words.
    """
    from charset_normalizer import from_bytes

    western = sample.decode("cp1252", "replace")
    inside_words = re.findall(r"(?<=[a-z])[^\x00-\x7f](?=[a-z])", western)
    odd = any(not c.islower() and c not in "’´–—·×\u00a0" for c in inside_words)
    plausible = not odd and not re.search(r"[^\x00-\x7f]{4}|\ufffd", western)
    known = list(_CODE_PAGES)
    enough = b"\n".join([sample] * (1 + 200 // len(sample)))  # or it does not weigh languages
    matches = from_bytes(enough, cp_isolation=known, preemptive_behaviour=False)
    return ["cp1252"] * plausible + [match.encoding for match in matches] + known
