"""Delayed values, from a ring of each path's states at evenly spaced times.

Between those times, and between the ends of a step, the state is taken to move in a straight line.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from benchmarks.audit.reference.tape import Floats, Tape


class History(NamedTuple):
    spacing: float
    ring: Floats
    """[delay, time, path]: slot k, modulo the length, holds the time k * spacing."""
    latest: Floats
    """[delay, path]: the value at the start of the step."""


def start_history(tape: Tape, registers: Floats, spacing: float) -> History:
    """Before the start, each variable is at its first value."""
    spacing = min(spacing, tape.lags.min(initial=math.inf) / 4)
    first = registers[tape.delayed_rows]
    slots = math.ceil(tape.lags.max(initial=0) / spacing) + 3
    return History(spacing, np.repeat(first[:, None], slots, axis=1), first.copy())


@njit(cache=True, error_model="numpy")
def recall(history: History, tape: Tape, r: Floats) -> None:
    slots = history.ring.shape[1]
    for delay, ring in enumerate(history.ring):
        for path in range(r.shape[1]):
            place = max(r[tape.time, path] - tape.lags[delay], 0.0) / history.spacing
            slot = int(place)
            before, after = ring[slot % slots, path], ring[(slot + 1) % slots, path]
            r[tape.delayed[delay], path] = before + (place - slot) * (after - before)
            history.latest[delay, path] = r[tape.delayed_rows[delay], path]


@njit(cache=True, error_model="numpy")
def remember(history: History, tape: Tape, r: Floats, began: Floats) -> None:
    """Fill the slots that the step from the times `began` has passed."""
    slots, spacing = history.ring.shape[1], history.spacing
    for delay, ring in enumerate(history.ring):
        for path in range(r.shape[1]):
            start, end = began[path], r[tape.time, path]
            before, after = history.latest[delay, path], r[tape.delayed_rows[delay], path]
            for slot in range(int(start / spacing) + 1, int(end / spacing) + 1):
                share = (slot * spacing - start) / (end - start)
                ring[slot % slots, path] = before + min(max(share, 0.0), 1.0) * (after - before)


@njit(cache=True, error_model="numpy")
def rescale(history: History, tape: Tape, row: int, path: int, factor: float) -> None:
    for delay in range(len(history.ring)):
        if tape.delayed_rows[delay] == row:
            history.ring[delay, :, path] *= factor
