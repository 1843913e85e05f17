"""Imports the libraries once for a whole local run, and forks a process for each of its jobs.

    python -m epiphase.job_server DESCRIPTOR PARENT

A small job would spend most of its time importing. DESCRIPTOR is a listening socket, on which
`launch/job_client.py` asks for a job. The server itself runs none, so no job sees what another
has done. A job ends with its client and with the server, and the server ends with Snakemake.
"""

import gc
import json
import os
import socket
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from multiprocessing import get_context
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import IO, Any
from weakref import WeakSet

from epiphase import jobs, warm_up
from epiphase.files.forks import end_with_parent
from epiphase.files.signals import ended_at_once_by_ctrl_c
from epiphase.launch.job_client import INSTALLATION, PLAN_REQUEST, is_of_this_run


@dataclass(frozen=True)
class RunningJob:
    process: BaseProcess
    imported: IO[str]
    """Where the job lists the modules that it had to import for itself."""


class Server:
    def __init__(self, listener: socket.socket) -> None:
        self.listener = listener
        self.running: dict[socket.socket, RunningJob] = {}
        """By the connection to its client."""
        self.ahead: deque[warm_up.Step] = deque(warm_up.AHEAD)
        """What to do while no client waits: `warm_up`, then the imports that jobs had to make."""
        self.compiler: BaseProcess | None = None
        """On a machine's first run it compiles the time loop: once, and during the planning."""
        self.sockets = WeakSet([listener])

    def serve(self) -> None:
        while True:
            ends = [job.process.sentinel for job in self.running.values()]
            watched: list[Any] = [self.listener, *self.running, *ends]
            ready = wait(watched, timeout=0 if self.ahead else None)
            for connection, job in list(self.running.items()):
                if job.process.sentinel in ready or connection in ready:
                    self._finish(connection, client_has_gone=connection in ready)
            if self.listener in ready:
                self._accept()
            if not ready:
                self._prepare(self.ahead[0])

    def _prepare(self, step: warm_up.Step) -> None:
        if step not in self.ahead:
            return
        self.ahead.remove(step)
        with suppress(Exception):  # a job that needs it will meet the fault, and has a log
            if isinstance(step, str):
                import_module(step)
            else:
                step()
        if step is warm_up.first_model:
            self.compiler = self._fork(_compile_time_loop)

    def _fork(self, work: Callable[[], None]) -> BaseProcess:
        def run() -> None:
            end_with_parent()
            for inherited in self.sockets:  # or a client would not see the server close its end
                inherited.close()
            work()

        gc.freeze()  # or the fork's collector would touch, and so copy, all of the server's objects
        process = get_context("fork").Process(target=run)
        process.start()
        return process

    def _accept(self) -> None:
        """A client whose connection is closed without an answer runs its job itself."""
        connection, _ = self.listener.accept()
        self.sockets.add(connection)
        streams: list[int] = []
        with suppress(OSError, ValueError):
            if is_of_this_run(connection):
                streams = socket.recv_fds(connection, 1, 2)[1]
                with connection.makefile() as lines:
                    request = json.loads(lines.readline())
                if request["installation"] == INSTALLATION:
                    self._start(connection, request, streams)
        for stream in streams:
            os.close(stream)
        if connection not in self.running:
            connection.close()

    def _start(self, connection: socket.socket, request: Any, streams: list[int]) -> None:
        kind = request["arguments"][0]
        for step in warm_up.BEFORE.get(kind, ()):
            self._prepare(step)
        awaited = [self.compiler.sentinel] if self.compiler and kind == "simulate" else []
        imported = tempfile.TemporaryFile("w+")  # noqa: SIM115 (_finish closes it)
        process = self._fork(lambda: _run_job(request, streams, imported, awaited))
        self.running[connection] = RunningJob(process, imported)

    def _finish(self, connection: socket.socket, client_has_gone: bool) -> None:
        job = self.running.pop(connection)
        with connection, job.imported:
            if client_has_gone:
                job.process.terminate()
            job.process.join()
            with suppress(OSError):
                connection.sendall(f"{job.process.exitcode}\n".encode())
            job.imported.seek(0)
            self.ahead += job.imported.read().split()


def _run_job(request: Any, streams: list[int], imported: IO[str], awaited: list[int]) -> None:
    """In the client's folder and environment, and with its standard output and error."""
    for stream, standard in zip(streams, (sys.stdout, sys.stderr), strict=True):
        os.dup2(stream, standard.fileno())
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    tempfile.tempdir = None
    if awaited:
        wait(awaited)
    before = set(sys.modules)
    kind, *arguments = request["arguments"]
    status = _plan(*arguments) if kind == PLAN_REQUEST else jobs.main(kind, *arguments)
    print(*(name for name in sys.modules if name not in before), file=imported, flush=True)
    sys.exit(status)


def _compile_time_loop() -> None:
    from epiphase.engine.kernel import compiled_time_loop

    compiled_time_loop()


def _plan(study: str, folder: str) -> int:
    from epiphase.files.document import read_document
    from epiphase.plan.cache import load_plan
    from epiphase.study.source import merged

    load_plan(merged([read_document(Path(study))]), Path(folder))
    return 0


def main(descriptor: int, parent: int) -> None:
    end_with_parent()
    gc.set_threshold(jobs.RARE_COLLECTIONS)
    if os.getppid() == parent:  # or else it ended before Linux could be asked
        with ended_at_once_by_ctrl_c():
            Server(socket.socket(fileno=descriptor)).serve()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
