"""By how much a claim's condition holds or fails, so that its edge can be drawn between cells.

For a comparison a < b the margin is (b - a)/size, where the size is the sum of the absolute values
of the terms in b - a. It has no units, so the margins of several comparisons can be joined: "and"
takes the least, and "or" the greatest. It is continuous, and zero on the edge.
"""

import numpy as np
import sympy as sp

from epiphase.model.core import Array, Mask, Values, count_cells, evaluate


def claim_margin(when: sp.Basic, inputs: Values, holds: Mask) -> Array:
    """At least 0 where the condition holds, at most 0 where not; NaN where a side is undefined."""
    return np.where(holds, 1, -1) * np.abs(_margin(when, inputs))


@np.errstate(all="ignore")
def _margin(when: sp.Basic, inputs: Values) -> Array:
    if isinstance(when, sp.Rel):
        difference = when.gts - when.lts
        size = _size(difference)
        gap, scale = evaluate([difference, size], inputs)
        if size == _absolute(difference):  # one term, as in growth_rate < 0: its share is just ±1
            scale = 1 + np.abs(gap)
        return np.where(np.isinf(gap) | (gap == 0), np.sign(gap), gap / scale)
    parts = [_margin(part, inputs) for part in when.args]
    if isinstance(when, sp.Not):
        return -parts[0]
    if not parts:
        return np.full(count_cells(inputs), 1.0 if when else -1.0)
    return np.min(parts, axis=0) if isinstance(when, sp.And) else np.max(parts, axis=0)


def _size(formula: sp.Expr) -> sp.Expr:
    """The formula with no cancellation between its terms."""
    if formula.is_Add or (formula.is_Mul and any(part.is_Add for part in formula.args)):
        return formula.func(*map(_size, formula.args))
    return _absolute(formula)


def _absolute(formula: sp.Expr) -> sp.Expr:
    return sp.Abs(formula, evaluate=False)  # SymPy would spend long on the formula's sign
