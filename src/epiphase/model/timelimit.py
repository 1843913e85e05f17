"""A time limit on symbolic work, so that no model can make it hang."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

from epiphase import limits

T = TypeVar("T")


class _Expired(BaseException):
    """Not an Exception, or sympy would catch it and carry on."""


def within_limit(work: Callable[[], T], seconds: float = limits.SYMBOLIC_SECONDS) -> T | None:
    """The result of `work`, or None if it takes longer than `seconds`.

    A timer raises an exception in the working thread. The usual way, an alarm signal, works only in
    the main thread, and would cancel any alarm that the calling program had set.
    """
    thread = ctypes.c_ulong(threading.get_ident())
    lock = threading.Lock()
    running = True

    def expire() -> None:
        with lock:
            if running:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Expired))

    timer = threading.Timer(seconds, expire)
    timer.daemon = True
    try:
        try:
            timer.start()
            return work()
        finally:
            with lock:
                running = False
            timer.cancel()
    except _Expired:
        return None
