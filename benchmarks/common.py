"""Timing, tables, and running a study."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).parent.parent / "config" / "examples"


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest time in seconds, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def least_cpu_seconds(works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The shortest time of each. They take turns, so that a busy spell does not hit one alone."""
    least = [math.inf] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            start = time.process_time()
            work()
            least[index] = min(least[index], time.process_time() - start)
    return least


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    header = list(header)
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        cells = (f"{x:.3g}" if isinstance(x, float) else str(x) for x in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def epiphase(folder: Path, *words: str) -> tuple[float, float]:
    """Run the command; return its seconds, and the megabytes of its largest process."""
    start = time.perf_counter()
    command = [Path(sys.executable).with_name("epiphase"), *words]
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, (folder / "log").read_text()
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def write_map(folder: Path, model: object, points: tuple[int, int], **keys: Any) -> None:
    """A study of R0 from 0.5 to 3.5 and noise from 0 to 6."""
    r0, noise = (
        f"{{from: {a}, to: {b}, points: {n}}}"
        for a, b, n in zip((0.5, 0), (3.5, 6), points, strict=True)
    )
    more = "".join(f", {key}: {value}" for key, value in keys.items())
    study = f"{{models: {model}, grid: {{R0: {r0}, noise: {noise}}}{more}}}"
    (folder / "study.yaml").write_text(f"studies: {{map: {study}}}")
