"""Wiener increments as a pure function of (seed, path, interval of time, Wiener process).

Each base step is the root of a binary tree of intervals, and a Brownian bridge splits an
interval's increment between its halves. So every step size, and every locally halved step, sees
the same Brownian path. Each interval has a key, from which normals.py makes its numbers.
"""

import math

import numpy as np

from epiphase.engine.arguments import Noise
from epiphase.engine.calling import internal
from epiphase.engine.hashing import BRANCH, U
from epiphase.engine.normals import draw, mix
from epiphase.engine.vectormath import inlined


@inlined
def branch(key: np.uint64, index: int) -> np.uint64:
    """A new key. Under an interval, 0 and 1 are its halves and higher indices its draws."""
    return mix(key + U(index + 1) * BRANCH)


@inlined
def bridge_key(key: np.uint64, wiener: int) -> np.uint64:
    return branch(key, 3 + 2 * wiener)


@internal
def walk(
    noise: Noise,
    slot: int,
    seed: np.uint64,
    base: float,
    step: int,
    fresh: bool,
    path: int,
    lanes: int,
    antithetic: bool,
) -> None:
    """Put the increments of `step` into this slot of the batch, by way of the intervals above it.

    Unless `fresh`, those intervals and the slot before hold what they did for the step before, and
    only what differs is drawn.
    """
    keys, nested, batch = noise.nested_keys, noise.nested_increments, noise.increments
    level = len(keys) - 1
    for depth in range(level + 1):
        index = step >> (level - depth)
        if not fresh and index == (step - 1) >> (level - depth):
            continue
        keys[depth] = branch(keys[depth - 1], index & 1) if depth else branch(mix(seed), index)
        for wiener in range(batch.shape[1]):
            row = batch[slot, wiener] if depth == level else nested[depth, wiener]
            if depth == 0:
                key = branch(keys[0], 2 + 2 * wiener)
                draw(row, key, path, lanes, math.sqrt(base), antithetic)
                continue
            parent = nested[depth - 1, wiener]
            if fresh or not index & 1:
                key = bridge_key(keys[depth - 1], wiener)
                draw(row, key, path, lanes, math.sqrt(base / (2 << depth)), antithetic)
                for lane in range(lanes):
                    row[lane] += 0.5 * parent[lane]
            if index & 1:
                first_half = batch[slot - 1, wiener] if depth == level and not fresh else row
                for lane in range(lanes):
                    row[lane] = parent[lane] - first_half[lane]
    noise.keys[slot] = keys[level]
