"""Snakemake, as the supervisor starts it.

    python -m epiphase.launch.snakemake_process DESCRIPTOR RESUME_COMMAND [SNAKEMAKE'S ARGUMENTS]

The first request to stop, from the terminal or from the supervisor (SIGUSR1), becomes the
KeyboardInterrupt on which Snakemake cancels its jobs. Later ones are dropped, since they would
interrupt the cancelling. The name of the run's Slurm jobs is written to the open file DESCRIPTOR.
"""

import logging
import os
import signal
import sys
from pathlib import Path
from types import FrameType

from epiphase.files.signals import STOP_SIGNALS, handled_by

_SLURM_NAME = "SLURM run ID: "  # how the Slurm plugin logs the name that it gives all its jobs
_LOCKED = "Directory cannot be locked. Please"


def main(descriptor: int, resume_command: str, arguments: list[str]) -> None:
    stopping = False

    def interrupt_once(_number: int, _frame: FrameType | None) -> None:
        nonlocal stopping
        if not stopping:
            stopping = True
            raise KeyboardInterrupt

    def read_log(record: logging.LogRecord) -> bool:
        message = str(record.msg)
        if message.startswith(_SLURM_NAME):
            os.write(descriptor, message.removeprefix(_SLURM_NAME).encode())
        elif _LOCKED in message:
            record.msg = (
                f"Error: {Path.cwd()} is locked, by a run that is still going or that was killed. "
                "Once that run and its cluster jobs have ended, go on from its finished chunks "
                f"with `{resume_command}`."
            )
        return True

    try:
        with handled_by(interrupt_once, [*STOP_SIGNALS, signal.SIGUSR1]):
            from snakemake.cli import main as snakemake
            from snakemake.logging import logger

            logger.addFilter(read_log)
            sys.argv = ["snakemake", *arguments]
            snakemake()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
