"""How each compartment meets zero, which decides the step that each noise term takes."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import sympy as sp

from epiphase.model import structure
from epiphase.model.core import Model, evaluate, symbol


@dataclass(frozen=True)
class Shake:
    """One Wiener process on one flow."""

    source: str | None
    target: str | None
    wiener: int
    size: sp.Expr
    fades: bool
    """Whether it vanishes with the infection."""


@dataclass(frozen=True)
class Boundaries:
    kept: frozenset[str]
    """Never reach zero: all that leaves or shakes them is at most proportional to them."""
    reachable: frozenset[str]
    """Can reach zero and not cross it, as under square-root noise. The rest can cross."""
    dragged: dict[str, list[str]]
    """Kept compartments -> those that can go negative and then pull them below zero too."""
    outflows: dict[str, sp.Expr]
    """The part of each compartment's outflow that is proportional to it."""
    shakes: tuple[Shake, ...]
    linear: bool
    absorbing: bool
    """The infection can end at a finite time, and then stays away."""

    @property
    def touches_zero(self) -> bool:
        return self.absorbing or bool(self.reachable)


@lru_cache(maxsize=64)
def find_boundaries(model: Model) -> Boundaries:
    values = structure.generic_values(model)
    samples = structure.sample_states(model, values)

    def order(term: sp.Expr, *names: str) -> float:
        return structure.vanishing_order(term, names, samples)

    shakes = _joined(
        [
            Shake(flow.source, flow.target, model.wieners.index(name), size, fades)
            for flow in model.flows
            for name, size in flow.noise.items()
            for fades in [bool(model.infected) and order(size, *model.infected) >= 1]
            if size != 0
        ]
    )
    crossing = structure.may_go_negative(model, values)
    kept, outflows = set(), {}
    for name in model.compartments:
        leaving = [flow.rate for flow in model.flows if flow.source == name]
        proportional = [rate for rate in leaving if order(rate, name) >= 1]
        outflows[name] = sp.Add(*proportional)
        smooth = all(order(s.size, name) >= 1 for s in shakes if name in (s.source, s.target))
        sharp = any(0 < order(rate, name) < 1 for rate in leaving)
        if smooth and not sharp and name not in crossing:
            kept.add(name)
    linear = structure.has_linear_limit(model)
    closed = bool(model.infected) and all(k > 0 for k in structure.infection_orders(model))
    dragged = {
        name: feeders
        for name in model.compartments
        if name in kept and name not in model.infected
        if (
            feeders := [
                other
                for other in crossing
                if any(f.target == name and f.rate.has(symbol(other)) for f in model.flows)
            ]
        )
    }
    return Boundaries(
        dragged=dragged,
        kept=frozenset(kept),
        reachable=frozenset(model.compartments) - kept - set(crossing),
        outflows=outflows,
        shakes=tuple(shakes),
        linear=linear,
        absorbing=closed and not linear and not kept.issuperset(model.infected),
    )


@lru_cache(maxsize=64)
def find_strains(model: Model) -> list[list[int]]:
    """The infected compartments, in groups whose members feed each other while they are small."""
    samples = structure.sample_states(model, structure.generic_values(model))
    rows = np.array([model.compartments.index(name) for name in model.infected])
    feeds = np.eye(len(rows), dtype=bool)
    for column, name in enumerate(model.infected):
        alone = (
            samples | dict.fromkeys(model.infected, np.zeros(1)) | {name: 1e-100 * samples[name]}
        )
        feeds[:, column] |= evaluate([model.drift[row] for row in rows], alone).any(axis=1)
    reach = np.linalg.matrix_power(feeds, len(rows))
    return [rows[group].tolist() for group in np.unique(reach & reach.T, axis=0)]


def _joined(shakes: list[Shake]) -> list[Shake]:
    """Noise written as a loss here and an equal gain there is noise on one flow."""
    joined: list[Shake] = []
    for shake in shakes:
        if shake.target is None:
            shake = replace(shake, source=None, target=shake.source, size=-shake.size)
        for index, other in enumerate(joined):
            single = shake.source is None and other.source is None and shake.target != other.target
            if single and shake.wiener == other.wiener and shake.size + other.size == 0:
                joined[index] = replace(other, source=shake.target)
                break
        else:
            joined.append(shake)
    return joined


def per_capita(term: sp.Expr, name: str) -> sp.Expr:
    """term/x for a term that vanishes with x, cancelled where possible so that x = 0 is safe."""
    x = symbol(name)
    cancelled = _cancelled(term, x)
    return term / (x + sp.Float(1e-300)) if cancelled is None else cancelled


def _cancelled(term: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    base, power = term.as_base_exp()
    if term == 0 or (base == x and not (power.is_number and power < 1)):
        return term / x
    parts = [_cancelled(part, x) for part in term.args] if term.is_Add or term.is_Mul else []
    if term.is_Add and all(part is not None for part in parts):
        return sp.Add(*parts)
    for index, part in enumerate(parts if term.is_Mul else []):
        if part is not None:
            return sp.Mul(*term.args[:index], part, *term.args[index + 1 :])
    return None
