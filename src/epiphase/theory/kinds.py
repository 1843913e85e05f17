"""The kinds of term that theory knows.

Its methods read a model's drift and diffusion. Given a term of another kind, they would answer for
the model without it. So each function that other layers call asks here first, and gives no value.
"""

from epiphase.model.core import Model
from epiphase.model.terms import Drift, Term, Wiener, first_unknown
from epiphase.theory.thresholds import why_thresholds_obstruct

KINDS: set[type[Term]] = {Drift, Wiener}


def refusal(model: Model) -> str | None:
    """Why nothing is derived for this model; None if theory can take all its terms."""
    if term := first_unknown(model.terms, KINDS):
        return f"none: no method is known for the {term.label} in this model"
    return why_thresholds_obstruct(model)
