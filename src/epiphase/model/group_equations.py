"""The `equations` of a model with groups: dS[i] = ... stands for one equation in each group."""

import re
from dataclasses import dataclass

from epiphase.model.indices import Indexed, first_indexed

_COMMENT = re.compile(r"(?:#|(?<![\d\\])(?<!\d )%).*")
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
# What can come before a left-hand side. A comma inside square brackets cannot.
_SEPARATOR = re.compile(r"\n|\\\\(?!\[)|\\\\\[[^\]]*\]|;|(?<!\\),(?![\w ]*\])|\\q?quad")
_WITHOUT_D = re.compile(r"'|′|\\dot|d ?[(\[]? ?\\?(?:ln|log)[ ({\\]")  # before the subject's name


@dataclass(frozen=True)
class Passage:
    """One equation with the typesetting that follows it, or what comes before the first."""

    text: str
    line: int
    """Where it starts, counted from 0 within the system."""
    subject: Indexed | None
    """The S[i] of its left-hand side, if that has an index."""


def passages(system: str) -> list[Passage]:
    text = _COMMENT.sub("", system)
    starts, subjects, previous = [0], list[Indexed | None]([None]), 0
    for equals in _EQUALS.finditer(text):
        before = text[: equals.start()].rstrip(" \n&")
        start = max((x.end() for x in _SEPARATOR.finditer(before, previous)), default=previous)
        subject = first_indexed(before[start:])
        if subject and len(subject.name) > 1 and not _WITHOUT_D.search(before[start:]):
            subject = Indexed(subject.name.removeprefix("d"), subject.subscripts)
        starts.append(start)
        subjects.append(subject)
        previous = equals.end()
    return [
        Passage(text[start:end].rstrip(), text.count("\n", 0, start), subject)
        for start, end, subject in zip(starts, [*starts[1:], len(text)], subjects, strict=True)
        if text[start:end].strip()
    ]
