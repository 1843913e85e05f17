"""Runs Snakemake, and stops it and all its jobs when asked to, or when its own parent has died.

    python -m epiphase.launch.supervisor DIRECTORY RESUME_COMMAND [SNAKEMAKE'S ARGUMENTS]

Snakemake alone does not do this. On SIGTERM it waits for its jobs, on SIGHUP it dies with its lock
in place, and on SIGINT it counts on the terminal to have interrupted the jobs too.

All processes stay in the caller's process group, so that Ctrl-Z, and a kill of the group, reach
every one. This is a process of its own because a caller may be killed outright, or may run in a
thread that receives no signals.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil

from epiphase.files.signals import handled_by
from epiphase.launch import gate, records, slurm

GRACE_SECONDS = 5  # for a process to end by itself, before it is killed
_POLL_SECONDS = 0.02
_JOB_MODULES = {"epiphase.launch.job_client", "epiphase.jobs"}
_RUN_VARIABLE = "EPIPHASE_RUN"  # marks the processes of one run, even after their parents' end


def supervise(directory: Path, resume_command: str, arguments: list[str]) -> int:
    """Snakemake's exit status, or 128 plus the number of the signal that stopped the run."""
    parent, run = os.getppid(), uuid.uuid4().hex
    received: list[int] = []
    locked_by_another = records.is_locked(directory)
    if not locked_by_another:
        records.keep_finished_chunks(directory)
    with (
        handled_by(lambda number, _frame: received.append(number)),
        tempfile.TemporaryFile("w+") as slurm_name,
    ):
        program = [sys.executable, "-m", "epiphase.launch.snakemake_process"]
        snakemake = subprocess.Popen(
            [*program, str(slurm_name.fileno()), resume_command, *arguments],
            env=os.environ | {_RUN_VARIABLE: run},
            pass_fds=[slurm_name.fileno(), *gate.inherited()],
        )
        while snakemake.poll() is None and not received:
            time.sleep(_POLL_SECONDS)
            if os.getppid() != parent:
                received.append(signal.SIGHUP)
        if not received and snakemake.returncode >= 0:
            return snakemake.returncode
        cause = received[0] if received else -snakemake.returncode

        _stop(snakemake, run)
        slurm_name.seek(0)
        if (name := slurm_name.read()) and not slurm.cancel_jobs(name):
            _say(f"Slurm did not confirm that the jobs have ended. Run: scancel --name {name}")
        if not locked_by_another:
            records.unlock(directory)
            records.keep_finished_chunks(directory)
        _say(
            f"Stopped by {signal.Signals(cause).name}. Finished chunks are kept: "
            "run the same command to go on."
        )
        return 128 + cause


def _stop(snakemake: subprocess.Popen[bytes], run: str) -> None:
    """Ask Snakemake to stop, end the local jobs that it waits for, and then whatever is left."""
    snakemake.send_signal(signal.SIGUSR1)
    deadline = time.monotonic() + GRACE_SECONDS
    while snakemake.poll() is None and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        for process in _processes_of(run):
            with suppress(psutil.Error):
                if _JOB_MODULES & set(process.cmdline()):  # and not a command that cancels jobs
                    process.terminate()
    # On a cluster it is now asleep until its next look at the queue, which can be minutes away.
    snakemake.kill()
    snakemake.wait()
    for ending in (signal.SIGTERM, signal.SIGKILL):
        deadline = time.monotonic() + GRACE_SECONDS
        while (left := _processes_of(run)) and time.monotonic() < deadline:
            for process in left:
                with suppress(psutil.Error):
                    process.send_signal(ending)
            time.sleep(_POLL_SECONDS)


def _processes_of(run: str) -> list[psutil.Process]:
    """Those in this process group. A cluster job on the same machine is the scheduler's to end."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            in_group = os.getpgid(process.pid) == os.getpgrp()
            if in_group and process.environ().get(_RUN_VARIABLE) == run:
                found.append(process)
    return found


def _say(message: str) -> None:
    with suppress(OSError):  # the terminal may be gone
        print(message, file=sys.stderr, flush=True)


if __name__ == "__main__":
    sys.exit(supervise(Path(sys.argv[1]), sys.argv[2], sys.argv[3:]))
