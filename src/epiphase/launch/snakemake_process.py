"""Snakemake, as the supervisor starts it.

    python -m epiphase.launch.snakemake_process DESCRIPTOR RESUME_COMMAND [ARGUMENTS]

The arguments are Snakemake's, and --show-log.

The first request to stop, from the terminal or from the supervisor (SIGUSR1), becomes the
KeyboardInterrupt on which Snakemake cancels its jobs. Later ones are dropped, since they would
interrupt the cancelling. The name of the run's Slurm jobs is written to the open file DESCRIPTOR.
"""

import gc
import logging
import os
import signal
import sys
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import FrameType

from epiphase.files.signals import STOP_SIGNALS, handled_by
from epiphase.launch import gate, logger_plugin
from epiphase.launch.logger_plugin import SHOW_LOG, LogHandler
from epiphase.launch.server_process import JOB_SERVER, runs_jobs_here

_SLURM_NAME = "SLURM run ID: "  # how the Slurm plugin logs the name that it gives all its jobs
_RARE_COLLECTIONS = 200_000  # new objects between two runs of the garbage collector
_LOCKED = "Directory cannot be locked. Please"


def main(descriptor: int, resume_command: str, arguments: list[str]) -> None:
    def interrupt_once(_number: int, _frame: FrameType | None) -> None:
        if not LogHandler.stopping:
            LogHandler.stopping = True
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
            if gate.inherited():
                JOB_SERVER.is_ready = True  # the caller has seen to it
            elif runs_jobs_here(arguments):
                JOB_SERVER.start()  # it imports while Snakemake does
            gc.set_threshold(_RARE_COLLECTIONS)
            from snakemake.cli import main as snakemake
            from snakemake.logging import logger

            if gate.inherited():
                _import_ahead()
            if not gate.wait():
                return
            logger.addFilter(read_log)
            sys.argv = ["snakemake", *_with_own_logger(_with_quick_scheduler(arguments))]
            snakemake()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    finally:
        logging.shutdown()  # older versions of Snakemake leave their plugins open
        _leave_quickly()


def _import_ahead() -> None:
    """What Snakemake would import only once it reads its arguments and the Snakefile."""
    for module in ("snakemake.report.html_reporter", "smart_open", "epiphase.plan.snakefile"):
        with suppress(ImportError):
            import_module(module)


def _leave_quickly() -> None:
    """Python would wait a second for the timer of Snakemake's rate limit, and collect garbage."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()
    gc.freeze()


def _with_quick_scheduler(arguments: list[str]) -> list[str]:
    """By default Snakemake solves an integer program after each job, while a core waits."""
    chosen = any(
        x.startswith(("--scheduler", "--profile", "--workflow-profile")) for x in arguments
    )
    return arguments if chosen else ["--scheduler=greedy", *arguments]


def _with_own_logger(arguments: list[str]) -> list[str]:
    """Register the plugin and choose it, unless the user has chosen another."""
    from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

    LogHandler.show_log = SHOW_LOG in arguments
    arguments = [argument for argument in arguments if argument != SHOW_LOG]
    if any(argument.partition("=")[0] == "--logger" for argument in arguments):
        return arguments
    registry = LoggerPluginRegistry()
    registry.register_plugin(registry.module_prefix + logger_plugin.NAME, logger_plugin)
    return [f"--logger={logger_plugin.NAME}", *arguments]


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
