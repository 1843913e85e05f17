"""A season in the infection's rates, beside hosts that circle on a limit cycle of their own.

The season does not act on the hosts, so the two clocks drift apart and in time meet in every pair
of phases. A compartment that no other feeds back grows at its mean over both. That fails only if
the two periods are in a simple ratio by chance.
"""

import numpy as np

from epiphase.model import structure
from epiphase.model.core import Model, Values, take
from epiphase.theory import forcing
from epiphase.theory.equation import Growth
from epiphase.theory.host_noise import has_host_noise
from epiphase.theory.linear import linearise
from epiphase.theory.nodes import period_nodes
from epiphase.theory.regime import Regime

_PHASES = 128  # of the cycle
_MOST_INTERVALS = 2**13  # of the season


def growth_under_a_season(model: Model, values: Values, cycle: Regime, orders: int) -> Growth:
    """For the cells of `cycle`."""
    reason = "none: no method is known for this infection under both a season and a limit cycle"
    found = Growth.unknown(len(cycle.cells), orders, reason)
    period = structure.period(model, values)
    if model.other_terms or has_host_noise(model) or not np.isfinite(period).all():
        return found
    intervals = forcing.intervals_needed(model, values, period)
    seeded = structure.seeded_infected(model, values)
    for cell in np.flatnonzero(intervals <= _MOST_INTERVALS).tolist():
        one, count = take(values, slice(cell, cell + 1)), int(intervals[cell])
        times, pace = (x[:, :-1] for x in period_nodes(model, one, period[[cell]], count))
        states = cycle.states[:, [cell], : -1 : cycle.states.shape[2] // _PHASES]
        system = linearise(model, one, states.repeat(count, axis=2), np.tile(times, _PHASES))
        ((_, blocks),) = system.blocks()
        if any(len(block) > 1 and seeded[block, cell].any() for block in blocks):
            continue
        growth = np.einsum("nii->in", system.drift[0])
        growth = growth - np.einsum("nwii->in", system.noise[0] ** 2) / 2
        growth = growth[seeded[:, cell]].reshape(-1, _PHASES, count) * pace
        fine, coarse = (growth[:, ::n, ::n].mean(axis=(1, 2)).max() for n in (1, 2))
        method = "quadrature: mean over the season and the hosts' limit cycle"
        found.settle(cell, fine, abs(fine - coarse), method)
    return found
