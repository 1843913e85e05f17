"""A model's compiled step, and the compiled time loop that runs it."""

import ctypes
from collections.abc import Callable
from functools import cache, cached_property, lru_cache

import numpy as np
import sympy as sp

from epiphase.engine import arguments
from epiphase.engine.arguments import Addresses, Paths, Steps
from epiphase.engine.rows import Layout
from epiphase.engine.scheme import Scheme
from epiphase.files.digest import PACKAGE, bytes_digest
from epiphase.files.machine_code import load_functions
from epiphase.model.core import Model

_TIME_LOOP = """\
import numpy as np
from numba import cfunc, types

import epiphase.engine.time_loop as time_loop
from epiphase.engine.arguments import Addresses, Noise, Paths, PolicyTable, Ring, Steps, Tree
from epiphase.engine.calling import array_at
from epiphase.engine.rows import Layout
from epiphase.engine.vectormath import OPTIONS, from_bits


@cfunc(types.void(types.CPointer(types.int64)), **OPTIONS)
def advance(words):
    time_loop.advance{arguments}
"""


class Kernel(Scheme):
    """A scheme that is compiled when it is first run."""

    @cached_property
    def addresses(self) -> Addresses:
        found = load_functions(self.source, _called_code())
        return Addresses(*(found.get(name, 0) for name in Addresses._fields))


@lru_cache(maxsize=64)
def build_kernel(model: Model, coordinates: tuple[sp.Expr, sp.Expr] | None = None) -> Kernel:
    """With a policy's coordinates, the kernel applies the levers and sums the cost."""
    return Kernel(model, coordinates)


@cache
def compiled_time_loop() -> Callable[[bytes], None]:
    """It takes the `packed` arguments of `time_loop.advance`, and runs without Python's lock."""
    examples = (
        Addresses(0, 0, 0, 0),
        Layout(0, 0, 0, 0, 0),
        Paths(0, 0, 0, False),
        arguments.new_noise(0, 0),
        arguments.new_tree(0, 0),
        np.zeros((0, 0, 0)),
        Steps(0.0, 0, 0, 0, False, False),
        arguments.NO_POLICY,
        arguments.NO_RING,
    )
    source = _TIME_LOOP.format(arguments=arguments.unpacking(examples))
    advance = ctypes.CFUNCTYPE(None, ctypes.c_char_p)(
        load_functions(source, _called_code())["advance"]
    )
    length = len(arguments.packed(examples))

    def checked(words: bytes) -> None:
        assert len(words) == length, "an array has the wrong number of dimensions"
        advance(words)

    return checked


@cache
def _called_code() -> str:
    """A hash of all that generated code can call or take a constant from."""
    others = [PACKAGE / "model" / name for name in ("intervals.py", "switching.py")]
    files = [*sorted((PACKAGE / "engine").glob("*.py")), *others]
    return bytes_digest(b"".join(file.read_bytes() for file in files))
