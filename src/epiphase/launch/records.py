"""What a stopped run leaves in Snakemake's folder: its lock, and its marks on unfinished files."""

import re
import shutil
from base64 import urlsafe_b64decode
from contextlib import suppress
from pathlib import Path

_LOCKS = Path(".snakemake", "locks")
_MARKS = Path(".snakemake", "incomplete")
_CHUNK = re.compile(r"results/[^/]+/[^/]+/chunks/[^/]+\.npz")


def is_locked(directory: Path) -> bool:
    return any((directory / _LOCKS).glob("*.lock"))


def unlock(directory: Path) -> None:
    shutil.rmtree(directory / _LOCKS, ignore_errors=True)


def keep_finished_chunks(directory: Path) -> None:
    """Take the mark "incomplete" off every chunk that exists.

    Snakemake marks a job's outputs when it starts the job, and makes them again unless it saw the
    job end. On a cluster it may look only every few minutes. But a chunk is written whole or not
    at all, under the hash of all that it depends on, so one that exists is finished and current.
    That is not so of the outputs of other jobs, which keep their marks.
    """
    for mark in list((directory / _MARKS).rglob("*")):
        # The output's path in Base64. A long one is cut into folders, whose names start with @.
        encoded = "".join(part.lstrip("@") for part in mark.relative_to(directory / _MARKS).parts)
        with suppress(ValueError, OSError):
            output = urlsafe_b64decode(encoded).decode()
            if _CHUNK.fullmatch(output) and (directory / output).is_file():
                mark.unlink()
