"""Paths of several cells on shared noise. Only their present state is held, and a delay's past."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epiphase.engine import arguments, header, rows
from epiphase.engine.arguments import NO_POLICY, NO_RING, Paths, PolicyTable, Steps, packed
from epiphase.engine.history import History
from epiphase.engine.kernel import Kernel, compiled_time_loop
from epiphase.engine.memory import Memory
from epiphase.engine.snapshot import Snapshot
from epiphase.engine.starting import events_a_step, fill_tables, first_regimes, start_clocks
from epiphase.engine.stepping import Stepping
from epiphase.model.core import Array, Index, Values, count_cells, evaluate
from epiphase.model.policy import Policy

_PATH_STEPS_A_CALL = 2**22
_PACKED_NO_RING = packed(NO_RING)
_INFINITESIMAL_SCALE = -rows.SHIFT * 2.0**40  # no run is long enough to grow back from 2^this
_SHRINKING = 2.0**-300  # of the stored values of an infection that is made infinitesimal


class Ensemble:
    """Arrays that come out are indexed [cell, path] or [cell, compartment, path].

    `most_substeps` bounds the halved steps of a block of paths, past which its cell fails.
    """

    def __init__(
        self,
        kernel: Kernel,
        values: Values,
        paths: range,
        seed: int,
        stepping: Stepping,
        extinction_level: Array | float = 0.0,
        antithetic: bool = False,
        start_time: Array | float = 0.0,
        most_substeps: float = math.inf,
    ) -> None:
        self.kernel, self.paths, self.stepping = kernel, paths, stepping
        self._noise = Paths(seed, paths.start, len(paths), bool(antithetic))
        self._staggered = not kernel.boundaries.can_reach_zero
        self._next_step = -1 if self._staggered else 0
        self._policy, self._packed_policy = NO_POLICY, packed(NO_POLICY)
        self._names, self._layout = kernel.model.compartments, kernel.workspace.layout
        self._infected = [self._names.index(name) for name in kernel.model.infected]

        # `_running` is half a drift step short of the present, and `_memory` is a copy on which
        # that half step has been taken.
        self._memory = Memory(kernel.workspace, count_cells(values), len(paths))
        self._running: Memory | None = None
        self._variables = kernel.workspace.state | kernel.workspace.environment
        for name, row in self._variables.items():
            self._memory.put(row, values[name][:, None])

        start = np.stack([values[name] for name in self._names], axis=1)
        self._start_size = np.abs(start).sum(axis=1)
        scalars = {
            header.VARIANCE_LIMIT: stepping.variance_limit,
            header.TIME_RESOLUTION: stepping.time_resolution,
            header.RATE_LIMIT: stepping.rate_limit,
            header.CROSSING_STEP: stepping.crossing_step,
            header.WHOLE_STEP: stepping.dt,
            header.START_TIME: start_time,
            header.MOST_SUBSTEPS: most_substeps,
            header.EXTINCTION_LEVEL: extinction_level,
            header.NEGLIGIBLE: np.maximum(1e-3 * start[:, self._infected].sum(axis=1), 2.0**-100),
            header.FAILURE_TIME: math.nan,
        }
        for slot, name in enumerate(kernel.workspace.parameters, header.PARAMETERS):
            scalars[slot] = values[name]
        for slot, value in scalars.items():
            self._work[..., slot] = np.reshape(value, (-1, 1))

        self._refusals = fill_tables(self._memory, values, stepping.dt)
        self._events_a_step = events_a_step(self._memory, stepping.dt)
        if kernel.workspace.clocks:
            self._start_events(values)
        self._work[self._refusals != "", :, header.FAILURE_TIME] = 0.0
        has_delays, self._shrunk_by = bool(kernel.model.delays), 1.0
        self._history = History(kernel, values, len(paths), stepping.dt) if has_delays else None

    @property
    def _work(self) -> Array:
        return self._memory.work

    def _start_events(self, values: Values) -> None:
        regimes, seed = self.kernel.model.regimes, self._noise.seed
        shares = evaluate(regimes.shares if regimes else [1], values).T
        has_no_law = ~np.isfinite(shares).all(axis=1) & (self._refusals == "")
        self._refusals[has_no_law] = "the regimes have no one stationary law"
        start_clocks(self._memory, first_regimes(shares, seed, self.paths), seed, self.paths)

    def start_from(self, name: str, start: Array) -> None:
        """Start a compartment or an environment at start[cell, path], before the first step."""
        self._memory.put(self._variables[name], start)

    def resume(self, snapshot: Snapshot) -> None:
        """Start with whatever the snapshot holds of this model, before the first step."""
        for name in snapshot.variables.keys() & self._variables.keys():
            self.start_from(name, snapshot.variables[name])
        if snapshot.regime is not None and self.kernel.model.regimes:
            start_clocks(self._memory, snapshot.regime, self._noise.seed, self.paths)
        if self._history:
            self._history.given |= snapshot.history

    def snapshot(self) -> Snapshot:
        lost = np.where(self.failed(), np.nan, 0.0)[:, None, None]
        present = np.concatenate([self.state(), self.environment()], axis=1) + lost
        variables = dict(zip(self._variables, present.transpose(1, 0, 2), strict=True))
        history = dict(self._history.given) if self._history else {}
        if self._history and self._running is not None:
            for name in self.kernel.workspace.step_integrals:
                history[name] = self._history.past(name, variables[name], self._steps_recorded)
        return Snapshot(variables, self.regime() if self.kernel.model.regimes else None, history)

    @property
    def _steps_recorded(self) -> int:
        return self._next_step + self._staggered

    def _start_history(self, history: History) -> None:
        integrals = self.kernel.workspace.step_integrals
        present = {name: self._memory.get(self._variables[name]) for name in integrals}
        history.start(present, self.row(rows.SCALE), self._shrunk_by)
        if self._staggered:  # the first step lies half before the start
            for name, row in integrals.items():
                self._memory.put(row, present[name] * self.stepping.dt / 2)

    def keep(self, cells: Index) -> None:
        """Go on with these cells only."""
        assert self._running is not None
        self._memory, self._running = self._memory.copy(cells), self._running.copy(cells)
        self._start_size, self._refusals = self._start_size[cells], self._refusals[cells]
        if self._history:
            self._history.keep(cells)

    def make_infinitesimal(self) -> None:
        """Shrink the infection until no growth can make it feed back."""
        for index in self._infected:
            self._memory.rows[:, :, rows.STATE + index] *= _SHRINKING
        self._shrunk_by = _SHRINKING
        self._memory.rows[:, :, rows.SCALE] = _INFINITESIMAL_SCALE
        self._work[..., header.NEGLIGIBLE] = math.inf

    def follow(self, policy: Policy, horizon: float) -> None:
        """Set the levers by this policy, at every step."""
        (x_low, y_low), (x_high, y_high) = policy.low, policy.high
        ranges = map(float, (horizon, x_low, x_high, y_low, y_high))
        self._policy = PolicyTable(np.ascontiguousarray(policy.table, float), *ranges)
        self._packed_policy = packed(self._policy)

    def advance(self, base_steps: float) -> None:
        """Run until this many base steps have passed since the start.

        The closing half step is taken on a copy, so looking at the paths does not change them.
        """
        last = int(base_steps * 2**self.stepping.level) - 1
        if last < 0:
            return
        if self._running is None:
            if self._history:
                self._start_history(self._history)
            self._running = self._memory.copy()
        if self._history:
            self._history.make_room(last + self._staggered)
        failure = slice(header.FAILURE_TIME, header.FAILURE_SIZE + 1)
        self._running.work[..., failure] = self._work[..., failure]
        # Python can act on Ctrl-C only between calls of compiled code, so each call is kept short.
        at_once = max(int(_PATH_STEPS_A_CALL / len(self.paths) / (1 + self._events_a_step)), 1)
        for first in range(self._next_step, last, at_once):
            self._run(self._running, first, min(first + at_once, last), closing=False)
        state = slice(self._layout.header_length + self._layout.state_rows * rows.STRIDE)
        self._work[..., state] = self._running.work[..., state]
        self._run(self._memory, last, last + 1, closing=True)
        self._next_step = last

    def _run(self, memory: Memory, start: int, stop: int, closing: bool) -> None:
        base, level = float(self.stepping.base), self.stepping.level
        steps = Steps(base, level, start, stop, self._staggered, closing)
        ring = packed(self._history.ring) if self._history else _PACKED_NO_RING
        words = (self._fixed_arguments, memory.packed, packed(steps), self._packed_policy, ring)
        compiled_time_loop()(b"".join(words))

    @cached_property
    def _fixed_arguments(self) -> bytes:
        wieners = self._layout.wieners
        self._scratch = (
            arguments.new_noise(wieners, self.stepping.level),
            arguments.new_tree(self._work.shape[2], wieners),
        )
        return packed((self.kernel.addresses, self._layout, self._noise, self._scratch))

    def row(self, row: int) -> Array:
        return self._memory.read(row, 1)[:, 0]

    def state(self) -> Array:
        state = self._memory.read(rows.STATE, len(self._names))
        if self._is_scaled():
            power = np.maximum(self.row(rows.SCALE), -2000).astype(np.int32)
            for index in self._infected:
                state[:, index] = np.ldexp(state[:, index], power)
        return state

    def environment(self) -> Array:
        """[cell, variable, path]: the coordinates, such as ln(beta) if the equation is for that."""
        own, index = self.kernel.workspace.environment, self.kernel.workspace.row_index
        return self._memory.read(min((index[row] for row in own.values()), default=0), len(own))

    def regime(self) -> Index:
        if row := self.kernel.workspace.regime:
            return self._memory.get(row).astype(np.intp)
        return np.zeros((len(self._work), len(self.paths)), np.intp)

    def log_infected(self, infinitesimal: bool = False, among: Sequence[int] = ()) -> Array:
        """ln of the infected total; up to a constant after `make_infinitesimal`."""
        total = np.zeros((len(self._work), len(self.paths)))
        for index in among or self._infected:
            total += np.abs(self.row(rows.STATE + index))
        with np.errstate(divide="ignore"):
            log = np.log(total, out=total)
        if self._is_scaled():
            log += (self.row(rows.SCALE) - infinitesimal * _INFINITESIMAL_SCALE) * math.log(2)
        return log

    def _is_scaled(self) -> bool:
        return bool(self._memory.rows[:, :, rows.SCALE].any())

    def went_negative(self) -> Array:
        """1 where a compartment has been below zero, or a jump has taken it to zero."""
        watched = [self._names.index(name) for name in self.kernel.workspace.lowest]
        crossed = np.zeros((len(self._work), len(self._names), len(self.paths)))
        crossed[:, watched] = self._memory.read(rows.STATE + len(self._names), len(watched)) < 0
        return crossed

    def failed(self) -> NDArray[np.bool_]:
        return ~np.isnan(np.fmin.reduce(self._work[..., header.FAILURE_TIME], axis=1))

    def out_of_substeps(self) -> NDArray[np.bool_]:
        used = (self._running or self._memory).work
        return np.asarray(
            (used[..., header.SUBSTEPS] > used[..., header.MOST_SUBSTEPS]).any(axis=1)
        )

    def failures(self) -> list[str]:
        """For each cell, why its paths could not be followed; empty if they could."""
        times = np.fmin.reduce(self._work[..., header.FAILURE_TIME], axis=1)
        grown = self._work[..., header.FAILURE_SIZE].max(axis=1) > 1e3 * self._start_size
        reasons = {
            True: "a path blew up near t = {:.4g}",
            False: "no step is short enough near t = {:.4g}: a rate is undefined or too fast",
        }
        return [
            "" if math.isnan(time) else refusal or reasons[bool(large)].format(time)
            for time, large, refusal in zip(times, grown, self._refusals, strict=True)
        ]
