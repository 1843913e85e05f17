"""The kinds of term that optimal control knows. Every solver asks here, through `control_of`."""

import sympy as sp

from epiphase.errors import quoted
from epiphase.files.document import Place
from epiphase.model.core import Model
from epiphase.model.printing import as_text
from epiphase.model.switching import thresholds
from epiphase.model.terms import Drift, Term, Wiener

KINDS: set[type[Term]] = {Drift, Wiener}


def require_known_kinds(model: Model) -> None:
    model.with_levers.require_kinds(KINDS, "find the optimal control of")


def refuse_thresholds(model: Model) -> None:
    """The solvers follow derivatives, which do not show that a jump comes sooner or later."""
    assert model.control
    places: list[tuple[Place, tuple[sp.Expr, ...]]] = [
        (("control", "cost"), (model.control.cost,)),
        (("control", "terminal_cost"), (model.control.terminal_cost,)),
        *((term.place, term.formulas) for term in model.control.terms),
    ]
    for place, formulas in places:
        if found := thresholds(model, formulas):
            raise model.document.error(
                f"epiphase cannot find an optimal control when {quoted(as_text(found[0]))} jumps "
                "with the state or a lever. Write a smooth switch, such as "
                "1/(1 + exp(-50*(I - 0.1))) for (I > 0.1).",
                *place,
            )
