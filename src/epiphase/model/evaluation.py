"""Putting numbers into formulas, for many cells or states at once."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from epiphase.model.cancellation import without_cancellation
from epiphase.model.symbols import symbol
from epiphase.model.values import Array


def evaluate(expressions: Iterable[sp.Basic], values: Mapping[str, ArrayLike]) -> Array:
    """Expressions at named values, stacked along a first axis. Undefined results are NaN or inf.

    The other axes are those of all the values broadcast together.
    """
    formulas = [x if isinstance(x, sp.Basic) else sp.S(x) for x in expressions]
    # Most entries of a large model's Jacobian or diffusion are zero, and need no code.
    rows = [index for index, formula in enumerate(formulas) if formula is not sp.S.Zero]
    names, function = _compiled(tuple(formulas[index] for index in rows))
    shape = np.broadcast_shapes(*{_shape(value) for value in values.values()})
    with np.errstate(all="ignore"):
        results = function(*(np.asarray(values[name], float) for name in names))
    stacked = np.zeros((len(formulas), *shape))
    for index, result in zip(rows, results, strict=True):
        stacked[index] = result
    return stacked


def _shape(value: ArrayLike) -> tuple[int, ...]:
    return value.shape if isinstance(value, np.ndarray) else np.shape(value)


@lru_cache(maxsize=512)
def _compiled(expressions: tuple[sp.Basic, ...]) -> tuple[list[str], Callable[..., list[Array]]]:
    """The names that the expressions use, and a NumPy function that takes them in that order."""
    symbols = sorted(set().union(*(item.free_symbols for item in expressions)), key=str)
    # The symbols are renamed, so that no text from a model file is ever run as code. SymPy orders
    # a sum by its names, so numbered ones also make the rounding the same in every run.
    plain: dict[sp.Basic, sp.Basic] = {old: symbol(f"a{i:04}") for i, old in enumerate(symbols)}
    arguments = list(plain.values())
    for number in set().union(*(item.atoms(sp.Rational) for item in expressions)):
        if max(abs(number.p), number.q) > 2**53:  # NumPy cannot hold such an integer
            plain[number] = sp.Float(number, 17)
    stable = [without_cancellation(item) for item in expressions]
    with sp.evaluate(False):
        renamed = [item.xreplace(plain) for item in stable]
    function = sp.lambdify(arguments, renamed, "numpy", docstring_limit=0)
    return [item.name for item in symbols], function
