"""A model's compiled step, and the compiled time loop that runs it."""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache

import sympy as sp

from epiphase.engine.scheme import Scheme
from epiphase.engine.switch_search import Addresses
from epiphase.files.compiled import load_compiled
from epiphase.files.digest import code_digest
from epiphase.model.core import Model

# Plain numbers cross into compiled code far quicker than named tuples, which are made inside.
_TIME_LOOP = """\
from numba import njit

from epiphase.engine import levers, ring, rows, switch_search, time_loop


@njit(
    "void(UniTuple(i8, 4), f8[:, :, ::1], UniTuple(i8, 5), Tuple((i8, i8, i8, b1)),"
    " Tuple((f8, i8, i8, i8, b1, b1)), Tuple((f8[:, :, :, ::1], f8, f8, f8, f8, f8)),"
    " Tuple((f8[:, :, :, :, ::1], i8[::1], i8[:, ::1], i8)))",
    cache=True,
    nogil=True,
)
def advance(addresses, work, layout, paths, steps, policy, history):
    time_loop.advance(
        switch_search.Addresses(*addresses),
        work,
        rows.Layout(*layout),
        time_loop.Paths(*paths),
        time_loop.Steps(*steps),
        levers.PolicyTable(*policy),
        ring.Ring(*history),
    )
"""


class Kernel(Scheme):
    """A scheme that is compiled when it is first run."""

    @cached_property
    def addresses(self) -> Addresses:
        module = load_compiled(self.source, code_digest("engine", "model/intervals.py"))
        functions = (getattr(module, name, None) for name in Addresses._fields)
        return Addresses(*(function.address if function else 0 for function in functions))


@lru_cache(maxsize=64)
def build_kernel(model: Model, coordinates: tuple[sp.Expr, sp.Expr] | None = None) -> Kernel:
    """With a policy's coordinates, the kernel applies the levers and sums the cost."""
    return Kernel(model, coordinates)


@cache
def compiled_time_loop() -> Callable[..., None]:
    return load_compiled(_TIME_LOOP, code_digest("engine", "model/switching.py")).advance
