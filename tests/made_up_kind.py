"""A kind of term that the package does not have, and all that it takes to simulate and measure it.

A transfer moves each member of its source to its target at a constant rate per head. That is an
ordinary drift in disguise, so the right answers are known.
"""

from dataclasses import dataclass, replace

import sympy as sp

from epiphase.model.core import symbol
from epiphase.model.terms import Drift, Term


@dataclass(frozen=True, kw_only=True)
class Transfer(Term):
    label = "transfer"

    per_head: sp.Expr

    @property
    def amounts(self):
        return (self.per_head * symbol(self.source),)

    def can_empty(self, compartment, samples):
        return False


def write_transfers(stage):
    for term in stage.model.terms_of_kind(Transfer):
        loop = stage.loop("A transfer, solved exactly")
        source, target = (loop.value(symbol(name)) for name in (term.source, term.target))
        moved = loop.let("moved", f"-{source} * expm1(-noise_step * {loop.value(term.per_head)})")
        stage.store(loop, term.source, f"{source} - {moved}")
        stage.store(loop, term.target, f"{target} + {moved}")


def as_drift(term):
    return [Drift(source=term.source, target=term.target, place=term.place, rate=term.amounts[0])]


def with_term(model, term):
    control = model.control and replace(model.control, terms=(*model.control.terms, term))
    return replace(model, terms=(*model.terms, term), control=control)


def with_transfer(model, source, target, per_head):
    place = ("transfers", 0)
    return with_term(model, Transfer(source=source, target=target, place=place, per_head=per_head))
