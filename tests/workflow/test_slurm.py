"""Against real Slurm daemons: `make test-slurm`."""

import os
import signal
import subprocess
import time

import pytest
import xarray as xr
from running import ENDLESS, PATIENCE, group_of, locks, started, wait_until
from support import BIN, ROOT, STUDY, command, jobs_in, results, run, write_study

pytestmark = pytest.mark.slurm
CHUNKED = STUDY + "    chunk_size: 3\nfigures: {dpi: 40}\n"
ON_SLURM = [BIN / "epiphase", "run", "study.yaml", "--profile", "slurm"]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("local"), CHUNKED)
    run(folder, "--cores", 2)
    return results(folder)


def test_a_cancelled_job_is_retried_with_more_and_the_data_equal_a_local_runs(local, tmp_path):
    write_study(tmp_path, CHUNKED)
    words = [
        BIN / "epiphase",
        "run",
        "study.yaml",
        "--profile",
        "slurm",
        "--seconds-between-status-checks",
        "1",
    ]
    with (
        (tmp_path / "log").open("w") as log,
        subprocess.Popen(words, cwd=tmp_path, stderr=log) as process,
    ):
        running = []
        while process.poll() is None and not running:
            time.sleep(0.1)
            running = command("squeue", "-h", "-t", "running", "-o", "%i", folder=tmp_path).split()
        command("scancel", *running[:1], folder=tmp_path)
    printed = (tmp_path / "log").read_text()
    assert process.returncode == 0, printed
    assert "CANCELLED" in printed and "Trying the job" in printed
    output = (tmp_path / ".epiphase/run.log").read_text()
    assert "CANCELLED" in output and "Trying to restart" in output
    assert "runtime=6" in output and "runtime=11" in output
    xr.testing.assert_identical(results(tmp_path), local)


def test_the_generic_profile_with_slurms_commands(local, tmp_path):
    write_study(tmp_path, CHUNKED)
    submit = "sbatch --parsable -c {threads} --mem {resources.mem_mb} -t {resources.runtime}"
    options = ["--cluster-generic-submit-cmd", submit, "--seconds-between-status-checks", 1]
    profile = ROOT / "workflow/profiles/generic"
    command(
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "--configfile",
        "study.yaml",
        "--profile",
        profile,
        *options,
        folder=tmp_path,
    )
    xr.testing.assert_identical(results(tmp_path), local)


def states_of_jobs(folder):
    """Of the jobs that were submitted from this folder."""
    lines = command("squeue", "-h", "--states=all", "-o", "%T %Z", folder=folder).splitlines()
    return [line.split()[0] for line in lines if line.endswith(f" {folder}")]


def assert_that_all_has_stopped(process, folder):
    assert not {"PENDING", "RUNNING"} & {*states_of_jobs(folder)}
    assert not group_of(process) and not locks(folder)
    wait_until(lambda: "COMPLETING" not in states_of_jobs(folder))
    assert "CANCELLED" in states_of_jobs(folder)


def test_ctrl_c_cancels_the_jobs_and_keeps_a_chunk_whose_end_was_not_yet_seen(tmp_path):
    write_study(tmp_path, STUDY + ENDLESS)
    with started(*ON_SLURM, "--max-threads", 1, folder=tmp_path) as process:
        (chunk,) = wait_until(lambda: list(tmp_path.glob("results/map/sis/chunks/*-*-*.npz")))
        wait_until(lambda: list(tmp_path.glob("results/endless/sis/logs/*")))
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(PATIENCE) == -signal.SIGINT
        assert_that_all_has_stopped(process, tmp_path)
    chunks = [job for job in jobs_in(run(tmp_path, "--dry-run")) if "chunks" in job]
    assert chunk.exists() and [job.split("/")[1] for job in chunks] == ["endless"]


def test_a_kill_in_the_midst_of_submitting_leaves_no_job(tmp_path):
    """The plugin alone would cancel the first few, and go on to submit the rest."""
    many = ENDLESS.replace("[2]", "{from: 2, to: 3, points: 60}") + "    chunk_size: 1\n"
    write_study(tmp_path, "studies:\n" + many)
    with started(*ON_SLURM, "--max-threads", 1, "--quiet", "all", folder=tmp_path) as process:
        wait_until(lambda: states_of_jobs(tmp_path))
        process.terminate()
        assert process.wait(PATIENCE) == -signal.SIGTERM
        assert_that_all_has_stopped(process, tmp_path)
