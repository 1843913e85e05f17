"""Coordinates u for the moving surroundings, in which they range over all real numbers.

Each direction of motion has one, which is 0 at the centre. If a variable x empties at one end and
is never taken across zero, it is ln x. If another, y, does so at the other end, it is ln(x/y).
Otherwise it is the distance moved.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiphase.model.core import TIME, Array, Index
from epiphase.theory.changes import Changes, Places, changes
from epiphase.theory.motion import Centre, Direction, scattered


@dataclass(frozen=True)
class Coordinate:
    direction: Direction
    low: str | None = None
    """The variable that empties as u goes to -∞."""
    high: str | None = None
    """The one that empties as u goes to +∞. There is one only if there is a `low`."""


@np.errstate(all="ignore")
def coordinate_for(centre: Centre, direction: Direction, every: Sequence[Direction]) -> Coordinate:
    """`every` holds all the directions, this one too."""
    if any(other is not direction and other.steps.keys() & direction.steps for other in every):
        return Coordinate(direction)
    ends = []
    for sign in (1, -1):
        steps = {x: sign * step for x, step in direction.steps.items() if sign * step > 0}
        if steps:
            first = min(steps, key=lambda x: centre.samples.variables[x][0] / steps[x])
            if _is_never_crossed(centre, direction, first, every):
                ends.append(first)
    return Coordinate(direction, *ends)


def _is_never_crossed(
    centre: Centre, direction: Direction, name: str, every: Sequence[Direction]
) -> bool:
    """Whether the variable's noise vanishes at zero, and no drift or jump takes it below.

    For the environment the noise must be proportional to it. A square root may reach zero.
    """
    if not (centre.samples.variables[name] > 1e-12 * centre.size(name)).all():
        return False
    model, values = centre.model, centre.values
    places = scattered(centre, [other for other in every if other is not direction])
    now, steps = places.variables, direction.steps
    emptied = {x: now[x] - now[name] * step / steps[name] for x, step in steps.items()}
    inside = changes(model, values, places, [name])
    edge = changes(model, values, places.moved(emptied | {name: 1e-40 * now[name]}), [name])
    if name in centre.environment and not inside.noise.any():
        return False
    vanishing = 1e-30 if name in centre.environment else 1e-10
    return not (
        (np.abs(edge.noise) > vanishing * np.nanmax(np.abs(inside.noise), initial=0)).any()
        or (edge.drift < -1e-12 * np.abs(inside.drift) - 1e-25 * centre.size(name)).any()
        or (edge.jumps <= -1e-40 * now[name][:, None, None]).any()
        or (inside.jumps <= -now[name][:, None, None]).any()
    )


@dataclass(frozen=True)
class Chart:
    centre: Centre
    coordinates: tuple[Coordinate, ...]

    @cached_property
    def names(self) -> list[str]:
        """The variables that move."""
        return list(dict.fromkeys(x for c in self.coordinates for x in c.direction.steps))

    @np.errstate(all="ignore")
    def places(self, u: Array, times: Array, regime: Index) -> Places:
        """At u[place, coordinate]."""
        places = self.centre.places(times, regime)
        now = dict(places.variables)
        for coordinate, position in zip(self.coordinates, u.T, strict=True):
            steps, low, high = coordinate.direction.steps, coordinate.low, coordinate.high
            ends, move = {}, position * self.centre.size(coordinate.direction.pivot)
            if low:
                ends[low] = now[low] * np.exp(position)
                if high:
                    below, above = (now[x] / abs(steps[x]) for x in (low, high))
                    shrink = (below + above) / (below * np.exp(position) + above)
                    ends = {low: ends[low] * shrink, high: now[high] * shrink}
                move = (ends[low] - now[low]) / steps[low]
            now |= {x: now[x] + step * move for x, step in steps.items()} | ends
        return places.moved(now)

    @np.errstate(all="ignore")
    def changes(self, places: Places, mark_nodes: int = 6) -> Changes:
        """Those of u, by Itô's formula, for the one cell."""
        centre, names = self.centre, self.names
        own = changes(centre.model, centre.values, places, names, mark_nodes)
        times, rows = places.variables[TIME.name], centre.model.compartments
        orbit, speed = (dict(zip(rows, centre.orbit(times, k), strict=True)) for k in (0, 1))
        drift, noise, jumps = (
            np.zeros((*part.shape[:-1], len(self.coordinates))) for part in own.parts
        )
        for k, coordinate in enumerate(self.coordinates):
            if not coordinate.low:
                name = coordinate.direction.pivot
                i, unit = names.index(name), centre.size(name)
                drift[..., k] = (own.drift[..., i] - speed.get(name, 0.0)) / unit
                noise[..., k], jumps[..., k] = own.noise[..., i] / unit, own.jumps[..., i] / unit
            for sign, end in ((1, coordinate.low), (-1, coordinate.high)):
                if end:
                    i, x = names.index(end), places.variables[end]
                    per_head = own.noise[..., i] / x[:, None]
                    along = speed[end] / orbit[end] if end in speed else 0.0
                    ito = (per_head**2).sum(axis=-1) / 2
                    drift[..., k] += sign * (own.drift[..., i] / x - ito - along)
                    noise[..., k] += sign * per_head
                    jumps[..., k] += sign * np.log1p(own.jumps[..., i] / x[:, None])
        return Changes(drift, noise, jumps, own.rates)
