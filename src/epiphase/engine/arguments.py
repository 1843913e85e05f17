"""What the compiled time loop is given, and how that crosses into it.

The records are packed into one array of 64-bit words, with each array as its address and shape.
`unpacking` writes the code that makes the same records of them again. So calling the time loop
needs no numba, which is slow to import.
"""

import struct
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epiphase.engine.rows import LANES
from epiphase.model.core import Array

Integers = NDArray[np.int64]

_BATCH = 8  # steps whose noise is drawn at once, and then used by all cells
MOST_HALVINGS = 44  # of one step, before the path counts as failed
NEVER_SCALED, SCALED, TRUE_SIZE = range(3)  # a reading: of the uninfected; or of the infected


class Addresses(NamedTuple):
    """Of a model's generated functions. The last two are 0 if there is no such switch."""

    step: int
    coordinates: int
    drift_may_jump: int
    noise_may_jump: int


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


class Noise(NamedTuple):
    """The increments of a batch of steps, and the intervals that contain the latest of them."""

    increments: Array
    """[step, Wiener process, lane]"""
    keys: NDArray[np.uint64]
    nested_increments: Array
    """[level, Wiener process, lane], for the levels above that of the steps."""
    nested_keys: NDArray[np.uint64]


class Tree(NamedTuple):
    """The branch of the tree that is being walked. Every array is indexed by depth first.

    Depth 0 is the whole step, whose workspace and increments belong to the time loop.
    """

    work: Array
    increments: Array
    """[depth, Wiener process, lane], over the half that is being taken."""
    second_increments: Array
    """The same over the second half, kept until the first is done."""
    second_noise_step: Array
    second_drift_step: Array
    lanes: Integers
    """How many are in use."""
    in_second_half: Integers
    parent_lane: Integers
    """[depth, lane]: where the lane came from."""
    path: Integers
    """[depth, lane]: the number of its path, which decides its random numbers."""
    key: NDArray[np.uint64]
    """Of the interval of time; see brownian.py."""


class PolicyTable(NamedTuple):
    """Lever values on a uniform grid in time and in two coordinates x and y of the state."""

    values: Array
    """[time, x, y, lever]"""
    horizon: float
    x_low: float
    x_high: float
    y_low: float
    y_high: float


class Ring(NamedTuple):
    means: Array
    """[cell, block, slot, variable, lane]. The last variable is the row SCALE at that time."""
    integrals: NDArray[np.int64]
    """For each variable, the offset of the row that integrates it over the step."""
    readings: NDArray[np.int64]
    """For each delayed value: its row's offset, its variable, its lag's offset, its scale."""
    before_start: int
    """How many slots hold times before the first step. Earlier times are like the earliest."""


NO_POLICY = PolicyTable(np.zeros((1, 1, 1, 1)), 0.0, 0.0, 0.0, 0.0, 0.0)
NO_RING = Ring(np.zeros((1,) * 5), np.zeros(0, np.int64), np.zeros((0, 4), np.int64), 0)


def new_noise(wieners: int, level: int) -> Noise:
    return Noise(
        np.zeros((_BATCH, wieners, LANES)),
        np.zeros(_BATCH, np.uint64),
        np.zeros((level, wieners, LANES)),
        np.zeros(level + 1, np.uint64),
    )


def new_tree(workspace_length: int, wieners: int) -> Tree:
    depths = MOST_HALVINGS + 2
    return Tree(
        np.empty((depths, workspace_length)),
        np.empty((depths, wieners, LANES)),
        np.empty((depths, wieners, LANES)),
        np.empty(depths),
        np.empty(depths),
        np.empty(depths, np.int64),
        np.empty(depths, np.int64),
        np.empty((depths, LANES + 1), np.int64),
        np.empty((depths, LANES + 1), np.int64),
        np.empty(depths, np.uint64),
    )


def packed(value: Any) -> bytes:
    """The caller must keep the arrays alive for as long as it uses the result."""
    if isinstance(value, Steps):  # the one record that is new at every call
        return struct.pack("d5q", *value)
    if isinstance(value, tuple):
        return b"".join(map(packed, value))
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous and value.itemsize == 8
        return struct.pack(f"{1 + value.ndim}q", value.ctypes.data, *value.shape)
    return struct.pack("d" if isinstance(value, float) else "q", value)


def unpacking(example: Any, places: Iterator[int] | None = None) -> str:
    """Code that reads from `words` a value with the types and dimensions of this one."""
    places = places or count()
    if isinstance(example, tuple):
        name = type(example).__name__ if hasattr(example, "_fields") else ""
        return f"{name}({', '.join(unpacking(part, places) for part in example)})"
    word = f"words[{next(places)}]"
    if isinstance(example, np.ndarray):
        shape = "".join(f"words[{next(places)}], " for _ in example.shape)
        return f"array_at({word}, ({shape}), np.{example.dtype})"
    return {float: f"from_bits({word})", bool: f"{word} != 0", int: word}[type(example)]
