"""Hosts that circle on a limit cycle without the disease, as a prey does with its predator.

The cycle is a season that the hosts make for themselves. They are followed until a peak of one host
nearly repeats. Newton's method then closes the orbit, with the period as one more unknown.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiphase.model.core import Array, Model, Values, distinct, evaluate, take
from epiphase.model.relaxation import at_state
from epiphase.model.structure import cleared_start
from epiphase.theory.hosts import host_drift, inputs_of
from epiphase.theory.regime import Regime
from epiphase.theory.work import spend

CYCLE_ERROR = 1e-6
"""Of the hosts on a cycle, relative to each."""
_INTERVALS = 2**12
_MOST_STEPS = 3_000
_NEARLY = 0.01  # the gap between two peaks, as a share of the swing between them


def limit_cycles(model: Model, values: Values, hosts: tuple[int, ...]) -> Iterator[Regime]:
    """For a plain model that does not name t. Cells with no cycle that attracts are left out."""
    each, place = distinct(values, inputs_of(model, host_drift(model, hosts)))
    for k in range(place.max() + 1 if len(hosts) > 1 else 0):
        one = take(each, slice(k, k + 1))
        spend(0.1)
        found = _Hosts(model, one, list(hosts), evaluate(cleared_start(model), one)).cycle()
        if found is not None:
            cells, (times, states) = np.flatnonzero(place == k), found
            for some in np.array_split(cells, 1 + len(cells) // 32):
                at, every = np.tile(times, (len(some), 1)), states[:, None].repeat(len(some), 1)
                yield Regime(some, every, at, np.ones_like(at), np.ones(len(some), bool))


@dataclass(frozen=True)
class _Hosts:
    """Of one cell."""

    model: Model
    values: Values
    rows: list[int]
    start: Array
    """[compartment, 1]"""

    def states(self, x: Array) -> Array:
        """[compartment, copy], from the hosts of several copies in one vector."""
        states = self.start.repeat(x.size // len(self.rows), axis=1)
        states[self.rows] = x.reshape(len(self.rows), -1)
        return states

    def rate(self, _: float, x: Array) -> Array:
        at = at_state(self.model, self.values, self.states(x))
        return evaluate([self.model.drift[row] for row in self.rows], at).ravel()

    def follow(self, x: Array, time: float, **options: Any) -> Array:
        from scipy.integrate import solve_ivp  # slow to import, and seldom needed

        small = 1e-20 * np.abs(x).max()
        found = solve_ivp(self.rate, (0, time), x, "LSODA", rtol=1e-11, atol=small, **options)
        return found.y if found.success else np.nan * x[:, None]

    @np.errstate(all="ignore")
    def cycle(self) -> tuple[Array, Array] | None:
        """The times over one period, and the states [compartment, time]."""
        near = self._near_cycle()
        closed = near and self._closed(*near)
        if not closed:
            return None
        x, period = closed
        times = np.linspace(0, period, _INTERVALS + 1)
        orbit = self.follow(x, period, t_eval=times)
        is_cycle = orbit.min() >= 0 and (np.ptp(orbit, axis=1) > 1e-3 * orbit.max(axis=1)).any()
        return (times, self.states(orbit)) if is_cycle else None

    def _near_cycle(self) -> tuple[Array, float] | None:
        """A state at a peak, and the time since a peak at nearly the same state."""
        from scipy.integrate import LSODA

        x = self.start[self.rows, 0]
        if not (np.isfinite(self.rate(0, x)).all() and x.any()):
            return None
        solver = LSODA(self.rate, 0, x, 1e300, rtol=1e-6, atol=1e-20 * np.abs(x).max())
        times, path = [0.0], [x]
        peaks: list[list[tuple[int, float, Array]]] = [[] for _ in self.rows]
        for _ in range(_MOST_STEPS * len(self.rows)):
            if solver.step() or not np.abs(solver.y).max() < 1e100 or solver.t > 1e15:
                return None
            times.append(solver.t)
            path.append(solver.y)
            if len(path) < 3:
                continue
            for host in np.flatnonzero((path[-3] < path[-2]) & (path[-2] >= path[-1])):
                # The parabola through the last three steps has its top at the peak.
                parabola = np.polyfit(np.array(times[-3:]) - times[-2], path[-3:], 2)
                offset = -parabola[1, host] / (2 * parabola[0, host])
                state, time = offset ** np.arange(2, -1, -1) @ parabola, times[-2] + offset
                for step, then, earlier in peaks[host][:-5:-1]:
                    swing = np.ptp(path[step:], axis=0) + 1e-9 * np.abs(state).sum()
                    if (np.abs(state - earlier) <= _NEARLY * swing).all():
                        return state, time - then
                peaks[host].append((len(path), time, state))
        return None

    def _closed(self, x: Array, period: float) -> tuple[Array, float] | None:
        """None unless the orbit closes, and all Floquet's multipliers but one are well below 1."""
        count, size = len(x), np.abs(x).sum()
        for _ in range(12):
            x = np.where(np.abs(x) < 1e-12 * size, 0.0, x)
            units = np.maximum(np.abs(x), 1e-6 * size)
            copies = x[:, None] + 1e-6 * units[:, None] * np.eye(count, count + 1, 1)
            ends = self.follow(copies.ravel(), period)[:, -1].reshape(count, -1) / units[:, None]
            monodromy, speed = (ends[:, 1:] - ends[:, :1]) / 1e-6, self.rate(0, x) / units * period
            # The start moves only across the flow.
            matrix = np.block([[monodromy - np.eye(count), speed[:, None]], [speed, np.zeros(1)]])
            if not np.isfinite(matrix).all() or np.linalg.cond(matrix) > 1e12:
                return None
            move = np.linalg.solve(matrix, np.append(x / units - ends[:, 0], 0))
            if abs(move[-1]) > 0.3:
                return None
            x, period = x + units * move[:-1], period * (1 + move[-1])
            if np.abs(move).max() < CYCLE_ERROR / 10:
                second = np.sort(np.abs(np.linalg.eigvals(monodromy)))[-2:]
                attracts = second[0] < 1 - 1e-3 and second[1] < 1 + 1e-3
                return (np.where(np.abs(x) < 1e-10 * size, 0.0, x), period) if attracts else None
        return None
