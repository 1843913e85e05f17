"""How each compartment meets zero, which decides the step that each Wiener term takes.

The words are Feller's. Zero is unattainable if all that leaves a compartment, and all its noise,
is at most proportional to it. It is attainable if these vanish at zero, but more slowly, as a
square root does. Any other compartment can cross zero.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp

from epiphase.model import structure
from epiphase.model.core import Model, symbol
from epiphase.model.jumps import Jump
from epiphase.model.surroundings import with_past
from epiphase.model.terms import Drift, Wiener


@dataclass(frozen=True)
class WienerTerm:
    """coefficient * dW, taken from `source` and given to `target`."""

    source: str | None
    target: str | None
    wiener: int
    coefficient: sp.Expr
    vanishes_with_infection: bool

    @property
    def signs(self) -> dict[str, int]:
        return {name: sign for name, sign in ((self.source, -1), (self.target, 1)) if name}


@dataclass(frozen=True)
class BoundaryClasses:
    infected: tuple[str, ...]
    unattainable: frozenset[str]
    """The compartments that stay positive."""
    attainable: frozenset[str]
    """Those that can reach zero, and cannot cross it."""
    negative_feeders: dict[str, list[str]]
    """For a compartment that stays positive by itself: the others that feed it and can go
    negative, and may then pull it below zero too."""
    proportional_outflows: dict[str, sp.Expr]
    """The part of each compartment's outflow that is proportional to it."""
    wiener_terms: tuple[WienerTerm, ...]
    has_linear_limit: bool
    """A small infection obeys a linear equation."""
    zero_absorbs: bool
    """The infection can end at a finite time, and then stays away."""
    has_jumps: bool = False
    """The classes hold between jumps. Whether a jump can cross zero differs from cell to cell, so
    every compartment is watched."""

    @property
    def can_reach_zero(self) -> bool:
        return self.zero_absorbs or bool(self.attainable)

    def may_be_negative(self, name: str) -> bool:
        """If only by the overshoot of a step."""
        return self.has_jumps or name not in self.unattainable or name in self.negative_feeders


@lru_cache(maxsize=64)
def classify_boundaries(model: Model) -> BoundaryClasses:
    values = structure.generic_values(model)
    samples = structure.sample_states(model, values)

    def order(formula: sp.Expr, *names: str) -> float:
        """The power with which the formula vanishes as these compartments do."""
        return structure.vanishing_order(formula, names, samples)

    wiener_terms = _paired(
        [
            WienerTerm(
                source=term.source,
                target=term.target,
                wiener=model.wieners.index(term.process),
                coefficient=term.coefficient,
                vanishes_with_infection=bool(model.infected)
                and order(term.coefficient, *with_past(model, model.infected)) >= 1,
            )
            for term in model.terms_of_kind(Wiener)
            if term.coefficient != 0
        ]
    )
    continuous = tuple(term for term in model.terms if type(term) is not Jump)
    between_jumps = replace(model, terms=continuous) if model.jump_processes else model
    crossing = structure.may_go_negative(between_jumps, values)
    unattainable, outflows = set(), {}
    for name in model.compartments:
        leaving = [term.rate for term in model.terms_of_kind(Drift) if term.source == name]
        outflows[name] = sp.Add(*(rate for rate in leaving if order(rate, name) >= 1))
        noise_orders = [
            order(term.coefficient, name) for term in wiener_terms if name in term.signs
        ]
        drains_in_finite_time = any(0 < order(rate, name) < 1 for rate in leaving)
        if min(noise_orders, default=1) >= 1 and not drains_in_finite_time and name not in crossing:
            unattainable.add(name)

    def feeds(other: str, name: str) -> bool:
        gains = [term for term in model.terms if term.target == name and type(term) is not Wiener]
        symbols = [symbol(x) for x in with_past(model, [other])]
        return any(amount.has(*symbols) for term in gains for amount in term.amounts)

    feeders = {
        name: [other for other in crossing if feeds(other, name)]
        for name in model.compartments
        if name in unattainable and name not in model.infected
    }
    is_linear = structure.has_linear_limit(model)
    never_imported = bool(model.infected) and all(k > 0 for k in structure.infection_orders(model))
    return BoundaryClasses(
        infected=model.infected,
        unattainable=frozenset(unattainable),
        attainable=frozenset(model.compartments) - unattainable - set(crossing),
        negative_feeders={name: others for name, others in feeders.items() if others},
        proportional_outflows=outflows,
        wiener_terms=tuple(wiener_terms),
        has_linear_limit=is_linear,
        zero_absorbs=never_imported
        and not is_linear
        and not unattainable.issuperset(model.infected),
        has_jumps=any(x.ends & set(model.compartments) for x in model.terms_of_kind(Jump)),
    )


def _paired(terms: list[WienerTerm]) -> list[WienerTerm]:
    """Noise that is written as a loss here and an equal gain there is noise on one flow."""
    paired: list[WienerTerm] = []
    for term in terms:
        if term.target is None:
            term = replace(term, source=None, target=term.source, coefficient=-term.coefficient)
        for index, other in enumerate(paired):
            one_sided = term.source is None and other.source is None and term.target != other.target
            if (
                one_sided
                and term.wiener == other.wiener
                and term.coefficient + other.coefficient == 0
            ):
                paired[index] = replace(other, source=term.target)
                break
        else:
            paired.append(term)
    return paired


def per_capita(formula: sp.Expr, name: str) -> sp.Expr:
    """formula/x, for one that vanishes with x; cancelled where possible, so that x = 0 is safe."""
    x = symbol(name)
    cancelled = _cancelled(formula, x)
    return formula / (x + sp.Float(1e-300)) if cancelled is None else cancelled


def _cancelled(formula: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    base, power = formula.as_base_exp()
    if formula == 0 or (base == x and not (power.is_number and power < 1)):
        return formula / x
    parts = (
        [_cancelled(part, x) for part in formula.args] if formula.is_Add or formula.is_Mul else []
    )
    if formula.is_Add and all(part is not None for part in parts):
        return sp.Add(*parts)
    for index, part in enumerate(parts if formula.is_Mul else []):
        if part is not None:
            return sp.Mul(*formula.args[:index], part, *formula.args[index + 1 :])
    return None
