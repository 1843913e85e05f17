"""What the Snakefile asks while it is parsed: the plan, and which results are out of date.

Snakemake notices a changed task only through its records in `.snakemake`, which may be lost or
belong to other results. A chunk needs no record, since a new task gives it a new name. Every other
job's receipt is compared with the plan here.

A Snakefile cannot tell Snakemake to rerun a job, but it can give the job an input that is newer
than its outputs. That input is the file MARKER. Jobs that are up to date take it as `ancient`.
Nothing under results/ is touched, so a dry run changes no result.
"""

import json
import sys
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from epiphase.errors import InputError
from epiphase.files.atomic import write_text
from epiphase.files.receipts import read_receipt
from epiphase.files.versions import running_versions
from epiphase.plan.cache import load_plan
from epiphase.plan.records import FOLDER, Job, Plan
from epiphase.study.source import gather

MARKER = FOLDER / "task-changed"


def plan_for_snakemake(
    config: Mapping[str, Any], files: Sequence[Any], options: Mapping[str, Any], default: Any
) -> Plan:
    """The arguments are those of `gather`, in the forms in which Snakemake has them."""
    with _exit_on_bad_input():
        paths = list(dict.fromkeys(Path(file).absolute() for file in files))
        return load_plan(gather(config, paths, options or {}, Path(default)))


def mark_outdated_jobs(plan: Plan) -> set[Job]:
    """The jobs whose files no receipt vouches for. MARKER is made newer than those files."""
    outdated = {job for job in plan.jobs() if not job.writes_a_chunk and not _has_receipt(job)}
    with _exit_on_bad_input():
        if outdated or not MARKER.exists():
            # Snakemake overlooks a newer input if it has seen the same content before.
            write_text(MARKER, uuid.uuid4().hex)
        for output in (Path(job.output) for job in outdated):
            if output.exists() and output.stat().st_mtime > MARKER.stat().st_mtime:
                raise InputError(
                    "is out of date, but is dated in the future, so Snakemake would keep it. "
                    "Correct the dates with `find results -type f -exec touch {} +`.",
                    str(output),
                )
    return outdated


def report_provenance(plan: Plan) -> dict[str, Any]:
    """For the report's pages. The versions are those that made the results, once there are any."""
    try:
        versions = json.loads(Path(plan.summary.output).read_bytes())["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        versions = running_versions()
    return {"versions": versions, "config": plan.config}


def _has_receipt(job: Job) -> bool:
    receipt = read_receipt(Path(job.output).parent, job.kind)
    return receipt is not None and receipt.task == job.task


@contextmanager
def _exit_on_bad_input() -> Iterator[None]:
    """With one message and status 2, before any job starts."""
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
