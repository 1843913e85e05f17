"""Parameters and initial values that are formulas in others, as `gamma: 1/D` and `I: 10 - S` are.

Such a parameter keeps its name in the model's terms, so that formulas print as the paper has them.
`Model.values` works out its number in each cell.
"""

import graphlib
import math
from collections.abc import Mapping

import sympy as sp

from epiphase.files.document import Document
from epiphase.model.evaluation import evaluate
from epiphase.model.functions import substitute
from epiphase.model.symbols import symbol

Formulas = dict[str, sp.Expr]


def in_order(formulas: Formulas, document: Document, section: str) -> Formulas:
    """Each formula after those whose names it uses. `section` is where they are written."""
    uses = {
        name: sorted(item.name for item in formula.free_symbols if item.name in formulas)
        for name, formula in sorted(formulas.items())
    }
    try:
        return {name: formulas[name] for name in graphlib.TopologicalSorter(uses).static_order()}
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"circular formulas: {' -> '.join(cycle)}. Give one of them a number."
        raise document.error(cause, section, cycle[0]) from None


def parameter_numbers(
    written: Mapping[str, float | str], formulas: Formulas, document: Document
) -> dict[str, float]:
    """The number of each `written` parameter, in the file's order. `formulas` are `in_order`."""
    numbers = {name: value for name, value in written.items() if not isinstance(value, str)}
    for name, formula in formulas.items():
        numbers[name] = evaluate([formula], numbers).item()
        if not math.isfinite(numbers[name]):
            used = sorted(map(str, formula.free_symbols))
            given = "".join(f", with {other} = {numbers[other]:g}" for other in used)
            cause = f"is {numbers[name]:g}{given}. A parameter must be finite. Correct the values."
            raise document.error(cause, "parameters", name)
    return {name: numbers[name] for name in written}


def initial_in_parameters(initial: Formulas, document: Document) -> Formulas:
    """The initial values, with each compartment that one of them names written out."""
    known: dict[sp.Symbol, sp.Expr] = {}
    for name, formula in in_order(initial, document, "initial").items():
        try:
            start = substitute(formula, known)
        except (TypeError, ValueError):  # from min or max of what is undefined
            start = sp.nan
        if start.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
            cause = "is undefined at the other initial values. Correct them."
            raise document.error(cause, "initial", name)
        known[symbol(name)] = start
    return {name: known[symbol(name)] for name in initial}
