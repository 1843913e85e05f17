"""The workflow's jobs: `python -m epiphase.jobs KIND TASK FILE [THREADS]`.

KIND is one of the functions below. TASK is a hash, and names the file in `.epiphase/` that says
what to do. FILE is the chunk to write, or for other jobs any file in the folder that they write to.
Progress goes to standard output, which is the job's log.

Each kind imports what it needs inside its own function. That makes it start quickly, and it tells
`plan/sources.py` which code the job's result depends on.
"""

import gc
import json
import os
import sys
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from epiphase.errors import InputError
from epiphase.files.receipts import Receipt, Versions, receipt_path, write_receipt
from epiphase.files.signals import ended_at_once_by_ctrl_c
from epiphase.files.versions import running_versions
from epiphase.plan.records import FOLDER

Task = dict[str, Any]
RARE_COLLECTIONS = 200_000  # new objects between two runs of the garbage collector


def simulate(task: Task, chunk: Path, threads: int) -> None:
    """Run the ensembles of some cells of a grid or table, or that of a scenario."""
    from epiphase.compute.simulation import simulate_cells, simulate_scenario
    from epiphase.files.arrays import write_arrays
    from epiphase.study.experiment import Experiment

    experiment = Experiment.from_task(task, FOLDER)
    if experiment.axes:
        values = experiment.values(_cells_of(chunk))
        write_arrays(chunk, simulate_cells(experiment, values, threads, _progress()))
    else:
        write_arrays(chunk, simulate_scenario(experiment, threads, _progress()))


def refine(task: Task, chunk: Path, threads: int) -> None:
    """Run a share of the cells that an adaptive round adds near the measured boundary."""
    from epiphase.compute.refinement import refine_cells
    from epiphase.files.arrays import write_arrays
    from epiphase.study.experiment import Experiment

    level, part, parts = map(int, chunk.stem.partition("-round")[2].split("-"))
    experiment, share = Experiment.from_task(task, FOLDER), slice(part, None, parts)
    write_arrays(
        chunk,
        refine_cells(experiment, chunk.parent, task["chunks"], level, share, threads, _progress()),
    )


def control(task: Task, chunk: Path, threads: int) -> None:
    """Solve the control problems of some cells."""
    from epiphase.compute.control import control_cells
    from epiphase.files.arrays import write_arrays
    from epiphase.study.experiment import Experiment

    experiment = Experiment.from_task(task, FOLDER)
    write_arrays(chunk, control_cells(experiment, _cells_of(chunk), threads, _progress()))


def aggregate(task: Task, folder: Path) -> list[Versions]:
    """Join a model's chunks into its dataset and tables. Return the versions that made them."""
    from epiphase.aggregate.experiment_results import aggregate
    from epiphase.study.experiment import Experiment

    return aggregate(Experiment.from_task(task, FOLDER), task, folder)


def plot(task: Task, folder: Path, threads: int = 1) -> None:
    """Draw all of a model's figures."""
    from epiphase.report.draw import draw
    from epiphase.report.pointing import write_pointing

    draw(task["figures"], folder, task["style"], threads)
    write_pointing(folder)


def compare(task: Task, folder: Path) -> None:
    """Draw a study's models side by side."""
    from epiphase.report.draw import draw_comparison

    draw_comparison(task["models"], folder, task["style"])


def summarise(task: Task, folder: Path) -> None:
    """Stack the tables of all studies, and write down what they were made with."""
    from epiphase.aggregate.summary import remove_old_comparisons, summarise

    summarise(task["config"], task["experiments"], folder)
    remove_old_comparisons(task["config"], task["compared"], folder.parent)


def page(task: Task, folder: Path) -> None:
    """Write the report, from the facts and the figures of all studies."""
    from epiphase.page.build import write_page

    write_page(task, folder)


def _cells_of(chunk: Path) -> slice:
    """A chunk's file name ends with its first cell and the one after its last."""
    return slice(*map(int, chunk.stem.split("-")[-2:]))


def _progress() -> Callable[[float], None]:
    """A function that prints the share that is done, at every twentieth."""
    start, shown = time.monotonic(), 0

    def report(share: float) -> None:
        nonlocal shown
        if int(20 * share) > shown:
            shown = int(20 * share)
            print(f"{share:4.0%} after {time.monotonic() - start:.1f} s", flush=True)

    return report


def _read_task(name: str) -> Task:
    try:
        return json.loads((FOLDER / f"{name}.json").read_bytes())
    except (OSError, ValueError):
        raise InputError("is damaged. Delete this folder, and run again.", str(FOLDER)) from None


def _run(kind: str, task: str, output: Path, threads: int) -> None:
    chunk_jobs = {"simulate": simulate, "refine": refine, "control": control}
    if kind in chunk_jobs:
        chunk_jobs[kind](_read_task(task), output, threads)
        return
    # The others write several files. Their receipt is gone until all of those are written.
    others = {"aggregate": aggregate, "compare": compare, "summarise": summarise, "page": page}
    job: Any = partial(plot, threads=threads) if kind == "plot" else others[kind]
    receipt_path(output.parent, kind).unlink(missing_ok=True)
    chunk_versions = job(_read_task(task), output.parent) or []
    write_receipt(output.parent, kind, Receipt(task, running_versions(), chunk_versions))


def main(kind: str, task: str, output: str, threads: str = "1") -> int:
    try:
        _run(kind, task, Path(output), int(threads))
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
    gc.set_threshold(RARE_COLLECTIONS)
    with ended_at_once_by_ctrl_c():
        status = main(*sys.argv[1:])
    sys.stdout.flush()
    os._exit(status)
