"""Calling a model's generated step from the time loop, which is compiled once for all models."""

from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from epiphase.engine.vectormath import OPTIONS

internal = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
"""Compiles a function that only other compiled functions call."""
merged = njit(inline="always", **OPTIONS)
"""For a large one with one caller. Its code would otherwise be optimised once more for each."""


@intrinsic
def array_at(_context: Any, address: Any, shape: Any, kind: Any) -> Any:
    """A view of the 64-bit numbers at `address`. numba's own `carray` needs counted references."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.return_type)(context, builder)
        lengths = [builder.extract_value(arguments[1], axis) for axis in range(len(shape))]
        strides = [size := context.get_constant(types.intp, 8)]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.inttoptr(arguments[0], array.data.type)
        populate_array(array, data, lengths, strides, size, None)
        return array._getvalue()

    return types.Array(kind.dtype, len(shape), "C")(address, shape, kind), generate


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
