"""A model's terms regrouped as the flows of its file. This view is for users' programs alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from epiphase.errors import InputError
from epiphase.model.terms import Drift, Term, Wiener, first_unknown


@dataclass(frozen=True)
class Flow:
    source: str | None
    target: str | None
    rate: sp.Expr
    noise: dict[str, sp.Expr]
    """Wiener process -> coefficient, with the factor NOISE."""

    def sign(self, compartment: str) -> int:
        return (self.target == compartment) - (self.source == compartment)


def as_flows(terms: Sequence[Term]) -> tuple[Flow, ...]:
    """Each drift term, with the Wiener terms that follow it and have the same ends."""
    if unknown := first_unknown(terms, (Drift, Wiener)):
        raise InputError(f"a flow cannot hold this model's {unknown.label}. Read its `terms`.")
    flows: list[Flow] = []
    for term in terms:
        if isinstance(term, Drift):
            flows.append(Flow(term.source, term.target, term.rate, {}))
        elif isinstance(term, Wiener):
            same_ends = flows and (flows[-1].source, flows[-1].target) == (term.source, term.target)
            if not same_ends or term.process in flows[-1].noise:
                flows.append(Flow(term.source, term.target, sp.S.Zero, {}))
            flows[-1].noise[term.process] = term.coefficient
    return tuple(flows)
