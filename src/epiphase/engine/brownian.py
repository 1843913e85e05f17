"""Wiener increments as a pure function of (seed, path, interval of time, Wiener process).

Each base step is the root of a binary tree of intervals, and a Brownian bridge splits an
interval's increment between its halves. So every step size, and every locally halved step, sees
the same Brownian path. Each interval has a key; SplitMix64's hash of the key and a pair of paths
gives two normal numbers by the Box-Muller transform, with tails out to 7.5 standard deviations.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from epiphase.engine.rows import LANES
from epiphase.engine.vectormath import OPTIONS, U, cos_sin, from_bits, inlined, log
from epiphase.model.core import Array

_GOLDEN = U(0x9E3779B97F4A7C15)
_BRANCH = U(0xD1B54A32D192ED03)
_ONE = U(0x3FF0000000000000)


@inlined
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
    return z ^ (z >> U(31))


@inlined
def branch(key: np.uint64, index: int) -> np.uint64:
    """A new key. Under an interval, 0 and 1 are its halves and higher indices its draws."""
    return _mix(key + U(index + 1) * _BRANCH)


def hashes(seed: int, stream: int, paths: range) -> NDArray[np.uint64]:
    """64 random bits for each path, which are independent of its Wiener increments."""
    mix = _mix.py_func
    key = mix(mix(np.array([seed]).astype(U)) - np.array([stream + 1], U) * _BRANCH)
    return mix(key + np.arange(paths.start, paths.stop, dtype=U) * _GOLDEN)


@inlined
def bridge_key(key: np.uint64, wiener: int) -> np.uint64:
    return branch(key, 3 + 2 * wiener)


@inlined
def normal_pair(key: np.uint64, pair: int, antithetic: bool) -> tuple[float, float]:
    """The numbers of paths 2*pair and 2*pair + 1: independent, or else mirror images."""
    bits = _mix(key + U(pair) * _GOLDEN)
    uniform = from_bits(_ONE | (bits >> U(24) << U(12)) | U(1 << 11)) - 1.0
    turn = from_bits(_ONE | ((bits & U(0x3FFFFF)) << U(30)) | U(1 << 29)) - 1.5
    radius = math.sqrt(-2.0 * log(uniform))
    radius = -radius if bits & U(1 << 22) else radius
    cosine, sine = cos_sin(turn * (math.pi / 2))
    swap = bits & U(1 << 23)
    first = radius * (sine if swap else cosine)
    second = radius * (cosine if swap else sine)
    return first, (-first if antithetic else second)


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
def _draw(out: Array, key: np.uint64, path: int, lanes: int, size: float, mirror: bool) -> None:
    for pair in range((lanes + 1) // 2):
        first, second = normal_pair(key, path // 2 + pair, mirror)
        out[2 * pair] = size * first
        out[2 * pair + 1] = size * second


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
def walk(
    tree: Array,
    keys: NDArray[np.uint64],
    seed: np.uint64,
    base: float,
    step: int,
    fresh: bool,
    path: int,
    lanes: int,
    antithetic: bool,
) -> None:
    """Fill tree[depth, wiener, lane] and keys[depth] for the intervals that contain `step`.

    Unless `fresh`, they hold those of the step before, and only what differs is drawn.
    """
    level = len(keys) - 1
    for depth in range(level + 1):
        index = step >> (level - depth)
        if not fresh and index == (step - 1) >> (level - depth):
            continue
        keys[depth] = branch(keys[depth - 1], index & 1) if depth else branch(_mix(seed), index)
        for wiener in range(tree.shape[1]):
            row, parent = tree[depth, wiener], tree[depth - 1, wiener]
            if depth == 0:
                key = branch(keys[0], 2 + 2 * wiener)
                _draw(row, key, path, lanes, math.sqrt(base), antithetic)
                continue
            if fresh or not index & 1:
                key = bridge_key(keys[depth - 1], wiener)
                _draw(row, key, path, lanes, math.sqrt(base / (2 << depth)), antithetic)
                for lane in range(LANES):
                    row[lane] += 0.5 * parent[lane]
            if index & 1:
                for lane in range(LANES):
                    row[lane] = parent[lane] - row[lane]
