"""The rows that hold each path's place in its switches and jumps, and what they start with."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epiphase.engine.hashing import hashes
from epiphase.engine.places import Row, Table
from epiphase.model.core import Array, Index

SWITCHES, JUMPS, FIRST_REGIME = range(3)  # independent streams of random numbers


class Clock(NamedTuple):
    """See events.py. Clocks of one stream show the same events."""

    stream: int
    time: Row
    """Of the next event."""
    counter: Row
    rates: Table
    """[regime, event]. It has one line if the rates are the same in all regimes."""
    regime: Row | None

    @property
    def rows(self) -> list[Row]:
        return [row for row in (self.time, self.counter, self.regime) if row]


def first_regimes(shares: Array, seed: int, paths: range) -> Index:
    """[cell, path], drawn from the stationary law shares[cell, regime]."""
    bounds = np.cumsum(shares, axis=1)[:, :-1, None]
    return (bounds <= _uniforms(seed, FIRST_REGIME, paths)).sum(axis=1)


def start_clock(
    clock: Clock,
    total_rates: Array,
    regime: Index,
    start_time: Array,
    seed: int,
    paths: range,
    put: Callable[[Row, Array], None],
) -> None:
    """`total_rates` is indexed [cell, regime], and `regime` [cell, path]."""
    rate = np.take_along_axis(total_rates, regime, axis=1) if clock.regime else total_rates
    waits = -np.log(_uniforms(seed, clock.stream, paths))
    with np.errstate(all="ignore"):
        put(clock.time, start_time[:, None] + np.where(rate > 0, waits / rate, np.inf))
    # A float counts exactly up to 2^53. The counter's bits are others than those of the wait.
    put(clock.counter, (hashes(seed, 8 + clock.stream, paths) >> np.uint64(12)).astype(float))
    if clock.regime:
        put(clock.regime, regime.astype(float))


def _uniforms(seed: int, stream: int, paths: range) -> Array:
    return ((hashes(seed, stream, paths) >> np.uint64(12)) + 0.5) * 2.0**-52
