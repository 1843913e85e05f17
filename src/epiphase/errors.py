"""The one error type for bad input: file, line, place, cause and fix."""

import difflib
import unicodedata
from collections.abc import Iterable


class InputError(ValueError):
    """Something a user wrote cannot be used. The message says where, why and what to do."""

    def __init__(self, cause: str, where: str = "") -> None:
        super().__init__(f"{where}: {cause}" if where else cause)
        self.cause = cause
        self.where = where


def quoted(text: object, width: int = 80) -> str:
    """A user's text in quotes, on one line, shortened and free of control characters."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text)[: width + 1])
    return f'"{shown[:width]}..."' if len(shown) > width else f'"{shown}"'


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all."""
    spelled = {spelled_out(option): option for option in known}
    close = difflib.get_close_matches(spelled_out(name[:100]), spelled, n=1)
    close = [key for key in spelled if key.casefold() == name.casefold()] or close
    if close:
        return f"Did you mean {quoted(spelled[close[0]])}?"
    if not spelled:
        return "Remove it."
    return f"Use one of: {', '.join(list(spelled.values())[:30])}."


def spelled_out(name: str) -> str:
    """Write Greek letters out, so that β is near beta."""
    return "".join(
        unicodedata.name(c).split()[-1].lower().replace("lamda", "lambda")
        if unicodedata.name(c, "").startswith("GREEK")
        else c
        for c in name
    )
