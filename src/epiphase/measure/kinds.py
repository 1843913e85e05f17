"""The kinds of term that the measurements know.

Paths always come from the model itself. But before any is run, the equation is read to choose the
steps and the burn-in, and to learn whether the population recovers from an epidemic. That reading
needs only the mean and the variance of the change per unit of time. So a kind is known here once
it gives its diffusion approximation: drift and Wiener terms with that mean and that variance.

The environment, the regimes and the delays move nobody themselves, and stay as they are. Other
terms hold them as symbols, to which surroundings.py and lags.py give values.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any

import sympy as sp
from numpy.polynomial import hermite_e, laguerre, legendre

from epiphase.model.core import Model, symbol
from epiphase.model.delays import Delay
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.functions import substitute
from epiphase.model.jumps import Jump, JumpProcess, Mark
from epiphase.model.regimes import Regimes
from epiphase.model.terms import Drift, Term, Wiener

_NODES = 3  # of a continuous mark: exact for the variance of a size that is quadratic in it


def typical_jumps(process: JumpProcess) -> list[tuple[sp.Expr, dict[sp.Expr, sp.Expr]]]:
    """A few kinds of event that stand for all: the rate of each, and the values of its marks."""
    names = [symbol(mark.name) for mark in process.marks]
    return [
        (
            process.rate * math.prod(weight for weight, _ in nodes),
            dict(zip(names, (value for _, value in nodes), strict=True)),
        )
        for nodes in product(*map(_nodes, process.marks))
    ]


def _nodes(mark: Mark) -> list[tuple[sp.Expr, sp.Expr]]:
    """The weights and the values of Gauss's quadrature for the mark's law."""
    match mark.law, mark.arguments:
        case "discrete", values:
            return list(zip(mark.probabilities, values, strict=True))
        case "uniform", (low, high):
            rule, origin, scale = legendre.leggauss(_NODES), (low + high) / 2, (high - low) / 2
        case "normal", (mean, deviation):
            rule, origin, scale = hermite_e.hermegauss(_NODES), mean, deviation
        case _, (mean,):
            rule, origin, scale = laguerre.laggauss(_NODES), sp.S.Zero, mean
    points, weights = rule
    return [
        (sp.Float(weight), origin + scale * point)
        for weight, point in zip((weights / weights.sum()).tolist(), points.tolist(), strict=True)
    ]


def _itself(term: Term) -> Sequence[Term]:
    return [term]


def _jump_as_diffusion(jump: Jump) -> Sequence[Term]:
    """Jumps of one size at the rate ν have the mean ν size and the variance ν size²."""
    ends: dict[str, Any] = {"source": jump.source, "target": jump.target, "place": jump.place}
    noises = [
        Wiener(
            process=f"{jump.process.name} {index}",
            coefficient=sp.sqrt(rate) * substitute(jump.size, marks),
            **ends,
        )
        for index, (rate, marks) in enumerate(typical_jumps(jump.process))
    ]
    return [Drift(rate=jump.process.rate * jump.mean_size, **ends), *noises]


APPROXIMATIONS: dict[type[Term], Callable[[Any], Sequence[Term]]] = {
    Drift: _itself,
    Wiener: _itself,
    Jump: _jump_as_diffusion,
    EnvironmentVariable: _itself,
    Regimes: _itself,
    Delay: _itself,
}


def require_known_kinds(model: Model) -> None:
    model.require_kinds(APPROXIMATIONS, "measure the fate of")


@lru_cache(maxsize=64)
def diffusion_approximation(model: Model) -> Model:
    """A model whose `drift` and `diffusion` account for all the terms of this one."""
    require_known_kinds(model)
    return with_terms(model, [x for term in model.terms for x in APPROXIMATIONS[type(term)](term)])


@lru_cache(maxsize=64)
def between_jumps(model: Model) -> Model:
    """The diffusion approximation of all but the jumps. Their compensators stay."""
    others = [term for term in model.terms if type(term) is not Jump]
    return diffusion_approximation(with_terms(model, others))


def with_terms(model: Model, terms: Sequence[Term]) -> Model:
    """The model itself if these are its terms, so that what is cached for it still serves."""
    return model if tuple(terms) == model.terms else replace(model, terms=tuple(terms))
