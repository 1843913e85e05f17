"""Filling the templates. Jinja escapes every value, so a user's text stays text."""

from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup, escape

from epiphase.files.atomic import write_text
from epiphase.page import findings, overview
from epiphase.page.entries import Entry, Study, read_json
from epiphase.page.figures import Gallery
from epiphase.page.mathml import typeset
from epiphase.page.method import method_paragraph
from epiphase.page.tables import QUANTITIES, tables_of
from epiphase.page.thresholds import threshold_lines
from epiphase.page.wording import REASONS, counted
from epiphase.plan.records import FINDINGS, PAGE

_TEMPLATES = Path(__file__).parent / "templates"
_DATA = ("dataset.nc", "cells.parquet", "refined.parquet", "sobol.parquet")


def write_page(task: dict[str, Any], results: Path) -> None:
    """The page, and the findings for the terminal."""
    studies = [Study(results, **study) for study in task["studies"]]
    entries = [entry for study in studies for entry in study.entries]
    gallery, groups = Gallery(task["formats"]), list(overview.groups_of(entries))
    main, all_clear = _main_entry(entries), overview.not_found(entries, groups)
    figures = {entry: gallery.of_entry(entry) for entry in entries}
    comparisons = {study: gallery.comparison(study) for study in studies}
    models = len({entry.model for entry in entries})
    several = f"{len(studies):,} studies of {counted(models, 'model')}"
    page = (
        _environment(results)
        .get_template("page.html")
        .render(
            title=studies[0].title if len(studies) == 1 else several,
            parts=[
                (heading, list(alike)) for heading, alike in groupby(studies, lambda x: x.heading)
            ],
            main=main,
            all_clear=all_clear,
            groups=groups,
            figures=figures,
            comparisons=comparisons,
            sheets=gallery.sheets,
            words={"reasons": REASONS, "quantities": QUANTITIES},
            versions=read_json(results / "summary" / "provenance.json")["versions"],
            summary_files=[
                *sorted((results / "summary").glob("*.csv")),
                results / "summary" / "provenance.json",
            ],
        )
    )
    write_text(
        results / FINDINGS.relative_to(PAGE.parent), overview.as_text(main, groups, all_clear)
    )
    write_text(results / PAGE.name, page)


def _main_entry(entries: list[Entry]) -> Entry:
    """The first map in the file; or else the first grid or table; or else the first of all."""
    return max(entries, key=lambda entry: min(entry.varying_axes, 2))


def _environment(results: Path) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {
        "typeset": typeset,
        "prose": _prose,
        "link": lambda path: quote(path.relative_to(results).as_posix()),
    }
    environment.globals |= {
        "data_files": _data_files,
        "findings_of": findings.findings_of,
        "headline": findings.headline,
        "method_paragraph": method_paragraph,
        "reassurance": findings.reassurance,
        "tables_of": tables_of,
        "threshold_lines": threshold_lines,
    }
    return environment


def _prose(text: str) -> Markup:
    """Our own sentences name keys and columns in backticks."""
    parts = text.split("`") if text.count("`") % 2 == 0 else [text]
    marked = (
        Markup("<code>{}</code>").format(x) if i % 2 else escape(x) for i, x in enumerate(parts)
    )
    return Markup().join(marked)


def _data_files(entry: Entry) -> list[Path]:
    """The data, the tables that have rows, and the panels that were drawn alone."""
    folder, facts = entry.folder, entry.facts
    tables = [name for name, rows in facts["tables"].items() if rows]
    tables += ["sensitivity", "outcomes"] * bool(facts["sample"])
    tables += ["boundary"] * bool(facts["study"].get("grid"))
    files = [folder / name for name in _DATA]
    files += [folder / f"{name}.{suffix}" for name in tables for suffix in ("csv", "tex")]
    alone = [name for name in entry.figures if name.startswith("phase_")]
    files += [file for name in alone for file in sorted(folder.glob(f"{name}.*"))]
    return [file for file in files if file.is_file()]
