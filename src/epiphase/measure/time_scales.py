"""How fast each cell moves, from the slopes of its equation. This gives the first guess at a step.

A rate is the largest modulus of an eigenvalue of the drift's Jacobian. It is taken at the initial
state, and where the population rests without the disease, in the fastest of the typical
surroundings. A jump counts as noise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.engine.boundary_classes import classify_boundaries
from epiphase.engine.stepping import VARIANCE_LIMIT
from epiphase.measure.events import find_events, jump_variances
from epiphase.measure.host_model import felt_model
from epiphase.measure.kinds import between_jumps, diffusion_approximation
from epiphase.measure.lags import delayed_infection, longest_lag, with_constant_history
from epiphase.measure.surroundings import find_surroundings, in_mean_surroundings, typical_states
from epiphase.model import structure
from epiphase.model.core import Array, Mask, Model, Values, evaluate, total_size
from epiphase.model.relaxation import at_state, relax, slopes
from epiphase.model.switching import conditions_of_time, held

_PROBE_STEPS = 2**13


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
    """Or one that reads its own past, which is as good as several."""
    can_reach_zero: bool
    is_driven: Mask
    """The infection feels random surroundings or jumps."""
    memory: Array
    """The time in which those surroundings forget their past."""
    longest_wait: Array
    """The mean wait for the rarest regime or jump that it feels."""
    longest_lag: Array

    @property
    def rate(self) -> Array:
        return np.maximum(self.start_rate, self.rest_rate)

    @property
    def small_infection_is_exact(self) -> Mask:
        """At any step: it is one compartment with constant rates, and cannot reach zero."""
        is_simple = not (self.several_infected or self.can_reach_zero)
        return is_simple & (self.host_noise == 0) & np.isnan(self.period) & ~self.is_driven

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

    @property
    @np.errstate(divide="ignore")
    def shortest_probe(self) -> Array:
        """Its first fifth must outlast many lags. And as far as a budget allows, each path should
        see its surroundings change many times, and meet the rarest event."""
        wanted = np.maximum(20 * self.memory, 2 * self.longest_wait)
        affordable = np.nan_to_num(np.minimum(wanted, _PROBE_STEPS / self.probe_speed), posinf=0)
        return np.maximum(50 * self.longest_lag, affordable)


@np.errstate(all="ignore")
def find_time_scales(model: Model, values: Values) -> TimeScales:
    boundaries = classify_boundaries(model)
    surroundings, flowing = find_surroundings(model, values), between_jumps(model)
    values = {**values, **surroundings.ranges}
    typical = list(typical_states(model, values))
    infected = np.isin(model.compartments, model.infected)
    positive = np.isin(model.compartments, list(boundaries.unattainable))
    start = np.array([values[name] for name in model.compartments])
    cleared = evaluate(structure.cleared_start(model), values)
    mean = in_mean_surroundings(diffusion_approximation(model)).without_delay
    rest, settled = relax(mean, values, cleared)
    rest = np.where(settled, rest, cleared)
    size = total_size(rest) + total_size(start) + 1e-30
    seeded = (
        np.where(infected[:, None], 1e-30 * size, rest) if boundaries.has_linear_limit else start
    )
    period = structure.wave_period(model, values)
    fastest_wave = structure.wave_speeds(model, values).max(axis=0, initial=0)
    times = np.nan_to_num(period) * np.array([[0], [0.25], [0.5], [0.75]])
    times = times if structure.depends_on_time(model) else times[:1]

    def places(state: Array, times: Array) -> list[dict[str, Array]]:
        each = (at_state(model, cells, state, time) for cells in typical for time in times)
        return [with_constant_history(model, at) for at in each]

    def rate(state: Array) -> Array:
        # Births from the past and deaths in the present may cancel, and both still be fast.
        versions = [flowing.without_delay, *([flowing] if model.delays else [])]
        jacobians = [
            slopes(version, at, state, range(len(state)), time)
            for at in places(state, times[:1])
            for version in versions
            for time in times
        ]
        fastest = np.abs(np.linalg.eigvals(np.array(jacobians))).max(axis=(0, 2))
        return np.maximum(fastest, surroundings.fastest_rate) + fastest_wave

    def variances(state: Array, size: Array) -> Array:
        """No jump counts as larger than `size`."""
        terms = [sum(term**2 for term in row) for row in flowing.diffusion]
        terms = [held(term, conditions_of_time(model)) for term in terms]  # noise may be off now
        each = (
            evaluate(terms, at) + jump_variances(model, at, size) for at in places(state, times)
        )
        return np.max(list(each), axis=0)

    def largest(ratios: Array, among: NDArray[np.bool_]) -> Array:
        return np.nan_to_num(ratios[among], posinf=0).max(axis=0, initial=0)

    at_rest = variances(seeded, np.abs(seeded))
    start_size, rest_size = np.maximum(start, 1e-3 * size), np.maximum(rest, 1e-3 * size)
    healthy = variances(np.where(infected[:, None], 0.0, rest), rest_size)
    # Where zero is a value like any other, as for an Ornstein-Uhlenbeck rate, noise per head means
    # nothing. The noise is then held against the spread that it makes, variance/(2 * reversion).
    signed = ~positive & ~np.isin(model.compartments, list(boundaries.attainable))
    own_slopes = np.diagonal(slopes(mean, values, rest, range(len(rest))), axis1=1, axis2=2).T
    spread = np.fmin(np.sqrt(healthy / (2 * np.abs(own_slopes))), size)
    healthy /= np.where(signed[:, None], np.fmax(rest_size, spread), rest_size) ** 2
    felt = felt_model(model)
    felt_surroundings, events = find_surroundings(felt, values), find_events(felt, values)
    return TimeScales(
        rest=rest,
        period=period,
        start_rate=rate(start),
        start_noise=largest(variances(start, start_size) / start_size**2, positive),
        rest_rate=rate(seeded),
        rest_noise=largest(at_rest / seeded**2, infected & positive),
        host_noise=largest(healthy, ~infected),
        several_infected=len(model.infected) > 1 or bool(delayed_infection(model)),
        can_reach_zero=boundaries.can_reach_zero,
        is_driven=felt_surroundings.is_random | events.can_happen,
        memory=felt_surroundings.memory,
        longest_wait=events.longest_wait,
        longest_lag=longest_lag(felt.delays, values),
    )
