"""Whether something may hold the epidemic although a small infection dies out.

A negative growth rate is a local fact. Under a backward bifurcation, or noise that vanishes at the
endemic state, a large epidemic can stay at an endemic level all the same.
"""

import numpy as np
from numpy.typing import NDArray

from epiphase.model.core import Array, Model, Values, count_cells, take
from epiphase.model.relaxation import at_state
from epiphase.theory.endemic import can_be_sought
from epiphase.theory.hosts import infected_rows
from epiphase.theory.persistence import log_growth
from epiphase.theory.regime import disease_free

# Shares of the way from the disease-free to the endemic state, crowded at both ends.
_WAY = 1 / (1 + np.exp(-np.linspace(-12, 12, 49)))


@np.errstate(all="ignore")
def may_hold_a_level(model: Model, values: Values, endemic: Array) -> NDArray[np.bool_]:
    """[cell]: false where there is no endemic state, or the noise has removed it.

    It has if ln(infected) has a negative Itô drift all along the line from the disease-free state
    to endemic[compartment, cell].

    True where no endemic state can be sought, as with periodic coefficients.
    """
    if not can_be_sought(model):
        return np.ones(count_cells(values), bool)
    free = disease_free(model, values)
    holds = np.asarray(np.isnan(free).any(axis=0))
    cells = np.flatnonzero(np.isfinite(endemic).all(axis=0))
    some, free, endemic = take(values, cells), free[:, cells], endemic[:, cells]
    for share in _WAY:
        at = at_state(model, some, free + share * (endemic - free))
        holds[cells] |= ~(log_growth(model, at, infected_rows(model)) < 0)
    return holds
