"""Which way the hosts and the environment move, at random, when there is no infection.

Both are followed as departures from a *centre*: the regime of the model in which the environment
rests and all else is averaged. Hosts that nothing moves stay there. The rest may move freely, or
only in some directions, as when noise on a flow keeps the total of its two ends.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiphase.model.core import TIME, Array, Index, Model, Values, evaluate
from epiphase.theory.changes import Places, at_places, changes
from epiphase.theory.hosts import relevant_hosts
from epiphase.theory.kinds import mean_model
from epiphase.theory.regime import Regime

_SAMPLES = 64
_MOST_TIMES = 2048


@dataclass(frozen=True)
class Centre:
    """For one cell."""

    model: Model
    values: Values
    regime: Regime
    """Of the mean model."""
    remembering: frozenset[str] = frozenset()
    """The variables whose equation holds the past. In `model`, that is the present."""
    cycle: Array | None = None
    """[compartment, time]: the limit cycle around this centre, if noise blurs one."""
    cycle_time: float = 0.0

    @cached_property
    def hosts(self) -> list[str]:
        return [self.model.compartments[index] for index in relevant_hosts(self.model)]

    @cached_property
    def environment(self) -> list[str]:
        return [variable.coordinate for variable in self.model.environment]

    @property
    def variables(self) -> list[str]:
        return [*self.environment, *self.hosts]

    @cached_property
    def shares(self) -> Array:
        """[regime]: the share of the time that is spent in each."""
        regimes = self.model.regimes
        return evaluate(regimes.shares, self.values)[:, 0] if regimes else np.ones(1)

    @cached_property
    def switching(self) -> Array:
        """The generator of the regimes' chain."""
        if not self.model.regimes:
            return np.zeros((1, 1))
        rates = evaluate([x for row in self.model.regimes.rates for x in row], self.values)
        rates = rates.reshape(len(self.shares), -1)
        return rates - np.diag(rates.sum(axis=1))

    @cached_property
    def orbit(self) -> Callable[..., Array]:
        """(times, order of the derivative) -> [compartment, time]."""
        states = self.regime.states[:, 0]
        if not np.ptp(states, axis=1).any():
            return lambda times, order=0: np.repeat(states[:, :1] * (order == 0), len(times), 1)
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        times, first = np.unique(self.regime.times[0], return_index=True)
        return CubicSpline(times, states[:, first], axis=1)

    @cached_property
    def _resting(self) -> Array:
        """[environment's variable]"""
        times, regime = every_pair(self.phases, len(self.shares))
        at = at_places(self.model, self.values, Places({TIME.name: times}, regime))
        rests = evaluate([variable.rest for variable in self.model.environment], at)
        return rests[:, 0] @ self.shares[regime] / len(self.phases)

    @property
    def phases(self) -> Array:
        """A few times, spread over the period."""
        return self.regime.period * ((np.arange(8) + 0.37) / 8 if self.regime.periodic else 0)

    def places(self, times: Array, regime: Index) -> Places:
        variables = dict(zip(self.model.compartments, self.orbit(times), strict=True))
        if self.environment:
            rests = np.repeat(self._resting[:, None], len(times), axis=1)
            variables |= dict(zip(self.environment, rests, strict=True))
        return Places(variables | {TIME.name: times}, regime)

    @cached_property
    def samples(self) -> Places:
        """The centre many times over, in all the regimes and all through the period."""
        times = self.regime.times[0, :: 1 + self.regime.times.shape[1] // _MOST_TIMES]
        count = max(_SAMPLES, len(times), 8 * len(self.shares))
        return self.places(np.resize(times, count), np.arange(count) % len(self.shares))

    def size(self, name: str) -> float:
        """A unit for a variable: its value, or for an empty host that of the population."""
        sizes = {x: np.abs(self.samples.variables[x]).mean() for x in (name, *self.hosts)}
        whole = 0.0 if name in self.environment else sum(sizes.values())
        return float(sizes[name] if sizes[name] > 1e-12 * whole else whole or 1.0)


@dataclass(frozen=True)
class Direction:
    """A way in which the surroundings move. Its `pivot` moves in no other direction."""

    pivot: str
    steps: dict[str, float]
    """Each variable that it moves -> by how much, when the pivot moves by 1."""


def every_pair(phases: Array, regimes: int) -> tuple[Array, Index]:
    """Each phase with each regime."""
    return np.tile(phases, regimes), np.arange(regimes).repeat(len(phases))


def scattered(centre: Centre, directions: Sequence[Direction], seed: int = 0) -> Places:
    """The samples, moved far and near in these directions. No host becomes negative."""
    places = centre.samples
    random, count = np.random.default_rng(seed), len(places.regime)
    for direction in directions:
        name, now = direction.pivot, places.variables
        reach = random.uniform(-1, 1, count) * random.permutation(np.geomspace(0.01, 1, count))
        if name in centre.environment or not (now[name] > 1e-12 * centre.size(name)).all():
            move = reach * (10 * centre.size(name) + 10 * (name in centre.environment))
        elif len(direction.steps) == 1:
            move = now[name] * (10 ** (4 * reach) - 1)
        else:
            move = 0.9 * reach * np.min([now[x] / abs(s) for x, s in direction.steps.items()], 0)
        places = places.moved({x: now[x] + step * move for x, step in direction.steps.items()})
    return places


@np.errstate(all="ignore")
def directions_of(centre: Centre) -> list[Direction]:
    """The fewest directions that the surroundings never leave, the environment's first."""
    found: list[Direction] = []
    while centre.variables:
        spanned = [[x.steps.get(name, 0.0) for name in centre.variables] for x in found]
        wider = _span(centre, np.vstack([*spanned, _pushes(centre, scattered(centre, found))]))
        if len(wider) <= len(found):
            break
        found = wider
    return found


def _pushes(centre: Centre, places: Places) -> Array:
    """[push, variable]: all that moves the surroundings there, other than along the centre's orbit.

    What is no more than the rounding of S - K is left out.
    """
    model, values, names = centre.model, centre.values, centre.variables
    here = changes(model, values, places, names)
    gross = here.map(np.zeros_like)
    for name in names:
        nearby = changes(model, values, places.moved({name: 0.99 * places.variables[name]}), names)
        gross = gross.minus(nearby.minus(here).map(lambda x: -np.abs(x)))
    along = np.zeros_like(here.drift)
    if centre.hosts:
        mean = changes(mean_model(model), values, centre.samples, centre.hosts)
        along[..., len(centre.environment) :] = mean.drift
    parts = (here.drift - along, here.noise, here.jumps * (here.rates > 0)[..., None])
    kept = [
        np.where(np.abs(part) > 1e-9 * size, part, 0.0).reshape(-1, len(names))
        for part, size in zip(parts, gross.parts, strict=True)
    ]
    return np.nan_to_num(np.vstack(kept), posinf=0, neginf=0)


def _span(centre: Centre, pushes: Array) -> list[Direction]:
    """A basis of the rows' span, in reduced echelon form: Gaussian elimination with pivoting."""
    names, units = centre.variables, np.array(list(map(centre.size, centre.variables)))
    rows = pushes[pushes.any(axis=1)] / units
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    basis: dict[int, Array] = {}
    while np.abs(rows).max(initial=0) > 1e-6:
        row, pivot = divmod(int(np.abs(rows).argmax()), len(names))
        new = rows[row] / rows[row, pivot]
        basis = {k: old - old[pivot] * new for k, old in basis.items()} | {pivot: new}
        rows = rows - rows[:, [pivot]] * new
    return [
        Direction(
            names[k],
            {names[i]: row[i] * units[i] / units[k] for i in np.flatnonzero(np.abs(row) > 1e-9)},
        )
        for k, row in sorted(basis.items())
    ]
