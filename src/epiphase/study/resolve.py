"""From a study file to its experiments. Any mistake that shows without simulating stops here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from epiphase import limits
from epiphase.errors import InputError, quoted, suggest
from epiphase.files.document import Document, Place, read_document
from epiphase.model.build import build_model
from epiphase.model.checks import check_values
from epiphase.model.core import Array, Model
from epiphase.model.load import changed, find_model
from epiphase.model.replacing import replaceable
from epiphase.model.written_out import tables_of
from epiphase.study import grid, sample
from epiphase.study.experiment import TABLE_AXIS, Experiment
from epiphase.study.printed import parse_printed
from epiphase.study.schema import Replacements, SampleSection, StudySection
from epiphase.theory.published_r0 import r0_warning

_SECTIONS = ("parameters", "definitions", "initial")
_TAKEN = ("summary", "report.html")  # under results/


@dataclass
class Resolver:
    document: Document
    files: dict[Path, Model | None] = field(default_factory=dict)
    """All that has been read: models, and tables."""
    notes: list[str] = field(default_factory=list)
    """What was decided in reading them, for the user to check."""

    def check_names(self, names: list[str]) -> None:
        folded = [name.casefold() for name in (*_TAKEN, *names)]
        for name in names:
            if folded.count(name.casefold()) > 1:
                cause = "would share its folder under results/ with something else. Rename it."
                raise self.document.error(cause, "studies", name)

    def experiments(self, name: str, study: StudySection) -> Iterator[Experiment]:
        place: Place = ("studies", name)
        models = self._models(study, place)
        self._check_kind(study, models, place)
        if study.sample:
            yield from (self._sampled(name, study, study.sample, model) for model in models)
            return
        texts: dict[str, list[str]] = {}
        axes: dict[str, Any]
        blame: grid.Blame
        if study.cells:
            path = self._folder(*place, "cells") / study.cells
            self.files[path] = None
            table, columns = grid.table_columns(path, models)
            texts, blame = table.texts, table.error
            self.notes += table.notes
            axes = {TABLE_AXIS: 1 + np.arange(len(next(iter(columns.values()))))}
        else:
            axes = self._axes(study, models, place)
            columns, blame = grid.grid_columns(axes), self._blame(*place, "grid")
        for model in (grid.overridden_by(model, columns) for model in models):
            changes = self._changes(model, study, columns, blame, place)
            yield self._checked(Experiment(name, study, model, axes, changes, texts))

    def _sampled(
        self, name: str, study: StudySection, section: SampleSection, model: Model
    ) -> Experiment:
        place: Place = ("studies", name)
        draws = sample.draw(study, model, self.document, (*place, "sample"))
        if not isinstance(section.ranges, dict):
            self.notes.append(f"{name}/{model.name}: {sample.describe_share(model)}")
        model, blame = grid.overridden_by(model, draws), self._blame(*place, "sample", "ranges")
        drawn = {key: pairs[:, 0].copy() for key, pairs in draws.items()}
        changes, further = self._changes(model, study, drawn, blame, place), {}
        if section.sobol != "none":
            further = self._changes(model, study, sample.sobol_columns(draws), blame, place)
        axes: dict[str, Any] = {TABLE_AXIS: 1 + np.arange(section.points)}
        return self._checked(Experiment(name, study, model, axes, changes, {}, drawn, further))

    def _blame(self, *place: str | int) -> grid.Blame:
        return lambda cause, axis, _cell: self.document.error(cause, *place, axis)

    def _changes(
        self,
        model: Model,
        study: StudySection,
        columns: dict[str, Array],
        blame: grid.Blame,
        place: Place,
    ) -> dict[str, Array]:
        """The cells' changes to the model, whose values are checked."""
        if "noise" in columns and study.noise != 1:
            raise self.document.error("is an axis too. Keep one of the two.", *place, "noise")
        if "R0" in columns:
            check_values(model, model.values())  # a bad value would be blamed on R0
        changes = grid.cell_changes(model, columns, study.noise, blame)
        try:
            check_values(model, model.values(changes))
        except InputError as error:
            cause = f"{error.cause} This arises in {self.document.where(*place)}."
            raise InputError(cause, error.where) from None
        return changes

    def _checked(self, experiment: Experiment) -> Experiment:
        """With the paper's R0 and its printed numbers looked over."""
        model, name = experiment.model, experiment.name
        if warning := r0_warning(model, experiment.values()):
            self.notes.append(f"{model.document.where('r0')}, in the study {name}: {warning}")
        for label, entry in experiment.study.printed.items():
            try:
                parse_printed(model, entry)
            except InputError as error:
                raise self.document.error(error.cause, "studies", name, "printed", label) from None
        return experiment

    def _folder(self, *place: str | int) -> Path:
        origin, line = self.document.source(*place)
        return Path(origin).parent if line else Path()

    def _models(self, study: StudySection, place: Place) -> list[Model]:
        models: list[Model] = []
        for index, reference in enumerate(study.models):
            try:
                path = find_model(reference, self._folder(*place, "models", index))
            except InputError as error:
                raise self.document.error(error.cause, *place, "models", index) from None
            self.files[path] = model = self.files.get(path) or build_model(read_document(path))
            if model.name.casefold() in [other.name.casefold() for other in models]:
                cause = f"is a second model named {quoted(model.name)}. Change its `name`."
                raise self.document.error(cause, *place, "models", index)
            models.append(model)
        for section in _SECTIONS:
            known = [name for model in models for name in replaceable(model, section)]
            for name in getattr(study, section):
                if name not in known:
                    cause = f"no model of this study has {quoted(name)}. {suggest(name, known)}"
                    raise self.document.error(cause, *place, section, name)
        for name in study.by_model:
            if name not in (names := [model.name for model in models]):
                cause = f"this study has no model {quoted(name)}. {suggest(name, names)}"
                raise self.document.error(cause, *place, "by_model", name)
        replaced = [self._changed(model, study, place) for model in models]
        for model in (*models, *replaced):
            self.files |= dict.fromkeys(tables_of(model.document))
            self.notes += model.document.notes
        return replaced

    def _changed(self, model: Model, study: StudySection, place: Place) -> Model:
        own = study.by_model.get(model.name, Replacements())
        changes = Document({}, self.document.origin)
        for section in _SECTIONS:
            known = replaceable(model, section)
            shared = {k: v for k, v in getattr(study, section).items() if k in known}
            changes.data[section] = shared | getattr(own, section)
            for name in changes.data[section]:
                inner = ("by_model", model.name) if name in getattr(own, section) else ()
                changes.sources[section, name] = self.document.source(*place, *inner, section, name)
        return changed(model, changes)

    def _check_kind(self, study: StudySection, models: list[Model], place: Place) -> None:
        written = self.document.data["studies"][place[1]]
        bare = [model.name for model in models if not model.control]
        mistakes = {
            ("grid", "is empty. Give an axis, or remove the key."): "grid" in written
            and not study.grid,
            ("cells", "cannot go with `grid`. Keep one of them."): study.cells and study.grid,
            ("printed", "needs a study without a grid. Move it to one."): study.printed
            and (study.grid or study.cells or study.sample),
            ("sample", "is empty. Give its `ranges`, or remove the key."): "sample" in written
            and not study.sample,
            ("sample", "cannot go with `grid` or `cells`. Keep one of them."): study.sample
            and (study.grid or study.cells),
            ("adaptive", "needs a grid of one to three axes. Add or remove some."): study.adaptive
            and not 1 <= len(study.grid or ()) <= 3,
            (
                "control",
                f"{', '.join(bare)} has no `control` block. Add one to the model.",
            ): study.control and bare,
            ("dt", "is longer than the horizon. Shorten it."): (study.dt or 0) > study.horizon,
        }
        for (key, cause), made in mistakes.items():
            if made:
                raise self.document.error(cause, *place, key)

    def _axes(self, study: StudySection, models: list[Model], place: Place) -> dict[str, Array]:
        specs = study.grid or {}
        sizes = [len(spec) if isinstance(spec, list) else spec.points for spec in specs.values()]
        finer = 2**study.adaptive.levels if study.adaptive else 1
        if (count := math.prod((size - 1) * finer + 1 for size in sizes)) > limits.CELLS:
            cause = f"has {count:,} cells, past the limit of {limits.CELLS:,}. Use fewer points."
            raise self.document.error(cause, *place, "grid")
        axes = {}
        for name, spec in specs.items():
            for model in models:
                grid.check_axis(model, name, self.document.where(*place, "grid", name))
            try:
                axes[name] = grid.axis_values(spec)
            except InputError as error:
                raise self.document.error(error.cause, *place, "grid", name) from None
            if study.adaptive and not (len(axes[name]) > 1 and (np.diff(axes[name]) > 0).all()):
                cause = "needs two or more rising values to be refined. Correct it."
                raise self.document.error(cause, *place, "grid", name)
        return axes
