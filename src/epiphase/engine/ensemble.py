"""Paths of several cells on shared noise. Only their present state is held."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epiphase.engine import arguments, header, rows
from epiphase.engine.arguments import NO_POLICY, NO_RING, Paths, PolicyTable, Steps, packed
from epiphase.engine.clocks import first_regimes, start_clock
from epiphase.engine.history import History
from epiphase.engine.kernel import Kernel, compiled_time_loop
from epiphase.engine.places import Row, Table
from epiphase.engine.snapshot import Snapshot
from epiphase.engine.stepping import Stepping
from epiphase.model.core import Array, Index, Values, count_cells, evaluate
from epiphase.model.policy import Policy

_PATH_STEPS_A_CALL = 2**22
_INFINITESIMAL_SCALE = -rows.SHIFT * 2.0**40  # no run is long enough to grow back from 2^this
_SHRINKING = 2.0**-300  # of the stored values of an infection that is made infinitesimal
_MOST_EVENTS = 1e5  # switches or jumps that a path may expect in one step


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
        self._policy = NO_POLICY
        self._names, self._layout = kernel.model.compartments, kernel.workspace.layout
        self._infected = [self._names.index(name) for name in kernel.model.infected]

        # Both are indexed [cell, block, place in the workspace]. `_running` is half a drift step
        # short of the present, and `_work` is a copy on which that half step has been taken.
        length = self._layout.header_length + len(kernel.workspace.row_index) * rows.STRIDE
        self._work = _aligned((count_cells(values), -(-len(paths) // rows.LANES), length))
        self._running: Array | None = None

        start = np.stack([values[name] for name in self._names], axis=1)
        self._start_size = np.abs(start).sum(axis=1)
        self._rows[:, :, rows.STATE : rows.STATE + len(self._names)] = start[:, None, :, None]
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

        self._refusals = np.full(len(start), "", object)
        self._events_a_step, self._shrunk_by = 0.0, 1.0
        self._fill_tables(values)
        for name, row in kernel.workspace.environment.items():
            self._put(row, values[name][:, None])
        regimes = kernel.model.regimes
        shares = evaluate(regimes.shares, values).T if regimes else np.ones((len(start), 1))
        self._refuse(~np.isfinite(shares).all(axis=1), "the regimes have no one stationary law")
        if kernel.workspace.clocks:
            self._start_clocks(first_regimes(shares, seed, paths))
        has_delays = bool(kernel.model.delays)
        self._history = History(kernel, values, len(paths), stepping.dt) if has_delays else None

    def _fill_tables(self, values: Values) -> None:
        for table, offset in self.kernel.workspace.table_offsets.items():
            entries = table.entries(values)
            if table.meaning:
                is_valid = (np.isfinite(entries) & (entries >= 0)).all(axis=(1, 2))
                self._refuse(~is_valid, f"{table.meaning} is negative or undefined")
            if table.is_summed:
                entries = np.cumsum(entries, axis=2)
                events = entries.max(axis=(1, 2)) * self.stepping.dt
                self._refuse(events > _MOST_EVENTS, f"{table.meaning} is too fast to follow")
                self._events_a_step += events[events <= _MOST_EVENTS].max(initial=0)
            self._work[..., offset : offset + table.size] = entries.reshape(-1, 1, table.size)

    def _refuse(self, cells: NDArray[np.bool_], reason: str) -> None:
        self._refusals[cells & (self._refusals == "")] = reason
        self._work[cells, :, header.FAILURE_TIME] = 0.0

    def _table(self, table: Table) -> Array:
        """[cell, line, entry]"""
        offset = self.kernel.workspace.table_offsets[table]
        entries = self._work[:, 0, offset : offset + table.size]
        return entries.reshape(len(entries), len(table.lines), -1)

    def _start_clocks(self, regime: Index) -> None:
        workspace, times = self.kernel.workspace, self._work[:, 0, header.START_TIME]
        for clock in workspace.clocks:
            totals = self._table(clock.rates)[..., -1]
            start_clock(clock, totals, regime, times, self._noise.seed, self.paths, self._put)
        for table, row in workspace.regime_values.items():
            self._put(row, np.take_along_axis(self._table(table)[:, 0], regime, axis=1))

    def _put(self, row: Row, numbers: Array) -> None:
        """They are broadcast to [cell, path]."""
        cells, blocks = self._work.shape[:2]
        numbers = np.broadcast_to(numbers, (cells, len(self.paths)))
        lanes = np.pad(numbers, ((0, 0), (0, blocks * rows.LANES - len(self.paths))), mode="edge")
        index = self.kernel.workspace.row_index[row]
        self._rows[:, :, index, : rows.LANES] = lanes.reshape(cells, blocks, rows.LANES)

    def _get(self, row: Row) -> Array:
        return self.row(self.kernel.workspace.row_index[row])

    @property
    def _variables(self) -> dict[str, Row]:
        return self.kernel.workspace.state | self.kernel.workspace.environment

    def start_from(self, name: str, start: Array) -> None:
        """Start a compartment or an environment at start[cell, path], before the first step."""
        self._put(self._variables[name], start)

    def resume(self, snapshot: Snapshot) -> None:
        """Start with whatever the snapshot holds of this model, before the first step."""
        for name in snapshot.variables.keys() & self._variables.keys():
            self.start_from(name, snapshot.variables[name])
        if snapshot.regime is not None and self.kernel.model.regimes:
            self._start_clocks(snapshot.regime)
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
        present = {name: self._get(self._variables[name]) for name in integrals}
        history.start(present, self.row(rows.SCALE), self._shrunk_by)
        if self._staggered:  # the first step lies half before the start
            for name, row in integrals.items():
                self._put(row, present[name] * self.stepping.dt / 2)

    def keep(self, cells: Index) -> None:
        """Go on with these cells only."""
        assert self._running is not None
        self._work, self._running = (_aligned_copy(x[cells]) for x in (self._work, self._running))
        self._start_size, self._refusals = self._start_size[cells], self._refusals[cells]
        if self._history:
            self._history.keep(cells)

    @property
    def _rows(self) -> Array:
        """A view of the workspace: [cell, block, row, lane]."""
        return self._work[..., self._layout.header_length :].reshape(
            *self._work.shape[:2], -1, rows.STRIDE
        )

    def make_infinitesimal(self) -> None:
        """Shrink the infection until no growth can make it feed back."""
        for index in self._infected:
            self._rows[:, :, rows.STATE + index] *= _SHRINKING
        self._shrunk_by = _SHRINKING
        self._rows[:, :, rows.SCALE] = _INFINITESIMAL_SCALE
        self._work[..., header.NEGLIGIBLE] = math.inf

    def follow(self, policy: Policy, horizon: float) -> None:
        """Set the levers by this policy, at every step."""
        (x_low, y_low), (x_high, y_high) = policy.low, policy.high
        ranges = map(float, (horizon, x_low, x_high, y_low, y_high))
        self._policy = PolicyTable(np.ascontiguousarray(policy.table, float), *ranges)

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
            self._running = _aligned_copy(self._work)
        if self._history:
            self._history.make_room(last + self._staggered)
        failure = slice(header.FAILURE_TIME, header.FAILURE_SIZE + 1)
        self._running[..., failure] = self._work[..., failure]
        # Python can act on Ctrl-C only between calls of compiled code, so each call is kept short.
        at_once = max(int(_PATH_STEPS_A_CALL / len(self.paths) / (1 + self._events_a_step)), 1)
        for first in range(self._next_step, last, at_once):
            self._run(self._running, first, min(first + at_once, last), closing=False)
        state = slice(self._layout.header_length + self._layout.state_rows * rows.STRIDE)
        self._work[..., state] = self._running[..., state]
        self._run(self._work, last, last + 1, closing=True)
        self._next_step = last

    def _run(self, work: Array, start: int, stop: int, closing: bool) -> None:
        base, level = float(self.stepping.base), self.stepping.level
        steps = Steps(base, level, start, stop, self._staggered, closing)
        ring = self._history.ring if self._history else NO_RING
        compiled_time_loop()(self._fixed_arguments + packed((work, steps, self._policy, ring)))

    @cached_property
    def _fixed_arguments(self) -> bytes:
        wieners = self._layout.wieners
        self._scratch = (
            arguments.new_noise(wieners, self.stepping.level),
            arguments.new_tree(self._work.shape[2], wieners),
        )
        return packed((self.kernel.addresses, self._layout, self._noise, self._scratch))

    def _read(self, first: int, count: int) -> Array:
        lanes = self._rows[:, :, first : first + count, : rows.LANES].transpose(0, 2, 1, 3)
        cells, _, blocks, _ = lanes.shape
        return lanes.copy().reshape(cells, count, blocks * rows.LANES)[..., : len(self.paths)]

    def row(self, row: int) -> Array:
        return self._read(row, 1)[:, 0]

    def state(self) -> Array:
        state = self._read(rows.STATE, len(self._names))
        if (scale := self.row(rows.SCALE)).any():
            power = np.maximum(scale, -2000).astype(np.int32)
            for index in self._infected:
                state[:, index] = np.ldexp(state[:, index], power)
        return state

    def environment(self) -> Array:
        """[cell, variable, path]: the coordinates, such as ln(beta) if the equation is for that."""
        own, index = self.kernel.workspace.environment, self.kernel.workspace.row_index
        return self._read(min((index[row] for row in own.values()), default=0), len(own))

    def regime(self) -> Index:
        if row := self.kernel.workspace.regime:
            return self._get(row).astype(np.intp)
        return np.zeros((len(self._work), len(self.paths)), np.intp)

    def log_infected(self, infinitesimal: bool = False, among: Sequence[int] = ()) -> Array:
        """ln of the infected total; up to a constant after `make_infinitesimal`."""
        total = sum(
            (np.abs(self.row(rows.STATE + i)) for i in among or self._infected), np.zeros(1)
        )
        scale = self.row(rows.SCALE) - infinitesimal * _INFINITESIMAL_SCALE
        with np.errstate(divide="ignore"):
            return np.log(total) + scale * math.log(2)

    def went_negative(self) -> Array:
        """1 where a compartment has been below zero, or a jump has taken it to zero."""
        watched = [self._names.index(name) for name in self.kernel.workspace.lowest]
        crossed = np.zeros((len(self._work), len(self._names), len(self.paths)))
        crossed[:, watched] = self._read(rows.STATE + len(self._names), len(watched)) < 0
        return crossed

    def failed(self) -> NDArray[np.bool_]:
        return ~np.isnan(np.fmin.reduce(self._work[..., header.FAILURE_TIME], axis=1))

    def out_of_substeps(self) -> NDArray[np.bool_]:
        used = self._running if self._running is not None else self._work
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


def _aligned_copy(array: Array) -> Array:
    copy = _aligned(array.shape)
    copy[...] = array
    return copy


def _aligned(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line."""
    buffer = np.zeros(math.prod(shape) + 8)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + math.prod(shape)].reshape(shape)
