"""Taking a rejected step again as two half steps, on the same Brownian path.

A half step can be rejected in its turn, so the steps form a binary tree, which is walked depth
first. At each depth the lanes that were rejected above it are packed into a workspace of their
own. The others then cost nothing, and the packed ones are still stepped many at a time.

A step that holds a switching time is divided there, so its two "halves" differ in length.
"""

import math
from typing import NamedTuple

import numpy as np

from epiphase.engine import header, rows
from epiphase.engine.arguments import MOST_HALVINGS, Addresses, Tree
from epiphase.engine.brownian import branch, bridge_key
from epiphase.engine.calling import internal
from epiphase.engine.normals import draw_for
from epiphase.engine.rows import STRIDE, Layout
from epiphase.engine.switch_search import try_step
from epiphase.engine.vectormath import inlined
from epiphase.model.core import Array

_HALVINGS_FOR_NOISE = 10  # past this, strong noise alone is no reason to halve again
_BURST = 3  # halvings that mark a burst, which is brief and can afford more accurate steps


class Block(NamedTuple):
    """The paths that share a workspace."""

    first_path: int
    lanes: int
    antithetic: bool


@internal
def retake_in_halves(
    addresses: Addresses,
    work: Array,
    increments: Array,
    key: np.uint64,
    block: Block,
    layout: Layout,
    most_substeps: float,
    tree: Tree,
) -> None:
    """Take the rejected lanes of `work` through their step, or else record a failure."""
    tree.key[0], tree.lanes[0] = key, block.lanes
    depth, rejected = np.int64(0), True  # for a plain 0, numba would compile each helper twice
    while True:
        if rejected:
            parent = tree.work[depth] if depth else work
            if depth == MOST_HALVINGS or work[header.SUBSTEPS] > most_substeps:
                _record_failure(work, parent, tree.lanes[depth], layout)
                return
            _pack_rejected_lanes(tree, depth, parent, block, layout)
            _halve_the_step(tree, parent, depth, layout)
            _split_increments(tree, depth, tree.increments[depth] if depth else increments, block)
            depth += 1
            tree.in_second_half[depth] = 0
        else:
            while depth and tree.in_second_half[depth]:
                _hand_back(tree, depth, tree.work[depth - 1] if depth > 1 else work, layout)
                depth -= 1
            if not depth:
                return
            _go_to_second_half(tree, depth)
        tree.key[depth] = branch(tree.key[depth - 1], tree.in_second_half[depth])
        work[header.SUBSTEPS] += 1
        rejections = try_step(
            addresses,
            tree.work[depth],
            tree.increments[depth],
            tree.lanes[depth],
            layout.header_length,
        )
        rejected = rejections > 0


@inlined
def _state_row_starts(layout: Layout) -> range:
    start = layout.header_length
    return range(start + rows.SCALE * STRIDE, start + layout.state_rows * STRIDE, STRIDE)


@inlined
def _pack_rejected_lanes(
    tree: Tree, depth: int, parent: Array, block: Block, layout: Layout
) -> None:
    """Copy them from `parent`, at this depth, to the first lanes one depth further down."""
    below, count = depth + 1, 0
    for lane in range(tree.lanes[depth]):
        tree.parent_lane[below, count] = lane
        count += parent[layout.header_length + rows.REJECTED * STRIDE + lane] != 0
    tree.lanes[below] = count
    for lane in range(count):
        source = tree.parent_lane[below, lane]
        tree.path[below, lane] = tree.path[depth, source] if depth else block.first_path + source
        for row in _state_row_starts(layout):
            tree.work[below, row + lane] = parent[row + source]


@inlined
def _halve_the_step(tree: Tree, parent: Array, depth: int, layout: Layout) -> None:
    child = tree.work[depth + 1]
    for slot in range(layout.header_length):
        child[slot] = parent[slot]
    child[header.NOISE_STEP] *= parent[header.SPLIT]
    child[header.DRIFT_STEP] *= parent[header.SPLIT]
    tree.second_noise_step[depth + 1] = parent[header.NOISE_STEP] - child[header.NOISE_STEP]
    tree.second_drift_step[depth + 1] = parent[header.DRIFT_STEP] - child[header.DRIFT_STEP]
    if depth == _BURST:
        child[header.RATE_LIMIT] /= 4
    if depth >= _HALVINGS_FOR_NOISE:
        child[header.VARIANCE_LIMIT] = math.inf


@inlined
def _split_increments(tree: Tree, depth: int, whole: Array, block: Block) -> None:
    """The Brownian bridge: given ΔW over a time h, a share p of that time has p ΔW + Z √(p q h).

    Here q = 1 - p, and Z is a standard normal number.
    """
    below, count = depth + 1, tree.lanes[depth + 1]
    share = tree.work[below, header.SPLIT]
    deviation = math.sqrt(tree.work[below, header.NOISE_STEP] * (1 - share))
    for wiener in range(len(whole)):
        first, second = tree.increments[below, wiener], tree.second_increments[below, wiener]
        key, paths = bridge_key(tree.key[depth], wiener), tree.path[below]
        draw_for(first, key, paths, count, deviation, block.antithetic)
        for lane in range(count):
            total, bridge = whole[wiener, tree.parent_lane[below, lane]], first[lane]
            first[lane], second[lane] = share * total + bridge, (1 - share) * total - bridge


@inlined
def _go_to_second_half(tree: Tree, depth: int) -> None:
    tree.in_second_half[depth] = 1
    tree.work[depth, header.CLOCK] += tree.work[depth, header.DRIFT_STEP]
    tree.work[depth, header.NOISE_CLOCK] += tree.work[depth, header.NOISE_STEP]
    tree.work[depth, header.DRIFT_STEP] = tree.second_drift_step[depth]
    tree.work[depth, header.NOISE_STEP] = tree.second_noise_step[depth]
    for wiener in range(tree.increments.shape[1]):
        for lane in range(tree.lanes[depth]):
            tree.increments[depth, wiener, lane] = tree.second_increments[depth, wiener, lane]


@inlined
def _hand_back(tree: Tree, depth: int, parent: Array, layout: Layout) -> None:
    """Both halves are done: copy the lanes back to where they came from."""
    for lane in range(tree.lanes[depth]):
        for row in _state_row_starts(layout):
            parent[row + tree.parent_lane[depth, lane]] = tree.work[depth, row + lane]


@internal
def _record_failure(work: Array, stuck: Array, lanes: int, layout: Layout) -> None:
    work[header.FAILURE_TIME] = stuck[header.CLOCK]
    for row in range(rows.STATE, rows.STATE + layout.compartments):
        for lane in range(lanes):
            size = abs(stuck[layout.header_length + row * STRIDE + lane])
            work[header.FAILURE_SIZE] = max(work[header.FAILURE_SIZE], size)
