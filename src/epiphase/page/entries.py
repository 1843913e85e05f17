"""What earlier jobs left for the page, by study and by model."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from epiphase.errors import InputError
from epiphase.report import names


@dataclass(frozen=True, eq=False)
class Entry:
    """One model in one study."""

    study: "Study"
    model: str
    figures: list[str]

    @property
    def folder(self) -> Path:
        return self.study.folder / self.model

    @cached_property
    def facts(self) -> dict[str, Any]:
        """See `aggregate/facts.py`."""
        return read_json(self.folder / "facts.json")

    @property
    def counts(self) -> dict[str, int]:
        """The row of the table `agreement`."""
        return self.facts["tables"]["agreement"][0]

    @property
    def labels(self) -> dict[str, str]:
        return self.study.labels

    @property
    def title(self) -> str:
        return names.title(self.model, self.labels)

    @property
    def full_title(self) -> str:
        return f"{self.study.title}, {self.title}" if self.study.is_compared else self.study.title

    @property
    def anchor(self) -> str:
        return f"{self.study.anchor}/{self.model}" if self.study.is_compared else self.study.anchor

    @property
    def varying_axes(self) -> int:
        return sum(axis["points"] > 1 for axis in self.facts["axes"].values())


@dataclass(frozen=True, eq=False)
class Study:
    results: Path
    name: str
    heading: str
    labels: dict[str, str]
    models: dict[str, list[str]]
    """Each with the names of its figures."""
    has_comparison: bool

    @property
    def folder(self) -> Path:
        return self.results / self.name

    @cached_property
    def entries(self) -> list[Entry]:
        return [Entry(self, model, figures) for model, figures in self.models.items()]

    @property
    def is_compared(self) -> bool:
        return len(self.models) > 1

    @property
    def title(self) -> str:
        return names.title(self.name, self.labels)

    @property
    def anchor(self) -> str:
        return f"study-{self.name}"

    @property
    def description(self) -> str:
        return self.entries[0].facts["study"]["description"]


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        cause = "cannot be read. Delete the figures and tables beside it, and run again."
        raise InputError(cause, str(path)) from None


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_bytes(path).decode())
    except (json.JSONDecodeError, UnicodeError):
        raise InputError("is damaged. Delete it, and run again.", str(path)) from None
