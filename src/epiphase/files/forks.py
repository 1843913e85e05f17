"""Work in forked processes, which start at once with all that their parent has imported."""

import ctypes
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import Pipe, get_context
from multiprocessing.connection import Connection
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_SET_PARENT_DEATH_SIGNAL = 1  # PR_SET_PDEATHSIG, in Linux's prctl.h


def end_with_parent() -> None:
    """Linux then sends SIGTERM when the parent ends, even if that is killed outright."""
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM)


def side_by_side(work: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
    """The first task here, and each other in a process of its own. Only Linux forks safely.

    A task whose process fails is done again here, where its error can be raised as usual.
    """
    if len(tasks) < 2 or sys.platform != "linux":
        return list(map(work, tasks))
    with ExitStack() as forks:
        answers = [forks.enter_context(_forked(work, task)) for task in tasks[1:]]
        results = [work(tasks[0])]
        for task, answer in zip(tasks[1:], answers, strict=True):
            try:
                results.append(answer.recv())
            except EOFError:
                results.append(work(task))
        return results


@contextmanager
def _forked(work: Callable[[T], object], task: T) -> Iterator[Connection]:
    """Where the result will arrive. The process does not outlast the block."""
    answer, sender = Pipe(duplex=False)

    def run() -> None:
        end_with_parent()
        with suppress(Exception):
            sender.send(work(task))

    process = get_context("fork").Process(target=run)
    with sender:
        process.start()
    try:
        yield answer
    finally:
        process.terminate()
        process.join()
        answer.close()
