"""How loading, compiling and a step grow with the number of groups, in CPU time on one core."""

import math
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from benchmarks.common import epiphase, table
from epiphase import analyze_model, load_model
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping
from epiphase.files.results import open_dataset
from epiphase.model.core import Model

SIZES, PATHS, STEPS = (2, 4, 8, 16), 512, 200
SEIR = """\
name: seir
groups: {groups}
compartments: [S, E, I, R]
infected: [E, I]
parameters: {{beta: 0.5, mu: 0.02, kappa: 0.5, sigma: 0.2, gamma: {gamma}, C: {contacts}}}
transmission: beta
definitions:
  force[i]: sum(j, C[i,j]*I[j])
initial: {{S: 0.99/{count}, E: 0, I: 0.01/{count}, R: 0}}
flows:
  - {{to: "S[i]", rate: mu/{count}}}
  - {{from: "S[i]", to: "E[i]", rate: "beta*S[i]*force[i]"}}
  - {{from: "E[i]", to: "I[i]", rate: "kappa*E[i]"}}
  - {{from: "I[i]", to: "R[i]", rate: "gamma[i]*I[i]"}}
  - {{from: "S[i]", rate: "mu*S[i]"}}
  - {{from: "E[i]", rate: "mu*E[i]"}}
  - {{from: "I[i]", rate: "mu*I[i]"}}
  - {{from: "R[i]", rate: "mu*R[i]"}}
  - {noise}
"""
NOISES = {
    "each I": '{to: "I[i]", noise: {"W[i]": "sigma*I[i]"}}',
    "transmission": '{from: "S[i]", to: "E[i]", noise: {"W[i]": "sigma*S[i]*force[i]"}}',
}
MAP = "studies: {map: {models: seir.yaml, paths: 128, grid: {R0: [0.6, 1.5, 3], noise: [0, 2]}}}"


def write_seir(folder: Path, count: int, noise: str) -> Path:
    """Every group meets every other, and most often those of its own age."""
    ages = [group / count for group in range(count)]
    text = SEIR.format(
        count=count,
        groups=list(range(1, count + 1)),
        gamma=[round(0.3 + 0.1 * age, 4) for age in ages],
        contacts=[[round(0.5 + 2 * math.exp(-4 * abs(a - b)), 4) for b in ages] for a in ages],
        noise=NOISES[noise],
    )
    (folder / "seir.yaml").write_text(text)
    return folder / "seir.yaml"


def cpu_seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def count_terms(model: Model) -> int:
    """The summands of all rates and noise coefficients, multiplied out."""
    return sum(len(sp.Add.make_args(sp.expand(x))) for x in model.formulas if x != 0)


def costs(file: Path) -> list[Any]:
    loading, model = cpu_seconds(lambda: load_model(file))
    compiling = cpu_seconds(lambda: build_kernel(model).addresses)[0]

    def step() -> float:
        ensemble = Ensemble(build_kernel(model), model.values(), range(PATHS), 0, Stepping(0.01))
        return 1e9 * cpu_seconds(lambda: ensemble.advance(STEPS))[0] / (PATHS * STEPS)

    terms, nanoseconds = count_terms(model), min(step() for _ in range(5))
    analyzing = cpu_seconds(lambda: analyze_model(model))[0]
    per_term = [1e3 * compiling / terms, nanoseconds, nanoseconds / terms]
    return [terms, loading, analyzing, compiling, *per_term]


def draw_map(folder: Path, noise: str) -> list[Any]:
    """The largest model through the workflow. Without noise, λ has a derived value to meet."""
    write_seir(folder, SIZES[-1], noise)
    (folder / "study.yaml").write_text(MAP)
    before = os.times()
    megabytes = epiphase(folder, "run", "study.yaml", "--cores", "1")[1]
    after = os.times()
    seconds = after.children_user + after.children_system
    seconds -= before.children_user + before.children_system
    with open_dataset(folder / "results" / "map" / "seir" / "dataset.nc") as found:
        assert np.allclose(found["r0"], found["R0"].broadcast_like(found["r0"]))
        quiet = found.sel(noise=0)
        gap = float(abs(quiet["growth_rate"] - quiet["growth_rate_theory"]).max(skipna=False))
        return [noise, seconds, round(megabytes), gap, " ".join(found["outcome"].values.ravel())]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        os.environ["EPIPHASE_CACHE"] = str(folder / "cache")
        costs(write_seir(folder, 1, "each I"))  # numba starts up, and compiles the time loop
        header = "Noise on|Groups|Terms|Load, s|Analyze, s|Compile, s|ms a term|Step, ns|ns a term"
        table(
            header.split("|"),
            ([x, n, *costs(write_seir(folder, n, x))] for x in NOISES for n in SIZES),
        )
        table(
            ["Noise on", "Map of 6 cells, s", "MB", "Error of λ without noise", "Outcomes"],
            (draw_map(folder, noise) for noise in NOISES),
        )


if __name__ == "__main__":
    main()
