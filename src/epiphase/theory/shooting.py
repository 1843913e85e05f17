"""The hosts' solution over one period, with all segments of the period integrated side by side.

One Runge-Kutta step after another would take thousands of NumPy calls on a few numbers each.
Multiple shooting takes the same steps in far fewer calls. Segment k starts from a guess x[k] and
ends at F(x[k]), with Jacobian J[k]. Newton's method then moves the guesses to

    new[k + 1] = F(x[k]) + J[k] (new[k] - x[k]),

until each segment starts where the one before it ends. The first start is given, so after n sweeps
the first n segments are exact, however bad the guess (Bellen and Zennaro, "Parallel algorithms for
initial-value problems for difference and differential equations"). Two to five are usually enough.
"""

from typing import NamedTuple

import numpy as np

from epiphase.model.core import Array, Model, Values, evaluate, take
from epiphase.model.relaxation import at_state
from epiphase.theory.nodes import Nodes
from epiphase.theory.work import spend

SEGMENTS = 64
_JOINED = 1e-12  # the largest relative jump in a compartment from one segment to the next


class Period(NamedTuple):
    solution: Array
    """[compartment, cell, node]; NaN for a cell whose solution becomes infinite or undefined."""
    monodromy: Array
    """[cell, host, host]: the Jacobian of the end with respect to the start."""


class _Segments(NamedTuple):
    solution: Array
    """[compartment, cell, segment, node], with both ends of each segment."""
    jacobian: Array
    """[cell, segment, host, host]"""


def one_period(
    model: Model,
    values: Values,
    guess: Array,
    hosts: list[int],
    times: Array,
    nudge: Array,
    pace: Array | float = 1.0,
) -> Period:
    """The solution from guess[compartment, cell, 0], given a guess at the start of each segment.

    times[cell, node] are equally spaced, with an even number of intervals to a segment. Or they
    are so in another variable s, and pace[cell, node] is dt/ds.
    nudge[cell] is the step of the finite differences.
    """
    spend(2e-7 * times.size * len(hosts) * (1 + len(hosts)))
    solution = np.full((len(guess), *times.shape), np.nan)
    monodromy = np.full((len(times), len(hosts), len(hosts)), np.nan)
    starts, active = guess.copy(), np.arange(len(times))
    pace = np.broadcast_to(pace, times.shape)
    for sweep in range(SEGMENTS):
        nodes = Nodes(times[active], pace[active])
        segments = _integrate(
            model, take(values, active), starts[:, active], hosts, nodes, nudge[active]
        )
        old = starts[hosts][:, active].transpose(1, 2, 0)  # [cell, segment, host]
        ends = segments.solution[hosts, :, :, -1].transpose(1, 2, 0)
        new, product = _newton_step(old, ends, segments.jacobian)

        meets = np.abs(ends[:, :-1] - old[:, 1:]) <= _JOINED * np.abs(old[:, 1:])
        finite = np.asarray(np.isfinite(ends).all(axis=2))
        joined = meets.all(axis=(1, 2)) & finite.all(axis=1)
        inner = segments.solution[..., :-1].reshape(len(guess), len(active), -1)
        last = starts[:, active, 0]
        last[hosts] = new[:, -1].T  # corrected for the jumps, which a long leap would magnify
        solution[:, active[joined]] = np.dstack([inner, last])[:, joined]
        monodromy[active[joined]] = product[joined]

        starts[np.ix_(np.array(hosts), active)] = new[:, :-1].transpose(2, 0, 1)
        active = active[~joined & finite[:, sweep]]  # that segment's start was no longer a guess
        if not len(active):
            break
    return Period(solution, monodromy)


def _newton_step(starts: Array, ends: Array, jacobian: Array) -> tuple[Array, Array]:
    """Better starts [cell, segment, host] with the period's end after them, and the monodromy."""
    new, product = [starts[:, 0]], np.eye(starts.shape[2])
    for k in range(SEGMENTS):
        moved = new[k] - starts[:, k]
        better = ends[:, k] + (jacobian[:, k] * moved[:, None]).sum(axis=2)
        # A bad guess can overflow where the solution does not. Any finite guess will do instead.
        fallback = np.where(np.isfinite(ends[:, k]), ends[:, k], new[k])
        new.append(np.where(np.isfinite(better), better, fallback))
        product = jacobian[:, k] @ product
    return np.stack(new, axis=1), product


def _integrate(
    model: Model, values: Values, starts: Array, hosts: list[int], nodes: Nodes, nudge: Array
) -> _Segments:
    """A classical Runge-Kutta step spans two intervals; the node between takes its dense output.

    The state is [compartment, cell, segment, copy], where each further copy has one host nudged.
    """
    times, pace = nodes
    spread = {name: column[:, None, None] for name, column in values.items()}
    drift = [term if index in hosts else 0 for index, term in enumerate(model.drift)]
    intervals = times.shape[1] // SEGMENTS
    first_nodes = intervals * np.arange(SEGMENTS)
    h, nudge = times[:, -1, None, None] * (2 / (times.shape[1] - 1)), nudge[:, None, None]

    def rate(state: Array, node: int) -> Array:
        time, speed = times[:, first_nodes + node, None], pace[:, first_nodes + node, None]
        return speed * evaluate(drift, at_state(model, spread, state, time))

    nudged = np.zeros((len(starts), 1, 1, len(hosts) + 1))
    nudged[hosts, 0, 0, 1 + np.arange(len(hosts))] = 1
    state, solution = starts[..., None] + nudged * nudge, [starts]
    for node in range(0, intervals, 2):
        a = rate(state, node)
        b = rate(state + h / 2 * a, node + 1)
        c = rate(state + h / 2 * b, node + 1)
        d = rate(state + h * c, node + 2)
        middle = state + h / 24 * (5 * a + 4 * (b + c) - d)
        state = state + h / 6 * (a + 2 * (b + c) + d)
        solution += [middle[..., 0].copy(), state[..., 0].copy()]
    jacobian = ((state[..., 1:] - state[..., :1]) / nudge)[hosts].transpose(1, 2, 0, 3)
    return _Segments(np.stack(solution, axis=3), jacobian)
