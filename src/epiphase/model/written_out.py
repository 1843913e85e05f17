"""A model file whose groups are written out, and which still speaks of what the user wrote."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from epiphase.errors import InputError, quoted
from epiphase.files.document import Document, Place
from epiphase.model.indices import Binding


@dataclass(frozen=True)
class Origin:
    """What a place in the written-out file was made from."""

    place: Place
    binding: Binding = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    """A formula as it was written out -> as it was typed."""


@dataclass(frozen=True)
class EquationLine:
    """A line of the written-out equations, and the line of the file that it was made from."""

    expanded: str
    typed: str
    line: int | None


@dataclass(frozen=True, kw_only=True)
class WrittenOut(Document):
    """`data` has no indices. Its places are reported as the places that they came from."""

    written: Document
    """The file as it was typed, but with each table's numbers in place of its path."""
    origins: dict[Place, Origin]
    members: dict[str, list[str]]
    """A compartment as it was typed -> the compartments that it stands for."""
    owners: dict[str, str]
    """A written-out name -> the same with brackets: gamma_old -> gamma[old]."""
    tables: tuple[Path, ...]
    equation_lines: dict[tuple[str | int, int | None], EquationLine]
    """By key, and by the line that each would be on if it stood written out in the file."""

    def source(self, *place: str | int) -> tuple[str, int | None]:
        file, line = self.written.source(*self._origin(place).place)
        if place and (place[0], line) in self.equation_lines:
            return file, self.equation_lines[place[0], line].line
        return file, line

    def where(self, *place: str | int) -> str:
        written = self._origin(place).place
        return Document(None, self.origin, {written: self.source(*place)}).where(*written)

    def error(self, cause: str, *place: str | int) -> InputError:
        origin = self._origin(place)
        chosen = " and ".join(f"{index} = {group}" for index, group in origin.binding.items())
        for expanded, typed in origin.texts.items():
            cause = cause.replace(quoted(expanded), quoted(typed))
        for line in self.equation_lines.values():
            cause = cause.replace(quoted(line.expanded), quoted(line.typed))
        return InputError(cause, self.where(*place) + (f", for {chosen}" if chosen else ""))

    def _origin(self, place: Place) -> Origin:
        for length in range(len(place), 0, -1):
            if origin := self.origins.get(place[:length]):
                return Origin((*origin.place, *place[length:]), origin.binding, origin.texts)
        return Origin(place)


def as_written(document: Document, validated: dict[str, Any]) -> dict[str, Any]:
    """What results keep of a model: the validated file, with groups as they were typed."""
    if not isinstance(document, WrittenOut):
        return validated
    typed = document.written.data
    return validated | {
        key: typed[key] for key in validated if typed.get(key) != document.data.get(key)
    }


def totals_of(document: Document, compartments: Collection[str]) -> dict[str, tuple[str, ...]]:
    members = document.members if isinstance(document, WrittenOut) else {}
    totals = {name: tuple(x for x in parts if x in compartments) for name, parts in members.items()}
    return {name: parts for name, parts in totals.items() if parts}


def tables_of(document: Document) -> tuple[Path, ...]:
    """The tables that were read for a model."""
    return document.tables if isinstance(document, WrittenOut) else ()
