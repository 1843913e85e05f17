"""Starting and ending a run's job server, from within Snakemake's process."""

import atexit
import os
import socket
import subprocess
import sys
import uuid
from contextlib import suppress

from epiphase.launch.job_client import OFF, SERVER_VARIABLE, address

_PROGRAM = [sys.executable, "-m", "epiphase.job_server"]
# A process with threads cannot be forked safely, and these libraries start theirs on import.
_ONE_THREAD = {
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR")},
    "JE_ARROW_MALLOC_CONF": "background_thread:false",
}
_NO_LOCAL_JOBS = {"-n", "--dry-run", "--dryrun", "--unlock", "--report", "--profile", "--executor"}


def runs_jobs_here(arguments: list[str]) -> bool:
    """A guess from Snakemake's arguments. A wrong one only starts a server late, or in vain."""
    return _NO_LOCAL_JOBS.isdisjoint(argument.partition("=")[0] for argument in arguments)


class JobServer:
    """A server takes the jobs of one run, since the code may have changed by the next."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_unused = False
        atexit.register(self.stop)

    def start(self) -> None:
        """Only on Linux: macOS's own libraries do not survive a fork. Jobs run without one too."""
        self.stop()
        if sys.platform != "linux" or os.environ.get(SERVER_VARIABLE) == OFF:
            return
        name = f"epiphase-{uuid.uuid4().hex}"
        with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            # Bound here, so that jobs can queue while the server is still starting.
            listener.bind(address(name))
            listener.listen(socket.SOMAXCONN)
            self._process = subprocess.Popen(
                [*_PROGRAM, str(listener.fileno()), str(os.getpid())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | _ONE_THREAD,
                pass_fds=[listener.fileno()],
            )
            os.environ[SERVER_VARIABLE] = name
            self._is_unused = True

    def begin_run(self) -> None:
        """Take the server that was started ahead of this run, or else a new one."""
        if not self._is_unused:
            self.start()
        self._is_unused = False

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            os.environ.pop(SERVER_VARIABLE, None)
        self._process, self._is_unused = None, False


JOB_SERVER = JobServer()
