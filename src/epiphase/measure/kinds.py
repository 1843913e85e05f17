"""The kinds of term that the measurements know.

Paths always come from the model itself. But before any is run, the equation is read to choose the
steps and the burn-in, and to learn whether the population recovers from an epidemic. That reading
needs only the mean and the variance of the change per unit of time. So a kind is known here once
it gives its diffusion approximation: drift and Wiener terms with that mean and that variance.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from epiphase.model.core import Model
from epiphase.model.terms import Drift, Term, Wiener


def _itself(term: Term) -> Sequence[Term]:
    return [term]


APPROXIMATIONS: dict[type[Term], Callable[[Any], Sequence[Term]]] = {
    Drift: _itself,
    Wiener: _itself,
}


def require_known_kinds(model: Model) -> None:
    model.require_kinds(APPROXIMATIONS, "measure the fate of")


@lru_cache(maxsize=64)
def diffusion_approximation(model: Model) -> Model:
    """A model whose `drift` and `diffusion` account for all the terms of this one."""
    require_known_kinds(model)
    terms = tuple(part for term in model.terms for part in APPROXIMATIONS[type(term)](term))
    return model if terms == model.terms else replace(model, terms=terms)
