"""Nanoseconds a path-step on a grid of cells, on one core, and whether all tools agree."""

from functools import partial

import numpy as np

from benchmarks import kinds, peers
from benchmarks.common import EXAMPLES, table, timed
from epiphase import load_model
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping
from epiphase.model.core import NOISE, Array, Model

NOISES, PATHS, STEPS, DT = np.linspace(0.5, 1, 32), 512, 1000, 0.005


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


def compare_tools() -> None:
    models = [
        load_model(name)
        for name in ("sir_two_diffusion", "sir_variable_diffusion", EXAMPLES / "seir.yaml")
    ]
    times = np.full((len(TOOLS), len(models)), np.inf)
    for column, model in enumerate(models):
        loops = [make(model) for make in TOOLS.values()]
        ends = [loop(NOISES, PATHS, STEPS, DT) for loop in loops]  # this also compiles
        assert all(agree(ends[0], end) for end in ends[1:]), model.name
        for _ in range(5):  # in turns, so that a busy spell does not hit one tool alone
            for row, loop in enumerate(loops):
                seconds = timed(partial(loop, NOISES, PATHS, STEPS, DT))[0]
                times[row, column] = min(times[row, column], seconds)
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
    compare_tools()
    kinds.main()


if __name__ == "__main__":
    main()
