"""The smallest constant effort that brings the growth rate below zero."""

from dataclasses import replace

import numpy as np

from epiphase.model.core import Array, Index, Model, Values, count_cells, evaluate, take
from epiphase.theory.growth import derive_growth

_SCAN = 32
_BISECTIONS = 25


def least_effort(model: Model, values: Values) -> dict[str, Array]:
    """Effort s sets every lever to low + s (high - low).

    The rate is scanned over s, and its zero is then bisected. That finds the least s only if the
    rate is monotone, since else it could dip below zero between two efforts. So the result is NaN
    where the scan shows it both rising and falling, or a rate cannot be derived. It is inf where
    no s up to 1 is enough.
    """
    assert model.control
    bounds = {name: evaluate(pair, values) for name, pair in model.control.levers.items()}
    constants = model.parameters | dict.fromkeys(bounds, 0.0)
    steady = replace(model.with_levers, parameters=constants, control=None)

    def levers(effort: Array | float, cells: Index) -> dict[str, Array]:
        return {n: low[cells] + effort * (high - low)[cells] for n, (low, high) in bounds.items()}

    def growth(effort: Array | float, cells: Index) -> tuple[Array, Array]:
        derived = derive_growth(steady, take(values, cells) | levers(effort, cells))
        return derived["growth_rate_theory"], derived["growth_rate_theory_error"]

    everywhere = np.arange(count_cells(values))
    rate, error = growth(0.0, everywhere)
    enough = np.where(rate <= 0, 0.0, np.where(rate > 0, np.inf, np.nan))
    rises, falls = np.zeros((2, len(rate)), bool)
    for effort in np.linspace(0, 1, _SCAN + 1)[1:]:
        cells = np.flatnonzero(enough == np.inf)
        if not len(cells):
            break
        new_rate, new_error = growth(effort, cells)
        change, slack = new_rate - rate[cells], new_error + error[cells]
        rises[cells] |= change > slack
        falls[cells] |= change < -slack
        rate[cells], error[cells] = new_rate, new_error
        enough[cells[new_rate <= 0]] = effort
        # An error as large as the step's whole change leaves the zero unplaced.
        unplaced = (new_rate <= 0) & (slack > np.abs(change))
        enough[cells[np.isnan(new_rate) | unplaced | (rises & falls)[cells]]] = np.nan
    for halving in range(1, _BISECTIONS + 1):
        cells = np.flatnonzero((enough > 0) & (enough <= 1))
        if not len(cells):
            break
        less = enough[cells] - 1 / (_SCAN * 2**halving)
        rate, _ = growth(less, cells)
        enough[cells] = np.where(np.isnan(rate), np.nan, np.where(rate < 0, less, enough[cells]))
    with np.errstate(invalid="ignore"):
        settings = levers(enough, everywhere)
    return {"least_effort": enough} | {f"least_effort_{n}": u for n, u in settings.items()}
