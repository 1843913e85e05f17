"""The parts of a model that matter to an infection, and those that go on without it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from epiphase.measure.kinds import require_known_kinds
from epiphase.model import structure
from epiphase.model.core import TIME, Model, evaluate, symbol
from epiphase.model.delays import Delay
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.functions import substitute
from epiphase.model.jumps import Jump
from epiphase.model.regimes import Regimes
from epiphase.model.surroundings import with_past
from epiphase.model.terms import Term, Wiener

NOBODY = "_nobody"
"""A compartment that stays at 1. The engine needs one, even to run an environment alone."""


def inputs_of(model: Model) -> list[str]:
    """The names of the values that a model's paths depend on."""
    inner = {TIME.name, *(delay.name for delay in model.delays)}
    inner |= {mark.name for process in model.jump_processes for mark in process.marks}
    inner |= set(model.regimes.coefficients if model.regimes else ())
    starts = [*model.compartments, *(variable.coordinate for variable in model.environment)]
    return sorted((_names_in(model.formulas) | set(starts)) - inner)


@lru_cache(maxsize=64)
def felt_model(model: Model) -> Model:
    """The infected, and all that affects them, directly or through others."""
    require_known_kinds(model)
    return _restricted(model, _with_causes(model, model.infected), model.terms)


@lru_cache(maxsize=64)
def host_model(model: Model) -> Model:
    """The uninfected part of the `felt_model`, and the environment if it is tied to that part."""
    free = _without_infection(model)
    names = _with_causes(free, free.compartments)
    hosts = _with_histories(free, names)
    if free.environment and _is_tied(hosts, _environment_alone(free)):
        names = _with_causes(free, [*names, *(x.coordinate for x in free.environment)])
        return _peopled(_with_histories(free, names))
    return hosts


@lru_cache(maxsize=64)
def separate_environment(model: Model) -> Model | None:
    """The environment that the infection feels, if it is independent of the hosts.

    It is then brought to its stationary law apart from them. So a rate that reverts within days
    does not force short steps on hosts who live for decades.
    """
    free = _without_infection(model)
    if not free.environment or host_model(model).environment:
        return None
    return _peopled(_environment_alone(free))


def _environment_alone(model: Model) -> Model:
    coordinates = [variable.coordinate for variable in model.environment]
    return _with_histories(model, _with_causes(model, coordinates))


def _is_tied(hosts: Model, environment: Model) -> bool:
    """They share a variable or a source of noise; or both must be met at the same time t."""
    return bool(
        hosts.environment
        or (hosts.regimes and environment.regimes)
        or _processes(hosts) & _processes(environment)
        or structure.depends_on_time(environment)
    )


def _processes(model: Model) -> set[str]:
    return {
        *(term.process for term in model.terms if isinstance(term, Wiener)),
        *(process for variable in model.environment for process, _ in variable.noises),
        *(process.name for process in model.jump_processes),
    }


def _peopled(model: Model) -> Model:
    if model.compartments:
        return model
    return replace(model, compartments=(NOBODY,), initial={NOBODY: sp.S.One}, totals={})


@lru_cache(maxsize=64)
def _without_infection(model: Model) -> Model:
    felt = felt_model(model)
    ill = set(with_past(felt, model.infected))
    empty = structure.sample_states(model, structure.generic_values(model))
    empty |= dict.fromkeys(ill, np.zeros(1))

    def without_infection(formula: sp.Expr) -> sp.Expr:
        defined = np.isfinite(evaluate([formula], empty)).all()  # I/(E + I) is not
        none = sp.S.Zero if defined else sp.Float(1e-150)
        return substitute(formula, {symbol(name): none for name in ill})

    terms = [term.map_formulas(without_infection) for term in felt.terms if not term.ends & ill]
    terms = [term for term in terms if not (isinstance(term, Jump) and term.size == 0)]
    return _restricted(felt, [name for name in _variables(felt) if name not in ill], terms)


def _names_in(formulas: Iterable[sp.Expr]) -> set[str]:
    return {item.name for formula in formulas for item in formula.free_symbols}


def _defined_by(term: Term) -> Sequence[str]:
    """The variables that a term brings into the model, besides its compartments."""
    if isinstance(term, EnvironmentVariable):
        return [term.coordinate]
    if isinstance(term, Delay):
        return [term.name]
    return term.coefficients if isinstance(term, Regimes) else ()


def _variables(model: Model) -> list[str]:
    return [*model.compartments, *(name for term in model.terms for name in _defined_by(term))]


def _with_causes(model: Model, names: Iterable[str]) -> list[str]:
    """These variables, and all whose values enter their equations, directly or through others."""
    found, variables = list(names), _variables(model)
    for name in found:
        own = [
            term
            for term in model.other_terms
            if name in (*term.ends, *_defined_by(term)) or not (term.ends or _defined_by(term))
        ]
        changes = structure.changes_of(model, name) if name in model.compartments else []
        used = _names_in([*changes, *(formula for term in own for formula in term.formulas)])
        used |= {term.of for term in own if isinstance(term, Delay)}
        found += [other for other in variables if other in used and other not in found]
    return found


def _with_histories(model: Model, names: Collection[str]) -> Model:
    """These variables, with every delay of theirs: the infection may read what they do not."""
    return _restricted(model, with_past(model, names), model.terms)


def _restricted(model: Model, names: Collection[str], terms: Sequence[Term]) -> Model:
    """These variables alone. A term to or from another compartment becomes a death or a birth."""

    def is_kept(term: Term) -> bool:
        concerns = {*term.ends, *_defined_by(term)}
        return not concerns.isdisjoint(names) or not (concerns or isinstance(term, Regimes))

    inside = [
        replace(
            term,
            source=term.source if term.source in names else None,
            target=term.target if term.target in names else None,
        )
        for term in filter(is_kept, terms)
    ]
    return replace(
        model,
        compartments=tuple(name for name in model.compartments if name in names),
        infected=tuple(name for name in model.infected if name in names),
        terms=tuple(inside),
        control=None,
    )
