"""The surroundings of a population, its environment and its regimes, read from their equations.

This tells roughly where they range, and how soon they forget their past. It serves to choose steps
and lengths of runs, and to average the population's equation. No result is taken from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from epiphase.measure.kinds import diffusion_approximation, with_terms
from epiphase.model.core import TIME, Array, Mask, Model, Values, count_cells, evaluate, symbol
from epiphase.model.delays import Delay
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.functions import substitute
from epiphase.model.regimes import Regimes
from epiphase.model.surroundings import in_each_regime
from epiphase.model.terms import Drift, Term, Wiener

# An environment with a season is averaged over these.
_TIMES = np.random.default_rng(0).uniform(1e3, 1e4, 32)
_OFFSETS = np.geomspace(1e-3, 1e3, 600)  # at which further wells are sought, in units of its size


@dataclass(frozen=True)
class Surroundings:
    """Arrays have an entry for each cell. A time is 0 where there is nothing to forget."""

    ranges: dict[str, Array]
    """Further values: the centre and the standard deviation of each of the environment's
    coordinates. `surroundings_mean`, `typical_states` and `scattered_surroundings` need them."""
    fastest_rate: Array
    """With which the environment reverts."""
    environment_time: Array
    """Its slowest time scale; infinite if it drifts or spreads for ever."""
    regime_time: Array
    is_random: Mask

    @property
    def memory(self) -> Array:
        return np.maximum(self.environment_time, self.regime_time)


@np.errstate(all="ignore")
def find_surroundings(model: Model, values: Values) -> Surroundings:
    none = np.zeros(count_cells(values))
    regime_time, switches = none, none > 0
    if model.regimes:
        switches = (evaluate(model.regimes.shares, values) > 0).sum(axis=0) > 1
        # One eigenvalue is zero, that of the stationary law. The next gives the time.
        rates = np.sort(-np.linalg.eigvals(generator(model.regimes, values)).real, axis=1)
        regime_time = np.where(switches, 1 / np.abs(rates[:, :2].max(axis=1)), 0.0)
    if not model.environment:
        return Surroundings({}, none, none, regime_time, switches)
    ranges, fastest, slowest, is_noisy = _linear_environment(model, values)
    time = _barrier_factor(model, {**values, **ranges}) / np.where(slowest > 0, slowest, 0.0)
    return Surroundings(ranges, fastest, time, regime_time, switches | is_noisy)


def generator(regimes: Regimes, values: Values) -> Array:
    """[cell, from, to]: the rates of switching, with rows that add up to zero."""
    count = len(regimes.names)
    rates = np.nan_to_num(evaluate([rate for row in regimes.rates for rate in row], values))
    rates = np.ascontiguousarray(rates.T).reshape(-1, count, count)
    return rates - np.eye(count) * rates.sum(axis=2, keepdims=True)


@lru_cache(maxsize=64)
def environment_equation(model: Model) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """Each coordinate's drift and variance per unit of time, with those of its jumps."""
    terms, drifts, variances = diffusion_approximation(model).terms, [], []
    for variable in model.environment:
        own = [term for term in terms if term.target == variable.coordinate]
        noises = [g for _, g in variable.noises] + [x.coefficient for x in own if type(x) is Wiener]
        drifts.append(variable.drift + sp.Add(*(x.rate for x in own if type(x) is Drift)))
        variances.append(sp.Add(*(noise**2 for noise in noises)))
    return drifts, variances


def _linear_environment(
    model: Model, values: Values
) -> tuple[dict[str, Array], Array, Array, Mask]:
    """Its ranges, its fastest and slowest rates, and whether noise acts on it.

    Near its rest, a coordinate is an Ornstein-Uhlenbeck process: dx = -θ x dt + g dW, which has
    the variance g²/2θ. A drift that differs between the regimes by d moves it by up to d/θ.
    """
    names = [variable.coordinate for variable in model.environment]
    cells = {name: column[:, None] for name, column in values.items()} | {TIME.name: _TIMES}

    def mean(formulas: list[sp.Expr], state: Array) -> Array:
        formulas = [model.regimes.averaged(x) if model.regimes else x for x in formulas]
        return evaluate(formulas, cells | dict(zip(names, state[..., None], strict=True))).mean(-1)

    drifts, variances = environment_equation(model)
    start = np.array([values[name] for name in names])
    centre = mean([variable.rest for variable in model.environment], start)
    centre = np.where(np.isfinite(centre), centre, start)
    drift, variance = mean(drifts, centre), mean(variances, centre)
    step = 1e-4 * np.where(centre != 0, np.abs(centre), 1.0)
    moves = np.eye(len(names))[:, :, None] * step
    slopes = [mean(drifts, centre + move) - mean(drifts, centre - move) for move in moves]
    jacobian = np.nan_to_num((np.array(slopes) / (2 * step[:, None])).T)  # [cell, row, column]
    fastest = np.abs(np.linalg.eigvals(jacobian)).max(axis=1)

    # A coordinate that nothing moves is a constant, and its eigenvalue of zero is no time scale.
    is_constant = ~jacobian.any(axis=2).T & (drift == 0) & (variance == 0)
    jacobian -= np.eye(len(names)) * (is_constant * np.where(fastest > 0, fastest, 1.0)).T[:, None]
    slowest = -np.linalg.eigvals(jacobian).real.max(axis=1)
    reversion = np.maximum(np.abs(np.einsum("cii->ic", jacobian)), slowest)
    between_regimes = np.maximum(mean([x**2 for x in drifts], centre) - drift**2, 0)
    spread = np.sqrt(variance / (2 * reversion) + between_regimes / reversion**2)
    spread = np.nan_to_num(spread, posinf=0)
    ranges = {}
    for index, name in enumerate(names):
        if variances[index].has(symbol(name)):  # as under a root: it may not be able to cross zero
            spread[index] = np.minimum(spread[index], np.abs(centre[index]) / 2)
        ranges[_centre(name)] = np.where(is_constant, start, centre)[index]
        ranges[_spread(name)] = spread[index]
    is_noisy = (variance != 0).any(axis=0) | (mean(variances, start) != 0).any(axis=0)
    return ranges, fastest, slowest, is_noisy


def _barrier_factor(model: Model, values: Values) -> Array:
    """How much longer it takes to pass between two wells of the drift than to settle in one.

    By Kramers's law this is about 3 exp(H), where H is the barrier of the potential -∫ 2f/g² dx
    as it is seen from the shallower well. It is 1 if there is one well, or no noise to leave it.
    """
    factor = np.ones(count_cells(values))
    at = {name: column[:, None] for name, column in values.items()} | {TIME.name: _TIMES[:1]}
    at |= {x.coordinate: at[_centre(x.coordinate)] for x in model.environment}
    for variable, *equation in zip(model.environment, *environment_equation(model), strict=True):
        x = symbol(name := variable.coordinate)
        if equation[0].is_polynomial(x) and sp.degree(equation[0], x) <= 1:
            continue
        equation = [model.regimes.averaged(part) if model.regimes else part for part in equation]
        centre = at[name]
        for side in (-1, 1):
            points = centre + side * (np.abs(centre) + at[_spread(name)]) * _OFFSETS
            drift, variance = evaluate(equation, at | {name: points})
            is_inside = (variance > 0) & ((points * centre > 0) | (not equation[1].has(x)))
            slope = np.where(is_inside, -2 * drift / variance, np.nan)
            potential = np.cumsum(slope * np.diff(points, prepend=centre), axis=1)
            ridge = np.fmax.accumulate(potential, axis=1)
            barrier = np.nan_to_num(np.minimum(ridge - potential, ridge)).max(axis=1)
            factor = np.maximum(factor, np.where(barrier > 0, 3 * np.exp(np.fmin(barrier, 200)), 1))
    return factor


@lru_cache(maxsize=64)
def has_heavy_tails(model: Model) -> bool:
    """Whether a rate may have a heavier tail than a normal law's, as a log-normal one has.

    The mean of exp(∫ rate dt) can then be infinite, although every sample of it is finite.
    """
    coordinates = {symbol(variable.coordinate) for variable in model.environment}
    coordinates |= {symbol(delay.name) for delay in model.delays if symbol(delay.of) in coordinates}

    amounts = [x for term in model.terms for x in term.amounts if x.has(*coordinates)]
    is_linear = all(
        x.is_polynomial(*coordinates) and sp.total_degree(x, *coordinates) <= 1 for x in amounts
    )
    return not is_linear or any(x.has(*coordinates) for x in environment_equation(model)[1])


def _centre(coordinate: str) -> str:
    return f"_centre_of_{coordinate}"


def _spread(coordinate: str) -> str:
    return f"_spread_of_{coordinate}"


def surroundings_mean(model: Model, formula: sp.Expr) -> sp.Expr:
    """A formula's mean over the regimes, and over a normal law for each coordinate.

    The mean of a rate is what counts, and that of a log-normal one is well above its value at rest.
    Three Gauss-Hermite nodes are used.
    """
    for variable in model.environment:
        if formula.has(x := symbol(name := variable.coordinate)):
            fixed, varying = formula.as_independent(x, as_Add=False)
            low, middle, high = (
                substitute(varying, {x: symbol(_centre(name)) + k * symbol(_spread(name))})
                for k in (-(3**0.5), 0, 3**0.5)
            )
            formula = fixed * (low + 4 * middle + high) / 6
    return model.regimes.averaged(formula) if model.regimes else formula


@lru_cache(maxsize=64)
def in_mean_surroundings(model: Model) -> Model:
    """A diffusion with its drift and its variances averaged, and its surroundings left out."""
    if not model.environment and not model.regimes:
        return model
    coordinates = {variable.coordinate for variable in model.environment}
    present = {symbol(x.name): symbol(x.of) for x in model.delays if x.of in coordinates}

    def mean(formula: sp.Expr) -> sp.Expr:
        return surroundings_mean(model, substitute(formula, present))

    def root_mean_square(formula: sp.Expr) -> sp.Expr:
        return formula if mean(formula) == formula else sp.sqrt(mean(formula**2))

    def is_inside(term: Term) -> bool:
        if isinstance(term, Delay):
            return term.of not in coordinates
        return not isinstance(term, EnvironmentVariable | Regimes) and not term.ends & coordinates

    return with_terms(
        model,
        [
            term.map_formulas(root_mean_square if isinstance(term, Wiener) else mean)
            for term in filter(is_inside, model.terms)
        ],
    )


def typical_states(model: Model, values: Values) -> Iterator[dict[str, Array]]:
    """The cells in each regime, with the environment at its centre and a deviation either side."""
    names = [variable.coordinate for variable in model.environment]
    for cells in in_each_regime(model, values):
        for side in (-1, 0, 1) if names else (0,):
            environment = {x: values[_centre(x)] + side * values[_spread(x)] for x in names}
            yield cells | environment


def scattered_surroundings(model: Model, values: Values, samples: int) -> dict[str, Array]:
    """Entries are [cell, sample]. The regimes take turns, and the environment is drawn."""
    regimes, random = in_each_regime(model, values), np.random.default_rng(1)
    turns = [regimes[sample % len(regimes)] for sample in range(samples)]
    names = model.regimes.coefficients if model.regimes else ()
    found = {name: np.stack([turn[name] for turn in turns], axis=1) for name in names}
    for name in (variable.coordinate for variable in model.environment):
        offsets = values[_spread(name)][:, None] * random.uniform(-1.5, 1.5, samples)
        found[name] = values[_centre(name)][:, None] + offsets
    return found
