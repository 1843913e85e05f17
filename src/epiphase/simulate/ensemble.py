"""Paths of several cells on shared noise. Only their present state is held."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epiphase.model.core import Array, Index, Values, count_cells
from epiphase.model.policy import Policy
from epiphase.simulate import layout as at
from epiphase.simulate.kernel import Kernel, compiled_driver
from epiphase.simulate.settings import Stepping


class Ensemble:
    """Arrays that come out are indexed [cell, path] or [cell, compartment, path]."""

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
        self._draws = (seed, paths.start, len(paths), int(antithetic))
        self._staggered = int(not kernel.scheme.edges.touches_zero)
        self._step = -self._staggered
        self._ahead: Array | None = None
        self._policy = (np.zeros((1, 1, 1, 1)), np.zeros((3, 2)))
        scheme = kernel.scheme
        self._names = scheme.model.compartments
        self._infected = [self._names.index(name) for name in scheme.model.infected]
        blocks = (count_cells(values), -(-len(paths) // at.LANES))
        self._work = _aligned((*blocks, scheme.header + scheme.rows * at.STRIDE))
        self._carried = scheme.header + scheme.carried * at.STRIDE
        start = np.stack([values[name] for name in self._names], axis=1)
        self._start_size = np.abs(start).sum(axis=1)
        self._rows[:, :, at.STATE : at.STATE + len(self._names)] = start[:, None, :, None]
        seeded = start[:, self._infected].sum(axis=1)
        header = {
            at.ROUGHNESS: stepping.roughness,
            # These limits halve with the step, so that its check sees the halved steps too.
            at.TIME_RESOLUTION: stepping.roughness / 4,
            at.RATE_LIMIT: min(2 * stepping.roughness, 1.0),
            at.START_TIME: start_time,
            at.MOST_SUBSTEPS: most_substeps,
            at.EXTINCTION_LEVEL: extinction_level,
            at.NEGLIGIBLE: np.maximum(1e-3 * seeded, 2.0**-100),
            at.FAILURE_TIME: math.nan,
        } | {at.PARAMETERS + i: values[name] for i, name in enumerate(scheme.parameters)}
        for slot, value in header.items():
            self._work[..., slot] = np.reshape(value, (-1, 1))

    def start_from(self, compartment: str, start: Array) -> None:
        """Give each path a start of its own, start[cell, path], before the first step."""
        cells, blocks = self._work.shape[:2]
        lanes = np.pad(start, ((0, 0), (0, blocks * at.LANES - start.shape[1])), mode="edge")
        row = at.STATE + self._names.index(compartment)
        self._rows[:, :, row, : at.LANES] = lanes.reshape(cells, blocks, at.LANES)

    def keep(self, cells: Index) -> None:
        """Go on with these cells only."""
        assert self._ahead is not None
        self._work, self._ahead = (_aligned_copy(x[cells]) for x in (self._work, self._ahead))
        self._start_size = self._start_size[cells]

    @property
    def _rows(self) -> Array:
        """A view of the workspace: [cell, block, row, lane]."""
        scheme = self.kernel.scheme
        return self._work[..., scheme.header :].reshape(*self._work.shape[:2], -1, at.STRIDE)

    def make_infinitesimal(self) -> None:
        """Shrink the infection until no growth can make it feed back."""
        for index in self._infected:
            self._rows[:, :, at.STATE + index] *= 2.0**-300
        self._rows[:, :, at.SCALE] = -at.SHIFT * 2.0**40
        self._work[..., at.NEGLIGIBLE] = math.inf

    def follow(self, policy: Policy, horizon: float) -> None:
        box = np.array([(0, horizon), *zip(policy.low, policy.high, strict=True)], float)
        self._policy = (np.ascontiguousarray(policy.table, float), box)

    def advance(self, base_steps: int) -> None:
        """Run until this many base steps have passed since the start.

        The closing half step is taken on a copy, so looking at the paths does not change them.
        """
        last = (int(base_steps) << self.stepping.level) - 1
        if last < 0:
            return
        if self._ahead is None:
            self._ahead = _aligned_copy(self._work)
        failure = slice(at.FAILURE_TIME, at.FAILURE_SIZE + 1)
        self._ahead[..., failure] = self._work[..., failure]
        self._run(self._ahead, self._step, last, closing=False)
        self._work[..., : self._carried] = self._ahead[..., : self._carried]
        self._run(self._work, last, last + 1, closing=True)
        self._step = last

    def _run(self, work: Array, start: int, stop: int, closing: bool) -> None:
        scheme = self.kernel.scheme
        sizes = (len(self._names), scheme.carried, len(scheme.model.wieners), len(scheme.levers))
        compiled_driver()(
            self.kernel.addresses,
            work,
            (scheme.header, *sizes),
            self._draws,
            self.stepping.base,
            (self.stepping.level, start, stop, self._staggered, int(closing)),
            self._policy,
        )

    def _read(self, first: int, count: int) -> Array:
        lanes = self._rows[:, :, first : first + count, : at.LANES].transpose(0, 2, 1, 3)
        cells, rows, blocks, _ = lanes.shape
        return lanes.copy().reshape(cells, rows, blocks * at.LANES)[..., : len(self.paths)]

    def row(self, row: int) -> Array:
        return self._read(row, 1)[:, 0]

    def state(self) -> Array:
        state = self._read(at.STATE, len(self._names))
        if (scale := self.row(at.SCALE)).any():
            power = np.maximum(scale, -2000).astype(np.int32)
            for index in self._infected:
                state[:, index] = np.ldexp(state[:, index], power)
        return state

    def log_infected(self, infinitesimal: bool = False, among: Sequence[int] = ()) -> Array:
        """ln of the infected total; up to a constant after `make_infinitesimal`."""
        total = sum((np.abs(self.row(at.STATE + i)) for i in among or self._infected), np.zeros(1))
        scale = self.row(at.SCALE) + infinitesimal * at.SHIFT * 2.0**40
        with np.errstate(divide="ignore"):
            return np.log(total) + scale * math.log(2)

    def went_negative(self) -> Array:
        """1 where a compartment has been below zero; one that ends at zero has not."""
        watched = [self._names.index(name) for name in self.kernel.scheme.lowest]
        crossed = np.zeros((len(self._work), len(self._names), len(self.paths)))
        crossed[:, watched] = self._read(at.STATE + len(self._names), len(watched)) < 0
        return crossed

    def failed(self) -> NDArray[np.bool_]:
        return ~np.isnan(np.fmin.reduce(self._work[..., at.FAILURE_TIME], axis=1))

    def out_of_substeps(self) -> NDArray[np.bool_]:
        used = self._ahead if self._ahead is not None else self._work
        return np.asarray((used[..., at.SUBSTEPS] > used[..., at.MOST_SUBSTEPS]).any(axis=1))

    def failures(self) -> list[str]:
        """For each cell, why its paths could not be followed; empty if they could."""
        times = np.fmin.reduce(self._work[..., at.FAILURE_TIME], axis=1)
        grown = self._work[..., at.FAILURE_SIZE].max(axis=1) > 1e3 * self._start_size
        reasons = {
            True: "a path blew up near t = {:.4g}",
            False: "no step is short enough near t = {:.4g}: a rate is undefined or too fast",
        }
        return [
            "" if math.isnan(time) else reasons[bool(large)].format(time)
            for time, large in zip(times, grown, strict=True)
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
