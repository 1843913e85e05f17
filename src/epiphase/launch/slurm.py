"""Two things that Snakemake's Slurm plugin leaves open: cancelling all jobs, and quick polling."""

import getpass
import re
import subprocess
import time

# The plugin adds 10 s to its pause whenever no job has ended, up to 180 s. `squeue` forgets a job
# MinJobAge seconds after its end, and the plugin waits for ever for a job that is not listed.
_SAFE_JOB_AGE = 210


def polling_options() -> list[str]:
    """Options that shorten the packaged profile's pauses, if no ended job can then be missed.

    The profile's own pause is long because the plugin uses three times that pause as the least
    MinJobAge at which it trusts `squeue`. Where MinJobAge is long enough, that guard is not needed.
    """
    age = re.search(r"^MinJobAge\s*=\s*(\d+) sec", _ask("scontrol", "show", "config") or "", re.M)
    if age and int(age[1]) >= _SAFE_JOB_AGE:
        return ["--slurm-init-seconds-before-status-checks=5"]
    return []


def cancel_jobs(name: str) -> bool:
    """Cancel this user's jobs of this name, and tell whether none is waiting or running any more.

    The plugin cancels only the jobs on its list. That list is empty while it asks for their
    states, and lacks the jobs that its other threads go on submitting.
    """
    selection = [f"--name={name}", f"--user={getpass.getuser()}"]
    for _attempt in range(3):
        _ask("scancel", *selection)
        time.sleep(0.5)  # a submission may still have been on its way
        if _ask("squeue", "--noheader", "--states=PENDING,RUNNING,SUSPENDED", *selection) == "":
            return True
    return False


def _ask(*command: str) -> str | None:
    """What a command prints, or None if it fails. A second Ctrl-C does not reach it."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=30, check=True, start_new_session=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.strip()
