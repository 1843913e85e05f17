"""Elementary functions in plain arithmetic. A call to the C library would stop vectorisation."""

import math
from typing import Any

from numba import njit, types
from numba.extending import intrinsic

from epiphase.engine.hashing import U

# Fused multiply-add only: reassociation would break the rounding tricks, and NaN must survive.
# Nothing is allocated, so numba's counting of references is turned off.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False}
inlined = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)

LN2 = 0.6931471805599453
_ROUND = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


def bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def to_bits(_context: Any, _number: Any) -> Any:
    return types.uint64(types.float64), bitcast


@intrinsic
def from_bits(_context: Any, _bits: Any) -> Any:
    return types.float64(types.uint64), bitcast


@intrinsic
def choose(_context: Any, _condition: Any, _if_true: Any, _if_false: Any) -> Any:
    """`a if condition else b`. Each such branch would slow numba's work on all other variables."""

    def select(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return types.float64(types.boolean, types.float64, types.float64), select


@inlined
def updated(condition: bool, new: float, old: float) -> float:
    """What to store where `old` was read.

    Without the 0 the compiler would make this a masked store, which is many times slower on AMD.
    """
    return choose(condition, new, old + 0.0)


@inlined
def _exp_parts(x: float) -> tuple[float, float]:
    """e^x = power * (1 + rest), with a power of two."""
    shifted = x * (1 / LN2) + _ROUND
    r = x - (shifted - _ROUND) * LN2
    r2 = r * r
    high = 0.041666554662050534 + r * 0.008363173074513711 + r2 * 0.001392617611993558
    rest = r + r2 * (0.5 + r * 0.1666657702559799 + r2 * high)
    return from_bits((to_bits(shifted) + U(1023)) << U(52)), rest


@inlined
def exp(x: float) -> float:
    """e^x for |x| < 700, with a relative error below 7e-8, and exactly 1 at 0."""
    power, rest = _exp_parts(x)
    return power + power * rest


@inlined
def expm1(x: float) -> float:
    """exp(x) - 1 to rounding, but accurate for the smallest x."""
    power, rest = _exp_parts(x)
    return (power - 1.0) + power * rest


@inlined
def exprel(x: float) -> float:
    """(e^x - 1)/x for |x| <= 1, with an error below 2e-7."""
    x2 = x * x
    high = 0.0013886447740821483 + x * 0.00020329041909457663 + x2 * 2.528843489939624e-05
    middle = 0.04166669720983583 + x * 0.008330886168859982 + x2 * high
    return 1.0 + x * (0.5 + x * 0.16666697290860036 + x2 * middle)


@inlined
def log(x: float) -> float:
    """ln x for a positive normal float, with an error below 1e-9."""
    exponent = (to_bits(x) + U(0x3FF0000000000000 - 0x3FE6A09E667F3BCD)) >> U(52)
    mantissa = from_bits(to_bits(x) - ((exponent - U(1023)) << U(52)))  # within sqrt(2) of 1
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    whole = from_bits(exponent | U(0x4330000000000000)) - (2.0**52 + 1023)
    return whole * LN2 + s * (2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9)))))


@inlined
def larger(a: float, b: float) -> float:
    return a if a > b else b


@inlined
def smaller(a: float, b: float) -> float:
    return a if a < b else b


@inlined
def wide_exp(x: float) -> float:
    """`exp` for any x. NaN stays NaN."""
    return choose(x > 700.0, math.inf, choose(x < -700.0, 0.0, exp(x)))


@inlined
def wide_exprel(x: float) -> float:
    """`exprel` for any x."""
    return exprel(x) if abs(x) <= 1.0 else (wide_exp(x) - 1.0) / x


@inlined
def power_of_two(n: float) -> float:
    """2^n for a whole number n; 0 if that is too small for a float, and at most 2^900."""
    return from_bits(to_bits(larger(smaller(n, 900.0), -1023.0) + (_ROUND + 1023)) << U(52))


@inlined
def square_factor(move: float, variance: float) -> float:
    """A positive number with mean 1 and this variance, from a normal `move` with that variance.

    It is the square of a normal number, as in Andersen's scheme for the Cox-Ingersoll-Ross
    process. No square has a variance of 2 or more, and the result is then NaN.
    """
    root = math.sqrt(1.0 - variance / 2)
    return root * (1.0 + move * math.sqrt(0.5 / (root * (1.0 + root)))) ** 2


@inlined
def positive_factor(move: float, variance: float) -> float:
    """`square_factor` where there is one, and else a log-normal number."""
    if variance < 2.0:
        return square_factor(move, variance)
    log_variance = log(1.0 + variance)
    return wide_exp(move * math.sqrt(log_variance / variance) - log_variance / 2)
