"""A study of a million cells: planning it at full size, and aggregating a cheap version of it."""

import tempfile
from pathlib import Path

from benchmarks.common import epiphase, table, write_map

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder, run = Path(name), ("run", "study.yaml")
        write_map(folder, "sir_two_diffusion", (1000, 1000), paths=500, horizon=200)
        rows = [["plan, 500 paths", *epiphase(folder, *run, "--dry-run")]]
        write_map(folder, "sir_two_diffusion", (1000, 1000), paths=8, horizon=2, dt=0.25)
        rows.append(["simulate, 8 paths", *epiphase(folder, *run, "--until", "simulate")])
        rows.append(["aggregate", *epiphase(folder, *run, "--until", "aggregate")])
        rows.append(["plot", *epiphase(folder, *run)])
    table(["Stage", "Seconds", "Largest process, MB"], rows)
