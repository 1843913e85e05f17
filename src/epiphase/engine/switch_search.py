"""Ending a step exactly where a formula jumps in time, as (t > 30) or mod(t, 7) does.

Before each step, a generated function encloses the model's switches over it. If one may jump, the
time is found by bisection, and the step is taken as two that meet there. No step that is taken
then holds a jump, so the scheme keeps its order.

The noise and the drift of a staggered step cover different intervals of time. Each is searched for
the switches in its own terms, so noise is on for exactly as long as the model says.
"""

import math

from epiphase.engine import header, rows
from epiphase.engine.arguments import Addresses
from epiphase.engine.calling import call_at, internal
from epiphase.engine.vectormath import inlined
from epiphase.model.core import Array
from epiphase.model.switching import SAME_TIME

_MOST_FALSE_ALARMS = 500


@inlined
def try_step(addresses: Addresses, work: Array, increments: Array, lanes: int, start: int) -> int:
    """Take a step, or say in header.SPLIT where to divide it. Returns the lanes left to retake.

    `start` is where the rows of the workspace begin.
    """
    share = 0.0
    if addresses.drift_may_jump:
        share = _share(addresses.drift_may_jump, work, work[header.CLOCK], work[header.DRIFT_STEP])
    if addresses.noise_may_jump and not share:
        clock, length = work[header.NOISE_CLOCK], work[header.NOISE_STEP]
        share = _share(addresses.noise_may_jump, work, clock, length)
    if not share:
        work[header.SPLIT] = 0.5
        return call_at(addresses.step, work, increments, lanes)
    work[header.SPLIT] = share
    for lane in range(lanes):
        work[start + rows.REJECTED * rows.STRIDE + lane] = 1.0
    return lanes


@internal
def _share(address: int, work: Array, clock: float, length: float) -> float:
    """The share of this step that comes before its first jump; 0 if there is no jump.

    A jump within rounding of either end counts as lying on that end. A step with three or more is
    halved instead, so that the tree of steps stays shallow however many there are.
    """
    margin = SAME_TIME * (clock + length)
    end = clock + length - margin
    first = latest = _next_jump(address, work, clock + margin, end)
    if first == math.inf:
        return 0.0
    for _ in range(2):
        latest = _next_jump(address, work, latest + margin, end)
    return 0.5 if latest < math.inf else (first - clock) / length


@internal
def _next_jump(address: int, work: Array, start: float, end: float) -> float:
    """The first time in this interval at which a switch may jump, or infinity."""
    for _ in range(_MOST_FALSE_ALARMS):
        if start >= end or not _may_jump(address, work, start, end):
            return math.inf
        low, high = start, end
        while high - low > SAME_TIME / 64 * end:
            middle = (low + high) / 2
            if _may_jump(address, work, low, middle):
                high = middle
            else:
                low = middle
        if _may_jump(address, work, low, high):
            return high
        start = high  # an enclosure was too wide, and the bisection has followed it
    return start


@inlined
def _may_jump(address: int, work: Array, start: float, end: float) -> bool:
    work[header.SEARCH_START], work[header.SEARCH_END] = start, end
    return call_at(address, work, work, 0) > 0
