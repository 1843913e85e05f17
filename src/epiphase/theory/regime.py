"""The noise-free, disease-free regime about which a small infection is linearised."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.model import structure
from epiphase.model.core import (
    TIME,
    Array,
    Index,
    Model,
    Values,
    count_cells,
    distinct,
    evaluate,
    take,
)
from epiphase.model.relaxation import slopes
from epiphase.model.switching import conditions_of_time, switches
from epiphase.theory import forcing
from epiphase.theory.equilibrium import host_equilibrium
from epiphase.theory.hosts import host_drift, inputs_of, is_forced, relevant_hosts
from epiphase.theory.kinds import noise_free
from epiphase.theory.nodes import Nodes, distinct_edges, period_nodes, switch_inputs
from epiphase.theory.orbit import periodic_orbit
from epiphase.theory.past import delay_leaves_at_rest, with_arrivals
from epiphase.theory.thresholds import is_clear_of_thresholds

_BATCH = 1_000_000  # numbers in the matrices of one batch


@dataclass(frozen=True)
class Regime:
    """An equilibrium, with one node; or 2^n + 1 nodes over one period, both ends included."""

    cells: Index
    states: Array
    """[compartment, cell, node]"""
    times: Array
    """[cell, node]"""
    pace: Array
    """[cell, node]: see `nodes`. It is 1 unless a coefficient jumps."""
    attracts: NDArray[np.bool_]
    """[cell]: false where it is only neutrally stable."""

    @property
    def periodic(self) -> bool:
        return self.times.shape[1] > 1

    @property
    def period(self) -> Array:
        return self.times[:, -1]

    def take(self, some: Index) -> "Regime":
        nodes = self.times[some], self.pace[some]
        return Regime(self.cells[some], self.states[:, some], *nodes, self.attracts[some])


def disease_free(model: Model, values: Values) -> Array:
    """[compartment, cell]; NaN where the population does not settle, or t keeps moving it."""
    hosts = tuple(model.healthy)
    if model.other_terms:
        state = disease_free(noise_free(model), with_arrivals(model, values, hosts))
        return np.where(delay_leaves_at_rest(model, values, state[..., None]), state, np.nan)
    if not is_forced(model, hosts):
        return host_equilibrium(model, values, hosts).state
    state = np.full((len(model.state), count_cells(values)), np.nan)
    for regime in regimes(model, values, hosts):
        # As when births and deaths follow the same season.
        swing, start = np.ptp(regime.states, axis=2).max(axis=0), regime.states[:, :, 0]
        state[:, regime.cells] = np.where(swing <= 1e-8 * start.sum(axis=0), start, np.nan)
    return state


def regimes(model: Model, values: Values, hosts: tuple[int, ...] | None = None) -> Iterator[Regime]:
    """Batches of cells; those with no such regime are left out.

    Only the `hosts` are moved from their start: by default, those that affect a small infection.
    """
    hosts = relevant_hosts(model) if hosts is None else hosts
    find = _periodic_regimes if structure.depends_on_time(model) else _equilibria
    for regime in find(model, values, hosts):
        some = take(values, regime.cells)
        clear = is_clear_of_thresholds(model, some, regime.states, regime.times)
        if clear.any():
            yield regime if clear.all() else regime.take(np.flatnonzero(clear))


def regimes_of(model: Model, plain: Model, values: Values) -> Iterator[Regime]:
    """For any model: those of the `plain` one that stands in for it, if its delays keep them."""
    hosts = relevant_hosts(model)
    for regime in regimes(plain, with_arrivals(model, values, hosts), hosts):
        stays = delay_leaves_at_rest(model, take(values, regime.cells), regime.states)
        if stays.any():
            yield regime if stays.all() else regime.take(np.flatnonzero(stays))


def _equilibria(model: Model, values: Values, hosts: tuple[int, ...]) -> Iterator[Regime]:
    rest = host_equilibrium(model, values, hosts)
    cells = np.flatnonzero(np.isfinite(rest.state).all(axis=0))
    if len(cells):
        times = np.zeros((len(cells), 1))
        yield Regime(cells, rest.state[:, cells, None], times, times + 1, rest.attracts[cells])


def _periodic_regimes(model: Model, values: Values, hosts: tuple[int, ...]) -> Iterator[Regime]:
    period, forced = structure.period(model, values), is_forced(model, hosts)
    if not np.isfinite(period).any():
        return
    if forced:
        start = evaluate(structure.cleared_start(model), values)
        attracts = np.ones(count_cells(values), bool)
    else:
        rest = host_equilibrium(model, values, hosts)
        start, attracts = rest.state, rest.attracts
    cells = np.flatnonzero(np.isfinite(start).all(axis=0) & np.isfinite(period))
    if not len(cells):
        return
    intervals = _intervals(model, take(values, cells), start[:, cells], period[cells])
    for count in np.unique(intervals[np.isfinite(intervals)]).astype(int):
        alike = cells[intervals == count]
        batch = max(1, _BATCH // (count * len(model.infected) ** 2 * (2 + len(model.wieners))))
        for first in range(0, len(alike), batch):
            some = alike[first : first + batch]
            times, pace = period_nodes(model, take(values, some), period[some], count)
            if forced:
                states = _orbits(model, take(values, some), hosts, times)
            else:
                states = np.repeat(start[:, some, None], count + 1, axis=2)
            found = np.flatnonzero(np.isfinite(states).all(axis=(0, 2)))
            if len(found):
                yield Regime(some, states, times, pace, attracts[some]).take(found)


def _intervals(model: Model, values: Values, state: Array, period: Array) -> Array:
    """Enough to resolve the forcing, and 32 for each of the equation's fastest time scales."""
    fastest = np.zeros(len(period))
    for phase in (0, 0.27, 0.5, 0.77):
        slope = slopes(model, values, state, range(len(state)), phase * period)
        fastest = np.maximum(fastest, np.abs(np.linalg.eigvals(slope)).max(axis=1))
    for_speed = np.clip(32 * fastest * period, forcing.FEWEST, forcing.MOST)
    for_forcing = forcing.intervals_needed(model, values, period)
    if switches(model):
        for_speed = np.maximum(for_speed, _for_each_stretch(model, values, state, period))
    return np.maximum(2 ** np.ceil(np.log2(for_speed)), for_forcing)


def _for_each_stretch(model: Model, values: Values, state: Array, period: Array) -> Array:
    """The same between every two jumps; inf if a step could not be shorter than the time scale.

    `nodes` gives a stretch at least half its share by length and half its share by count, and its
    longest step is twice the average.
    """
    all_edges, place = distinct_edges(model, values, period)
    needed = np.zeros(len(period))
    for index, edges in enumerate(all_edges):
        cells, lengths = np.flatnonzero(place == index), np.diff(edges)
        some, start = take(values, cells), state[:, cells]
        middles = edges[:-1] + lengths / 2
        # Stretches of one length in which the same conditions hold are tried once.
        at = {**take(some, slice(1)), TIME.name: middles}
        kinds = [*evaluate(conditions_of_time(model), at), np.round(lengths / edges[-1], 9)]
        for k in np.unique(kinds, axis=1, return_index=True)[1]:
            slope = slopes(model, some, start, range(len(state)), middles[k])
            fastest = np.abs(np.linalg.eigvals(slope)).max(axis=1)
            span = min(edges[-1], lengths[k] * len(lengths))
            needed[cells] = np.maximum(needed[cells], 4 * fastest * span)
    return np.where(2 * needed <= forcing.MOST, np.minimum(32 * needed, forcing.MOST), np.inf)


def on_half_the_nodes(model: Model, values: Values, regime: Regime) -> Regime:
    """The orbit of forced hosts, found again with steps twice as long. NaN where that fails."""
    nodes = Nodes(regime.times[:, ::2], regime.pace[:, ::2])
    states = periodic_orbit(model, values, regime.states[:, :, 0], relevant_hosts(model), nodes)
    return Regime(regime.cells, states, *nodes, regime.attracts)


def _orbits(model: Model, values: Values, hosts: tuple[int, ...], times: Array) -> Array:
    """Cells that differ only in the infection's parameters share one orbit."""
    names = [*inputs_of(model, host_drift(model, hosts)), *switch_inputs(model), "_period"]
    values, place = distinct({**values, "_period": times[:, -1]}, names)
    start = evaluate(structure.cleared_start(model), values)
    numbers = start.tobytes() + b"".join(values[name].tobytes() for name in names)
    problem = _OrbitProblem(
        (*model.drift, *switches(model)), hosts, times.shape[1], numbers, model, values, start
    )
    return _solve(problem)[:, place]


@dataclass(frozen=True)
class _OrbitProblem:
    """R0, the growth rate and the claims all ask for the same orbits, which are slow to find."""

    formulas: tuple[sp.Expr, ...]
    hosts: tuple[int, ...]
    nodes: int
    numbers: bytes
    model: Model = field(compare=False)
    values: Values = field(compare=False)
    start: Array = field(compare=False)


@lru_cache(maxsize=4)
def _solve(problem: _OrbitProblem) -> Array:
    model, values = problem.model, problem.values
    nodes = period_nodes(model, values, values["_period"], problem.nodes - 1)
    return periodic_orbit(model, values, problem.start, problem.hosts, nodes)
