"""The jobs of a run, as plain data that the Snakefile can read without NumPy or sympy."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
class ExperimentJobs:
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
    studies: dict[str, dict[str, ExperimentJobs]]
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
