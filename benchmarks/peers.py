"""Euler-Maruyama on the same models in other tools, all with float64 state.

Each peer is a function of (multipliers, paths, steps, dt) that returns [cell, compartment, path].
With `shared`, it draws the noise once for all cells, as epiphase does.
"""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import sympy as sp

from epiphase.model.core import NOISE, Array, Model, symbol

Peer = Callable[[Array, int, int, float], Array]

_C = """
#include <math.h>
#include <stdint.h>
enum {{ LANES = 128, N = {count}, W = {wieners} }};

static void draw(double (*restrict out)[LANES], uint64_t key, float size) {{
    for (int w = 0; w < W; w++)
        for (int i = 0; i < LANES / 2; i++) {{
            uint64_t z = ((key * W + w) * LANES + i) * 0x9E3779B97F4A7C15u;
            z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9u;
            z = (z ^ z >> 27) * 0x94D049BB133111EBu;
            z ^= z >> 31;
            float radius = size * sqrtf(-2 * logf(((int32_t)(z >> 40) + 0.5f) * 0x1p-24f));
            float angle = (int32_t)z * (3.14159265f * 0x1p-31f);
            out[w][i] = radius * sinf(angle);
            out[w][i + LANES / 2] = radius * sinf(angle + 1.57079633f);
        }}
}}

void run(double (*restrict x)[N][LANES], const double *noise, long cells, long blocks, long steps,
         double h, int shared) {{
    double dw[16][W][LANES] __attribute__((aligned(64)));
    for (long block = 0; block < blocks; block++)
        for (long first = 0; first < steps; first += 16)
            for (long cell = 0; cell < cells; cell++) {{
                double (*restrict y)[LANES] = x[block * cells + cell], m = noise[cell];
                for (long k = 0; k < 16 && first + k < steps; k++) {{
                    if (!shared || !cell)
                        draw(dw[k], (cell * blocks + block) * steps + first + k, sqrt(h));
                    for (int i = 0; i < LANES; i++) {{
                        {body}
                    }}
                }}
            }}
}}
"""


def _euler(model: Model) -> tuple[list[sp.Symbol], list[sp.Symbol], Any, list[sp.Expr]]:
    """The state x, the increments w, shared subexpressions, and the next state; in h and m too."""
    x = list(sp.symbols(f"x:{len(model.state)}"))
    w = list(sp.symbols(f"w:{len(model.wieners)}"))
    known = {symbol(name): sp.Float(value) for name, value in model.parameters.items()}
    known |= dict(zip(model.state, x, strict=True)) | {NOISE: sp.Symbol("m")}
    moves = [
        sp.factor_terms(
            flow.rate * sp.Symbol("h")
            + sum(g * w[model.wieners.index(n)] for n, g in flow.noise.items())
        )
        for flow in model.flows
    ]
    shared, moves = sp.cse([move.xreplace(known) for move in moves], sp.numbered_symbols("c"))
    named = list(zip(sp.symbols(f"f:{len(moves)}"), moves, strict=True))
    new = [
        old + sum(flow.sign(name) * f for flow, (f, _) in zip(model.flows, named, strict=True))
        for old, name in zip(x, model.compartments, strict=True)
    ]
    return x, w, [*shared, *named], new


def _python_step(model: Model) -> Callable[..., Any]:
    x, w, lines, new = _euler(model)
    body = "".join(f"    {name} = {value}\n" for name, value in lines)
    scope: dict[str, Any] = {}
    head = f"def step(x, w, h, m):\n    {tuple(x)} = x\n    {tuple(w)} = w\n"
    exec(f"{head}{body}    return {tuple(new)}", scope)
    return scope["step"]


def _start(model: Model) -> Array:
    values = model.values()
    return np.array([values[name][0] for name in model.compartments])


def numpy_loop(model: Model, shared: bool = False) -> Peer:
    step, random = _python_step(model), np.random.Generator(np.random.SFC64(0))

    def run(noise: Array, paths: int, steps: int, h: float) -> Array:
        parts = []
        for some in np.array_split(noise, max(1, len(noise) * paths // 8192)):  # stay in the cache
            x = [np.full((len(some), paths), start) for start in _start(model)]
            for _ in range(steps):
                w = h**0.5 * random.standard_normal(
                    (len(model.wieners), 1 if shared else len(some), paths)
                )
                x = step(x, w, h, some[:, None])
            parts.append(np.stack(x, axis=1))
        return np.concatenate(parts)

    return run


def numba_loop(model: Model) -> Peer:
    """Paths in the inner loop, which is quicker than one path at a time."""
    rows = ", ".join(f"x[{i}, path]" for i in range(len(model.state)))
    draws = "root * random.standard_normal(), " * len(model.wieners)
    scope = {
        "step": numba.njit(_python_step(model), fastmath=True, error_model="numpy", inline="always")
    }
    exec(
        "def loop(x, m, steps, h, random):\n"
        "    root = h**0.5\n"
        "    for _ in range(steps):\n"
        "        for path in range(x.shape[1]):\n"
        f"            {rows} = step(({rows}), ({draws}), h, m)\n",
        scope,
    )
    loop, random = (
        numba.njit(scope["loop"], fastmath=True, error_model="numpy"),
        np.random.Generator(np.random.SFC64(0)),
    )

    def run(noise: Array, paths: int, steps: int, h: float) -> Array:
        x = np.tile(_start(model)[:, None], (len(noise), 1, paths))
        for cell, m in zip(x, noise, strict=True):
            loop(cell, m, steps, h, random)
        return x

    return run


def c_loop(model: Model, shared: bool = False) -> Peer:
    x, w, lines, new = _euler(model)
    body = [f"double {s} = y[{i}][i];" for i, s in enumerate(x)]
    body += [f"double {s} = dw[k][{i}][i];" for i, s in enumerate(w)]
    body += [f"double {name} = {sp.ccode(value)};" for name, value in lines]
    body += [f"y[{i}][i] = {sp.ccode(value)};" for i, value in enumerate(new)]
    flags = os.environ.get("CFLAGS", "-march=native -mprefer-vector-width=512").split()
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "loop.c"
        source.write_text(_C.format(count=len(x), wieners=len(w), body="\n".join(body)))
        # Linked apart: -ffast-math at that stage would change this process's rounding mode.
        subprocess.run(
            ["gcc", "-O3", "-ffast-math", *flags, "-fPIC", "-c", source], cwd=folder, check=True
        )
        subprocess.run(["gcc", "-shared", "loop.o", "-o", "loop.so", "-lm"], cwd=folder, check=True)
        loop = ctypes.CDLL(f"{folder}/loop.so").run
    loop.argtypes = [*[ctypes.c_void_p] * 2, *[ctypes.c_long] * 3, ctypes.c_double, ctypes.c_int]

    def run(noise: Array, paths: int, steps: int, h: float) -> Array:
        state = np.tile(_start(model)[:, None], (paths // 128, len(noise), 1, 128))
        loop(state.ctypes.data, noise.ctypes.data, len(noise), paths // 128, steps, h, shared)
        return state.transpose(1, 2, 0, 3).reshape(len(noise), len(x), paths)

    return run


def diffrax_solver(
    drift: Callable[..., Any],
    diffusion: Callable[..., Any],
    wieners: int,
    shared: bool,
    solver: str = "Euler",
) -> Callable[..., Any]:
    """Compiled for (start, cells' arguments, paths' keys, horizon, dt); gives [cell, path, state].

    Fixed steps, an unsafe Brownian path, no adjoint and only the end saved: its fastest form.
    """
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def one(start: Any, arguments: Any, key: Any, horizon: Any, h: Any) -> Any:
        noise = diffrax.ControlTerm(diffusion, diffrax.UnsafeBrownianPath((wieners,), key))
        terms = diffrax.MultiTerm(diffrax.ODETerm(drift), noise)
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": None, "throw": False}
        return diffrax.diffeqsolve(
            terms, getattr(diffrax, solver)(), 0.0, horizon, h, start, arguments, **options
        ).ys[0]

    over_paths = jax.vmap(one, (None, None, 0, None, None))
    return jax.jit(jax.vmap(over_paths, (None, 0, None if shared else 0, None, None)))


def diffrax_loop(model: Model, shared: bool = False) -> Peer:
    import jax

    known = {symbol(name): value for name, value in model.parameters.items()}
    drift, diffusion = (
        sp.lambdify([model.state, NOISE], sp.Matrix(terms).xreplace(known), "jax", cse=True)
        for terms in (model.drift, model.diffusion)
    )
    solve = diffrax_solver(
        lambda t, x, m: drift(x, m)[:, 0],
        lambda t, x, m: diffusion(x, m),
        len(model.wieners),
        shared,
    )

    def run(noise: Array, paths: int, steps: int, h: float) -> Array:
        parts = []
        for index, some in enumerate(np.array_split(noise, max(1, len(noise) * paths // 8192))):
            keys = jax.random.split(jax.random.key(index), paths if shared else (len(some), paths))
            parts.append(np.asarray(solve(_start(model), some, keys, steps * h, h)))
        return np.concatenate(parts).transpose(0, 2, 1)

    return run
