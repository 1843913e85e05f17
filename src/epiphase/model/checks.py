"""Mistakes that only show once the numbers are put in."""

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.errors import quoted
from epiphase.model.core import Flow, Model, Values, evaluate, take
from epiphase.model.printing import as_text


def check_values(model: Model, values: Values) -> None:
    """Refuse cells with a bad initial value or lever range, or a term undefined at the start."""
    for name in model.compartments:
        bad = ~(np.isfinite(values[name]) & (values[name] >= 0))
        if bad.any():
            cause = f"is {values[name][bad][0]:g}{_at(model.initial[name], model, values, bad)}"
            raise model.document.error(
                f"{cause}. An initial value cannot be negative or undefined.", "initial", name
            )
    start = {**values, "t": np.zeros_like(values[model.compartments[0]])}
    for index, flow in enumerate(model.flows):
        terms = [flow.rate, *flow.noise.values()]
        places: list[tuple[str, ...]] = [("rate",), *(("noise", wiener) for wiener in flow.noise)]
        for term, place, size in zip(terms, places, evaluate(terms, start), strict=True):
            if (bad := ~np.isfinite(size)).any():
                reason = _why_undefined(term, take(start, np.flatnonzero(bad)[:1]))
                raise model.document.error(
                    f"the {place[0]} is undefined at the initial state"
                    f"{_at(term, model, values, bad)}: {reason}",
                    "flows",
                    index,
                    *place,
                )
        if (bad := _reversed_by_a_parameter(model, flow, start)).any():
            raise model.document.error(
                f"the rate is negative at the initial state{_at(flow.rate, model, values, bad)}, "
                "because a parameter is. Correct its sign, or exchange `from` and `to`.",
                *("flows", index, "rate"),
            )
    for name, (low, high) in (model.control.levers if model.control else {}).items():
        width = evaluate([high - low], values)[0]
        if (bad := ~(np.isfinite(width) & (width >= 0))).any():
            cause = f"the lower bound is not below the upper{_at(high - low, model, values, bad)}."
            raise model.document.error(f"{cause} Correct them.", "control", "levers", name)


def _why_undefined(term: sp.Expr, cell: Values) -> str:
    """The innermost part of the term that is not finite in this one cell, and the fix."""

    def value(part: sp.Expr) -> float:
        return evaluate([part], cell).item()

    part = term
    while (inner := next((p for p in part.args if not np.isfinite(value(p))), None)) is not None:
        part = inner
    if part.is_Pow and value(part.base) == 0:
        kind = "0/0" if np.isnan(value(term)) else "infinite"
        return (
            f"it is {kind}, since it divides by {quoted(as_text(part.base))}, which is 0. "
            "Start above 0, or add a small number to the divisor."
        )
    return f"{quoted(as_text(part))} is {value(part):g}. Correct the values."


def _reversed_by_a_parameter(model: Model, flow: Flow, start: Values) -> NDArray[np.bool_]:
    """The cells in which a flow between two compartments runs backwards, by a parameter's sign.

    A rate may be negative, as is logistic growth above its capacity, a net rate of birth, or an
    exchange d*(S1 - S2). But a negative rate of recovery or of transmission is a slip.
    """
    used = {str(item) for item in flow.rate.free_symbols} & set(model.parameters)
    unsigned = {name: np.abs(start[name]) for name in used if (start[name] < 0).any()}
    if not (flow.source and flow.target and unsigned):
        return np.zeros(1, bool)
    # An empty compartment would hide the sign of the rates out of it.
    total = sum(start[name] for name in model.compartments)
    little = np.where(total > 0, 1e-9 * total, 1e-9)
    filled = {name: np.where(start[name] > 0, start[name], little) for name in model.compartments}
    rate = evaluate([flow.rate], {**start, **filled})[0]
    return (rate < 0) & (evaluate([flow.rate], {**start, **filled, **unsigned})[0] > 0)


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
