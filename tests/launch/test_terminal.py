"""The parts of what a run prints. Whole runs are in tests/workflow."""

import pytest

from epiphase.launch.failures import failure_message
from epiphase.launch.progress import RunProgress, duration


def test_progress_goes_by_cost_and_by_what_a_running_job_reports(tmp_path):
    now, log = [0.0], tmp_path / "job.log"
    progress = RunProgress({1: 100.0, 2: 900.0}, cores=1, clock=lambda: now[0])
    assert progress.seconds_left(progress.share()) == 1000
    progress.start(1, None)
    progress.end(1, succeeded=True)
    progress.start(2, log)
    assert progress.share() == 0.1
    log.write_text("  5% after 1.0 s\n 50% after 9.0 s\n")
    assert progress.share() == 0.55
    now[0] = 1100  # half the estimated pace
    assert progress.seconds_left(0.55) == pytest.approx(900, rel=0.01)
    progress.end(2, succeeded=False)
    assert progress.share() == 0.1


def test_durations():
    assert list(map(duration, [0.2, 61, 200, 9000])) == ["1 s", "61 s", "3 min", "2.5 h"]


TRACEBACK = 'Traceback (most recent call last):\n  File "a.py", line 1\n    f()\nKeyError: 3\n'


@pytest.mark.parametrize(
    ("logged", "seen", "cause"),
    [
        (" 5% after 1 s\nError: a.npz: is damaged.\n", "exit status 2.", "a.npz: is damaged."),
        (TRACEBACK, "exit status 1.", "KeyError: 3"),
        (
            " 5% after 1 s\n",
            "returned non-zero exit status 137.",
            "It was ended by SIGKILL. A lack",
        ),
        ("", "Command 'x' died with <Signals.SIGSEGV: 11>.", "It was ended by SIGSEGV."),
        (None, "SLURM status is: 'TIMEOUT'.", "SLURM status is: 'TIMEOUT'."),
    ],
)
def test_a_failure_names_its_cause(logged, seen, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = tmp_path / "results/map/sis/logs/1.log"
    log.parent.mkdir(parents=True)
    if logged is not None:
        log.write_text(logged)
    first, second, last = failure_message("simulate", log.relative_to(tmp_path), seen).splitlines()
    assert first == "Error: the job `simulate` of map/sis failed."
    assert second.strip().startswith(cause) and last.endswith(str(log))
