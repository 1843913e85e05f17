"""The time loop, the same for all models. It calls a model's generated step by its address.

A run is Strang splitting, staggered: half a drift step, then noise and drift in turn, the last
drift step halved. Where zero can be reached nothing is staggered, because a half step of drift
alone would carry a small infection out of danger. A lane whose step is rejected takes two half
steps instead, on the same Brownian path, and so on down.

Itô; weak order 1, strong order 1/2, order 2 without noise.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from epiphase.model.core import Array
from epiphase.simulate import layout as at
from epiphase.simulate.brownian import branch, bridge_key, normal_pair, walk
from epiphase.simulate.layout import LANES, STRIDE
from epiphase.simulate.vectormath import OPTIONS

DEPTH = 44  # halvings of one step before the path counts as failed
ROUGH_DEPTH = 10  # halvings for accuracy alone
BURST_DEPTH = 3  # halvings that mark a burst, which is brief and can afford more accurate steps
TILE = 8  # steps of noise drawn at once, and used by all cells
# A block may take this many substeps, and this many more for each step, before it fails.
_BUDGET, _BUDGET_PER_STEP = 3e6, 2000

Shape = tuple[int, int, int, int, int]
"""The header's length; the numbers of compartments, rows of state, Wiener processes and levers."""

_internal = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


@intrinsic
def _call(_context: Any, address: Any, work: Any, noise: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = [
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (1, 2)
        ]
        kind = ir.FunctionType(ir.IntType(64), [data[0].type, data[1].type, ir.IntType(64)])
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        return builder.call(function, [*data, arguments[3]])

    return types.int64(types.int64, work, noise, types.int64), generate


@_internal
def _fail(work: Array, rejected: Array, lanes: int, shape: Shape) -> None:
    work[at.FAILURE_TIME] = rejected[at.CLOCK]
    for row in range(at.STATE, at.STATE + shape[1]):
        for lane in range(lanes):
            size = abs(rejected[shape[0] + row * STRIDE + lane])
            work[at.FAILURE_SIZE] = max(work[at.FAILURE_SIZE], size)


@_internal
def _refine(
    step: int,
    work: Array,
    increments: Array,
    key: np.uint64,
    path: int,
    lanes: int,
    antithetic: bool,
    shape: Shape,
    budget: float,
    scratch: tuple[Array, Array, NDArray[np.int64], NDArray[np.uint64]],
) -> None:
    """Take the rejected lanes of `work` through their step in halves, depth first."""
    stack, noise, index, keys = scratch  # index[depth]: parent lanes, paths, (count, half)
    header, wieners = shape[0], shape[3]
    first, last = header + at.SCALE * STRIDE, header + shape[2] * STRIDE
    keys[0], index[0, 2, 0] = key, lanes
    depth, rejected = 0, True
    while True:
        if rejected:
            parent, child = stack[depth] if depth else work, stack[depth + 1]
            if depth == DEPTH or work[at.SUBSTEPS] > budget:
                _fail(work, parent, index[depth, 2, 0], shape)
                return
            count = 0
            for lane in range(index[depth, 2, 0]):
                index[depth + 1, 0, count] = lane
                count += parent[header + at.REJECTED * STRIDE + lane] != 0
            for lane in range(count):
                source = index[depth + 1, 0, lane]
                index[depth + 1, 1, lane] = index[depth, 1, source] if depth else path + source
                for row in range(first, last, STRIDE):
                    child[row + lane] = parent[row + source]
            for slot in range(header):
                child[slot] = parent[slot]
            child[at.NOISE_STEP] /= 2
            child[at.DRIFT_STEP] /= 2
            if depth == BURST_DEPTH:
                child[at.RATE_LIMIT] /= 4
            if depth >= ROUGH_DEPTH:
                child[at.ROUGHNESS] = math.inf
            spread = math.sqrt(child[at.NOISE_STEP] / 2)
            for wiener in range(wieners):
                whole = noise[depth, 0, wiener] if depth else increments[wiener]
                left, right = noise[depth + 1, 0, wiener], noise[depth + 1, 1, wiener]
                draw, paths = bridge_key(keys[depth], wiener), index[depth + 1, 1]
                for lane in range(count):
                    even, odd = normal_pair(draw, paths[lane] >> 1, antithetic)
                    left[lane] = spread * (odd if paths[lane] & 1 else even)
                for lane in range(count):
                    half = whole[index[depth + 1, 0, lane]] / 2
                    left[lane], right[lane] = half + left[lane], half - left[lane]
            depth += 1
            index[depth, 2, 0], index[depth, 2, 1] = count, 0
        else:
            while depth and index[depth, 2, 1]:
                parent, child = stack[depth - 1] if depth > 1 else work, stack[depth]
                for lane in range(index[depth, 2, 0]):
                    for row in range(first, last, STRIDE):
                        parent[row + index[depth, 0, lane]] = child[row + lane]
                depth -= 1
            if not depth:
                return
            index[depth, 2, 1] = 1
            stack[depth, at.CLOCK] += stack[depth, at.DRIFT_STEP]
        count, side = index[depth, 2, 0], index[depth, 2, 1]
        if side:
            for wiener in range(wieners):
                for lane in range(count):
                    noise[depth, 0, wiener, lane] = noise[depth, 1, wiener, lane]
        keys[depth] = branch(keys[depth - 1], side)
        work[at.SUBSTEPS] += 1
        rejected = _call(step, stack[depth], noise[depth, 0], count) > 0


@_internal
def _between(position: float, length: int) -> tuple[int, int, float]:
    """The two grid points around a position in [0, 1], and the weight of the second."""
    place = (min(position, 1.0) if position > 0 else 0.0) * (length - 1)
    return int(place), min(int(place) + 1, length - 1), place - int(place)


@_internal
def _set_levers(work: Array, lanes: int, shape: Shape, table: Array, box: Array) -> None:
    """Interpolate the policy. box[direction] is (low, high) for time and the two coordinates."""
    middle = work[at.CLOCK] + work[at.DRIFT_STEP] / 2
    t0, t1, tw = _between(middle / box[0, 1], table.shape[0])
    for lane in range(lanes):
        x = work[shape[0] + at.COORDINATES * STRIDE + lane]
        y = work[shape[0] + (at.COORDINATES + 1) * STRIDE + lane]
        i0, i1, iw = _between((x - box[1, 0]) / (box[1, 1] - box[1, 0]), table.shape[1])
        j0, j1, jw = _between((y - box[2, 0]) / (box[2, 1] - box[2, 0]), table.shape[2])
        for lever in range(shape[4]):
            value = 0.0
            for t, weight in ((t0, 1 - tw), (t1, tw)):
                low = (1 - jw) * table[t, i0, j0, lever] + jw * table[t, i0, j1, lever]
                high = (1 - jw) * table[t, i1, j0, lever] + jw * table[t, i1, j1, lever]
                value += weight * ((1 - iw) * low + iw * high)
            work[shape[0] + (shape[2] - shape[4] + lever) * STRIDE + lane] = value


@_internal
def advance(
    functions: tuple[int, int],
    work: Array,
    shape: Shape,
    draws: tuple[int, int, int, int],
    base: float,
    steps: tuple[int, int, int, int, int],
    policy: tuple[Array, Array],
) -> None:
    """Take work[cell, block] through steps of base/2^level. Step -1 is the opening half step."""
    step, locate = functions
    seed, first_path, paths, mirrored = draws
    level, start, stop, staggered, closing = steps
    h, antithetic, wieners = base / (1 << level), mirrored != 0, shape[3]
    tree, tree_keys = np.zeros((level + 1, wieners, LANES)), np.zeros(level + 1, np.uint64)
    tile, tile_keys = np.zeros((TILE, wieners, LANES)), np.zeros(TILE, np.uint64)
    scratch = (
        np.empty((DEPTH + 2, work.shape[2])),
        np.empty((DEPTH + 2, 2, wieners, LANES)),
        np.empty((DEPTH + 2, 3, LANES + 1), np.int64),
        np.empty(DEPTH + 2, np.uint64),
    )
    for block in range(work.shape[1]):
        path, lanes = first_path + block * LANES, min(LANES, paths - block * LANES)
        for first in range(start, stop, TILE):
            last = min(first + TILE, stop)
            for k in range(first, last):
                if k >= 0:
                    fresh = k == max(start, 0)
                    walk(tree, tree_keys, np.uint64(seed), base, k, fresh, path, lanes, antithetic)
                tile_keys[k - first] = tree_keys[level]
                for wiener in range(wieners):
                    for lane in range(LANES):
                        drawn = tree[level, wiener, lane]
                        tile[k - first, wiener, lane] = drawn if k >= 0 else 0.0
            for cell in range(work.shape[0]):
                own = work[cell, block]
                if block and not math.isnan(work[cell, block - 1, at.FAILURE_TIME]):
                    own[at.FAILURE_TIME] = math.inf  # the cell has failed already
                for k in range(first, last):
                    if not math.isnan(own[at.FAILURE_TIME]):
                        break
                    own[at.NOISE_STEP] = h if k >= 0 else 0.0
                    own[at.DRIFT_STEP] = h if 0 <= k < stop - staggered * closing else h / 2
                    elapsed = (k + staggered / 2) * h if k >= 0 else 0.0
                    own[at.CLOCK] = own[at.START_TIME] + elapsed
                    noise, key = tile[k - first], tile_keys[k - first]
                    if shape[4]:
                        _call(locate, own, noise, lanes)
                        _set_levers(own, lanes, shape, policy[0], policy[1])
                    if _call(step, own, noise, lanes):
                        budget = min(_BUDGET + _BUDGET_PER_STEP * k, own[at.MOST_SUBSTEPS])
                        _refine(
                            step, own, noise, key, path, lanes, antithetic, shape, budget, scratch
                        )
