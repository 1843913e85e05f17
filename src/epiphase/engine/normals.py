"""Normal numbers as a pure function of a key and a path.

The hash of the key and a pair of paths gives two of them by the Box-Muller transform: 40 bits make
the radius and 23 the angle. The transform is taken in single precision, in loops of its own, so
that twice as many fit in a vector. Its relative error of 2e-7 is far below any sampling error, and
the tails still reach 7.5 standard deviations, since a small uniform number keeps all its bits.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from epiphase.engine import hashing
from epiphase.engine.calling import internal
from epiphase.engine.hashing import GOLDEN, U
from epiphase.engine.rows import LANES
from epiphase.engine.vectormath import LN2, bitcast, inlined
from epiphase.model.core import Array

Single, Whole = np.float32, np.int32
mix = inlined(hashing.mix)


@intrinsic
def _to_bits(_context: Any, _number: Any) -> Any:
    return types.int32(types.float32), bitcast


@intrinsic
def _from_bits(_context: Any, _bits: Any) -> Any:
    return types.float32(types.int32), bitcast


@intrinsic
def _local_row(_context: Any, kind: Any) -> Any:
    """Room for LANES numbers of this kind, until the calling function returns."""

    def allocate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(kind.dtype), size=LANES)

    return types.CPointer(kind.dtype)(kind), allocate


@inlined
def _log(x: Any) -> Any:
    exponent = Whole(Whole(_to_bits(x) - Whole(0x3F3504F3)) >> 23)
    m = _from_bits(Whole(_to_bits(x) - Whole(exponent << 23))) - Single(1)  # 1 + m within √2 of 1
    high = Single(0.19913348) + m * (
        Single(-0.17278206) + m * (Single(0.16126248) + m * Single(-0.0989535))
    )
    low = Single(-0.50000375) + m * (Single(0.33334606) + m * (Single(-0.24968907) + m * high))
    return Single(exponent) * Single(LN2) + m * (Single(1) + m * low)


@inlined
def _squared_radius(high: Any, low: Any) -> Any:
    last_bits = Single(Whole((low >> 23) & 511)) * Single(2.0**-40) + Single(2.0**-41)
    return Single(-2) * _log(Single(high) * Single(2.0**-31) + last_bits)


@inlined
def _on_circle(squared_radius: Any, low: Any) -> tuple[Any, Any]:
    """The angle is within π/4 of 0. Two more bits choose its quarter of the circle."""
    radius = math.sqrt(squared_radius)
    radius = -radius if low & (1 << 21) else radius
    x = (Single(Whole(low & 0x1FFFFF)) - Single(2**20 - 0.5)) * Single(math.pi / 2**22)
    z = x * x
    cosine = Single(1) + z * (
        Single(-0.49999893) + z * (Single(0.0416563) - z * Single(0.00135979))
    )
    sine = x + x * z * (Single(-0.16666655) + z * (Single(0.00833216) - z * Single(0.00019515)))
    swap = low & (1 << 22)
    return radius * (sine if swap else cosine), radius * (cosine if swap else sine)


@inlined
def _random_bits(key: np.uint64) -> tuple[Any, Any]:
    bits = mix(key)
    return Whole(bits >> U(33)), Whole(bits >> U(1))


@inlined
def normal(key: np.uint64) -> float:
    high, low = _random_bits(key)
    return np.float64(_on_circle(_squared_radius(high, low), low)[0])


@internal
def draw(out: Array, key: np.uint64, path: int, lanes: int, size: float, mirror: bool) -> None:
    """For the paths from this even one on. The two of a pair are independent, or mirror images."""
    high, low = _local_row(Whole), _local_row(Whole)
    squares, numbers = _local_row(Single), _local_row(Single)
    own_key = key + U(path // 2) * GOLDEN
    for pair in range((lanes + 1) // 2):
        high[pair], low[pair] = _random_bits(own_key)
        own_key += GOLDEN
    for pair in range((lanes + 1) // 2):
        squares[pair] = _squared_radius(high[pair], low[pair])
    for pair in range((lanes + 1) // 2):
        first, second = _on_circle(squares[pair], low[pair])
        numbers[2 * pair], numbers[2 * pair + 1] = first, (-first if mirror else second)
    for lane in range(lanes):
        out[lane] = size * numbers[lane]


@internal
def draw_for(
    out: Array, key: np.uint64, paths: NDArray[np.int64], lanes: int, size: float, mirror: bool
) -> None:
    """The same numbers, for any paths."""
    high, low, is_odd = _local_row(Whole), _local_row(Whole), _local_row(Whole)
    numbers = _local_row(Single)
    for lane in range(lanes):
        high[lane], low[lane] = _random_bits(key + U(paths[lane] >> 1) * GOLDEN)
        is_odd[lane] = paths[lane] & 1
    for lane in range(lanes):
        first, second = _on_circle(_squared_radius(high[lane], low[lane]), low[lane])
        numbers[lane] = (-first if mirror else second) if is_odd[lane] else first
    for lane in range(lanes):
        out[lane] = size * numbers[lane]
