"""What a measurement is asked for, and how its work is divided."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from epiphase.model.core import Array, Index, Model, Values, count_cells

T = TypeVar("T")
R = TypeVar("R")
Progress = Callable[[float], None]
"""Called with the share of the work that is done."""

BASE_STEPS = 200
SPAN = 8192  # paths summed at once; fixed, so that rounding does not depend on the cores
_GROUP = 32  # cells that share one draw of the noise
_GROUP_LOAD = 400_000


@dataclass(frozen=True)
class Settings:
    paths: int
    horizon: float
    dt: float | None = None
    seed: int = 0
    extinction_level: float | None = None
    threads: int = 1
    doublings: int | None = None
    """In an adaptive study: how often a growth rate's paths may be doubled for a sure sign."""
    confidence: float = 0.999
    """Of that sign."""

    @property
    def base_steps(self) -> int:
        return max(1, math.ceil(self.horizon / self.dt - 1e-9)) if self.dt else BASE_STEPS

    @property
    def base(self) -> float:
        return self.horizon / self.base_steps

    def levels(self, model: Model, values: Values) -> Array:
        """Each cell's extinction level."""
        if self.extinction_level is not None:
            return np.full(count_cells(values), self.extinction_level)
        return negligible_level(model, values)


def negligible_level(model: Model, values: Values) -> Array:
    """1e-8 of the initial population, and at most 1e-3 of the initial infected."""
    population = sum(values[name] for name in model.compartments)
    seeded = sum((values[name] for name in model.infected), np.zeros(1))
    level = np.minimum(1e-8 * population, np.where(seeded > 0, 1e-3 * seeded, np.inf))
    return np.where(level > 0, level, 1e-8)


def late_marks(base_steps: int) -> list[int]:
    """Eleven base steps over the second half of a run, with the sixth at three quarters.

    They are unevenly spaced, so that they do not all meet a cycle at the same phase.
    """
    shares = (0, 0.09, 0.21, 0.29, 0.42, 0.5, 0.61, 0.68, 0.81, 0.92, 1)
    half = base_steps // 2
    return [half + math.floor(share * (base_steps - half) + 1e-9) for share in shares]


def spans(paths: int) -> list[range]:
    return [range(start, min(start + SPAN, paths)) for start in range(0, paths, SPAN)]


def groups(steppings: Sequence[T], cells: Index, load: int = 1) -> Iterator[tuple[T, Index]]:
    """These cells, in small groups that step alike. `load` is a cell's paths times compartments."""
    size = min(max(_GROUP_LOAD // load, 1), _GROUP)
    alike: dict[T, list[int]] = {}
    for cell in cells:
        alike.setdefault(steppings[cell], []).append(cell)
    for stepping, members in alike.items():
        for start in range(0, len(members), size):
            yield stepping, np.array(members[start : start + size])


def in_threads(work: Callable[[T], R], tasks: Iterable[T], threads: int) -> Iterator[R]:
    """Results in the order of the tasks. The kernel runs without Python's lock."""
    if threads <= 1:
        yield from map(work, tasks)
        return
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[R]] = deque()  # only a few at once, or results would pile up
        for task in tasks:
            running.append(pool.submit(work, task))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def silent(share: float) -> None:
    """A Progress that shows nothing."""


def reporting(results: Iterable[R], count: int, progress: Progress) -> Iterator[R]:
    for done, result in enumerate(results, 1):
        progress(done / count)
        yield result
