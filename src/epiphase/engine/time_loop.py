"""The time loop, which is the same for all models. It calls a model's generated step by address.

A run is Strang splitting, staggered: half a drift step, then noise and drift in turn, with the
last drift step halved. Where zero can be reached nothing is staggered, because a half step of
drift alone would carry a small infection out of danger.

The limit is the Itô solution: weak order 1, strong order 1/2, and order 2 without noise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epiphase.engine import header
from epiphase.engine.brownian import walk
from epiphase.engine.calling import call_at, internal
from epiphase.engine.halving import Block, new_tree, retake_in_halves
from epiphase.engine.levers import PolicyTable, set_levers
from epiphase.engine.ring import Ring, recall, record
from epiphase.engine.rows import LANES, Layout
from epiphase.engine.switch_search import Addresses, try_step
from epiphase.engine.vectormath import inlined
from epiphase.model.core import Array

_BATCH = 8  # steps whose noise is drawn at once, and then used by all cells
# A block may take this many substeps, and this many more for each step, before it fails.
_SUBSTEPS, _SUBSTEPS_PER_STEP = 3e6, 2000


class Paths(NamedTuple):
    seed: int
    first: int
    number: int
    antithetic: bool


class Steps(NamedTuple):
    """The steps from `start` up to `stop`, each of length base/2^level."""

    base: float
    level: int
    start: int
    """Step -1 is the opening half step of drift."""
    stop: int
    staggered: bool
    closing: bool
    """Whether the last of them ends the run, so that its drift step is halved if staggered."""


class _Noise(NamedTuple):
    """The increments of a batch of steps, and the intervals that contain the latest of them."""

    increments: Array
    """[step, Wiener process, lane]"""
    keys: NDArray[np.uint64]
    nested_increments: Array
    """[level, Wiener process, lane]"""
    nested_keys: NDArray[np.uint64]


@internal
def advance(
    addresses: Addresses,
    work: Array,
    layout: Layout,
    paths: Paths,
    steps: Steps,
    policy: PolicyTable,
    ring: Ring,
) -> None:
    """Take the workspaces work[cell, block] through the steps. All cells see the same noise."""
    cells, blocks, workspace_length = work.shape
    noise = _Noise(
        np.zeros((_BATCH, layout.wieners, LANES)),
        np.zeros(_BATCH, np.uint64),
        np.zeros((steps.level + 1, layout.wieners, LANES)),
        np.zeros(steps.level + 1, np.uint64),
    )
    tree = new_tree(workspace_length, layout.wieners)
    has_delays, start = len(ring.integrals) > 0, layout.header_length
    for index in range(blocks):
        lanes = min(LANES, paths.number - index * LANES)
        block = Block(paths.first + index * LANES, lanes, paths.antithetic)
        for first in range(steps.start, steps.stop, _BATCH):
            last = min(first + _BATCH, steps.stop)
            _draw_batch(noise, np.uint64(paths.seed), block, steps, first, last)
            for cell in range(cells):
                own = work[cell, index]
                if index and not math.isnan(work[cell, index - 1, header.FAILURE_TIME]):
                    own[header.FAILURE_TIME] = math.inf  # the cell has failed already
                for step in range(first, last):
                    if not math.isnan(own[header.FAILURE_TIME]):
                        break
                    _set_clock(own, steps, step)
                    increments, key = noise.increments[step - first], noise.keys[step - first]
                    number = step + steps.staggered
                    if has_delays:
                        recall(own, ring.means[cell, index], ring, number, lanes, start)
                    if layout.levers:
                        call_at(addresses.coordinates, own, increments, lanes)
                        set_levers(own, lanes, layout, policy)
                    if try_step(addresses, own, increments, lanes, start):
                        most = _most_substeps(own, step)
                        retake_in_halves(addresses, own, increments, key, block, layout, most, tree)
                    if has_delays and not steps.closing:
                        record(own, ring.means[cell, index], ring, number, lanes, start)


@inlined
def _draw_batch(
    noise: _Noise, seed: np.uint64, block: Block, steps: Steps, first: int, last: int
) -> None:
    for step in range(first, last):
        if step >= 0:
            walk(
                noise.nested_increments,
                noise.nested_keys,
                seed,
                steps.base,
                step,
                step == max(steps.start, 0),
                block.first_path,
                block.lanes,
                block.antithetic,
            )
        noise.keys[step - first] = noise.nested_keys[steps.level]
        for wiener in range(noise.increments.shape[1]):
            for lane in range(LANES):
                drawn = noise.nested_increments[steps.level, wiener, lane]
                noise.increments[step - first, wiener, lane] = drawn if step >= 0 else 0.0


@inlined
def _set_clock(work: Array, steps: Steps, step: int) -> None:
    length = steps.base / (1 << steps.level)
    is_opening = step < 0
    is_closing = steps.staggered and steps.closing and step == steps.stop - 1
    work[header.NOISE_STEP] = 0.0 if is_opening else length
    work[header.DRIFT_STEP] = length / 2 if is_opening or is_closing else length
    elapsed = 0.0 if is_opening else (step + steps.staggered / 2) * length
    work[header.CLOCK] = work[header.START_TIME] + elapsed
    work[header.NOISE_CLOCK] = work[header.START_TIME] + max(step, 0) * length


@inlined
def _most_substeps(work: Array, step: int) -> float:
    """A stiff path needs more of them where the limit on rate * step is tighter, as in a burst."""
    tightness = min(4 / work[header.RATE_LIMIT], 16.0)
    return min(tightness * (_SUBSTEPS + _SUBSTEPS_PER_STEP * step), work[header.MOST_SUBSTEPS])
