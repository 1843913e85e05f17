"""Jumps, and visits to a regime: how rare they are, and which of them cannot be undone.

A sample that holds no rare event shows no spread from it, so its standard error is too small. And
paths that wait for one look settled when they are not.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from epiphase.measure.kinds import diffusion_approximation, typical_jumps
from epiphase.measure.lags import with_constant_history
from epiphase.measure.surroundings import (
    find_surroundings,
    generator,
    surroundings_mean,
    typical_states,
)
from epiphase.model.core import (
    Array,
    Mask,
    Model,
    Values,
    count_cells,
    evaluate,
    symbol,
    total_size,
)
from epiphase.model.functions import substitute
from epiphase.model.jumps import Jump
from epiphase.model.relaxation import at_state, solve_each

_PLENTY = 100  # events in a sample, above which its own spread can be trusted
_UNSEEN = 3  # the mean number of events that is still likely to leave a sample without any
_LARGE_JUMP = 14.0  # in ln(infected): a millionfold


@dataclass(frozen=True)
class Events:
    """Arrays are indexed [kind of event, cell]: each regime, jump process and discrete mark."""

    share: Array
    """Of the time that is spent in it; 0 for a jump."""
    frequency: Array
    """One over the mean wait for it; 0 if it never comes, or is always there."""

    @property
    def can_happen(self) -> Mask:
        return np.asarray((self.frequency > 0).any(axis=0))

    @property
    def longest_wait(self) -> Array:
        return 1 / np.where(self.frequency > 0, self.frequency, np.inf).min(axis=0, initial=np.inf)

    @np.errstate(all="ignore")
    def _unseen(self, paths: Array | int, time: Array | float) -> Array:
        """The part of each kind's effect that so many paths, of this length, may have missed."""
        expected = paths * (self.share + self.frequency * time)
        is_rare = (self.frequency > 0) & (expected < _PLENTY)
        return np.where(is_rare, np.minimum(_UNSEEN / expected, 1), 0.0)

    def are_plentiful(self, paths: int, time: float) -> Mask:
        return np.asarray(~self._unseen(paths, time).any(axis=0))

    def error_of_rate(
        self, paths: Array | int, time: Array | float, rate: Array, memory: Array
    ) -> Array:
        """A growth rate's. An event may change it by twice the fastest `rate` while it lasts, and
        for the `memory` of the hosts afterwards."""
        effects = 2 * rate * self.share + self.frequency * (_LARGE_JUMP + 2 * rate * memory)
        return total_size(np.nan_to_num(effects * self._unseen(paths, time)))

    def relative_error(self, paths: Array | int, time: float) -> Array:
        """A mean's, if an event changes a path by as much as that mean."""
        touched = np.minimum(self.share + self.frequency * time, 1)
        return total_size(touched * self._unseen(paths, time))


@np.errstate(all="ignore")
def find_events(model: Model, values: Values) -> Events:
    rates = [
        process.rate * probability
        for process in model.jump_processes
        for probability in (1, *(p for mark in process.marks for p in mark.probabilities))
    ]
    if not (regimes := model.regimes):
        frequency = evaluate(rates, values)
        return Events(np.zeros_like(frequency), frequency)
    jumps = evaluate(map(regimes.averaged, rates), values)
    shares, switching = evaluate(regimes.shares, values), generator(regimes, values)
    # From the stationary law π, the mean wait for the regime k is Z_kk/π_k. Z is the deviation
    # matrix, (c Π - Q)⁻¹ - Π/c for any c > 0, where Q is the generator and each row of Π is π.
    scale = np.abs(switching).max(axis=(1, 2))
    matrices = scale[:, None, None] * shares.T[:, None, :] - switching
    units = np.eye(len(shares))[:, None, :] * np.ones((len(scale), 1))
    inverse = np.array([solve_each(matrices, unit)[:, k] for k, unit in enumerate(units)])
    visits = np.where((shares > 0) & (shares < 1), shares / np.abs(inverse - shares / scale), 0.0)
    return Events(np.vstack([shares, np.zeros_like(jumps)]), np.vstack([visits, jumps]))


@lru_cache(maxsize=64)
def _moves(model: Model) -> list[tuple[sp.Expr, list[sp.Expr]]]:
    """Each of the `typical_jumps`: its rate, and what it adds to each compartment."""
    moves = []
    for process in model.jump_processes:
        own = [x for x in model.terms if isinstance(x, Jump) and x.process == process]
        sizes = [sp.Add(*(x.sign(name) * x.size for x in own)) for name in model.compartments]
        for rate, marks in typical_jumps(process):
            moves.append((rate, [substitute(size, marks) for size in sizes]))
    return moves


def _jumps_at(model: Model, at: Values) -> Iterator[tuple[Array, Array]]:
    for rate, sizes in _moves(model):
        found = evaluate([rate, *sizes], at)
        yield found[0], found[1:]


def jump_variances(model: Model, at: Values, size: Array) -> Array:
    """[compartment, cell]: rate * E[jump²], with no jump counted as larger than `size`.

    So a large import into a small compartment asks for no shorter step than the rate itself does.
    """
    parts = (rate * np.minimum(np.abs(moves), size) ** 2 for rate, moves in _jumps_at(model, at))
    return sum(parts, np.zeros_like(size))


def growth_by_jumps(model: Model, members: list[int]) -> sp.Expr:
    """rate * E[ln(after/before)] for the total of these compartments, in the mean surroundings."""
    total = sp.Add(*(model.state[member] for member in members))
    present = {symbol(x.name): symbol(x.of) for x in model.delays}
    growth = sp.S.Zero
    for rate, sizes in _moves(model):
        ratio = 1 + sp.Add(*(sizes[member] for member in members)) / total
        growth += rate * sp.log(ratio**2 + 1e-300) / 2
    return surroundings_mean(model, substitute(growth, present))


@dataclass(frozen=True)
class Ruin:
    """Jumps that empty a compartment which nothing then fills. Sooner or later, one comes."""

    rate: Array
    ends_infection: Mask


@np.errstate(all="ignore")
def find_ruin(model: Model, values: Values) -> Ruin:
    rate, ends_infection = np.zeros(count_cells(values)), np.zeros(count_cells(values), bool)
    if not model.jump_processes:
        return Ruin(rate, ends_infection)
    values = {**values, **find_surroundings(model, values).ranges}
    size = total_size(np.array([values[name] for name in model.compartments]))
    shares = np.random.default_rng(0).uniform(0.2, 1, (len(model.compartments), 1))
    before = shares / len(shares) * np.where(size > 0, size, 1.0)
    infected = np.isin(model.compartments, model.infected)
    states = [
        with_constant_history(model, at_state(model, typical, before))
        for typical in typical_states(model, values)
    ]
    for at in states:
        for own_rate, moves in _jumps_at(model, at):
            empty = _stays_empty(model, states, before, before + moves) & (own_rate > 0)
            rate = np.maximum(rate, own_rate * empty.any(axis=0))
            ends_infection |= empty[infected].all(axis=0)
    return Ruin(rate, ends_infection)


def _stays_empty(model: Model, states: list[dict[str, Array]], before: Array, after: Array) -> Mask:
    """[compartment, cell]: it is empty `after`, and is filled in none of these surroundings."""
    empty, drift = np.abs(after) <= 1e-12 * before, diffusion_approximation(model).drift
    for _ in model.compartments:
        if not empty.any():
            break
        state = dict(zip(model.compartments, np.where(empty, 0.0, before), strict=True))
        empty &= ~np.any([evaluate(drift, at | state) > 0 for at in states], axis=0)
    return empty
