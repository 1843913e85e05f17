"""Deriving a map of growth rates beside simulating it, in CPU time on one core."""

import time

import numpy as np

from benchmarks.common import EXAMPLES, table
from epiphase import load_model
from epiphase.measure.cells import measure
from epiphase.measure.settings import Settings
from epiphase.model.core import NOISE, take
from epiphase.theory.growth import derive
from epiphase.theory.published_r0 import transmission_for

POINTS = 41
SIMULATED = 32  # cells, spread over the map, from whose time that of the whole map follows
SETTINGS = Settings(paths=256, horizon=200)


def main() -> None:
    model = load_model(EXAMPLES / "seir_four_noises.yaml")
    r0, noise = np.meshgrid(np.linspace(0.5, 3.5, POINTS), np.linspace(0, 2, POINTS))
    values = model.values({NOISE.name: noise.ravel()})
    values = model.with_parameter(values, "beta", transmission_for(model, values, r0.ravel()))

    start = time.process_time()
    derived = derive(model, values)
    deriving = time.process_time() - start

    cells = np.linspace(0, POINTS**2 - 1, SIMULATED).astype(int)
    measure(model, take(values, cells[:1]), Settings(paths=8, horizon=1))  # compiles
    start = time.process_time()
    measured = measure(model, take(values, cells), SETTINGS)
    simulating = (time.process_time() - start) * POINTS**2 / SIMULATED

    gap = np.abs(measured["growth_rate"] - derived["growth_rate_theory"][cells])
    error = derived["growth_rate_theory_error"]
    row = {
        "Cells with a sharp λ": f"{np.isfinite(error).sum()} of {len(error)}",
        "Largest error": np.nanmax(error),
        "Deriving (s)": deriving,
        f"Simulating {SETTINGS.paths} paths (s)": simulating,
        "Ratio (at most 1)": deriving / simulating,
        "Largest gap, in standard errors": (
            gap / (measured["growth_rate_se"] + error[cells])
        ).max(),
    }
    table(row, [row.values()])


if __name__ == "__main__":
    main()
