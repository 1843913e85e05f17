"""Against real Slurm daemons: `make test-slurm`."""

import subprocess
import time

import pytest
import xarray as xr
from support import BIN, ROOT, STUDY, command, results, run, write_study

pytestmark = pytest.mark.slurm
CHUNKED = STUDY + "    chunk_size: 3\nfigures: {dpi: 40}\n"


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
    output = (tmp_path / "log").read_text()
    assert process.returncode == 0, output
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
