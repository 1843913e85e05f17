"""Lets Snakemake start up while its caller is still checking the study, and then wait for it.

The gate is a pipe. The processes that are started find its reading end in their environment.
"""

import os
from typing import Any

_VARIABLE = "EPIPHASE_GATE"
_GO, _GIVE_UP = b"1", b"0"


class Gate:
    """The caller's side. Leaving the block opens the gate, unless an exception is being raised."""

    def __init__(self) -> None:
        self._reader, self._writer = os.pipe()
        self.environment = os.environ | {_VARIABLE: str(self._reader)}
        self.descriptors = [self._reader]

    def __enter__(self) -> None:
        pass

    def __exit__(self, error: type[BaseException] | None, *_: Any) -> None:
        os.write(self._writer, _GIVE_UP if error else _GO)
        os.close(self._writer)
        os.close(self._reader)


def inherited() -> list[int]:
    """The descriptors that a process in between must pass on."""
    return [int(os.environ[_VARIABLE])] if _VARIABLE in os.environ else []


def wait() -> bool:
    """Whether to go on: yes if there is no gate, and no if the caller has died."""
    if _VARIABLE not in os.environ:
        return True
    with os.fdopen(int(os.environ.pop(_VARIABLE)), "rb") as pipe:
        return pipe.read(1) == _GO
