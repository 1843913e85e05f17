"""The equation of the uninfected compartments, the hosts, when there is no infection."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import sympy as sp

from epiphase.model.core import TIME, Model, symbol
from epiphase.model.functions import substitute
from epiphase.model.structure import changes_of
from epiphase.model.surroundings import with_past
from epiphase.theory.algebra import derivative, with_inexact_powers


def without_infection(model: Model, term: sp.Expr) -> sp.Expr:
    """The term with every infected compartment at zero, now and in the past."""
    empty = {symbol(name): sp.S.Zero for name in with_past(model, model.infected)}
    return substitute(with_inexact_powers(term), empty)


def terms_of(model: Model, compartments: Iterable[int]) -> list[sp.Expr]:
    """The drift, every noise coefficient and the size of every jump of these compartments."""
    return [sp.S(term) for i in compartments for term in changes_of(model, model.compartments[i])]


def infected_rows(model: Model) -> list[int]:
    return [model.compartments.index(name) for name in model.infected]


@lru_cache(maxsize=64)
def relevant_hosts(model: Model) -> tuple[int, ...]:
    """The uninfected compartments that can affect a small infection, directly or through others.

    Without infection they obey an equation of their own. The rest, such as the recovered of an
    SIR model or a count of deaths, have no bearing on the growth rate.
    """
    model = model.without_delay
    found: set[int] = set()
    terms = terms_of(model, infected_rows(model))
    while new := {i for i in model.healthy if any(t.has(model.state[i]) for t in terms)} - found:
        found |= new
        terms = [dependence(model, term) for term in terms_of(model, new)]
    return tuple(sorted(found))


def dependence(model: Model, term: sp.Expr) -> sp.Expr:
    """What a term depends on without infection; all that it names, if it is then 0/0."""
    cleared = without_infection(model, term)
    return term if cleared.has(sp.nan, sp.zoo) else cleared


@lru_cache(maxsize=64)
def host_drift(model: Model, hosts: tuple[int, ...]) -> tuple[sp.Expr, ...]:
    """For reading off what the drift depends on, and not for numbers."""
    return tuple(dependence(model, model.drift[index]) for index in hosts)


@lru_cache(maxsize=64)
def has_affine_drift(model: Model, hosts: tuple[int, ...]) -> bool:
    """Whether the drift is A x + b. Then a stable state is the only one, and attracts all."""
    return not any(
        derivative(term, x).has(*model.state)
        for term in host_drift(model, hosts)
        for x in model.state
    )


def is_forced(model: Model, hosts: tuple[int, ...]) -> bool:
    """Whether t enters the drift of these hosts even when there is no infection."""
    return any(term.has(TIME) for term in host_drift(model, hosts))


def inputs_of(model: Model, terms: Sequence[sp.Expr]) -> list[str]:
    """The values that a solution depends on: the start, and the parameters in these terms."""
    used = {str(item) for term in terms for item in term.free_symbols}
    return [*model.compartments, *sorted(used - {TIME.name, *model.compartments})]
