"""The time loop, which is the same for all models. It calls a model's generated step by address.

A run is Strang splitting, staggered: half a drift step, then noise and drift in turn, with the
last drift step halved. Where zero can be reached nothing is staggered, because a half step of
drift alone would carry a small infection out of danger.

The limit is the Itô solution: weak order 1, strong order 1/2, and order 2 without noise.
"""

import math

import numpy as np

from epiphase.engine import header
from epiphase.engine.arguments import Addresses, Noise, Paths, PolicyTable, Ring, Steps, Tree
from epiphase.engine.brownian import walk
from epiphase.engine.calling import call_at, merged
from epiphase.engine.halving import Block, retake_in_halves
from epiphase.engine.levers import set_levers
from epiphase.engine.ring import recall, record
from epiphase.engine.rows import LANES, Layout
from epiphase.engine.switch_search import try_step
from epiphase.engine.vectormath import inlined
from epiphase.model.core import Array

# A block may take this many substeps, and this many more for each step, before it fails.
_SUBSTEPS, _SUBSTEPS_PER_STEP = 3e6, 2000


@merged
def advance(
    addresses: Addresses,
    layout: Layout,
    paths: Paths,
    noise: Noise,
    tree: Tree,
    work: Array,
    steps: Steps,
    policy: PolicyTable,
    ring: Ring,
) -> None:
    """Take the workspaces work[cell, block] through the steps. All cells see the same noise."""
    cells, blocks, _ = work.shape
    has_delays, start = len(ring.integrals) > 0, layout.header_length
    for index in range(blocks):
        lanes = min(LANES, paths.number - index * LANES)
        block = Block(paths.first + index * LANES, lanes, paths.antithetic)
        for first in range(steps.start, steps.stop, len(noise.keys)):
            last = min(first + len(noise.keys), steps.stop)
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


@merged
def _draw_batch(
    noise: Noise, seed: np.uint64, block: Block, steps: Steps, first: int, last: int
) -> None:
    for step in range(first, last):
        if step >= 0:
            fresh = step == max(steps.start, 0)
            path, lanes, antithetic = block
            walk(noise, step - first, seed, steps.base, step, fresh, path, lanes, antithetic)
        else:  # the opening half step has no noise
            for wiener in range(noise.increments.shape[1]):
                for lane in range(block.lanes):
                    noise.increments[0, wiener, lane] = 0.0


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
