"""Keeping the plan of a run, so that parsing the Snakefile is quick.

Every cluster job parses the Snakefile again. So a plan is worked out once, kept under a hash of
all that it was made from, and read back without sympy, NumPy or numba.
"""

import json
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from epiphase.files.atomic import write_text
from epiphase.files.digest import PACKAGE, bytes_digest, digest
from epiphase.files.document import Document
from epiphase.files.versions import library_version
from epiphase.plan.records import FOLDER, ExperimentJobs, Job, Plan, Resources
from epiphase.plan.sources import package_digest


def load_plan(
    document: Document, folder: Path = FOLDER, plan_elsewhere: Callable[[], object] | None = None
) -> Plan:
    """The plan that is kept in `folder` if it still holds, and otherwise a new one.

    `plan_elsewhere` may have another process keep one there, which saves the imports here.
    """
    path = folder / f"plan-{_key(document)}.json"
    if plan := _kept(path):
        return plan
    if plan_elsewhere:
        plan_elsewhere()
        plan = _kept(path)
    if not plan:
        from epiphase.plan.planner import make_plan

        plan = make_plan(document, folder)
        write_text(path, json.dumps(asdict(plan)))
    for note in plan.notes:
        print(f"Note: {note}", file=sys.stderr)
    return plan


def _kept(path: Path) -> Plan | None:
    with suppress(OSError, ValueError, KeyError, TypeError):  # missing or damaged
        plan = _restore(json.loads(path.read_bytes()))
        if _still_holds(plan, path.parent):
            return plan
    return None


def _key(document: Document) -> str:
    """A hash of what is known before planning: the studies, and the package that plans them."""
    # A path in a study starts from the file that gave it, or else from the working directory.
    origins = [[place, file, bool(line)] for place, (file, line) in document.sources.items()]
    code = [PACKAGE, package_digest()]
    return digest(json.dumps(document.data), origins, code, sys.version_info[:2])


def _still_holds(plan: Plan, folder: Path) -> bool:
    """Whether the files and libraries that planning came upon are as they were."""
    return (
        all(bytes_digest(Path(file).read_bytes()) == old for file, old in plan.reads.items())
        and all(library_version(name) == old for name, old in plan.libraries.items())
        and all((folder / name).is_file() for name in plan.writes)
    )


def _restore(data: dict[str, Any]) -> Plan:
    """The inverse of `asdict`."""

    def job(entry: dict[str, Any]) -> Job:
        return Job(entry["kind"], entry["task"], entry["output"], Resources(**entry["resources"]))

    def jobs(entries: dict[str, Any]) -> dict[str, Job]:
        return {name: job(entry) for name, entry in entries.items()}

    def experiment(entry: dict[str, Any]) -> ExperimentJobs:
        return ExperimentJobs(
            simulate=jobs(entry["simulate"]),
            refine=list(map(jobs, entry["refine"])),
            control=jobs(entry["control"]),
            aggregate=job(entry["aggregate"]),
            plot=job(entry["plot"]),
            figures=entry["figures"],
            cells=entry["cells"],
        )

    studies = {
        study: {model: experiment(entry) for model, entry in models.items()}
        for study, models in data["studies"].items()
    }
    data |= {
        "studies": studies,
        "comparisons": jobs(data["comparisons"]),
        "summary": job(data["summary"]),
        "page": job(data["page"]),
    }
    return Plan(**data)
