"""Switches of regime and jumps, as a pure function of (seed, path, number of the event).

Each path holds the time of its next event and a counter. The counter starts at a hash of the seed
and the path, and its own hash gives all the random numbers of one event: which event it is, its
marks, and the wait until the next. This is Gillespie's direct method. No step enters into it, so
all steps, whole or halved, see the same events at the same times.

A generated step calls these functions. `time`, `counter` and `regime` are places in the workspace
`work`, and `rates` is where a table of running sums of rates starts, with a line for each regime.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from epiphase.engine.brownian import branch
from epiphase.engine.hashing import GOLDEN, U
from epiphase.engine.normals import normal
from epiphase.engine.vectormath import from_bits, inlined, log
from epiphase.model.core import Array

MOST_JUMPS = 32  # in one step of one path; more could carry a rescaled infection out of its range
_WHICH, _WAIT, _WAIT_FOR_JUMP, _MARKS = range(4)  # the random numbers of one event


@inlined
def key_of(counter: float) -> np.uint64:
    return U(np.int64(counter)) * GOLDEN


@inlined
def _uniform(key: np.uint64, index: int) -> float:
    """Strictly between 0 and 1."""
    return from_bits(U(0x3FF0000000000001) | (branch(key, index) >> U(12))) - 1.0


@inlined
def uniform_mark(key: np.uint64, mark: int) -> float:
    return _uniform(key, _MARKS + mark)


@inlined
def exponential_mark(key: np.uint64, mark: int) -> float:
    return -log(uniform_mark(key, mark))


@inlined
def normal_mark(key: np.uint64, mark: int) -> float:
    return normal(branch(key, _MARKS + mark))


@inlined
def _wait(key: np.uint64, index: int, rate: float) -> float:
    return -log(_uniform(key, index)) / rate if rate > 0 else math.inf


@inlined
def _pick(work: Array, sums: int, choices: int, key: np.uint64) -> int:
    """One of the choices, with a chance in proportion to its rate."""
    level, chosen = _uniform(key, _WHICH) * work[sums + choices - 1], 0
    for choice in range(choices - 1):
        chosen += work[sums + choice] <= level
    return chosen


@inlined
def list_due(work: Array, listed: int, times: int, other_times: int, lanes: int, end: float) -> int:
    """Put into the row `listed` the lanes with either time before `end`, and count them."""
    count = 0
    for first in range(0, lanes, 64):
        due = U(0)  # a bit for each lane, since most have no event
        for bit in range(min(lanes - first, 64)):
            lane = first + bit
            due |= U((work[times + lane] < end) | (work[other_times + lane] < end)) << U(bit)
        while due:
            work[listed + count] = first + np.int64(trailing_zeros(due))
            due &= due - U(1)
            count += 1
    return count


@inlined
def switch(work: Array, time: int, counter: int, regime: int, rates: int, regimes: int) -> int:
    """Take one path through its next switch. Returns its new regime."""
    key = key_of(work[counter])
    new = _pick(work, rates + regimes * int(work[regime]), regimes, key)
    work[time] += _wait(key, _WAIT, work[rates + regimes * (new + 1) - 1])
    work[counter] += 1
    work[regime] = new
    return new


@inlined
def jump(work: Array, time: int, counter: int, regime: int, rates: int, processes: int) -> int:
    """Take one path's clock through its next jump. Returns the process that jumps.

    Here `regime` is the regime itself.
    """
    key, sums = key_of(work[counter]), rates + processes * regime
    work[time] += _wait(key, _WAIT, work[sums + processes - 1])
    work[counter] += 1
    return _pick(work, sums, processes, key)


@inlined
def wait_after_switch(switch_counter: float, jump_rate: float) -> float:
    """A wait has no memory, so when a switch changes the rate of jumps it is drawn afresh."""
    return _wait(key_of(switch_counter), _WAIT_FOR_JUMP, jump_rate)
