"""Keeping the plan of a run, so that parsing the Snakefile is quick.

Every cluster job parses the Snakefile again. So a plan is worked out once, kept under a hash of
all that it was made from, and read back without sympy, NumPy or numba.
"""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from epiphase.errors import InputError
from epiphase.files.atomic import write_text
from epiphase.files.digest import PACKAGE, bytes_digest, digest
from epiphase.files.document import Document
from epiphase.plan.records import FOLDER, ExperimentJobs, Job, Plan
from epiphase.study.source import gather


def plan_for_snakemake(
    config: Mapping[str, Any], files: Sequence[Any], options: Mapping[str, Any], default: Any
) -> Plan:
    """Bad input ends the process with one message and status 2, before any job starts."""
    try:
        paths = list(dict.fromkeys(Path(file).absolute() for file in files))
        return load_plan(gather(config, paths, options or {}, Path(default)))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None


def load_plan(document: Document, folder: Path = FOLDER) -> Plan:
    code = [bytes_digest(file.read_bytes()) for file in sorted(PACKAGE.rglob("*.py"))]
    origins = sorted({origin for origin, _ in document.sources.values()})
    path = folder / f"plan-{digest(json.dumps(document.data), origins, code)}.json"
    try:
        plan = _restore(json.loads(path.read_bytes()))
        same = all(bytes_digest(Path(file).read_bytes()) == old for file, old in plan.reads.items())
        if same and all((folder / name).is_file() for name in plan.writes):
            return plan
    except (OSError, ValueError, KeyError, TypeError):
        pass
    from epiphase.plan.planner import make_plan

    plan = make_plan(document, folder)
    for note in plan.notes:
        print(f"Note: {note}", file=sys.stderr)
    write_text(path, json.dumps(asdict(plan)))
    return plan


def _restore(data: dict[str, Any]) -> Plan:
    def jobs(entries: dict[str, Any]) -> dict[str, Job]:
        return {name: Job(**job) for name, job in entries.items()}

    def work(entry: dict[str, Any]) -> ExperimentJobs:
        single = jobs({key: entry[key] for key in ("aggregate", "plot")})
        many = {key: jobs(entry[key]) for key in ("chunks", "control")}
        return ExperimentJobs(
            **{**entry, **single, **many, "rounds": list(map(jobs, entry["rounds"]))}
        )

    studies = {
        study: {model: work(entry) for model, entry in models.items()}
        for study, models in data["studies"].items()
    }
    others: dict[str, Any] = {
        "comparisons": jobs(data["comparisons"]),
        "summary": Job(**data["summary"]),
    }
    return Plan(**{**data, **others, "studies": studies})
