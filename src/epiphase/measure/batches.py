"""Dividing paths and cells into pieces of work, in a way that changes no result."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from epiphase.model.core import Index

T = TypeVar("T")
R = TypeVar("R")
Progress = Callable[[float], None]
"""Called with the share of the work that is done."""

SPAN = 8192  # paths summed at once; fixed, so that rounding does not depend on the cores
_GROUP = 32  # cells that share one draw of the noise
_GROUP_LOAD = 400_000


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
