"""Nanoseconds a path-step on a grid and for one cell, on one core, and whether all tools agree."""

from functools import partial

import numpy as np

from benchmarks import kinds, peers
from benchmarks.common import EXAMPLES, least_cpu_seconds, table
from epiphase import load_model, simulate_model
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping
from epiphase.model.core import NOISE, Array, Model

NOISES, PATHS, STEPS, DT = np.linspace(0.5, 1, 32), 512, 1000, 0.005
MODELS = ("sir_two_diffusion", "sir_variable_diffusion", EXAMPLES / "seir.yaml")


def epiphase_loop(model: Model) -> peers.Peer:
    def run(noise: Array, paths: int, steps: int, h: float) -> Array:
        values = model.values({NOISE.name: noise})
        ensemble = Ensemble(build_kernel(model), values, range(paths), 0, Stepping(h))
        ensemble.advance(steps)
        return ensemble.state()

    return run


TOOLS = {
    "epiphase": epiphase_loop,
    "diffrax": peers.diffrax_loop,
    "NumPy": peers.numpy_loop,
    "plain numba": peers.numba_loop,
    "C": peers.c_loop,
    "diffrax, noise shared": partial(peers.diffrax_loop, shared=True),
    "NumPy, noise shared": partial(peers.numpy_loop, shared=True),
    "C, noise shared": partial(peers.c_loop, shared=True),
}


def agree(a: Array, b: Array) -> bool:
    """In mean and in variance, within five standard errors and 0.3% for Euler's step."""
    for x, y in ((a, b), [(z - z.mean(axis=-1, keepdims=True)) ** 2 for z in (a, b)]):
        se = np.sqrt((x.var(axis=-1) + y.var(axis=-1)) / x.shape[-1])
        if not (abs(x.mean(axis=-1) - y.mean(axis=-1)) < 5 * se + 0.003 * x.mean(axis=-1)).all():
            return False
    return True


def one_cell(models: list[Model]) -> None:
    """CPU time. `simulate` also checks the step, keeps 200 times, and measures the growth rate."""
    paths, steps, one = 16384, 20_000, np.ones(1)
    loop_paths, loop_steps = 8192, 5000  # NumPy's arrays then stay in the cache

    def nanoseconds(model: Model) -> Array:
        whole = partial(simulate_model, model, paths=paths, horizon=steps * DT, dt=DT)
        loops = (make(model) for make in (epiphase_loop, peers.numpy_loop))
        runs = [partial(loop, one, loop_paths, loop_steps, DT) for loop in loops]
        path_steps = np.array([paths * steps, loop_paths * loop_steps, loop_paths * loop_steps])
        return 1e9 * np.array(least_cpu_seconds([whole, *runs], 5)) / path_steps

    times = np.transpose([nanoseconds(model) for model in models])
    names = ("epiphase, through `simulate`", "epiphase, its steps alone", "NumPy")
    cells = (
        [f"{t:.1f} ns ({plain / t:.2f}×)" for t, plain in zip(row, times[-1], strict=True)]
        for row in times
    )
    table(
        ["One cell (times quicker than NumPy)", *(model.name for model in models)],
        ([name, *row] for name, row in zip(names, cells, strict=True)),
    )


def compare_tools(models: list[Model]) -> None:
    times = np.empty((len(TOOLS), len(models)))
    for column, model in enumerate(models):
        loops = [make(model) for make in TOOLS.values()]
        ends = [loop(NOISES, PATHS, STEPS, DT) for loop in loops]  # this also compiles
        assert all(agree(ends[0], end) for end in ends[1:]), model.name
        runs = [partial(loop, NOISES, PATHS, STEPS, DT) for loop in loops]
        times[:, column] = least_cpu_seconds(runs, 5)
    times *= 1e9 / (len(NOISES) * PATHS * STEPS)
    cells = [
        [f"{t:.1f} ns ({t / own:.2f}×)" for t, own in zip(row, times[0], strict=True)]
        for row in times
    ]
    table(
        ["Tool", *(model.name for model in models)],
        ([name, *row] for name, row in zip(TOOLS, cells, strict=True)),
    )


def main() -> None:
    models = [load_model(name) for name in MODELS]
    compare_tools(models)
    one_cell(models)
    kinds.main()


if __name__ == "__main__":
    main()
