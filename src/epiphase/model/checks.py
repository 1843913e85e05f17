"""Mistakes that only show once the numbers are put in."""

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.model.core import Model, Values, evaluate


def check_values(model: Model, values: Values) -> None:
    """Refuse cells with a negative or undefined initial value, rate or lever range."""
    for name in model.compartments:
        bad = ~(np.isfinite(values[name]) & (values[name] >= 0))
        if bad.any():
            cause = f"is {values[name][bad][0]:g}{_at(model.initial[name], model, values, bad)}"
            raise model.document.error(
                f"{cause}. An initial value cannot be negative or undefined.", "initial", name
            )
    # An empty compartment would hide the sign of the rates out of it.
    total = sum(values[name] for name in model.compartments)
    little = np.where(total > 0, 1e-9 * total, 1e-9)
    start = {**values, "t": np.zeros(1)}
    start |= {name: np.where(values[name] > 0, values[name], little) for name in model.compartments}
    for index, flow in enumerate(model.flows):
        rate, *noise = evaluate([flow.rate, *flow.noise.values()], start)
        bad = ~(np.isfinite(rate) & (rate >= 0))
        if bad.any():
            what = "negative" if rate[bad][0] < 0 else "undefined"
            raise model.document.error(
                f"the rate is {what} at the initial state{_at(flow.rate, model, values, bad)}. "
                "Correct the values, or write a flow the other way as a flow of its own.",
                *("flows", index, "rate"),
            )
        for (wiener, term), size in zip(flow.noise.items(), noise, strict=True):
            if (bad := ~np.isfinite(size)).any():
                cause = f"is undefined at the initial state{_at(term, model, values, bad)}."
                place = ("flows", index, "noise", wiener)
                raise model.document.error(f"{cause} Correct the values.", *place)
    for name, (low, high) in (model.control.levers if model.control else {}).items():
        width = evaluate([high - low], values)[0]
        if (bad := ~(np.isfinite(width) & (width >= 0))).any():
            cause = f"the lower bound is not below the upper{_at(high - low, model, values, bad)}."
            raise model.document.error(f"{cause} Correct them.", "control", "levers", name)


def _at(expression: sp.Expr, model: Model, values: Values, bad: NDArray[np.bool_]) -> str:
    """The parameters of the first bad cell; a negative one that a user replaced, with its place."""
    shown = []
    for name in sorted(map(str, expression.free_symbols)):
        if name in model.parameters:
            value = values[name][bad][0]
            suspect = value < 0 and value == model.parameters[name]
            origin = f" ({model.document.where('parameters', name)})" if suspect else ""
            shown.append(f"{name} = {value:g}{origin}")
    return f", with {', '.join(shown)}" if shown else ""
