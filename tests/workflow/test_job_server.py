"""A job that the server has forked does and ends as one that was started afresh."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest
import xarray as xr
from running import ENDLESS, PATIENCE, is_a_job, wait_until
from support import STUDY, results, write_study

from epiphase.files.document import read_document
from epiphase.files.forks import side_by_side
from epiphase.launch.job_client import OFF, SERVER_VARIABLE
from epiphase.launch.server_process import job_server
from epiphase.plan.cache import load_plan
from epiphase.study.source import merged

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a job server")


@contextmanager
def running_server():
    """Its process, and the environment in which clients find it."""
    others = psutil.Process().children()
    with job_server() as name:
        (process,) = (child for child in psutil.Process().children() if child not in others)
        yield process, os.environ | {SERVER_VARIABLE: name}


@pytest.fixture(scope="module")
def server():
    with running_server() as found:
        yield found


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(write_study(tmp_path, STUDY + ENDLESS + "figures: {dpi: 40}\n"))
    return load_plan(merged([read_document(tmp_path / "study.yaml")]))


@contextmanager
def client(job, environment, task=None, **options):
    words = [sys.executable, "-m", "epiphase.launch.job_client", job.kind, task or job.task]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [*words, job.output, "2"], env=environment, **streams, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def endless(plan):
    (job,) = plan.studies["endless"]["sis"].simulate.values()
    return job


def jobs_of(server):
    return list(filter(is_a_job, server.children()))


def runs_by_itself(process):
    return "epiphase.jobs" in psutil.Process(process.pid).cmdline()


def test_served_jobs_on_two_cores_write_the_same_bits_as_others_on_one(
    server, plan, in_process, tmp_path
):
    experiment = plan.studies["map"]["sis"]
    for job in (*experiment.chunks.values(), experiment.aggregate, experiment.plot):
        with client(job, server[1]) as process:
            wait_until(lambda: jobs_of(server[0]))
            assert process.wait(PATIENCE) == 0
    folder = tmp_path / "results/map/sis"
    served = results(tmp_path), {x.name: x.read_bytes() for x in folder.glob("*.p[nd][gf]")}
    (tmp_path / "results").rename(tmp_path / "served")
    in_process(STUDY + "figures: {dpi: 40}\n", plots=True)
    xr.testing.assert_identical(results(tmp_path), served[0])
    assert len(served[1]) == 4
    assert all((folder / name).read_bytes() == data for name, data in served[1].items())
    assert server[0].num_threads() == 1


def test_a_failure_reaches_the_clients_streams_and_status(server, plan):
    with client(plan.page, server[1], task="missing") as process:
        printed = process.communicate(timeout=PATIENCE)
        assert process.returncode == 2 and all(x.count("is damaged") == 1 for x in printed)


def test_a_client_ends_by_the_signal_that_ended_its_job(server, plan):
    with client(endless(plan), server[1]) as process:
        (job,) = wait_until(lambda: jobs_of(server[0]))
        job.kill()
        assert process.wait(PATIENCE) == -signal.SIGKILL


def test_a_job_ends_with_its_client(server, plan):
    with client(endless(plan), server[1]):
        (job,) = wait_until(lambda: jobs_of(server[0]))
    wait_until(lambda: not job.is_running())


@pytest.mark.parametrize("as_on_a_cluster", [True, False])
def test_a_job_runs_by_itself_in_another_process_group_or_if_asked(server, plan, as_on_a_cluster):
    environment = server[1] if as_on_a_cluster else server[1] | {SERVER_VARIABLE: OFF}
    with client(endless(plan), environment, start_new_session=as_on_a_cluster) as process:
        wait_until(lambda: runs_by_itself(process))
        assert not jobs_of(server[0])


def test_if_the_server_is_killed_its_job_ends_and_the_client_takes_over(plan):
    with running_server() as (server, environment), client(endless(plan), environment) as process:
        (job,) = wait_until(lambda: jobs_of(server))
        server.kill()
        wait_until(lambda: runs_by_itself(process))
        wait_until(lambda: not job.is_running() or job.status() == psutil.STATUS_ZOMBIE)


def test_a_fork_that_fails_has_its_task_done_again_where_the_error_shows():
    here = os.getpid()

    def work(task):
        if task == "dies" and os.getpid() != here:
            os._exit(1)
        return 1 / task if task == 0 else os.getpid() == here

    assert side_by_side(work, ["first", "second", "dies"]) == [True, False, True]
    with pytest.raises(ZeroDivisionError):
        side_by_side(work, ["first", 0])
