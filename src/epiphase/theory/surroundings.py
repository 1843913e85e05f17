"""Functions of the surroundings z, and what their generator does to them, at Gauss nodes.

z is the regime, the season and the coordinates of a `Chart`. The functions are products: of 1 or
the indicator of a regime, of a function of the season, and of a polynomial on each axis of the
`RoughLaw`. Those whose degrees add up to too much are left out.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
import sympy as sp

from epiphase.model.core import TIME, Array, Index, evaluate, symbol
from epiphase.model.switching import switches
from epiphase.theory import polynomials, seasons
from epiphase.theory.changes import Places, at_places
from epiphase.theory.chart import Chart
from epiphase.theory.forcing import forcing_terms
from epiphase.theory.nodes import stretch_edges
from epiphase.theory.rough_law import RoughLaw

_RAREST = 1e-22  # the weight of a node
_LARGEST = 6e6  # numbers in one array


@dataclass(frozen=True)
class Basis:
    """Arrays are [place, ..., function]. The first function is 1."""

    places: Places
    weights: Array
    mark_nodes: int
    values: Array
    generator: Array
    """The mean rate of change."""
    noise: Array
    """[place, Wiener process, function]"""
    jumps: Array
    """[place, outcome, function]"""
    roughness: Array
    """[function]: its degree, as a share of the highest."""

    def at_some(self, some: Index) -> "Basis":
        arrays = (x[some] for x in (self.values, self.generator, self.noise, self.jumps))
        values, generator, noise, jumps = arrays
        places, weights = self.places.take(some), self.weights[some]
        return Basis(
            places, weights, self.mark_nodes, values, generator, noise, jumps, self.roughness
        )

    @cached_property
    def stationary_weights(self) -> Array:
        """[place]: the weights nearest to the rough ones that give the generator the mean 0."""
        root = np.sqrt(self.weights)
        q, _ = np.linalg.qr(
            root[:, None] * np.column_stack([self.generator[:, 1:], np.ones_like(root)])
        )
        return root * q[:, -1] / (root @ q[:, -1])


@dataclass(frozen=True)
class Surroundings:
    chart: Chart
    has_regimes: bool
    has_season: bool
    _bases: dict[int, Basis | None] = field(default_factory=dict, compare=False)

    @cached_property
    def law(self) -> RoughLaw:
        centre = self.chart.centre
        shares = centre.shares if self.has_regimes else np.ones(1)
        return RoughLaw(self.chart, shares, centre.phases if self.has_season else np.zeros(1))

    @property
    def varies(self) -> bool:
        return bool(self.chart.coordinates) or self.has_regimes or self.has_season

    def basis(self, degree: int) -> Basis | None:
        """None if it would be too large."""
        if degree not in self._bases:
            self._bases[degree] = self._build(degree)
        return self._bases[degree]

    @cached_property
    def _forcing(self) -> tuple[list[sp.Expr], Array]:
        """The functions of t alone; and they and the hosts, on the fine nodes of the centre."""
        centre = self.chart.centre
        parts = list(forcing_terms(centre.model))
        return parts, self._forcing_at(parts, centre.regime.times[0, :-1])

    def _forcing_at(self, parts: list[sp.Expr], times: Array) -> Array:
        centre = self.chart.centre
        return np.vstack(
            [evaluate(parts, {**centre.values, TIME.name: times}), centre.orbit(times)]
        )

    def unresolved(self, basis: Basis) -> float:
        """The largest relative error of the nodes' mean of a function of t. It shows a pulse."""
        if not self.has_season:
            return 0.0
        (parts, fine), pace = self._forcing, self.chart.centre.regime.pace[0, :-1]
        coarse = self._forcing_at(parts, basis.places.variables[TIME.name]) @ basis.weights
        error = np.abs(coarse - (fine * pace).mean(axis=1)) / (np.abs(fine) * pace).mean(axis=1)
        return float(np.nan_to_num(error).max())

    @cached_property
    def _edges(self) -> Array:
        centre = self.chart.centre
        return stretch_edges(centre.model, centre.values, centre.regime.period[0])

    def _season(self, degree: int) -> seasons.SeasonBasis | None:
        centre = self.chart.centre
        if not self.has_season:
            return seasons.NO_SEASON
        if switches(centre.model):
            fits = len(self._edges) * degree < 1000
            return seasons.piecewise_basis(self._edges, degree) if fits else None
        highest = seasons.highest_harmonic(self._forcing[1])
        harmonics = math.ceil(degree * (highest + 1) / 3)
        count = 2 * harmonics + 2 * highest + 1 + self._extra_nodes(degree)
        fits = harmonics < 500
        return seasons.fourier_basis(centre.regime.period[0], harmonics, count) if fits else None

    @cached_property
    def _kinks(self) -> list[sp.Expr]:
        """Formulas that change their sign where a min, a max or an abs has its kink."""
        model = self.chart.centre.model
        found: list[sp.Expr] = []
        for part in {
            x for formula in model.formulas for x in formula.atoms(sp.Max, sp.Min, sp.Abs)
        }:
            found += [a - b for a, b in combinations(part.args, 2)] or part.args
        marks = [symbol(mark.name) for process in model.jump_processes for mark in process.marks]
        return sorted((x for x in found if not x.has(*marks)), key=str)

    def _extra_nodes(self, degree: int) -> int:
        """Few nodes could all lie on one side of a kink."""
        return (degree + 24) // max(1, len(self.chart.coordinates)) if self._kinks else 0

    def _rule(self, k: int, degree: int) -> tuple[Array, Array]:
        """Gauss nodes along one axis, and their weights. A kink on it parts two rules."""
        axis, centre, count = self.law.axes[k], self.chart.centre, degree + 2
        if not self._kinks:
            return axis.family.gauss(count)
        first = np.zeros(len(axis.z), np.intp)
        places = self.chart.places(
            axis.z[:, None] * self.law.factor[:, k], np.zeros(len(first)), first
        )
        sides = evaluate(self._kinks, at_places(centre.model, centre.values, places))[:, 0]
        if not (np.diff(sides)[:, axis.kept[1:]] != 0).any():
            return axis.family.gauss(count)
        piece = np.cumsum(np.diff(sides > 0, prepend=False).sum(axis=0), dtype=np.intp)
        # The extra nodes allow for a kink that lies elsewhere in other cells, regimes or seasons.
        count += self._extra_nodes(degree)
        parted = len(np.unique(piece[axis.kept])) > 1 and axis.gauss_in_pieces(
            piece, count // 2 + 2
        )
        return parted or axis.family.gauss(count)

    @np.errstate(all="ignore")
    def _build(self, degree: int) -> Basis | None:
        season, axes, shares = self._season(degree), self.law.axes, self.law.shares
        rules = [self._rule(k, degree) for k in range(len(axes))]
        count = math.prod(len(nodes) for nodes, _ in rules) * len(shares)
        if season is None or count * len(season.times) > _LARGEST / 20:
            return None
        chances = [shares, season.weights, *(weights for _, weights in rules)]
        nodes = np.indices([len(x) for x in chances]).reshape(len(chances), -1)
        weights = np.prod([x[k] for x, k in zip(chances, nodes, strict=True)], axis=0)
        (regime, phase, *on_axes), weights = nodes[:, weights > _RAREST], weights[weights > _RAREST]
        xi = np.reshape(
            [x[k] for (x, _), k in zip(rules, on_axes, strict=True)], (-1, len(phase))
        ).T
        places = self.chart.places(xi @ self.law.factor.T, season.times[phase], regime)

        powers = polynomials.powers(len(axes), degree)
        rough = season.roughness[:, None] + powers.sum(axis=1) / degree
        wave, power = np.nonzero(rough <= 1 + 1e-9)
        mark_nodes = 2 * degree + 8
        sources = self.chart.changes(places.take(np.arange(1)), mark_nodes)
        width = 3 + sum(x.shape[2] for x in (sources.noise, sources.jumps) if len(axes))
        if len(weights) * len(wave) * len(shares) * width > 4 * _LARGEST:
            return None
        value, drift, noise, jumps = (
            x[..., power] for x in self._polynomials(places, xi, powers, mark_nodes)
        )
        waves = season.values[phase][:, wave]
        drift = drift * waves + value * season.slopes[phase][:, wave]
        value, noise, jumps = value * waves, noise * waves[:, None], jumps * waves[:, None]

        indicators = np.eye(len(shares))
        indicators[:, 0] = 1
        switching = self.chart.centre.switching @ indicators if self.has_regimes else 0 * indicators

        def times(by_regime: Array, x: Array) -> Array:
            return np.concatenate([(x.T * own).T for own in by_regime[regime].T], axis=-1)

        return Basis(
            places,
            weights / weights.sum(),
            mark_nodes,
            times(indicators, value),
            times(indicators, drift) + times(switching, value),
            times(indicators, noise),
            times(indicators, jumps),
            np.tile(rough[wave, power], len(shares)),
        )

    def _polynomials(
        self, places: Places, xi: Array, powers: Index, mark_nodes: int
    ) -> tuple[Array, Array, Array, Array]:
        """Their values, mean rates of change, noises and jumps, at xi[place, axis]."""
        if not xi.shape[1]:
            none = np.zeros((len(xi), 0, 1))
            return np.ones((len(xi), 1)), np.zeros((len(xi), 1)), none, none
        reading = np.linalg.inv(self.law.factor).T
        own = self.chart.changes(places, mark_nodes).map(lambda x: x @ reading)
        # The product rule, with one factor after another.
        value = np.ones((len(xi), len(powers)))
        drift, noise, jumped = 0 * value, np.zeros((1, 1, 1)), np.ones((1, 1, 1))
        for k, (axis, power) in enumerate(zip(self.law.axes, powers.T, strict=True)):
            p, slope, bend = axis.family.at(xi[:, k], power.max())[..., power]
            g = own.noise[0, ..., k, None]
            p_noise = g * slope[:, None]
            p_drift = own.drift[0, :, k, None] * slope + (g**2).sum(axis=1) / 2 * bend
            drift = drift * p + value * p_drift + (noise * p_noise).sum(axis=1)
            value, noise = value * p, noise * p[:, None] + value[:, None] * p_noise
            after = xi[:, k, None] + own.jumps[0, ..., k]
            jumped = jumped * axis.family.at(after, power.max(), 0)[0][..., power]
        jumps = np.where(own.jumps[0].any(axis=-1)[..., None], jumped - value[:, None], 0.0)
        return value, drift + np.einsum("pj,pjf->pf", own.rates[0], jumps), noise, jumps
