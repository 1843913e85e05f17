"""The rows that hold each path's place in its switches and jumps."""

from typing import NamedTuple

from epiphase.engine.places import Row, Table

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
