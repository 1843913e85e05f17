"""The kinds of term that optimal control knows. Every solver asks here, through `control_of`."""

from epiphase.model.core import Model
from epiphase.model.terms import Drift, Term, Wiener

KINDS: set[type[Term]] = {Drift, Wiener}


def require_known_kinds(model: Model) -> None:
    model.with_levers.require_kinds(KINDS, "find the optimal control of")
