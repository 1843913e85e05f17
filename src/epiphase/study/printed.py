"""Reading a study's `printed`: a number from a paper, and the formula that should give it."""

from decimal import Decimal, InvalidOperation

import sympy as sp

from epiphase.errors import InputError, quoted, suggest
from epiphase.model.core import TIME, Model
from epiphase.model.expression import parse_expression
from epiphase.study.schema import PrintedSection


def parse_printed(model: Model, entry: PrintedSection) -> tuple[sp.Expr, float]:
    """The formula, and how far the printed number may be off: its last digit, and at most 1%."""
    if entry.claim is not None and entry.claim not in model.claims:
        raise InputError(
            f"unknown claim {quoted(entry.claim)}. {suggest(entry.claim, model.claims)}"
        )
    where = model.claims[entry.claim].where if entry.claim else {}
    formula = parse_expression(entry.formula, model.names | where)
    if formula.has(TIME, *model.surroundings) or {str(item) for item in formula.free_symbols} & set(
        model.control.levers if model.control else ()
    ):
        raise InputError("depends on time or on a lever. Write it in the parameters.")
    try:
        value = Decimal(entry.value)
        digit = 10.0 ** int(value.as_tuple().exponent)
    except (InvalidOperation, ValueError, OverflowError):
        raise InputError(
            f"{quoted(entry.value)} is not a plain number. Copy it as printed."
        ) from None
    return formula, min(digit, 0.01 * abs(float(value))) + 1e-7
