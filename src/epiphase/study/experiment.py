"""One model in one study, with its cells."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from epiphase import __version__
from epiphase.files.arrays import read_arrays
from epiphase.files.digest import bytes_digest, digest
from epiphase.measure.settings import Settings
from epiphase.model.core import NOISE, Array, Index, Model
from epiphase.model.fields import FORMAT_VERSION
from epiphase.model.load import restore_model
from epiphase.study.schema import Range, StudySection

TABLE_AXIS = "cell"
WILSON = 0.95


@dataclass(frozen=True)
class Experiment:
    """Cells run over the axes in sorted order, so reordering a grid's keys simulates nothing."""

    name: str
    study: StudySection
    model: Model
    axes: dict[str, Array]
    """In the user's order. A table has the one axis TABLE_AXIS, and a scenario has none."""
    changes: dict[str, Array]
    """NOISE, and each parameter that differs between cells."""
    texts: dict[str, list[str]] = field(default_factory=dict)
    """A table's columns of text, such as labels and notes, by their headers."""
    drawn: dict[str, Array] = field(default_factory=dict)
    """In a sample, which is otherwise a table: the name of each range -> its value in each cell."""
    sobol_changes: dict[str, Array] = field(default_factory=dict)
    """The `changes` of the further cells that a sample's Sobol indices take; see `sample.py`."""

    @property
    def count(self) -> int:
        return len(self.changes[NOISE.name])

    @property
    def shape(self) -> dict[str, int]:
        return {name: len(self.axes[name]) for name in sorted(self.axes)}

    @property
    def orders(self) -> list[float]:
        """Of the moment exponents that are measured."""
        given = self.study.moments
        return sorted(set(given)) if given is not None else [] if self.axes else [0.5, 1.0, 2.0]

    def values(self, cells: Index | slice = slice(None)) -> dict[str, Array]:
        return self.model.values({name: column[cells] for name, column in self.changes.items()})

    def table_of(self, changes: dict[str, Array]) -> "Experiment":
        """The same model and settings over other cells, such as a part of a sample."""
        axes: dict[str, Any] = {TABLE_AXIS: 1 + np.arange(len(changes[NOISE.name]))}
        study = self.study.model_copy(update={"sample": None})
        return Experiment(self.name, study, self.model, axes, changes)

    def settings(self, threads: int = 1) -> Settings:
        run = self.study
        settings = Settings(run.paths, run.horizon, run.dt, run.seed, run.extinction_level, threads)
        settings = replace(settings, precision=run.precision)
        if run.adaptive:
            return replace(settings, doublings=run.adaptive.doublings, confidence=run.confidence)
        return settings

    def is_log(self, axis: str) -> bool:
        spec = (self.study.grid or {}).get(axis)
        return isinstance(spec, Range) and spec.scale == "log"

    def resolved_study(self) -> dict[str, Any]:
        """All that shapes the results, and nothing that only divides the work or styles figures."""
        idle = {"figures", "chunk_size", "densities", "models", "by_model", "heading"}
        section = self.study.model_dump(mode="json", by_alias=True, exclude=idle, exclude_none=True)
        return section | {"models": [self.model.name]}

    def attributes(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "epiphase_version": __version__,
            "model": json.dumps(self.model.resolved, ensure_ascii=False),
            "study": json.dumps(self.resolved_study(), ensure_ascii=False),
            "model_name": self.model.name,
            "study_name": self.name,
        }

    def cell_files(self) -> dict[str, dict[str, Array]]:
        """The columns that a task only names, by their files beside the task files."""
        tables = (self.changes, self.drawn, self.sobol_changes)
        return {_file_name(columns): columns for columns in tables if columns}

    def to_task(self) -> dict[str, Any]:
        """As plain data, from which a job rebuilds it with `from_task`."""
        return {
            "name": self.name,
            "study": self.resolved_study(),
            "model": self.model.resolved,
            "axes": [(name, axis.tolist()) for name, axis in self.axes.items()],
            "cells": _file_name(self.changes),
            "texts": self.texts,
            "drawn": _file_name(self.drawn) if self.drawn else None,
            "ranges": list(self.drawn),
            "sobol": _file_name(self.sobol_changes) if self.sobol_changes else None,
        }

    @classmethod
    def from_task(cls, task: dict[str, Any], folder: Path) -> "Experiment":
        drawn = read_arrays(folder / task["drawn"]) if task["drawn"] else {}
        return cls(
            name=task["name"],
            study=StudySection.model_validate(task["study"]),
            model=restore_model(task["model"]),
            axes={name: np.array(axis) for name, axis in task["axes"]},
            changes=read_arrays(folder / task["cells"]),
            texts=task["texts"],
            drawn={name: drawn[name] for name in task["ranges"]},
            sobol_changes=read_arrays(folder / task["sobol"]) if task["sobol"] else {},
        )


def _file_name(columns: dict[str, Array]) -> str:
    parts = {name: bytes_digest(np.ascontiguousarray(x).tobytes()) for name, x in columns.items()}
    return f"cells-{digest(parts)}.npz"
