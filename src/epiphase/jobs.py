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
from epiphase.study.plan import FOLDER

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
    from epiphase.files.arrays import write_arrays
    from epiphase.study.chunks import simulate_cells, simulate_scenario
    from epiphase.study.unit import Unit

    unit = Unit.from_task(task, FOLDER)
    if unit.axes:
        write_arrays(
            output, simulate_cells(unit, unit.values(_cells(output)), threads, _progress())
        )
    else:
        write_arrays(output, simulate_scenario(unit, threads, _progress()))


def refine(task: Task, output: Path, threads: int) -> None:
    from epiphase.files.arrays import write_arrays
    from epiphase.study.chunks import refine_cells
    from epiphase.study.unit import Unit

    level, part, parts = map(int, output.stem.partition("-round")[2].split("-"))
    unit, earlier = Unit.from_task(task, FOLDER), (output.parent, task["chunks"])
    write_arrays(
        output, refine_cells(unit, *earlier, level, slice(part, None, parts), threads, _progress())
    )


def control(task: Task, output: Path, threads: int) -> None:
    from epiphase.files.arrays import write_arrays
    from epiphase.study.control import control_cells
    from epiphase.study.unit import Unit

    write_arrays(
        output, control_cells(Unit.from_task(task, FOLDER), _cells(output), threads, _progress())
    )


def aggregate(task: Task, output: Path, _threads: int) -> None:
    from epiphase.study.aggregate import aggregate
    from epiphase.study.unit import Unit

    aggregate(Unit.from_task(task, FOLDER), task, output.parent)


def plot(task: Task, output: Path, _threads: int) -> None:
    from epiphase.plots.draw import draw

    draw(task["figures"], output.parent, task["style"])


def compare(task: Task, output: Path, _threads: int) -> None:
    from epiphase.plots.draw import draw_comparison

    draw_comparison(task["models"], output.parent, task["style"])


def summarise(task: Task, output: Path, _threads: int) -> None:
    from epiphase.study.summary import summarise

    summarise(task["provenance"], task["units"], output.parent)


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
