"""The kinds of term that optimal control knows. Every solver asks here, through `control_of`."""

from dataclasses import replace
from functools import lru_cache

import sympy as sp

from epiphase.errors import quoted
from epiphase.files.document import Place
from epiphase.model.core import Model, symbol
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.jumps import Jump
from epiphase.model.printing import as_text
from epiphase.model.regimes import Regimes
from epiphase.model.switching import thresholds
from epiphase.model.terms import Drift, Term, Wiener

KINDS: set[type[Term]] = {Drift, Wiener, EnvironmentVariable, Regimes, Jump}


def require_known_kinds(model: Model) -> None:
    for delay in model.delays:
        raise model.document.error(
            "epiphase cannot find the optimal control of a model with a delay, such as "
            f"{quoted(as_text(symbol(delay.name)))}: the best action then depends on the whole "
            "past. Leave out `control`, or write the delay as a chain of compartments.",
            *delay.place,
        )
    model.with_levers.require_kinds(KINDS, "find the optimal control of")


@lru_cache(maxsize=64)
def with_wiener_noise_alone(model: Model) -> Model:
    """The model that the solvers take: the rest of its noise is at its mean, in the cost too.

    So the noise-free problem is that of the model itself, but a feedback policy would not be.
    """
    require_known_kinds(model)
    if not (model.other_terms and model.control):
        return model

    def reduced(whole: Model) -> tuple[Term, ...]:
        noises = (x.map_formulas(whole.noise_free) for x in whole.terms_of_kind(Wiener))
        return (*whole.without_noise.terms, *noises)

    cost, terms = model.noise_free(model.control.cost), reduced(model.with_levers)
    return replace(
        model, terms=reduced(model), control=replace(model.control, cost=cost, terms=terms)
    )


def why_no_feedback(model: Model) -> str:
    """Empty if the Hamilton-Jacobi-Bellman equation on the grid holds all of the model's noise."""
    labels = dict.fromkeys("jumps" if type(x) is Jump else x.label for x in model.other_terms)
    return f"it would ignore the model's {' and '.join(labels)}" if labels else ""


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
