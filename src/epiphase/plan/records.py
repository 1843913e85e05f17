"""The jobs of a run, as plain data that the Snakefile can read without NumPy or sympy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FOLDER = Path(".epiphase")  # in the working directory; safe to delete between runs
RESULTS = Path("results")
PAGE = RESULTS / "report.html"
FINDINGS = RESULTS / "summary" / "findings.txt"

CHUNK_KINDS = ("simulate", "refine", "control")
KINDS = (*CHUNK_KINDS, "aggregate", "plot", "compare", "summarise", "page")


@dataclass(frozen=True)
class Resources:
    """What a job is expected to need."""

    seconds: float
    """On one core."""
    megabytes: float
    threads: int = 1

    def mem_mb(self, attempt: int) -> int:
        """The memory to ask a scheduler for. Each retry doubles it."""
        return math.ceil(self.megabytes * 2 ** (attempt - 1))

    def runtime(self, attempt: int) -> int:
        """The minutes to ask for, with room for a slow node and for compiling."""
        return math.ceil((5 + 4 * self.seconds / 60) * 2 ** (attempt - 1))


@dataclass(frozen=True)
class Job:
    kind: str
    """The function of `epiphase.jobs` that does the work."""
    task: str
    """The hash of all that the result depends on, and the name of the file that says what to do."""
    output: str
    """The chunk that the job writes, or else the first of its files."""
    resources: Resources

    @property
    def writes_a_chunk(self) -> bool:
        return self.kind in CHUNK_KINDS


@dataclass(frozen=True)
class ExperimentJobs:
    """The jobs of one model in one study. Those that write chunks are keyed by their names."""

    simulate: dict[str, Job]
    refine: list[dict[str, Job]]
    """For each round of an adaptive study."""
    control: dict[str, Job]
    aggregate: Job
    plot: Job
    figures: list[str]
    cells: int

    @property
    def chunks(self) -> dict[str, Job]:
        groups = (self.simulate, *self.refine, self.control)
        return {name: job for jobs in groups for name, job in jobs.items()}

    def chunks_before(self, chunk: str) -> list[Job]:
        """The jobs whose chunks this one builds on. Only an adaptive round has any."""
        earlier = list(self.simulate.values())
        for jobs in self.refine:
            if chunk in jobs:
                return earlier
            earlier += jobs.values()
        return []


@dataclass(frozen=True)
class Plan:
    studies: dict[str, dict[str, ExperimentJobs]]
    """By the name of the study, and then of the model."""
    comparisons: dict[str, Job]
    """For each study that draws several models side by side."""
    summary: Job
    page: Job
    formats: list[str]
    """The figures' file formats."""
    config: dict[str, Any]
    """The study file, with every default filled in."""
    reads: dict[str, str]
    """Model files and tables -> the hash of their bytes. A relative path stays relative, so that
    the plan in a copied project speaks of the copy's files."""
    libraries: dict[str, str]
    """The versions that went into the jobs' hashes."""
    writes: list[str]
    """The files in FOLDER that the jobs will read."""
    notes: list[str]
    """What was decided in reading the files, for the user to check."""

    def jobs(self) -> Iterator[Job]:
        """All of them, each after those that it builds on."""
        for experiments in self.studies.values():
            for experiment in experiments.values():
                yield from (*experiment.chunks.values(), experiment.aggregate, experiment.plot)
        yield from (*self.comparisons.values(), self.summary, self.page)

    @property
    def seconds(self) -> float:
        """On one core."""
        return sum(job.resources.seconds for job in self.jobs())

    @property
    def megabytes(self) -> float:
        """Of the largest job."""
        return max(job.resources.megabytes for job in self.jobs())
