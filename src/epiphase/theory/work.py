"""A count of the work in a derivation, so that a budget is the same on every machine and run.

The costly methods report theirs from the sizes of their arrays. The unit is a nominal second: about
what one core takes for it. No clock is read.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Work:
    seconds: float = 0.0


_COUNT: ContextVar[Work | None] = ContextVar("work", default=None)


def spend(seconds: float) -> None:
    if work := _COUNT.get():
        work.seconds += seconds


@contextmanager
def counted() -> Iterator[Work]:
    """What is spent inside the block."""
    token = _COUNT.set(work := Work())
    try:
        yield work
    finally:
        _COUNT.reset(token)
