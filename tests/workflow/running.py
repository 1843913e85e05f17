"""Starting a program as a terminal does, and watching what becomes of its processes."""

import os
import pty
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

# Hours of work in few calls of the compiled loop: a test ends only if that loop is cut short.
ENDLESS = """\
  endless:
    models: [sis.yaml]
    grid: {R0: [2]}
    paths: 2000
    horizon: 1e6
    dt: 0.01
"""
PATIENCE = 180  # seconds after which a test gives up and does not hang


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return found


def group_of(process):
    """The living processes in the group that `process` leads."""
    members = []
    for other in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if os.getpgid(other.pid) == process.pid and other.status() != psutil.STATUS_ZOMBIE:
                members.append(other)
    return members


def is_a_job(process):
    """One that runs by itself, or that the job server has forked and given a log."""
    with suppress(psutil.Error, OSError):
        if "epiphase.job_server" in process.cmdline():
            return Path(f"/proc/{process.pid}/fd/1").readlink() != Path(os.devnull)
        return "epiphase.jobs" in process.cmdline()
    return False


def _as_in_a_terminal():
    """The tests may themselves run with some of these ignored, as under nohup."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


@contextmanager
def started(*words, folder):
    """A program in a process group of its own, which prints to `folder`/output."""
    with (folder / "output").open("w") as output:
        process = subprocess.Popen(
            list(map(str, words)),
            cwd=folder,
            stdout=output,
            stderr=output,
            start_new_session=True,
            preexec_fn=_as_in_a_terminal,
        )
    try:
        yield process
    finally:
        if group_of(process):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def in_a_terminal(*words, folder):
    """All that a program writes to a terminal of its own."""
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(words, cwd=folder, stdout=theirs, stderr=theirs, env=environment) as run:
        os.close(theirs)
        screen = b""
        with suppress(OSError):  # Linux's way of saying that the other end is closed
            while part := os.read(ours, 4096):
                screen += part
    os.close(ours)
    assert run.returncode == 0, screen
    return screen.decode()


def locks(folder):
    return list(folder.glob(".snakemake/locks/*"))
