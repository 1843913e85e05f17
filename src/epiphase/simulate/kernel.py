"""A model's compiled step, and the compiled driver that runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import sympy as sp

from epiphase.files.compiled import load_compiled
from epiphase.files.digest import code_digest
from epiphase.model.core import Model
from epiphase.simulate.scheme import Scheme

_STEP = """\
import math

from numba import cfunc, types

from epiphase.simulate.intervals import intervals
from epiphase.simulate.vectormath import OPTIONS, exp, expm1, exprel, larger, smaller

SIGNATURE = types.int64(types.CPointer(types.float64), types.CPointer(types.float64), types.int64)
"""

_DRIVER = """\
from numba import njit

from epiphase.simulate import driver


@njit(
    "void(UniTuple(i8, 2), f8[:, :, ::1], UniTuple(i8, 5), UniTuple(i8, 4), f8, UniTuple(i8, 5),"
    " Tuple((f8[:, :, :, ::1], f8[:, ::1])))",
    cache=True,
    nogil=True,
)
def advance(functions, work, shape, draws, base, steps, policy):
    driver.advance(functions, work, shape, draws, base, steps, policy)
"""


@dataclass(frozen=True, eq=False)
class Kernel:
    scheme: Scheme
    source: str

    @cached_property
    def addresses(self) -> tuple[int, int]:
        called = code_digest(
            "simulate/vectormath.py", "simulate/intervals.py", "model/intervals.py"
        )
        module = load_compiled(self.source, called)
        return module.step.address, getattr(module, "locate", module.step).address


@lru_cache(maxsize=64)
def build_kernel(model: Model, coordinates: tuple[sp.Expr, sp.Expr] | None = None) -> Kernel:
    """The kernel; with a policy's coordinates, one that applies levers and sums the cost."""
    if coordinates is None or model.control is None:
        scheme = Scheme(model)
        return Kernel(scheme, "\n\n".join([_STEP, scheme.step()]))
    scheme = Scheme(model.with_levers, tuple(model.control.levers), model.control.cost)
    return Kernel(scheme, "\n\n".join([_STEP, scheme.step(), scheme.locate(coordinates)]))


@cache
def compiled_driver() -> Callable[..., None]:
    files = (f"simulate/{name}.py" for name in ("brownian", "driver", "layout", "vectormath"))
    return load_compiled(_DRIVER, code_digest(*files)).advance
