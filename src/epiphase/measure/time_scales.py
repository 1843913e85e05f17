"""How fast each cell moves, from the slopes of its equation. This gives the first guess at a step.

A rate is the largest modulus of an eigenvalue of the drift's Jacobian. It is taken at the initial
state, and where the population rests without the disease.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.engine.boundary_classes import classify_boundaries
from epiphase.engine.stepping import VARIANCE_LIMIT
from epiphase.measure.kinds import diffusion_approximation
from epiphase.model import structure
from epiphase.model.core import Array, Model, Values, evaluate, total_size
from epiphase.model.relaxation import at_state, relax, slopes
from epiphase.model.switching import conditions_of_time, held


@dataclass(frozen=True)
class TimeScales:
    """Rates and noises are per unit of time. A noise is a sum of (noise per head)^2."""

    rest: Array
    """[compartment, cell]: where the noise-free population goes without the infection."""
    period: Array
    start_rate: Array
    start_noise: Array
    rest_rate: Array
    rest_noise: Array
    """On a small infection."""
    host_noise: Array
    """On the uninfected, relative to their total: 0 unless the disease-free state is random."""
    several_infected: bool
    can_reach_zero: bool

    @property
    def rate(self) -> Array:
        return np.maximum(self.start_rate, self.rest_rate)

    @property
    def small_infection_is_exact(self) -> Array:
        """At any step: it is one compartment with constant rates, and cannot reach zero."""
        is_simple = not (self.several_infected or self.can_reach_zero)
        return is_simple & (self.host_noise == 0) & np.isnan(self.period)

    @property
    def speed(self) -> Array:
        """1/step for paths from `initial`. Where this step is too long, the engine halves it."""
        rate = self.rate
        # One small infected compartment is followed exactly, however strong its noise. That noise
        # then matters only while the infection is large, which strong noise soon ends.
        on_infected = (
            2 * self.rest_noise if self.several_infected else np.minimum(self.rest_noise, 2 * rate)
        )
        noise = np.maximum.reduce([on_infected, self.start_noise, self.host_noise])
        steps_a_time_scale = 16 if self.can_reach_zero else 2  # that splitting has order 1
        by_rate, by_noise = steps_a_time_scale * rate, noise / VARIANCE_LIMIT
        return np.maximum.reduce([by_rate, by_noise, self.rest_noise / 16])

    @property
    def probe_speed(self) -> Array:
        """1/step for an infection too small to feed back."""
        noise = self.rest_noise * (4 if self.several_infected else 1 / 25)
        return np.maximum.reduce([2 * self.rest_rate, noise, 4 * self.host_noise])


@np.errstate(all="ignore")
def find_time_scales(model: Model, values: Values) -> TimeScales:
    boundaries = classify_boundaries(model)
    model = diffusion_approximation(model)
    infected = np.isin(model.compartments, model.infected)
    positive = np.isin(model.compartments, list(boundaries.unattainable))
    start = np.array([values[name] for name in model.compartments])
    cleared = evaluate(structure.cleared_start(model), values)
    rest, settled = relax(model, values, cleared)
    rest = np.where(settled, rest, cleared)
    size = total_size(rest) + total_size(start) + 1e-30
    seeded = (
        np.where(infected[:, None], 1e-30 * size, rest) if boundaries.has_linear_limit else start
    )
    period = structure.wave_period(model, values)
    fastest_wave = structure.wave_speeds(model, values).max(axis=0, initial=0)
    times = np.nan_to_num(period) * np.array([[0], [0.25], [0.5], [0.75]])
    times = times if structure.depends_on_time(model) else times[:1]

    def rate(state: Array) -> Array:
        everything = range(len(state))
        jacobians = [slopes(model, values, state, everything, time) for time in times]
        fastest = np.abs(np.linalg.eigvals(np.array(jacobians))).max(axis=(0, 2))
        return fastest + fastest_wave

    def variances(state: Array) -> Array:
        terms = [sum(term**2 for term in row) for row in model.diffusion]
        terms = [held(term, conditions_of_time(model)) for term in terms]  # noise may be off now
        return np.max([evaluate(terms, at_state(model, values, state, t)) for t in times], axis=0)

    def largest(ratios: Array, among: NDArray[np.bool_]) -> Array:
        return np.nan_to_num(ratios[among], posinf=0).max(axis=0, initial=0)

    at_rest = variances(seeded)
    healthy = variances(np.where(infected[:, None], 0.0, rest)) / np.maximum(rest, 1e-3 * size) ** 2
    return TimeScales(
        rest=rest,
        period=period,
        start_rate=rate(start),
        start_noise=largest(variances(start) / np.maximum(start, 1e-3 * size) ** 2, positive),
        rest_rate=rate(seeded),
        rest_noise=largest(at_rest / seeded**2, infected & positive),
        host_noise=largest(healthy, ~infected),
        several_infected=len(model.infected) > 1,
        can_reach_zero=boundaries.can_reach_zero,
    )
