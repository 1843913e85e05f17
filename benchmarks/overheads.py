"""Seconds before any work is done."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import EXAMPLES, epiphase, table, timed, write_map


def tiny_job(folder: Path, model: object) -> float:
    """A whole simulation job of one cell and two paths: nearly all of it is starting."""
    write_map(folder, model, (1, 1), paths=2, horizon=1)
    epiphase(folder, "run", "study.yaml", "--dry-run")
    chunk = next(w for w in (folder / "log").read_text().split() if w.endswith("-0-1.npz"))
    words = [
        sys.executable,
        "-m",
        "epiphase.jobs",
        "simulate",
        Path(chunk).name.partition("-")[0],
        chunk,
    ]
    return timed(lambda: subprocess.run(words, cwd=folder, check=True, capture_output=True))[0]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, seir = Path(name), EXAMPLES / "seir.yaml"
        os.environ["EPIPHASE_CACHE"] = str(folder / "cache")
        rows = [
            ["`epiphase --help`", min(epiphase(folder, "--help")[0] for _ in range(3))],
            ["the first job on a machine", tiny_job(folder, "sir_two_diffusion")],
            ["a job with a new model", tiny_job(folder, seir)],
            ["a job with a warm cache", min(tiny_job(folder, seir) for _ in range(3))],
        ]
        defaults = str(EXAMPLES.parent / "config.yaml")
        report = ("run", defaults, "--report", "report.html")
        seconds, megabytes = epiphase(folder, "run", defaults)
        rows.append(
            [
                f"the default run and report ({megabytes:.0f} MB)",
                seconds + epiphase(folder, *report)[0],
            ]
        )
        rows.append(["the same with nothing to do", epiphase(folder, "run", defaults)[0]])
    table(["What", "Seconds"], rows)


if __name__ == "__main__":
    main()
