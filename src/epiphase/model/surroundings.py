"""Numbers for the symbols that a formula holds besides the compartments and the parameters.

They are the environment, the regimes' coefficients, the marks and the delayed values.
"""

from collections.abc import Iterable

import numpy as np

from epiphase.model.core import Array, Model, Values, evaluate
from epiphase.model.jumps import Mark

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


def mark_at(mark: Mark, place: Array, values: Values) -> Array:
    """A value that the mark can take: its least at `place` 0, and its greatest at 1."""
    numbers = evaluate(mark.arguments, values)
    if mark.law == "uniform":
        return numbers[0] + place * (numbers[1] - numbers[0])
    if mark.law == "normal":
        return numbers[0] + numbers[1] * _TAIL * (2 * place - 1) ** 3
    if mark.law == "exponential":
        return numbers[0] * _TAIL * np.maximum(place, 1e-3) ** 3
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
    for variable in model.environment:
        found[variable.coordinate] = values[variable.coordinate] + random.uniform(-3, 3, count)
    for process in model.jump_processes:
        for mark in process.marks:
            places = np.clip(random.uniform(-0.25, 1.25, count), 0, 1)  # often at an end
            found[mark.name] = mark_at(mark, places, values)
    present = {**states, **found}
    return found | {delay.name: random.permutation(present[delay.of]) for delay in model.delays}
