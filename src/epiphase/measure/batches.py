"""Dividing paths and cells into pieces of work, in a way that changes no result."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from epiphase.engine.history import numbers_per_path
from epiphase.engine.stepping import Stepping
from epiphase.model.core import Array, Index, Mask, Model, Values

T = TypeVar("T")
R = TypeVar("R")
Progress = Callable[[float], None]
"""Called with the share of the work that is done."""

SPAN = 8192  # paths summed at once; fixed, so that rounding does not depend on the cores
_GROUP = 32  # cells that share one draw of the noise
_GROUP_LOAD = 400_000
_STATE_COPIES = 20


def spans(paths: int, first: int = 0) -> list[range]:
    return [range(start, min(start + SPAN, paths)) for start in range(first, paths, SPAN)]


def loads(model: Model, values: Values, paths: int, steppings: Sequence[Stepping]) -> Array:
    """What each cell takes of a group's memory. The state is copied often, and a history never."""
    if not model.delays:
        return np.full(len(steppings), float(paths * len(model.compartments)))
    history = numbers_per_path(model, values, np.array([stepping.dt for stepping in steppings]))
    return paths * (len(model.compartments) + history / _STATE_COPIES)


def groups(
    steppings: Sequence[T], cells: Index, load: int | Array = 1
) -> Iterator[tuple[T, Index]]:
    """These cells, in small groups that step alike. `load` is a cell's paths times compartments."""
    each = np.broadcast_to(load, len(steppings))
    alike: dict[T, list[int]] = {}
    for cell in cells:
        alike.setdefault(steppings[cell], []).append(cell)
    for stepping, members in alike.items():
        size = int(np.clip(_GROUP_LOAD // each[members].max(), 1, _GROUP))
        for start in range(0, len(members), size):
            yield stepping, np.array(members[start : start + size])


def of_cells(record: T, chosen: Mask) -> T:
    """A record's part for these of its cells."""
    return _each_array(lambda arrays: arrays[0][chosen], [record])  # type: ignore[no-any-return]


def stacked(records: Sequence[T], cells: Sequence[Index]) -> T:
    """The records of these groups of cells as one, in the order of the cells' numbers."""
    order = np.argsort(np.concatenate(cells))
    return _each_array(lambda arrays: np.concatenate(arrays)[order], records)  # type: ignore[no-any-return]


def _each_array(join: Callable[[Sequence[Any]], Any], records: Sequence[Any]) -> Any:
    """A record is a tuple, dict or dataclass of records, an array whose first index is the cell,
    or a number that holds for all cells."""
    first = records[0]
    if isinstance(first, np.ndarray):
        return join(records)
    if isinstance(first, tuple):
        return tuple(_each_array(join, parts) for parts in zip(*records, strict=True))
    if isinstance(first, dict):
        return {name: _each_array(join, [record[name] for record in records]) for name in first}
    if is_dataclass(first):
        parts = ([getattr(record, field.name) for record in records] for field in fields(first))
        return first.__class__(*(_each_array(join, part) for part in parts))
    assert all(record == first for record in records)
    return first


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
