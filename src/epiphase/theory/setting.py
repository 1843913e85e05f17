"""The surroundings of a small infection in one cell: what moves in them, and what moves what.

A block of infected compartments seldom feels all of them. It is solved among only those that it
depends on, directly or through others, and only those must have a stationary law.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp

from epiphase.model.core import TIME, Mask, symbol
from epiphase.theory.changes import Changes, Places, formulas_of
from epiphase.theory.chart import Chart, Coordinate, coordinate_for
from epiphase.theory.hosts import dependence
from epiphase.theory.motion import Centre, Direction, directions_of, scattered
from epiphase.theory.surroundings import Surroundings


@dataclass(frozen=True)
class Needs:
    """What something depends on."""

    directions: frozenset[int] = frozenset()
    """Their places in `Setting.directions`."""
    regimes: bool = False
    season: bool = False

    def __or__(self, other: "Needs") -> "Needs":
        both = self.directions | other.directions
        return Needs(both, self.regimes or other.regimes, self.season or other.season)

    @classmethod
    def of(cls, felt: Mask) -> "Needs":
        """From felt[source, ...], with the sources as `Setting.sensitivity` orders them."""
        felt = np.asarray(felt.reshape(len(felt), -1).any(axis=1))
        return cls(frozenset(np.flatnonzero(felt[:-2]).tolist()), bool(felt[-2]), bool(felt[-1]))


@dataclass(frozen=True)
class Setting:
    centre: Centre
    _surroundings: dict[Needs, Surroundings] = field(default_factory=dict, compare=False)

    @cached_property
    def directions(self) -> list[Direction]:
        return directions_of(self.centre)

    @cached_property
    def coordinates(self) -> list[Coordinate]:
        return [coordinate_for(self.centre, x, self.directions) for x in self.directions]

    @cached_property
    def samples(self) -> Places:
        return scattered(self.centre, self.directions)

    def sensitivity(self, equation: Callable[[Places], Changes], timed: Mask) -> Mask:
        """[source, cell, row, column]: whether that entry of a linear equation depends on it.

        The sources are the directions, the regime and the season. timed[row] is whether a row
        may depend on the season, which no samples could rule out.
        """
        here, resting = equation(self.samples), self.centre.samples.variables
        others = [
            self.samples.moved({name: resting[name] for name in direction.steps})
            for direction in self.directions
        ]
        shifted = (self.samples.regime + 1) % len(self.centre.shares)
        others += [Places(self.samples.variables, shifted)] if shifted.any() else []
        felt = [differs(here, equation(places)) for places in others]
        felt += [] if shifted.any() else [np.zeros_like(here.links)]
        return np.array([*felt, here.links & timed[:, None]])

    def is_timed(self, formulas: Iterable[sp.Expr]) -> bool:
        """Whether they name t, or a host whose centre follows the season."""
        swing = np.ptp(self.centre.regime.states[:, 0], axis=1)
        moving = [x for x, size in zip(self.centre.model.state, swing, strict=True) if size > 0]
        return any(formula.has(TIME, *moving) for formula in formulas)

    @cached_property
    def drivers(self) -> list[Needs]:
        """[direction]: what its own equation names."""
        model, found = self.centre.model, []
        coefficients = list(map(symbol, model.regimes.coefficients if model.regimes else ()))
        for direction in self.directions:
            own = [dependence(model, x) for x in formulas_of(model, direction.pivot)]
            sizes = own[1 + len(model.wieners) :]
            for process, size in zip(model.jump_processes, sizes, strict=True):
                laws = [x for mark in process.marks for x in (*mark.arguments, *mark.probabilities)]
                own += [process.rate, *laws] if size != 0 else []
            named = {item.name for formula in own for item in formula.free_symbols}
            moved = frozenset(k for k, x in enumerate(self.directions) if named & x.steps.keys())
            timed = self.is_timed([*own, *map(symbol, direction.steps)])
            found.append(Needs(moved, any(x.has(*coefficients) for x in own), timed))
        return found

    def closure(self, needs: Needs) -> Needs:
        """With all that those depend on."""
        for _ in self.directions:
            for k in needs.directions:
                needs |= self.drivers[k]
        return needs

    def surroundings(self, needs: Needs) -> Surroundings:
        needs = self.closure(needs)
        if needs not in self._surroundings:
            chosen = tuple(self.coordinates[k] for k in sorted(needs.directions))
            self._surroundings[needs] = Surroundings(
                Chart(self.centre, chosen), needs.regimes, needs.season
            )
        return self._surroundings[needs]


@np.errstate(all="ignore")
def differs(one: Changes, other: Changes) -> Mask:
    """[cell, row, column]: whether two linear equations differ anywhere by more than rounding."""

    def unequal(a: np.ndarray, b: np.ndarray) -> Mask:
        usual = np.nan_to_num(np.median(np.nan_to_num(np.abs(a)), axis=1, keepdims=True))
        return ~((np.abs(a - b) <= 1e-11 * (np.abs(a) + usual)) | (np.isnan(a) & np.isnan(b)))

    rates = unequal(one.rates, other.rates)[..., None, None] & (one.jumps != 0)
    found = unequal(one.drift, other.drift).any(axis=1)
    found |= unequal(one.noise, other.noise).any(axis=(1, 2))
    return np.asarray(found | (unequal(one.jumps, other.jumps) | rates).any(axis=(1, 2)))
