"""What the workflow's rules run: `python -m epiphase.jobs KIND TASK FILE [THREADS]`.

FILE is the chunk to write, or for other jobs any file in the folder that they write to.
A job imports only what its kind needs. Progress goes to standard output, which is its log.
"""

import gc
import json
import os
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from epiphase.errors import InputError
from epiphase.files.signals import ended_at_once_by_ctrl_c
from epiphase.plan.records import FOLDER

Task = dict[str, Any]


def _progress() -> Callable[[float], None]:
    start, shown = time.monotonic(), 0

    def report(share: float) -> None:
        nonlocal shown
        if int(20 * share) > shown:
            shown = int(20 * share)
            print(f"{share:4.0%} after {time.monotonic() - start:.1f} s", flush=True)

    return report


def _cells(output: Path) -> slice:
    """A chunk's file name ends with its first cell and the one after its last."""
    return slice(*map(int, output.stem.split("-")[-2:]))


def simulate(task: Task, output: Path, threads: int) -> None:
    from epiphase.compute.simulation import simulate_cells, simulate_scenario
    from epiphase.files.arrays import write_arrays
    from epiphase.study.experiment import Experiment

    experiment = Experiment.from_task(task, FOLDER)
    if experiment.axes:
        write_arrays(
            output,
            simulate_cells(experiment, experiment.values(_cells(output)), threads, _progress()),
        )
    else:
        write_arrays(output, simulate_scenario(experiment, threads, _progress()))


def refine(task: Task, output: Path, threads: int) -> None:
    from epiphase.compute.simulation import refine_cells
    from epiphase.files.arrays import write_arrays
    from epiphase.study.experiment import Experiment

    level, part, parts = map(int, output.stem.partition("-round")[2].split("-"))
    experiment, earlier = Experiment.from_task(task, FOLDER), (output.parent, task["chunks"])
    write_arrays(
        output,
        refine_cells(experiment, *earlier, level, slice(part, None, parts), threads, _progress()),
    )


def control(task: Task, output: Path, threads: int) -> None:
    from epiphase.compute.control import control_cells
    from epiphase.files.arrays import write_arrays
    from epiphase.study.experiment import Experiment

    write_arrays(
        output,
        control_cells(Experiment.from_task(task, FOLDER), _cells(output), threads, _progress()),
    )


def aggregate(task: Task, output: Path, _threads: int) -> None:
    from epiphase.aggregate.experiment_results import aggregate
    from epiphase.study.experiment import Experiment

    aggregate(Experiment.from_task(task, FOLDER), task, output.parent)


def plot(task: Task, output: Path, _threads: int) -> None:
    from epiphase.report.draw import draw

    draw(task["figures"], output.parent, task["style"])


def compare(task: Task, output: Path, _threads: int) -> None:
    from epiphase.report.draw import draw_comparison

    draw_comparison(task["models"], output.parent, task["style"])


def summarise(task: Task, output: Path, _threads: int) -> None:
    from epiphase.aggregate.summary import summarise

    summarise(task["provenance"], task["experiments"], output.parent)


def _read_task(name: str) -> Task:
    try:
        return json.loads((FOLDER / f"{name}.json").read_bytes())
    except (OSError, ValueError):
        raise InputError("is damaged. Delete this folder, and run again.", str(FOLDER)) from None


def main(kind: str, task: str, output: str, threads: str = "1") -> int:
    jobs = (simulate, refine, control, aggregate, plot, compare, summarise)
    try:
        {job.__name__: job for job in jobs}[kind](_read_task(task), Path(output), int(threads))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        print(f"Error: {error}")
        return 2
    except Exception:
        traceback.print_exc(file=sys.stdout)
        raise
    return 0


if __name__ == "__main__":
    # A job is short and mostly imports, which collecting garbage and tearing down would prolong.
    gc.set_threshold(200_000)
    with ended_at_once_by_ctrl_c():
        status = main(*sys.argv[1:])
    sys.stdout.flush()
    os._exit(status)
