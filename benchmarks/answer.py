"""Time to a 41 x 41 map of extinction probability, within 0.02 of a fine one at 95% of cells.

Each tool tries rising numbers of paths and falling steps. A setting counts if it meets the goal
with at least two of three seeds, and the tool's time is that of its cheapest such setting.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.common import table, timed
from benchmarks.peers import diffrax_solver
from epiphase import load_model
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping
from epiphase.measure.batches import groups
from epiphase.measure.cells import measure, tally_paths
from epiphase.measure.first_steps import first_steps
from epiphase.measure.settings import Settings
from epiphase.measure.time_scales import find_time_scales
from epiphase.model.core import NOISE, Array, take

MODEL, HORIZON, LEVEL = load_model("sir_two_diffusion"), 100.0, 7e-8
R0, MULTIPLIER = (x.ravel() for x in np.meshgrid(np.linspace(0.5, 3.5, 41), np.linspace(0, 6, 41)))
VALUES = MODEL.values({"beta": 0.065 * R0, NOISE.name: MULTIPLIER})
KERNEL = build_kernel(MODEL)
RISK = 1e-4  # for each stopped path, that it would have come back

Tool = Callable[[int, float, int], Array]
"""(paths, step, seed) -> each cell's extinction probability."""


def _steps(paths: int, factor: float, seed: int) -> tuple[Settings, list[Stepping]]:
    """`factor` times the step that epiphase first chooses for each cell."""
    settings = Settings(paths, HORIZON, seed=seed, extinction_level=LEVEL)
    shift = round(-np.log2(factor))
    steps = first_steps(find_time_scales(MODEL, VALUES), settings)
    return settings, [step.halved(max(shift, -step.level)) for step in steps]


def step_per_cell(paths: int, factor: float, seed: int) -> Array:
    settings, steps = _steps(paths, factor, seed)
    columns, _ = tally_paths(KERNEL, VALUES, steps, settings)
    return columns["p_extinct"]


def one_step(paths: int, dt: float, seed: int) -> Array:
    settings = Settings(paths, HORIZON, dt, seed, LEVEL)
    columns, _ = tally_paths(KERNEL, VALUES, [Stepping(dt)] * len(R0), settings)
    return columns["p_extinct"]


def kernel_alone(paths: int, dt: float, seed: int) -> Array:
    """No halving for accuracy, and no other statistics. A floor, and not offered to users."""
    shares = []
    for _, cells in groups([Stepping(dt)] * len(R0), np.arange(len(R0))):
        ensemble = Ensemble(
            KERNEL, take(VALUES, cells), range(paths), seed, Stepping(dt, 0, np.inf)
        )
        ensemble.advance(round(HORIZON / dt))
        shares.append((ensemble.log_infected() < np.log(LEVEL)).mean(axis=1))
    return np.concatenate(shares)


def whole_study(paths: int, _factor: float, seed: int) -> Array:
    """With the check of the step, the growth rate and all other columns."""
    return measure(MODEL, VALUES, Settings(paths, HORIZON, None, seed, LEVEL))["p_extinct"]


def stopping_early(paths: int, factor: float, seed: int) -> Array:
    """A group of cells stops when all its paths are too far down to return.

    While I is negligible, S only rises towards K = 10. If p is such that I^p is a supermartingale
    all along that way, a path returns to the level with a probability below (I/level)^p.
    """
    steps, shares = _steps(paths, factor, seed)[1], np.zeros(len(R0))
    order = np.argsort(0.65 * (R0 - 1) - 0.13 * MULTIPLIER**2)
    for stepping, cells in groups(steps, order):
        values = take(VALUES, cells)
        ensemble = Ensemble(KERNEL, values, range(paths), seed, stepping)
        for mark in (20, 30, 45, 70, 100, 140, 200):
            ensemble.advance(mark)
            depth = np.log(LEVEL) - ensemble.log_infected()
            s = np.linspace(ensemble.state()[:, 0].min(axis=1), 10, 20)
            variance = values[NOISE.name] ** 2 * (0.0025 * s**2 + 0.01) + 1e-12
            power = (1 - 2 * (values["beta"] * s - 0.65) / variance).min(axis=0)
            if (np.maximum(power, 0) * depth.min(axis=1) > -np.log(RISK)).all():
                break
        shares[cells] = (depth > 0).mean(axis=1)
    return shares


def diffrax_tool(shared: bool) -> Tool:
    """In (S, ln I). R does not affect extinction, so it is spared that too."""
    import jax
    import jax.numpy as jnp

    def parts(x: Array, cell: Array) -> tuple[Array, ...]:
        i = jnp.exp(x[1])
        return i, x[0] / (1 + 0.5 * i), 1 / (2 + i), 0.05 * cell[1], 0.2 * cell[1]

    def drift(_t: float, x: Array, cell: Array) -> Array:
        i, contact, care, sigma1, sigma2 = parts(x, cell)
        ito = ((sigma1 * contact) ** 2 + (sigma2 * care) ** 2) / 2
        return jnp.array(
            [1 - 0.1 * x[0] - cell[0] * contact * i, cell[0] * contact - 0.45 - 0.4 * care - ito]
        )

    def diffusion(_t: float, x: Array, cell: Array) -> Array:
        i, contact, care, sigma1, sigma2 = parts(x, cell)
        return jnp.array([[-sigma1 * contact * i, 0], [sigma1 * contact, -sigma2 * care]])

    solve, cells = diffrax_solver(drift, diffusion, 2, shared), np.c_[VALUES["beta"], MULTIPLIER]

    def run(paths: int, dt: float, seed: int) -> Array:
        shares = []
        for index, some in enumerate(np.split(cells, 41)):
            key = jax.random.key(100 * seed + (0 if shared else index))
            keys = jax.random.split(key, paths if shared else (41, paths))
            end = np.asarray(solve(np.array([5.0, 0.0]), some, keys, HORIZON, dt))
            shares.append((end[..., 1] < np.log(LEVEL)).mean(axis=1))
        return np.concatenate(shares)

    return run


def attempts(tool: Tool, steps: list[float], reference: Array) -> Iterator[list[object]]:
    """Settings by rising cost, up to the first that meets the goal."""
    for paths, step in sorted(
        itertools.product((128, 256, 512, 1024), steps), key=lambda s: s[0] / s[1]
    ):
        # The shorter of two times leaves compilation out.
        runs = [timed(partial(tool, paths, step, seed)) for seed in range(2)]
        errors = [np.quantile(np.abs(shares - reference), 0.95) for _, shares in runs]
        if (errors[0] <= 0.02) != (errors[1] <= 0.02):
            errors.append(np.quantile(np.abs(tool(paths, step, 2) - reference), 0.95))
        error = float(np.median(errors))
        yield [paths, step, min(seconds for seconds, _ in runs), error]
        if error <= 0.02:
            return


def main() -> None:
    reference = step_per_cell(8192, 1 / 4, 1000)
    tools = {
        "epiphase, a step for each cell": (step_per_cell, [2.0, 1.0]),
        "epiphase, the same, stopping early": (stopping_early, [2.0, 1.0]),
        "epiphase, one step for all": (one_step, [0.5, 0.125]),
        "epiphase, a whole study": (whole_study, [1.0]),
        "epiphase, the kernel alone": (kernel_alone, [1.0, 0.5]),
        "diffrax": (diffrax_tool(False), [2.0, 1.0, 0.5, 0.25]),
        "diffrax, noise shared": (diffrax_tool(True), [2.0, 1.0, 0.5, 0.25]),
    }
    rows = (
        [name, *row]
        for name, (tool, steps) in tools.items()
        for row in attempts(tool, steps, reference)
    )
    table(
        ["Tool", "Paths", "Step, or factor on it", "Seconds", "Error at the 95th percentile"], rows
    )


if __name__ == "__main__":
    main()
