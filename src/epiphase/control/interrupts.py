"""Making Ctrl-C and SIGTERM stop a solve.

CasADi runs Python's signal handlers while IPOPT iterates, but discards what they raise: the one
program ends early, and the caller goes on to the next. So the handlers are wrapped, to note the
exception, and it is raised again as soon as CasADi returns.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType

_raised: list[BaseException] = []


@contextmanager
def interruptible() -> Iterator[None]:
    """Whatever a handler of SIGINT or SIGTERM raises inside this block also leaves it."""
    if not _in_main_thread():  # the only one in which Python runs handlers
        yield
        return
    handlers = {
        number: handler
        for number in (signal.SIGINT, signal.SIGTERM)
        if callable(handler := signal.getsignal(number))
    }
    try:
        for number, handler in handlers.items():
            signal.signal(number, partial(_handle_and_note, handler))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        raise_if_interrupted()


def raise_if_interrupted() -> None:
    if _raised and _in_main_thread():
        interrupt = _raised[0]
        _raised.clear()
        raise interrupt from None


def _handle_and_note(handler: Callable[..., object], number: int, frame: FrameType | None) -> None:
    try:
        handler(number, frame)
    except BaseException as interrupt:
        _raised.append(interrupt)
        raise


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
