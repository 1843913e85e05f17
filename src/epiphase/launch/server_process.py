"""Starting and ending a run's job server."""

import atexit
import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import psutil

from epiphase.launch.job_client import OFF, SERVER_VARIABLE, address

_PROGRAM = [sys.executable, "-m", "epiphase.job_server"]
# A process with threads cannot be forked safely, and these libraries start theirs on import.
_ONE_THREAD = {
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR")},
    "JE_ARROW_MALLOC_CONF": "background_thread:false",
}
_GRACE_SECONDS = 5
_NO_LOCAL_JOBS = {"-n", "--dry-run", "--dryrun", "--unlock", "--report", "--profile", "--executor"}


def runs_jobs_here(arguments: list[str]) -> bool:
    """A guess from Snakemake's arguments. A wrong one only costs time."""
    return _NO_LOCAL_JOBS.isdisjoint(argument.partition("=")[0] for argument in arguments)


@contextmanager
def job_server() -> Iterator[str]:
    """The name of a new server's socket, or OFF. A server takes the jobs of one run only, since
    the code may have changed by the next. macOS has none: its libraries do not survive a fork."""
    name, server = f"epiphase-{uuid.uuid4().hex}", None
    if sys.platform == "linux" and os.environ.get(SERVER_VARIABLE) != OFF:
        with suppress(OSError):  # jobs run without one too
            server = _start(name)
    try:
        yield name if server else OFF
    finally:
        if server:
            _end(server)


def _end(server: subprocess.Popen[bytes]) -> None:
    """Its jobs get SIGTERM when it dies. Wait for them too, so that nothing outlasts the run."""
    jobs = []
    server.send_signal(signal.SIGSTOP)  # so that it forks no more
    with suppress(psutil.Error):
        jobs = psutil.Process(server.pid).children(recursive=True)
    server.kill()
    server.wait()
    deadline = time.monotonic() + _GRACE_SECONDS
    for job in jobs:
        with suppress(psutil.Error):
            while job.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.01)
            job.kill()


def _start(name: str) -> subprocess.Popen[bytes]:
    with socket.socket(socket.AF_UNIX) as listener:
        # Bound here, so that jobs can queue while the server is still starting.
        listener.bind(address(name))
        listener.listen(socket.SOMAXCONN)
        return subprocess.Popen(
            [*_PROGRAM, str(listener.fileno()), str(os.getpid())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
            pass_fds=[listener.fileno()],
        )


class SnakemakesServer:
    """The server that the jobs of this process's Snakemake will find in their environment."""

    def __init__(self) -> None:
        self._running = ExitStack()
        self.is_ready = False
        """Whether one has been started ahead of the run, here or by the caller."""
        atexit.register(self._running.close)

    def start(self) -> None:
        self._running.close()
        name = self._running.enter_context(job_server())
        if name != OFF:
            os.environ[SERVER_VARIABLE] = name
        self.is_ready = True

    def begin_run(self) -> None:
        if not self.is_ready:
            self.start()
        self.is_ready = False


JOB_SERVER = SnakemakesServer()
