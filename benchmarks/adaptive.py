"""An adaptive 33 x 33 grid against a uniform 257 x 257 one, and mirrored paths."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import EXAMPLES, epiphase, table, write_map
from epiphase import load_model
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping


def locate(points: int, **keys: object) -> list[object]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_map(folder, "sir_two_diffusion", (points, points), paths=128, horizon=50, **keys)
        seconds = epiphase(folder, "run", "study.yaml", "--cores", "1")[0]
        results = folder / "results/map/sir_two_diffusion"
        cells = pd.concat(map(pd.read_parquet, results.glob("*.parquet")))
        found = pd.read_csv(results / "boundary.csv")
    work = (cells["paths"] * 50 / cells["dt"]).sum()
    error = (found["R0"] - 1 - 0.2 * found["noise"] ** 2).abs().max()
    return [len(cells), work, seconds, len(found), error]


def mirroring(model: object) -> list[float]:
    """The standard error of the growth rate from 1024 paths, independent and then mirrored."""
    model, errors = load_model(model), []
    for antithetic in (False, True):
        ensemble = Ensemble(
            build_kernel(model),
            model.values(),
            range(1024),
            0,
            Stepping(0.05),
            antithetic=antithetic,
        )
        ensemble.make_infinitesimal()
        ensemble.advance(4000)
        pairs = ensemble.log_infected(True).reshape(-1, 2).mean(axis=1) / 200
        errors.append(float(pairs.std() / np.sqrt(len(pairs))))
    return errors


if __name__ == "__main__":
    rows = [["uniform", *locate(257)], ["adaptive", *locate(33, adaptive="{levels: 3}")]]
    table(
        ["Grid", "Cells", "Path-steps", "Seconds", "Boundary points", "Largest error in R0"], rows
    )
    models = ["sir_two_diffusion", EXAMPLES / "seir.yaml", EXAMPLES / "random_susceptibles.yaml"]
    table(
        ["Model", "Independent paths", "Mirrored paths"],
        ([Path(m).stem, *mirroring(m)] for m in models),
    )
