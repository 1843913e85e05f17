"""What a rule runs: `python -m epiphase.launch.job_client KIND TASK FILE [THREADS]`.

It hands the job to the run's server (`epiphase/job_server.py`), waits, and ends as the job did.
Where no server takes the job, as on a cluster, it becomes `python -m epiphase.jobs`.
Every job waits for this module's imports, so they are few.
"""

import json
import os
import signal
import socket
import struct
import sys
from contextlib import suppress

import epiphase

SERVER_VARIABLE = "EPIPHASE_JOB_SERVER"  # the name of the server's socket, or OFF
OFF = "off"
PLAN_REQUEST = "plan"  # in place of a job's kind, and followed by a study file and FOLDER
INSTALLATION = [sys.executable, epiphase.__file__]


def address(name: str) -> str:
    """In Linux's abstract namespace, where a socket leaves no file behind."""
    return f"\0{name}"


def is_of_this_run(connection: socket.socket) -> bool:
    """Whether the other end has our user and our process group.

    A cluster job has a group of its own even on this machine, and must stay within its allocation.
    """
    peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII"))
    process, user, _ = struct.unpack("iII", peer)
    return user == os.geteuid() and process > 0 and os.getpgid(process) == os.getpgrp()


def served(name: str, arguments: list[str], streams: list[int]) -> int | None:
    """The job's exit status, or minus the signal that ended it. None if the job is still to do.

    `streams` are the descriptors that become its standard output and error.
    """
    if name == OFF or sys.platform != "linux":
        return None
    request = {
        "installation": INSTALLATION,
        "arguments": arguments,
        "folder": os.getcwd(),  # noqa: PTH109 (pathlib is slow to import)
        "environment": dict(os.environ),
    }
    with suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as connection:
        connection.connect(address(name))
        if is_of_this_run(connection):
            socket.send_fds(connection, [b" "], streams)
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile() as answer:
                return int(answer.readline())
    return None


def main(arguments: list[str]) -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    streams = [sys.stdout.fileno(), sys.stderr.fileno()]
    status = served(os.environ.get(SERVER_VARIABLE, OFF), arguments, streams)
    if status is None:
        os.execv(sys.executable, [sys.executable, "-m", "epiphase.jobs", *arguments])
    if status < 0:
        signal.raise_signal(-status)
    os._exit(status if status >= 0 else 128 - status)


if __name__ == "__main__":
    main(sys.argv[1:])
