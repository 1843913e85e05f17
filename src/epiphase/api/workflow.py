"""Starting, checking and running studies."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from epiphase.errors import InputError
from epiphase.files.atomic import write_text
from epiphase.files.digest import PACKAGE, digest
from epiphase.files.document import read_document
from epiphase.files.signals import handled_by
from epiphase.launch import slurm
from epiphase.launch.gate import Gate
from epiphase.launch.job_client import OFF, PLAN_REQUEST, SERVER_VARIABLE, served
from epiphase.launch.server_process import job_server, runs_jobs_here
from epiphase.plan.cache import load_plan
from epiphase.plan.records import FOLDER
from epiphase.study.source import STUDY_FILE, merged


@dataclass(frozen=True)
class Estimate:
    """Good to a factor of about two."""

    cells: dict[str, int]
    """`study/model` -> its number of cells."""
    seconds: float
    """On one core."""
    megabytes: float
    """Of the largest job."""
    notes: tuple[str, ...] = ()
    """What was decided in reading the files, such as which columns of a table are text."""


def snakefile() -> Path:
    """The workflow, for another Snakefile's `module`. Its profiles are in the same folder."""
    installed = PACKAGE / "workflow" / "Snakefile"
    return installed if installed.is_file() else PACKAGE.parent.parent / "workflow" / "Snakefile"


def init_study(directory: str | Path) -> Path:
    """Write a commented study and model, and return the study's path. Nothing is overwritten."""
    templates = sorted((Path(__file__).parent / "templates").glob("*.yaml"))
    for template in templates:
        if (target := Path(directory) / template.name).exists():
            raise InputError("exists already. Move it, or choose another folder.", str(target))
    for template in templates:
        write_text(Path(directory) / template.name, template.read_text(encoding="utf-8"))
    return Path(directory) / "study.yaml"


def check_study(study: str | Path) -> Estimate:
    """Find every mistake that a run would find before its first job. Nothing is written."""
    from epiphase.plan.planner import make_plan

    plan = make_plan(merged([read_document(Path(study))]), None)
    cells = {
        f"{study}/{model}": experiment.cells
        for study, experiments in plan.studies.items()
        for model, experiment in experiments.items()
    }
    return Estimate(cells, plan.seconds, plan.megabytes, tuple(plan.notes))


def run_study(
    study: str | Path,
    *,
    cores: int | str | None = None,
    directory: str | Path = ".",
    resume: bool = False,
    options: Sequence[str] = (),
    show_log: bool = False,
) -> int:
    """Run the workflow into `directory`/results, and return Snakemake's exit status.

    By default all cores are used. `resume` first clears the lock that a killed run leaves.
    `options` go to Snakemake, where `--profile slurm` and `--profile generic` name the
    packaged profiles. `show_log` prints Snakemake's log in place of the progress.

    SIGINT, SIGTERM and SIGHUP first stop the run and all its jobs, and then take their usual
    course: Ctrl-C raises KeyboardInterrupt.
    """
    if any(option.startswith("--configfile") for option in options):
        raise InputError(
            "cannot go with a study file. Put all studies in that one.", "--configfile"
        )
    again = ["epiphase", "run", str(study), "--resume", *options]
    if cores is not None:
        again += ["--cores", str(cores)]
    if Path(directory) != Path():
        again += ["--directory", str(directory)]
    study, directory, options = Path(study).absolute(), Path(directory).absolute(), list(options)
    document = merged([read_document(study)])
    pointer = directory / FOLDER / f"config-{digest(study)}.json"

    command = [sys.executable, "-m", "epiphase.launch.supervisor", str(directory)]
    command += [shlex.join(again), "--configfile", str(pointer)]
    command += ["--snakefile", str(snakefile()), "--directory", str(directory)]
    for index, (flag, name) in enumerate(pairwise(options), 1):
        packaged = snakefile().parent / "profiles" / name
        if flag == "--profile" and packaged.is_dir() and not Path(name).exists():
            options[index] = str(packaged)
            if name == "slurm":
                command += slurm.polling_options()
    commands = [[*command, "--unlock"]] if resume else []
    # On a cluster, --cores would cap the cores of all jobs together.
    if cores is not None or not any(o.startswith(("--profile", "--executor")) for o in options):
        command += ["--cores", "all" if cores is None else str(cores)]
    commands.append([*command, *["--show-log"] * show_log, "--rerun-incomplete", *options])

    def prepare(server: str) -> None:
        """A mistake in the study is raised here, before Snakemake has read it."""
        if not any(option.startswith(("--config", "-C")) for option in options):
            folder = directory / FOLDER
            load_plan(document, folder, lambda: _plan_in(server, study, folder))
        write_text(pointer, json.dumps({STUDY_FILE: str(study)}))

    with ExitStack() as serving:
        server = serving.enter_context(job_server()) if runs_jobs_here(options) else OFF
        statuses = (_call(command, server, prepare, serving.close) for command in commands)
        return next(filter(None, statuses), 0)


def _plan_in(server: str, study: Path, folder: Path) -> None:
    """The server imports all that planning needs anyway. If it fails, we plan, and find out why."""
    with Path(os.devnull).open("w") as nowhere:
        served(server, [PLAN_REQUEST, str(study), str(folder)], [nowhere.fileno()] * 2)


def _call(
    command: list[str], server: str, prepare: Callable[[str], None], end_server: Callable[[], None]
) -> int:
    """Run the supervisor. Snakemake starts up during `prepare`, and goes on only if that succeeds.

    From then on a signal is passed on to the supervisor, and acts here only once that has ended.
    """
    received: list[int] = []
    gate = Gate()
    environment = gate.environment | {SERVER_VARIABLE: server}
    with ExitStack() as stack:
        with gate:
            supervisor = subprocess.Popen(command, env=environment, pass_fds=gate.descriptors)
            stack.enter_context(supervisor)
            prepare(server)
            stack.enter_context(handled_by(lambda number, _frame: received.append(number)))
        while supervisor.poll() is None and not received:
            time.sleep(0.02)
        if received:
            supervisor.send_signal(received[0])
        supervisor.wait()
    if received:
        end_server()  # the signal may end this process before any block is left
        signal.raise_signal(received[0])
    return supervisor.returncode
