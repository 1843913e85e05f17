"""Lets a kernel call the model's interval arithmetic, which itself needs no numba."""

from collections.abc import Callable
from inspect import getmembers, isfunction
from typing import Any

from numba.extending import overload, register_jitable

from epiphase.model import intervals

__all__ = ["intervals"]


@overload(intervals.choose)
def _choose_between_numbers(condition: Any, if_true: Any, if_false: Any) -> Callable[..., float]:
    """NumPy's `where` would allocate an array at each call."""

    def choose(condition: Any, if_true: Any, if_false: Any) -> float:
        return if_true if condition else if_false

    return choose


for _, _function in getmembers(intervals, isfunction):
    if _function is not intervals.choose:
        register_jitable(error_model="numpy")(_function)
