"""Calling a model's generated step from the time loop, which is compiled once for all models."""

from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from epiphase.engine.vectormath import OPTIONS

internal = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
"""Compiles a function that only other compiled functions call."""


@intrinsic
def call_at(_context: Any, address: Any, work: Any, increments: Any, lanes: Any) -> Any:
    """Call the generated function at `address`. It returns the number of lanes that it rejected."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, *arrays, lanes = arguments
        pointers = [
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[1:3], arrays, strict=True)
        ]
        integer = ir.IntType(64)
        function_type = ir.FunctionType(integer, [*(x.type for x in pointers), integer])
        function = builder.inttoptr(address, function_type.as_pointer())
        return builder.call(function, [*pointers, lanes])

    return types.int64(types.int64, work, increments, types.int64), generate
