"""Hosts that noise moves along one straight line: one diffusion, whose stationary law is known.

The position is y, with the equilibrium at 0. It is stretched to z on the whole real line: by a
logarithm towards an end where a compartment is empty and the noise vanishes. With y = y(z), Itô's
formula turns the drift a and the diffusivity D into a/y' - D y''/y'^3 and D/y'^2.
"""

from dataclasses import dataclass

import numpy as np

from epiphase.model.core import Array, Model, Values
from epiphase.theory import stationary
from epiphase.theory.host_noise import host_coefficients, host_slopes
from epiphase.theory.hosts import relevant_hosts


@dataclass(frozen=True)
class HostLine:
    direction: Array
    """[relevant host], with 1 at `pivot`, its largest entry."""
    pivot: int
    states: Array
    """[compartment, 1, node]"""
    z: Array
    drift: Array
    diffusivity: Array

    def average(self, quantity: Array) -> tuple[float, float]:
        """The stationary mean of quantity[node], and its error."""
        parts = (self.z, self.drift, self.diffusivity, quantity)
        mean, error = stationary.average(*(part[None] for part in parts))
        return mean[0], error[0]

    @property
    def law_is_single_well(self) -> bool:
        return stationary.is_single_well(self.z, self.drift, self.diffusivity)


@dataclass(frozen=True)
class _Stretch:
    z: Array
    origin: float
    """The y from which `distance` is taken: an end if there is one, to keep digits near it."""
    distance: Array
    slope: Array
    """y'"""
    bend: Array
    """y''/y'"""


def find_line(model: Model, values: Values, rest: Array) -> HostLine | None:
    """For one cell with the equilibrium rest[compartment, 1]; None if the hosts leave the line."""
    hosts = list(relevant_hosts(model))
    x, noise = rest[hosts, 0], host_coefficients(model, values, rest[..., None])[1][:, :, 0, 0]
    strongest = noise[np.abs(noise).sum(axis=1).argmax()]
    pivot = int(np.abs(strongest).argmax())
    direction = strongest / strongest[pivot]
    restoring = -(host_slopes(model, values, rest[..., None]).drift[0, 0] @ direction)[pivot]
    if not restoring > 0:
        return None

    def states_at(origin: float, distance: Array) -> Array:
        base = x + direction * origin
        base[np.abs(base) <= 1e-14 * np.abs(x)] = 0.0
        states = np.repeat(rest[..., None], len(distance), axis=2)
        states[hosts, 0] = base[:, None] + direction[:, None] * distance
        return states

    variance = (noise[:, pivot] ** 2).sum()

    def is_boundary(end: float) -> bool:
        """An end at which the noise does not vanish is crossed."""
        there = host_coefficients(model, values, states_at(end, np.full(1, 1e-100 * -end)))[1]
        return bool(np.isfinite(end) and (there[:, pivot] ** 2).sum() <= 1e-20 * variance)

    empty = -x[direction != 0] / direction[direction != 0]
    low, high = empty[empty < 0].max(initial=-np.inf), empty[empty > 0].min(initial=np.inf)
    stretch = _stretch(
        low if is_boundary(low) else -np.inf,
        high if is_boundary(high) else np.inf,
        width=np.sqrt(variance / (2 * restoring)),
    )
    states = states_at(stretch.origin, stretch.distance)
    drift, noise = host_coefficients(model, values, states)
    fields = np.concatenate([drift[None], noise])[:, :, 0]
    along = fields[:, pivot]
    stray = np.abs(fields - direction[:, None] * along[:, None]).max(axis=1)
    rounding = np.abs(along) + np.median(np.abs(along), axis=1, keepdims=True)
    rounding[0] += restoring * np.abs(x).sum()
    if (stray > 1e-9 * rounding).any():
        return None
    diffusivity = ((along[1:] / stretch.slope) ** 2).sum(axis=0) / 2
    in_z = along[0] / stretch.slope - diffusivity * stretch.bend
    return HostLine(direction, pivot, states, stretch.z, in_z, diffusivity)


def _stretch(low: float, high: float, width: float) -> _Stretch:
    """Nodes for y in (low, high), crowded within `width` of 0."""

    def nodes(centre: float, scale: float, reach: float) -> Array:
        return stationary.nodes(np.array([centre]), np.array([min(scale, 1)]), reach)[0]

    if np.isinf(low) and np.isinf(high):
        z = nodes(0, 1, 1e3)
        return _Stretch(z, 0.0, width * z, np.full_like(z, width), np.zeros_like(z))
    if np.isinf(low) or np.isinf(high):
        end = low if np.isfinite(low) else high
        z = nodes(0, width / abs(end), 100)
        distance = -end * np.exp(z)
        return _Stretch(z, end, distance, distance, np.ones_like(z))
    z = nodes(np.log(-low / high), width * (1 / high - 1 / low), 25)
    share = 1 / (1 + np.exp(-z))
    distance = (high - low) * share
    return _Stretch(z, low, distance, distance * (1 - share), 1 - 2 * share)
