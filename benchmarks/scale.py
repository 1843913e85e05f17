"""A whole run at the default size, and at ten times its cells, its paths and its horizon."""

import tempfile
from pathlib import Path

from benchmarks.common import epiphase, table, write_map

SIZES = [((31, 31), 500, 200), ((31, 310), 500, 200), ((31, 31), 5000, 200), ((31, 31), 500, 2000)]


def run(points: tuple[int, int], paths: int, horizon: int) -> list[object]:
    with tempfile.TemporaryDirectory() as name:
        write_map(Path(name), "sir_two_diffusion", points, paths=paths, horizon=horizon)
        return [points[0] * points[1], paths, horizon, *epiphase(Path(name), "run", "study.yaml")]


if __name__ == "__main__":
    table(
        ["Cells", "Paths", "Horizon", "Seconds", "Largest process, MB"],
        (run(*size) for size in SIZES),
    )
