"""Numbers for the symbols that a formula holds besides the compartments and the parameters.

They are the environment, the regimes' coefficients, the marks and the delayed values.
"""

from collections.abc import Iterable

import numpy as np
import sympy as sp
from numpy.random import Generator

from epiphase.model.core import TIME, Array, Model, Values, evaluate, symbol
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.jumps import Jump, Mark

_TAIL = 30.0  # a normal or exponential mark is tried this many of its scales from its centre


def with_past(model: Model, names: Iterable[str]) -> list[str]:
    """These variables, and the symbols for their earlier values."""
    names = list(names)
    return names + [delay.name for delay in model.delays if delay.of in names]


def in_each_regime(model: Model, values: Values) -> list[dict[str, Array]]:
    """The cells once for each regime, with its coefficients. Without regimes, just once."""
    if not (regimes := model.regimes):
        return [dict(values)]
    return [
        {**values, **dict(zip(regimes.coefficients, evaluate(own, values), strict=True))}
        for own in regimes.values
    ]


def mark_at(mark: Mark, place: Array, values: Values, tail: float = _TAIL) -> Array:
    """A value that the mark can take: about its least at `place` 0, and its greatest at 1."""
    numbers = evaluate(mark.arguments, values)
    if mark.law == "uniform":
        return numbers[0] + np.clip(place, 1e-9, 1 - 1e-9) * (numbers[1] - numbers[0])
    if mark.law == "normal":
        return numbers[0] + numbers[1] * tail * (2 * place - 1) ** 3
    if mark.law == "exponential":
        return numbers[0] * tail * np.maximum(place, 1e-3) ** 3
    index = np.minimum(place * len(numbers), len(numbers) - 1).astype(int)
    return np.sum([x * (index == k) for k, x in enumerate(numbers)], axis=0)


def sample_surroundings(model: Model, values: Values, states: Values) -> dict[str, Array]:
    """Values of many sizes, to go with the sampled `states` of the one cell in `values`."""
    random, count = np.random.default_rng(2), len(states[model.compartments[0]])
    found: dict[str, Array] = {}
    if regimes := model.regimes:
        table = np.array([evaluate(own, values)[:, 0] for own in regimes.values])
        chosen = table[np.arange(count) % len(table)].T
        found |= dict(zip(regimes.coefficients, chosen, strict=True))
    for process in model.jump_processes:
        for mark in process.marks:
            places = np.clip(random.uniform(-0.25, 1.25, count), 0, 1)  # often at an end
            found[mark.name] = mark_at(mark, places, values)
    found |= {x.coordinate: _spread(model, x, values, random, count) for x in model.environment}
    found[TIME.name] = 10 ** random.uniform(-2, 3, count)
    for variable in model.environment:
        found[variable.coordinate] = _within_reach(model, variable, values, found, random)
    del found[TIME.name]
    present = {**states, **found}
    return found | {delay.name: random.permutation(present[delay.of]) for delay in model.delays}


def _spread(
    model: Model, variable: EnvironmentVariable, values: Values, random: Generator, count: int
) -> Array:
    """Values on both sides of the start, and of both signs. An exponent stays near its start."""
    x, start = symbol(variable.coordinate), values[variable.coordinate]
    rest = np.nan_to_num(evaluate([variable.rest], {**values, TIME.name: np.zeros(1)})[0])
    distances = (max(abs(start[0]), abs(rest[0])) or 1.0) * 10 ** random.uniform(-2, 1.5, count)
    if any(power.has(x) for formula in model.formulas for power in formula.atoms(sp.exp)):
        distances = random.uniform(0, 5, count)
    return start + distances * random.choice([-1, 1], count)


def _within_reach(
    model: Model, variable: EnvironmentVariable, values: Values, found: Values, random: Generator
) -> Array:
    """Its sampled values, with those beyond a barrier put back inside.

    A barrier is a point at which the noise vanishes and the drift points back, and which no jump
    crosses: zero, for a Cox-Ingersoll-Ross rate. It is sought among the numbers in the equation.
    """
    name, start, x = variable.coordinate, values[variable.coordinate][0], found[variable.coordinate]
    formulas = [variable.drift, *(g for _, g in variable.noises)]
    numbers = [float(n) for n in sp.Tuple(*formulas).atoms(sp.Number)]
    numbers += [values[n.name][0] for n in sp.Tuple(*formulas).free_symbols if n.name in values]
    points = np.unique([0.0, *numbers, *np.negative(numbers)])
    drift, *noises = evaluate(formulas, {**values, **found, name: points[:, None]})
    is_quiet = np.all([np.abs(g) <= 0 for g in noises], axis=(0, 2)) if noises else True
    floors = points[is_quiet & (drift >= 0).all(axis=1) & (points <= start)]
    ceilings = points[is_quiet & (drift <= 0).all(axis=1) & (points >= start)]
    for jump in (term for term in model.terms_of_kind(Jump) if term.target == name):

        def landing(before: Array, size: sp.Expr = jump.size) -> Array:
            return before + evaluate([size], {**values, **found, name: before})[0]

        floors = np.array([p for p in floors if (landing(np.maximum(x, p)) >= p).all()])
        ceilings = np.array([p for p in ceilings if (landing(np.minimum(x, p)) <= p).all()])
    low, high = floors.max(initial=-np.inf), ceilings.min(initial=np.inf)
    inside = random.uniform(max(low, min(x.min(), start)), min(high, max(x.max(), start)), len(x))
    return np.where((x < low) | (x > high), inside, x)
