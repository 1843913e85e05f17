"""An approximate stationary law of the surroundings, which says where to put the nodes.

The linear approximation gives a covariance, and so axes ξ along which the coordinates are
uncorrelated. Along each axis they are then taken for one diffusion, whose density is known. That
keeps the skew and the heavy tail of a noisy host. For a single diffusion the law is exact.

Jumps, regimes and seasons count as Wiener noise that would spread the coordinates as much. A rough
law only slows the convergence: the equation that is solved at its nodes is the true one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiphase.model.core import Array, Index, Mask
from epiphase.theory import stationary
from epiphase.theory.changes import Changes, Places
from epiphase.theory.chart import Chart
from epiphase.theory.motion import every_pair
from epiphase.theory.polynomials import HERMITE, Family, Limit, family_of
from epiphase.theory.roots import rightmost

_NUDGE = 1e-5
_RAREST = 1e-24  # of the highest density


@dataclass(frozen=True)
class Axis:
    """dξ = drift dt + √(2 diffusivity) dW, on the nodes `z`."""

    z: Array
    drift: Array
    diffusivity: Array
    stride: float
    """How far the logarithm of a host moves with ξ; 0 if none does."""

    @cached_property
    def is_single_well(self) -> bool:
        return stationary.is_single_well(self.z, self.drift, self.diffusivity)

    @cached_property
    def density(self) -> Array:
        """Relative to its peak. It is 0 from where the equation is undefined."""
        return stationary.density(self.z, self.drift, self.diffusivity)

    @cached_property
    def kept(self) -> Mask:
        return self.density > _RAREST

    @property
    def is_cut_off(self) -> bool:
        """Whether it ends where the equation does, as a square root ends at zero."""
        if not self.kept.any():
            return False
        kept = np.flatnonzero(self.kept)
        ends = np.array([kept[0] - 1, kept[-1] + 1])
        return bool(np.isnan((self.drift + self.diffusivity)[ends % len(self.z)]).any())

    @cached_property
    def family(self) -> Family:
        if not (self.is_single_well or self.is_cut_off) or self.kept.sum() < 200:
            return HERMITE
        mass = self.density * np.gradient(self.z)
        return family_of(self.z[self.kept], mass[self.kept], self._limit)

    def gauss_in_pieces(self, piece: Index, count: int) -> tuple[Array, Array] | None:
        """A Gauss rule on each stretch of nodes with the same piece[node]. None if one is short."""
        mass, rules = self.density * np.gradient(self.z), []
        for label in np.unique(piece[self.kept]):
            own = self.kept & (piece == label)
            if own.sum() < 100 or self.family is HERMITE:
                return None
            nodes, weights = family_of(self.z[own], mass[own], self._limit).gauss(count)
            rules.append([nodes, weights * mass[own].sum() / mass[self.kept].sum()])
        nodes, weights = np.concatenate(rules, axis=1)
        return nodes, weights

    @property
    def _limit(self) -> Limit | None:
        """For a host whose noise grows faster than itself, as S (σ + ρ S) does.

        S is then a strict local martingale: its generator does not have the mean 0. Polynomials in
        ln S would mimic it and spoil λ, so they are taken in a function that levels off where the
        noise per head has doubled.
        """
        middle = len(self.z) // 2
        beyond = (self.z > 0) & self.kept & (self.diffusivity > 4 * self.diffusivity[middle])
        if not (self.stride and beyond.any()):
            return None
        return Limit(self.z[beyond][0], self.stride)


@dataclass(frozen=True)
class RoughLaw:
    chart: Chart
    shares: Array
    """[regime]; a single 1 if the regime does not matter."""
    phases: Array

    def _everywhen(self, u: Array) -> tuple[Places, Array]:
        """Each u[point] in each regime and phase, and the weights of those."""
        times, regime = every_pair(self.phases, len(self.shares))
        places = self.chart.places(
            np.repeat(u, len(times), axis=0), np.tile(times, len(u)), np.tile(regime, len(u))
        )
        return places, self.shares[regime] / len(self.phases)

    def _changes(self, u: Array) -> tuple[Changes, Array]:
        """Indexed [point, regime and phase, ...]."""
        places, weights = self._everywhen(u)
        found = self.chart.changes(places)
        parts = (*found.parts, found.rates)
        return Changes(*(x.reshape(len(u), len(weights), *x.shape[2:]) for x in parts)), weights

    def mean_drift(self, u: Array) -> Array:
        """[point, coordinate], averaged over the regimes and the season."""
        found, weights = self._changes(u)
        return np.einsum("w,pwi->pi", weights, found.mean_drift)

    @cached_property
    def _linear(self) -> tuple[Array, Array, Array]:
        """At the centre: the Jacobian, the noise's covariance, and its part from slow forcing."""
        size, centre = len(self.chart.coordinates), self.chart.centre
        found, weights = self._changes(
            _NUDGE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        )
        drift = found.mean_drift
        mean = np.einsum("w,pwi->pi", weights, drift)
        slope, swing = np.subtract(*np.split(mean[1:], 2)).T / (2 * _NUDGE), drift[0] - mean[0]
        speed = -self.shares @ centre.switching.diagonal() if len(self.shares) > 1 else 0.0
        if len(self.phases) > 1:
            speed = min(speed or np.inf, 2 * np.pi / centre.regime.period[0])
        swing = swing * np.sqrt(2 / (speed + np.abs(slope.diagonal()) + 1e-300))
        forcing = np.einsum("w,wi,wj->ij", weights, swing, swing)
        pushes = _pushes(found)[0]
        return slope, np.einsum("w,wki,wkj->ij", weights, pushes, pushes) + forcing, forcing

    @property
    def is_restored(self) -> bool:
        """Whether the mean drift pulls every small departure back to the centre."""
        slope = self._linear[0]
        return bool(rightmost(slope[None])[0] < -1e-9 * np.abs(slope).max())

    @cached_property
    def factor(self) -> Array:
        """u = factor ξ."""
        from scipy.linalg import solve_continuous_lyapunov  # slow to import, and seldom needed

        if not (self.chart.coordinates and self.is_restored):
            return np.eye(len(self.chart.coordinates))
        slope, noise, _ = self._linear
        covariance = solve_continuous_lyapunov(slope, -np.nan_to_num(noise))
        # A coordinate may be moved at second order alone.
        variance = np.where(covariance.diagonal() > 1e-20, covariance.diagonal(), 1e-2)
        np.fill_diagonal(covariance, (1 + 1e-4) * variance)
        return np.linalg.cholesky(covariance)

    @np.errstate(all="ignore")
    def along(self, step: Array, reading: Array) -> Axis:
        """The diffusion ξ = reading . u, on the line u = step ξ."""
        limits = [
            25 if c.low and len(c.direction.steps) > 1 else 100 if c.low else 1e3 * max(abs(x), 1)
            for c, x in zip(self.chart.coordinates, step, strict=True)
        ]
        reach = min(np.min(np.array(limits) / np.abs(step)), 1e4)
        z = stationary.nodes(np.zeros(1), np.minimum(1 / np.abs(step).max(keepdims=True), 1), reach)
        found, weights = self._changes(z[0, :, None] * step)
        variance = ((_pushes(found) @ reading) ** 2).sum(axis=2) @ weights
        diffusivity = (variance + reading @ self._linear[2] @ reading) / 2
        strides = [
            x for c, x in zip(self.chart.coordinates, step, strict=True) if c.low and not c.high
        ]
        drift = found.mean_drift @ reading @ weights
        return Axis(z[0], drift, diffusivity, max([0.0, *strides]))

    @cached_property
    def axes(self) -> list[Axis]:
        pairs = zip(self.factor.T, np.linalg.inv(self.factor), strict=True)
        return [self.along(step, reading) for step, reading in pairs]

    def tails(self) -> tuple[Places, Array]:
        """The places at which the axes' laws were cut short, and the density there."""
        u, density = [np.zeros(len(self.factor))], [0.0]
        for axis, step in zip(self.axes, self.factor.T, strict=True):
            if axis.is_single_well and not axis.is_cut_off:
                for end in np.flatnonzero(axis.kept)[[0, -1]]:
                    u.append(axis.z[end] * step)
                    density.append(axis.density[end])
        places, weights = self._everywhen(np.array(u))
        return places, np.outer(density, weights).ravel()


def _pushes(found: Changes) -> Array:
    """[..., source, coordinate]: the Wiener noises, and the jumps as noises of their variance."""
    return np.concatenate([found.noise, found.jumps * np.sqrt(found.rates)[..., None]], axis=2)
