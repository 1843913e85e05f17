"""SplitMix64's hash, from which all random numbers come. NumPy and numba can both run it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

U = np.uint64
GOLDEN = U(0x9E3779B97F4A7C15)  # the step from one path's key to the next
BRANCH = U(0xD1B54A32D192ED03)  # the step from one stream's key to the next


def mix(z: Any) -> Any:
    z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
    return z ^ (z >> U(31))


def hashes(seed: int, stream: int, paths: range) -> NDArray[np.uint64]:
    """64 random bits for each path, which are independent of its Wiener increments."""
    key = mix(mix(np.array([seed]).astype(U)) - np.array([stream + 1], U) * BRANCH)
    return mix(key + np.arange(paths.start, paths.stop, dtype=U) * GOLDEN)
