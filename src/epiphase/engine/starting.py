"""What an ensemble's tables, regimes and clocks start with."""

import numpy as np
from numpy.typing import NDArray

from epiphase.engine import header
from epiphase.engine.clocks import FIRST_REGIME
from epiphase.engine.hashing import hashes
from epiphase.engine.memory import Memory
from epiphase.model.core import Array, Index, Values

_MOST_EVENTS = 1e5  # switches or jumps that a path may expect in one step
_COUNTERS = 8  # added to a stream, for bits that are independent of its first wait


def fill_tables(memory: Memory, values: Values, dt: float) -> NDArray[np.object_]:
    """Returns, for each cell, why it cannot be run; empty if it can."""
    refusals = np.full(len(memory.work), "", object)
    for table in memory.workspace.tables:
        entries = table.entries(values)
        stored = np.cumsum(entries, axis=2) if table.is_summed else entries
        memory.put_table(table, stored)
        if table.meaning:
            is_valid = (np.isfinite(entries) & (entries >= 0)).all(axis=(1, 2))
            too_fast = table.is_summed & (stored.max(axis=(1, 2)) * dt > _MOST_EVENTS)
            refusals[too_fast] = f"{table.meaning} is too fast to follow"
            refusals[~is_valid] = f"{table.meaning} is negative or undefined"
    return refusals


def events_a_step(memory: Memory, dt: float) -> float:
    """The most that a path may expect, in the cells that can be run."""
    each = (dt * memory.get_table(clock.rates) for clock in memory.workspace.clocks)
    return sum(events[events <= _MOST_EVENTS].max(initial=0) for events in each)


def first_regimes(shares: Array, seed: int, paths: range) -> Index:
    """[cell, path], drawn from the stationary law shares[cell, regime]."""
    bounds = np.cumsum(shares, axis=1)[:, :-1, None]
    return (bounds <= _uniforms(seed, FIRST_REGIME, paths)).sum(axis=1)


@np.errstate(all="ignore")
def start_clocks(memory: Memory, regime: Index, seed: int, paths: range) -> None:
    """Put the paths into regime[cell, path], and draw the waits for their first events."""
    start = memory.work[:, :1, header.START_TIME]
    for clock in memory.workspace.clocks:
        rate = memory.get_table(clock.rates)[..., -1]
        if clock.regime:
            rate = np.take_along_axis(rate, regime, axis=1)
            memory.put(clock.regime, regime.astype(float))
        waits = -np.log(_uniforms(seed, clock.stream, paths))
        memory.put(clock.time, start + np.where(rate > 0, waits / rate, np.inf))
        memory.put(clock.counter, _whole_numbers(seed, _COUNTERS + clock.stream, paths))
    for table, row in memory.workspace.regime_values.items():
        memory.put(row, np.take_along_axis(memory.get_table(table)[:, 0], regime, axis=1))


def _whole_numbers(seed: int, stream: int, paths: range) -> Array:
    """Below 2^52, so that a float can go on counting from them."""
    return (hashes(seed, stream, paths) >> np.uint64(12)).astype(float)


def _uniforms(seed: int, stream: int, paths: range) -> Array:
    return (_whole_numbers(seed, stream, paths) + 0.5) * 2.0**-52
