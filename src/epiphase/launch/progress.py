"""How much of a run is done, by the jobs' estimated costs, and how long the rest will take."""

import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

_SHARE = re.compile(r"^ *(\d+)% after", re.MULTILINE)  # as a job writes it in its log
_TRUST_SECONDS = 5.0  # the estimates count for as much as this much of the run itself


@dataclass
class RunProgress:
    costs: Mapping[int, float]
    """Snakemake's number of each job -> its estimated seconds on one core."""
    cores: int
    clock: Callable[[], float] = time.monotonic
    finished: set[int] = field(default_factory=set)
    running: dict[int, Path | None] = field(default_factory=dict)
    """Each with its log."""

    def __post_init__(self) -> None:
        self.began = self.clock()
        self.total = sum(self.costs.values())

    def start(self, job: int, log: Path | None) -> None:
        self.running[job] = log

    def end(self, job: int, *, succeeded: bool) -> None:
        self.running.pop(job, None)
        if succeeded:
            self.finished.add(job)

    @property
    def elapsed(self) -> float:
        return self.clock() - self.began

    def share(self) -> float:
        """Of the whole cost. A running job counts by the share that its log reports."""
        shares = {job: _share_in(log) for job, log in self.running.copy().items()}
        shares |= dict.fromkeys(self.finished.copy(), 1.0)
        done = sum(share * self.costs.get(job, 0) for job, share in shares.items())
        return done / self.total if self.total else 1.0

    def seconds_left(self, share: float) -> float:
        """The cost that remains, over the pace so far. At first the pace is one second a core."""
        done, workers = share * self.total, max(1, min(self.cores, len(self.costs)))
        pace = (done + _TRUST_SECONDS * workers) / (self.elapsed + _TRUST_SECONDS)
        return (self.total - done) / pace


def duration(seconds: float) -> str:
    """No more exactly than an estimate deserves."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


def _share_in(log: Path | None) -> float:
    with suppress(OSError):  # the job has not yet opened it
        if log and (reported := _SHARE.findall(log.read_text(errors="replace"))):
            return int(reported[-1]) / 100
    return 0.0
