"""The times at which the coefficients are sampled over one period.

The trapezoid rule and Runge-Kutta steps on equally spaced times have order 1 if a coefficient
jumps, and their error estimates then mean nothing. So a model with switches is solved in another
variable s, with t = φ(s). Between two switching times the *pace* dt/ds is proportional to
sin²(πu), as u goes from 0 to 1 (Sidi, "A new variable transformation for numerical integration").

In s the drift is multiplied by the pace and the noise by its root, so they are continuous: both
vanish at every jump. Each jump falls on the end of a step, and the methods regain their order. The
period is as long in s as in t, so no exponent changes.
"""

from typing import NamedTuple

import numpy as np

from epiphase.model.core import TIME, Array, Index, Model, Values, distinct, take
from epiphase.model.switching import share_out, switches, switching_times

MOST_JUMPS = 2**11  # in one period
FEWEST_BETWEEN_JUMPS = 32  # intervals
_STEP = 4  # the intervals in the longest step that any method takes


class Nodes(NamedTuple):
    """Indexed [cell, node], with both ends of the period. They are equally spaced in s."""

    times: Array
    pace: Array


def switch_inputs(model: Model) -> list[str]:
    """The names of the values that the switching times depend on."""
    used = {item.name for part in switches(model) for item in part.free_symbols}
    return sorted(used - {TIME.name})


def stretch_edges(model: Model, cell: Values, period: float) -> Array:
    """0, the switching times of this one cell, and the period. At most MOST_JUMPS are found."""
    return np.array([0, *switching_times(switches(model), cell, period, MOST_JUMPS), period])


def period_nodes(model: Model, values: Values, period: Array, intervals: int) -> Nodes:
    if not switches(model):
        times = period[:, None] * np.linspace(0, 1, intervals + 1)
        return Nodes(times, np.ones_like(times))
    edges, place = distinct_edges(model, values, period)
    return Nodes(*np.stack([nodes_between(own, intervals) for own in edges], axis=1)[:, place])


def distinct_edges(model: Model, values: Values, period: Array) -> tuple[list[Array], Index]:
    """The different `stretch_edges` among the cells, and which of them each cell has."""
    cells, place = distinct({**values, "_period": period}, [*switch_inputs(model), "_period"])
    edges = [
        stretch_edges(model, take(cells, slice(index, index + 1)), length)
        for index, length in enumerate(cells["_period"])
    ]
    return edges, place


def nodes_between(edges: Array, intervals: int) -> Nodes:
    """For one cell, so indexed [node]."""
    lengths = np.diff(edges)
    # Half the steps go by length. The rest are shared equally, as a short stretch may be intense.
    steps = intervals // _STEP
    counts = _STEP * share_out(lengths, steps, steps // (2 * len(lengths)))
    stretch = np.repeat(np.arange(len(lengths)), counts)
    u = np.concatenate([np.arange(count) / count for count in counts])
    times = edges[stretch] + lengths[stretch] * (u - np.sin(2 * np.pi * u) / (2 * np.pi))
    mean_pace = lengths / counts * intervals / edges[-1]
    pace = 2 * np.sin(np.pi * u) ** 2 * mean_pace[stretch]
    return Nodes(np.append(times, edges[-1]), np.append(pace, 0.0))
