"""Writing a file so that readers see the old one or the whole new one, never a part."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epiphase.errors import InputError
from epiphase.files.signals import stoppable


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it to `path` if all goes well."""
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix}")

    def discard() -> None:
        scratch.unlink(missing_ok=True)

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            # Two blocks, so that a file whose writer swallowed an interrupt is not moved.
            with stoppable(discard):
                yield scratch
            with stoppable(discard):
                with scratch.open("rb+") as stream:
                    os.fsync(stream.fileno())
                scratch.replace(path)
        finally:
            discard()
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror or error}). Free some disk space or check the "
            "folder and its permissions, then run again.",
            str(path),
        ) from None


def write_bytes(path: Path, data: bytes | memoryview) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())
