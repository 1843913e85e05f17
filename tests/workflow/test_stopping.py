"""A signal stops everything, and leaves no lock, no process and no half-written file."""

import os
import shutil
import signal
import sys
from base64 import urlsafe_b64encode
from contextlib import suppress
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM

import psutil
import pytest
from running import ENDLESS, PATIENCE, group_of, is_a_job, locks, started, wait_until
from support import BIN, ROOT, STUDY, command, jobs_in, run, write_study

from epiphase import InputError, run_study
from epiphase.files.atomic import replacing
from epiphase.files.compiled import load_compiled
from epiphase.launch import slurm

RUN = [BIN / "epiphase", "run", "study.yaml", "--cores", 1]
PYTHON = [sys.executable, "-c", "import epiphase; epiphase.run_study('study.yaml', cores=1)"]
MAKE = ["make", "-f", ROOT / "Makefile", "-o", "install", f"BIN={BIN}", "CORES=1"]


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A study that never ends, for `epiphase run` and for `make`."""
    folder = write_study(tmp_path_factory.mktemp("planned"), "studies:\n" + ENDLESS)
    (folder / "Snakefile").write_text(
        f'configfile: "study.yaml"\ninclude: "{ROOT}/workflow/Snakefile"\n'
        'workflow.default_target = "all"\n'
    )
    return folder


def job_has_started(process):
    assert process.poll() is None
    with suppress(psutil.Error):
        return any(is_a_job(member) for member in group_of(process))


@pytest.mark.parametrize(
    ("words", "send", "number"),
    [
        pytest.param(RUN, os.killpg, SIGINT, id="Ctrl-C"),
        pytest.param(RUN, os.kill, SIGTERM, id="kill"),
        pytest.param(RUN, os.killpg, SIGHUP, id="closed terminal"),
        pytest.param(PYTHON, os.kill, SIGINT, id="interrupted notebook"),
        pytest.param(MAKE, os.kill, SIGTERM, id="killed make"),
    ],
)
def test_a_signal_stops_the_whole_run(planned, words, send, number):
    shutil.rmtree(planned / ".snakemake", ignore_errors=True)
    with started(*words, folder=planned) as process:
        wait_until(lambda: job_has_started(process))
        assert locks(planned)
        send(process.pid, number)
        assert process.wait(PATIENCE) == -number
        assert not group_of(process) and not locks(planned)
    output = (planned / "output").read_text()
    assert f"Stopped by {number.name}" in output and "failed" not in output
    assert "Finished job" not in (planned / ".epiphase/run.log").read_text()
    assert ("KeyboardInterrupt" in output.splitlines()[-1]) == (words is PYTHON)
    assert not list(planned.glob("results/*/*/chunks/*"))


def test_a_run_does_not_outlive_a_caller_that_is_killed_outright(planned):
    with started(*RUN, folder=planned) as process:
        wait_until(lambda: job_has_started(process))
        os.kill(process.pid, SIGKILL)
        wait_until(lambda: not group_of(process))
    assert not locks(planned)


def test_a_bad_study_raises_its_error_and_leaves_nothing_behind(tmp_path, capfd):
    write_study(tmp_path, STUDY.replace("R0:", "R1:"))
    before = set(psutil.Process().children(recursive=True))
    with pytest.raises(InputError, match="R1"):
        run_study(tmp_path / "study.yaml", directory=tmp_path / "out")
    assert set(psutil.Process().children(recursive=True)) <= before
    assert not (tmp_path / "out").exists() and capfd.readouterr() == ("", "")


def test_a_chunk_whose_end_snakemake_did_not_see_is_kept(tmp_path, in_process):
    write_study(tmp_path)
    in_process(STUDY)
    (chunk,) = tmp_path.glob("results/map/sis/chunks/*")
    outputs = [str(chunk.relative_to(tmp_path)), "results/map/sis/dataset.nc"]
    marks = tmp_path / ".snakemake/incomplete"
    marks.mkdir(parents=True)
    for output in outputs:
        (marks / urlsafe_b64encode(output.encode()).decode()).write_text("{}")
    again = jobs_in(run(tmp_path, "--dry-run"))
    assert [output in again for output in outputs] == [False, True]


def test_ctrl_c_ends_a_simulation_inside_its_compiled_loop(tmp_path):
    write_study(tmp_path)
    options = ["--horizon", "1e6", "--dt", 0.01, "--paths", 2000, "--out", "run.nc"]
    with started(BIN / "epiphase", "simulate", "sis.yaml", *options, folder=tmp_path) as process:
        wait_until(lambda: psutil.Process(process.pid).cpu_times().user > 4)
        process.send_signal(SIGINT)
        assert process.wait(PATIENCE) == -SIGINT
    assert (tmp_path / "output").read_text() == "" and not (tmp_path / "run.nc").exists()


@pytest.fixture
def ctrl_c_raises():
    before = signal.signal(SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(SIGINT, before) is signal.default_int_handler


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_an_interrupt_in_a_callback_of_the_compiler_is_not_lost(
    tmp_path, monkeypatch, ctrl_c_raises
):
    monkeypatch.setenv("EPIPHASE_CACHE", str(tmp_path))
    source = "import ctypes, signal\nctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(2))()\n"
    for _ in range(2):  # nor does the half-made module count as loaded
        with pytest.raises(KeyboardInterrupt):
            load_compiled(source)


def test_a_file_whose_writer_swallows_an_interrupt_is_not_kept(tmp_path, ctrl_c_raises):
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "table.csv") as scratch:
        scratch.write_text("half")
        with suppress(KeyboardInterrupt):
            signal.raise_signal(SIGINT)
    assert not list(tmp_path.iterdir())


def test_a_process_that_is_ended_while_it_writes_leaves_no_scratch_file(tmp_path):
    program = (
        "import pathlib, signal\n"
        "from epiphase.files.atomic import replacing\n"
        "with replacing(pathlib.Path('table.csv')) as scratch:\n"
        "    scratch.write_text('half')\n"
        "    signal.raise_signal(signal.SIGTERM)\n"
    )
    command(sys.executable, "-c", program, folder=tmp_path, status=-SIGTERM)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("setting", "quick"), [("300 sec", True), ("180 sec", False), ("10 sec", False), ("", False)]
)
def test_slurm_is_polled_quickly_only_if_it_remembers_jobs_for_long(
    tmp_path, monkeypatch, setting, quick
):
    (tmp_path / "scontrol").write_text(f"#!/bin/sh\necho 'MinJobAge               = {setting}'\n")
    (tmp_path / "scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert bool(slurm.polling_options()) == quick
