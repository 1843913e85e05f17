"""Work in forked processes, which start at once with all that their parent has imported."""

import ctypes
import signal
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_SET_PARENT_DEATH_SIGNAL = 1  # PR_SET_PDEATHSIG, in Linux's prctl.h


def end_with_parent() -> None:
    """Linux then sends SIGTERM when the parent ends, even if that is killed outright."""
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM)


def side_by_side(work: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
    """The first task here, and each other in a process of its own. Only Linux forks safely."""
    if len(tasks) < 2 or sys.platform != "linux":
        return list(map(work, tasks))
    with ProcessPoolExecutor(len(tasks) - 1, get_context("fork"), end_with_parent) as pool:
        others = pool.map(work, tasks[1:])
        return [work(tasks[0]), *others]
