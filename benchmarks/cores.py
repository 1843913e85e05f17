"""What a second core gives: to a grid, to one cell of many paths, and to two separate processes."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import epiphase, table, timed, write_map
from epiphase import load_model
from epiphase.measure.cells import measure
from epiphase.measure.settings import Settings

MODEL = load_model("sir_two_diffusion")


def grid(cores: int) -> float:
    with tempfile.TemporaryDirectory() as name:
        write_map(Path(name), "sir_two_diffusion", (31, 31), paths=24000, horizon=200)
        target = "results/map/sir_two_diffusion/dataset.nc"
        return epiphase(Path(name), "run", "study.yaml", target, "--cores", str(cores))[0]


def one_cell(threads: int) -> float:
    return timed(
        partial(measure, MODEL, MODEL.values(), Settings(2**19, 20.0, 0.01, threads=threads)), 2
    )[0]


def processes(count: int) -> float:
    words = [sys.executable, "-c", "from benchmarks.cores import one_cell; print(one_cell(1))"]
    running = [subprocess.Popen(words, stdout=subprocess.PIPE) for _ in range(count)]
    return max(float(process.communicate()[0]) for process in running) / count


if __name__ == "__main__":
    works = {
        "a grid, through Snakemake": grid,
        "one cell, in threads": one_cell,
        "separate processes": processes,
    }
    times = {name: (work(1), work(2)) for name, work in works.items()}
    table(
        ["Work", "One core, s", "Two cores, s", "Ratio"],
        ([n, a, b, a / b] for n, (a, b) in times.items()),
    )
