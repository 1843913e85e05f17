"""The smallest constant effort that brings the growth rate below zero."""

from dataclasses import replace

import numpy as np

from epiphase.model.core import Array, Index, Model, Values, count_cells, evaluate, take
from epiphase.theory.growth import derive_growth

_SCAN = 32
_BISECTIONS = 25


def least_effort(model: Model, values: Values) -> dict[str, Array]:
    """Effort s sets every lever to low + s (high - low).

    inf where no s up to 1 is enough, and NaN where there is no derived growth rate.
    """
    assert model.control
    bounds = {name: evaluate(pair, values) for name, pair in model.control.levers.items()}
    constants = model.parameters | dict.fromkeys(bounds, 0.0)
    steady = replace(model.with_levers, parameters=constants, control=None)

    def levers(effort: Array | float, cells: Index) -> dict[str, Array]:
        return {n: low[cells] + effort * (high - low)[cells] for n, (low, high) in bounds.items()}

    def rate(effort: Array | float, cells: Index) -> Array:
        inputs = take(values, cells) | levers(effort, cells)
        return derive_growth(steady, inputs)["growth_rate_theory"]

    everywhere = np.arange(count_cells(values))
    enough, pending = np.full(len(everywhere), np.inf), everywhere
    for effort in np.linspace(0, 1, _SCAN + 1):
        if len(pending):
            growth = rate(effort, pending)
            enough[pending[growth <= 0]], enough[pending[np.isnan(growth)]] = effort, np.nan
            pending = pending[growth > 0]
    cells = np.flatnonzero((enough > 0) & (enough <= 1))
    for halving in range(1, _BISECTIONS + 1 if len(cells) else 0):
        less = enough[cells] - 1 / (_SCAN * 2**halving)
        enough[cells] = np.where(rate(less, cells) < 0, less, enough[cells])
    with np.errstate(invalid="ignore"):
        settings = levers(enough, everywhere)
    return {"least_effort": enough} | {f"least_effort_{n}": u for n, u in settings.items()}
