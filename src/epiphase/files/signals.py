"""The signals that ask a process to stop: Ctrl-C, `kill`, and the closing of a terminal.

Python runs a signal's handler only between two of its own instructions. So a handler waits for as
long as a compiled loop runs, and a library that calls back into Python can swallow what it raises.
Our own processes therefore leave these signals to the system, which ends them at once, and handle
them only while there is something to tidy up.
"""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], object]

STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def handled_by(
    handler: Handler | signal.Handlers, numbers: Iterable[int] = STOP_SIGNALS
) -> Iterator[None]:
    """Use this handler within the block. A signal that is ignored, as under `nohup`, stays so.

    Only the main thread receives signals, so in any other this does nothing.
    """
    before = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                # None stands for a handler from outside Python, which could not be put back.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    before[number] = signal.signal(number, handler)
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def ended_at_once_by_ctrl_c() -> AbstractContextManager[None]:
    """Within the block, Ctrl-C ends the process as `kill` does, with no KeyboardInterrupt."""
    return handled_by(signal.SIG_DFL, [signal.SIGINT])


_raised: list[BaseException] = []
"""What handlers have raised within `stoppable`, and other code may have swallowed."""


@contextmanager
def stoppable(tidy_up: Callable[[], object] | None = None) -> Iterator[None]:
    """Let a signal within the block take its usual course, and make sure that it does.

    If it ends the process, `tidy_up` is called first. If its handler raises an exception, such as
    KeyboardInterrupt, the block ends with that one, even if code within caught or replaced it.
    CasADi does: it ends the one program early, and its caller would go on to the next.
    """
    usual = {number: signal.getsignal(number) for number in STOP_SIGNALS}

    def handle(number: int, frame: FrameType | None) -> None:
        if callable(handler := usual[number]):
            try:
                handler(number, frame)
            except BaseException as error:
                _raised.append(error)
                raise
        elif tidy_up:
            try:
                tidy_up()
            finally:
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)

    try:
        with handled_by(handle, [n for n in usual if tidy_up or callable(usual[n])]):
            yield
    finally:
        raise_if_interrupted()


def raise_if_interrupted() -> None:
    """Within a long `stoppable` block, raise at once what has been swallowed so far."""
    if _raised and threading.current_thread() is threading.main_thread():
        interrupt = _raised[0]
        _raised.clear()
        raise interrupt from None
