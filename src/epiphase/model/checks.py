"""Mistakes that only show once the numbers are put in."""

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.errors import quoted
from epiphase.model.core import Model, Values, evaluate, symbol, take
from epiphase.model.jumps import Jump
from epiphase.model.noise_checks import noise_faults
from epiphase.model.printing import as_text
from epiphase.model.surroundings import in_each_regime, mark_at
from epiphase.model.terms import Drift, Term

_MARK_PLACES = (0.6, 0.0, 1.0)  # a typical mark, and its extremes


def check_values(model: Model, values: Values) -> None:
    """Refuse cells with a bad initial value or lever range, or a term undefined at the start."""
    for name, formula in model.parameter_formulas.items():
        if (bad := ~np.isfinite(values[name])).any():
            cause = f"is {values[name][bad][0]:g}{_at(formula, model, values, bad)}."
            raise model.document.error(f"{cause} A parameter must be finite.", "parameters", name)
    for name in model.compartments:
        bad = ~(np.isfinite(values[name]) & (values[name] >= 0))
        if bad.any():
            cause = f"is {values[name][bad][0]:g}{_at(model.initial[name], model, values, bad)}"
            fix = "An initial value cannot be negative or undefined, outside the `environment`."
            raise model.document.error(f"{cause}. {fix}", "initial", name)
    for fault in noise_faults(model, values):
        if fault.cells.any():
            cause = f"{fault.cause}{_at(fault.formula, model, values, fault.cells)}. {fault.fix}"
            raise model.document.error(cause, *fault.place)
    start = {**values, "t": np.zeros_like(values[model.compartments[0]])}
    start |= {delay.name: values[delay.of] for delay in model.delays}
    for cells in in_each_regime(model, start):
        _check_terms(model, cells)
    for name, (low, high) in (model.control.levers if model.control else {}).items():
        width = evaluate([high - low], values)[0]
        if (bad := ~(np.isfinite(width) & (width >= 0))).any():
            cause = f"the lower bound is not below the upper{_at(high - low, model, values, bad)}."
            raise model.document.error(f"{cause} Correct them.", "control", "levers", name)


def _check_terms(model: Model, start: Values) -> None:
    unsolved = [symbol(name) for name in model.equilibria if np.isnan(start[name]).all()]
    for term in model.terms:
        if term is model.regimes or any(formula.has(*unsolved) for formula in term.formulas):
            continue
        marks = term.process.marks if isinstance(term, Jump) else ()
        for place in _MARK_PLACES if marks else _MARK_PLACES[:1]:
            drawn = {mark.name: mark_at(mark, np.array(place), start, tail=6) for mark in marks}
            _check_defined(model, term, {**start, **drawn})
    for drift in model.terms_of_kind(Drift):
        if (bad := _reversed_by_a_parameter(model, drift, start)).any():
            raise model.document.error(
                f"the rate is negative at the initial state{_at(drift.rate, model, start, bad)}, "
                "because a parameter is. Correct its sign, or exchange `from` and `to`.",
                *drift.place,
            )


def _check_defined(model: Model, term: Term, start: Values) -> None:
    formulas = list(dict.fromkeys(term.formulas))
    for formula, size in zip(formulas, evaluate(formulas, start), strict=True):
        if (bad := ~np.isfinite(size)).any():
            reason = _why_undefined(formula, take(start, np.flatnonzero(bad)[:1]))
            raise model.document.error(
                f"the {term.label} is undefined at the initial state"
                f"{_at(formula, model, start, bad)}: {reason}",
                *term.place,
            )


def _why_undefined(term: sp.Expr, cell: Values) -> str:
    """Text that names the innermost part that is not finite in this one cell, and the fix."""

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


def _reversed_by_a_parameter(model: Model, drift: Drift, start: Values) -> NDArray[np.bool_]:
    """The cells in which a flow between two compartments runs backwards, by a parameter's sign.

    A rate may be negative, as is logistic growth above its capacity, a net rate of birth, or an
    exchange d*(S1 - S2). But a negative rate of recovery or of transmission is a slip.
    """
    given = {*model.parameters, *(model.regimes.coefficients if model.regimes else ())}
    used = {str(item) for item in drift.rate.free_symbols} & given
    unsigned = {name: np.abs(start[name]) for name in used if (start[name] < 0).any()}
    if not (drift.source and drift.target and unsigned) or drift.is_correction:
        return np.zeros(1, bool)
    # An empty compartment would hide the sign of the rates out of it.
    total = sum(start[name] for name in model.compartments)
    little = np.where(total > 0, 1e-9 * total, 1e-9)
    filled = {name: np.where(start[name] > 0, start[name], little) for name in model.compartments}
    filled |= {delay.name: filled[delay.of] for delay in model.delays if delay.of in filled}
    rate = evaluate([drift.rate], {**start, **filled})[0]
    return (rate < 0) & (evaluate([drift.rate], {**start, **filled, **unsigned})[0] > 0)


def _at(expression: sp.Basic, model: Model, values: Values, bad: NDArray[np.bool_]) -> str:
    """Text such as ", with beta = 2", for the formula's parameters in the first bad cell.

    A negative value is the likely mistake, so the file and line that gave it are named too.
    """
    shown = []
    drawn = [x.name for x in model.surroundings if x.name in values and x.name[0] != "_"]
    for name in sorted(map(str, expression.free_symbols)):
        if name in (*model.own_parameters, *model.equilibria, *drawn):
            value = values[name][bad][0]
            suspect = value < 0 and value == model.parameters.get(name)
            origin = f" ({model.document.where('parameters', name)})" if suspect else ""
            shown.append(f"{name.lstrip('_')} = {value:g}{origin}")
    return f", with {', '.join(shown)}" if shown else ""
