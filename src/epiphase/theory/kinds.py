"""The kinds of term that theory knows, and the plain models that stand in for them.

Many methods read only a model's drift and diffusion. Given a term of another kind, they would
answer for the model without it. So each function that other layers call asks for a `refusal` first.
It then hands those methods a plain model, and allows for what that leaves out.
"""

from dataclasses import replace
from functools import lru_cache

from epiphase.model.core import Model, symbol
from epiphase.model.delays import Delay
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.jumps import Jump
from epiphase.model.regimes import Regimes
from epiphase.model.terms import Drift, Term, Wiener, first_unknown
from epiphase.theory.thresholds import why_thresholds_obstruct

KINDS: set[type[Term]] = {Drift, Wiener, EnvironmentVariable, Regimes, Jump, Delay}


def refusal(model: Model) -> str | None:
    """Why nothing is derived for this model; None if theory can take all its terms."""
    if term := first_unknown(model.terms, KINDS):
        return f"none: no method is known for the {term.label} in this model"
    return why_thresholds_obstruct(model)


@lru_cache(maxsize=64)
def mean_model(model: Model) -> Model:
    """A plain model with the Itô drift of this one, and no noise unless this one is plain.

    The environment rests, rates are averaged over the regimes, jumps are their mean, and the past
    is the present. Unlike the noise-free model it keeps the drift that Stratonovich noise adds.
    """
    if not model.other_terms:
        return model
    present = model.without_delay
    drifts = present.terms_of_kind(Drift) + [
        Drift(source=x.source, target=x.target, place=x.place, rate=x.process.rate * x.mean_size)
        for x in present.terms_of_kind(Jump)
        if x.ends <= set(model.compartments)
    ]
    return replace(model, terms=tuple(term.map_formulas(present.noise_free) for term in drifts))


@lru_cache(maxsize=64)
def noise_free(model: Model) -> Model:
    """The plain model that has the equilibria and the R0 of the noise-free one.

    A delayed loss such as -exp(-mu*tau)*beta*S(t - tau)*I(t - tau) from E is no transfer at a rate
    per head of E. It takes back a share of the new infections, and is new infection where it goes.
    """
    quiet = model.without_noise
    if not quiet.delays:
        return quiet
    past = [symbol(delay.name) for delay in quiet.delays]
    terms: list[Term] = []
    for term in quiet.terms:
        if isinstance(term, Drift) and term.source in model.infected and term.rate.has(*past):
            own = [symbol(x.name) for x in quiet.delays if x.of == term.source]
            others = [symbol(x.name) for x in quiet.delays if x.of not in model.infected]
            if not term.rate.has(symbol(term.source), *own) or term.rate.has(*others):
                terms.append(replace(term, source=None, target=term.source, rate=-term.rate))
                terms += [replace(term, source=None)] if term.target else []
                continue
        terms.append(term)
    return replace(quiet, terms=tuple(terms)).without_delay
