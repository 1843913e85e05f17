"""The jobs of a run, as plain data for the Snakefile.

Every cluster job parses the Snakefile again. So a plan is worked out once, kept under a hash of
all that it was made from, and read back without sympy, NumPy or numba.
"""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from epiphase.errors import InputError
from epiphase.files.atomic import write_text
from epiphase.files.digest import PACKAGE, bytes_digest, digest
from epiphase.files.document import Document
from epiphase.study.source import gather

FOLDER = Path(".epiphase")  # in the working directory; safe to delete between runs


@dataclass(frozen=True)
class Job:
    task: str
    """The hash of the job's own slice of study, model and code, and the name of its task file."""
    seconds: float
    megabytes: float
    threads: int = 1

    def mem_mb(self, attempt: int) -> int:
        return math.ceil(self.megabytes * 2 ** (attempt - 1))

    def runtime(self, attempt: int) -> int:
        """In minutes, with room for a slow node and for compiling."""
        return math.ceil((5 + 4 * self.seconds / 60) * 2 ** (attempt - 1))


@dataclass(frozen=True)
class Work:
    """One model in one study. Chunks are keyed by their file names."""

    chunks: dict[str, Job]
    rounds: list[dict[str, Job]]
    control: dict[str, Job]
    aggregate: Job
    plot: Job
    figures: list[str]
    cells: int

    def before(self, chunk: str) -> list[str]:
        """The chunks that a chunk of an adaptive round builds on."""
        index = next(i for i, jobs in enumerate(self.rounds) if chunk in jobs)
        return [name for jobs in (self.chunks, *self.rounds[:index]) for name in jobs]

    @property
    def jobs(self) -> dict[str, Job]:
        return {
            n: job for jobs in (self.chunks, *self.rounds, self.control) for n, job in jobs.items()
        }


@dataclass(frozen=True)
class Plan:
    studies: dict[str, dict[str, Work]]
    comparisons: dict[str, Job]
    summary: Job
    formats: list[str]
    provenance: dict[str, Any]
    reads: dict[str, str]
    """Model files and tables -> the hash of their bytes."""
    writes: list[str]
    notes: list[str]
    """What was decided in reading the files, for the user to check."""

    @property
    def seconds(self) -> float:
        """On one core."""
        works = [work for models in self.studies.values() for work in models.values()]
        jobs = [job for work in works for job in (*work.jobs.values(), work.aggregate, work.plot)]
        return sum(job.seconds for job in (*jobs, *self.comparisons.values(), self.summary))

    @property
    def megabytes(self) -> float:
        works = [work for models in self.studies.values() for work in models.values()]
        return max(job.megabytes for w in works for job in (*w.jobs.values(), w.aggregate, w.plot))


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
    from epiphase.study.planner import make_plan

    plan = make_plan(document, folder)
    for note in plan.notes:
        print(f"Note: {note}", file=sys.stderr)
    write_text(path, json.dumps(asdict(plan)))
    return plan


def _restore(data: dict[str, Any]) -> Plan:
    def jobs(entries: dict[str, Any]) -> dict[str, Job]:
        return {name: Job(**job) for name, job in entries.items()}

    def work(entry: dict[str, Any]) -> Work:
        single = jobs({key: entry[key] for key in ("aggregate", "plot")})
        many = {key: jobs(entry[key]) for key in ("chunks", "control")}
        return Work(**{**entry, **single, **many, "rounds": list(map(jobs, entry["rounds"]))})

    studies = {
        study: {model: work(entry) for model, entry in models.items()}
        for study, models in data["studies"].items()
    }
    others: dict[str, Any] = {
        "comparisons": jobs(data["comparisons"]),
        "summary": Job(**data["summary"]),
    }
    return Plan(**{**data, **others, "studies": studies})
