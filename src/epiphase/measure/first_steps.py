"""First guesses of each cell's steps, and the work that follows from them. No path is run here."""

import math
from dataclasses import dataclass, replace

import numpy as np

from epiphase.engine.stepping import Stepping
from epiphase.measure.host import Host, find_host
from epiphase.measure.settings import BASE_STEPS, Settings
from epiphase.measure.stopping import fewest_paths
from epiphase.measure.time_scales import TimeScales, find_time_scales
from epiphase.model.core import Array, Model, Values, count_cells
from epiphase.model.structure import by_case, has_linear_limit

# The budget of a burn-in, in steps. Without noise one path serves, so it can be longer.
_NOISY_BURN_IN, _QUIET_BURN_IN = 2**17, 2**20
_MIXING_TIMES = 10
_UNCERTAIN_CELLS = 0.15  # of a typical map: their p_extinct is not near 0 or 1


@dataclass(frozen=True)
class BurnIn:
    """A run of the population without the disease."""

    stepping: Stepping
    base_steps: int
    most_steps: int
    is_noisy: bool

    @property
    def time(self) -> float:
        return self.base_steps * self.stepping.base

    @property
    def steps(self) -> int:
        return self.base_steps << self.stepping.level

    def halved(self) -> "BurnIn":
        return replace(self, stepping=self.stepping.halved(), most_steps=2 * self.most_steps)


def level_for(base: Array | float, speed: Array) -> list[int]:
    """The fewest halvings of `base` that make a step no longer than 1/speed."""
    return np.ceil(np.log2(np.clip(base * speed, 1, 2.0**40)) - 1e-6).astype(int).tolist()


def first_steps(scales: TimeScales, settings: Settings) -> list[Stepping]:
    if settings.dt:
        return [Stepping(settings.base)] * len(scales.speed)
    speed = np.maximum(scales.speed, BASE_STEPS / settings.horizon)
    if scales.can_reach_zero:
        # That splitting moves a probability by about rate * step/5. Keep this below its error.
        speed = np.maximum(speed, math.sqrt(_first_paths(settings)) / 2 * scales.rate)
    steppings = [Stepping(settings.base, level) for level in level_for(settings.base, speed)]
    if settings.precision:
        for cell in np.flatnonzero(scales.small_infection_is_exact):
            steppings[cell] = _bold(steppings[cell])
    return steppings


def _bold(stepping: Stepping) -> Stepping:
    """Twice the step and twice the limit on its noise, which is half the work.

    The limit on rate * step stays. The step's error is measured throughout, and undoes this
    where the precision needs it.
    """
    return replace(stepping.doubled(), rate_to_variance=1.0)


def _first_paths(settings: Settings) -> int:
    if settings.precision is None:
        return settings.paths
    return min(fewest_paths(settings.precision), settings.paths)


def probe_steps(scales: TimeScales, horizon: float) -> list[Stepping]:
    """Over the horizon; longer if the infection must find its mix, and in whole periods."""
    length = np.full(len(scales.period), horizon, float)
    periodic = np.isfinite(scales.period)
    is_random = (scales.host_noise > 0) | scales.is_driven
    slow = (scales.several_infected | is_random) & (scales.rest_rate > 0)
    length[slow] *= 2 ** np.clip(np.ceil(np.log2(200 / (horizon * scales.rest_rate[slow]))), 0, 12)
    length *= 2 ** np.ceil(np.log2(np.maximum(scales.shortest_probe / length, 1)))
    unit = 5 * scales.period[periodic]
    length[periodic] = unit * np.ceil(length[periodic] / unit)
    base = length / BASE_STEPS
    return list(map(Stepping, base.tolist(), level_for(base, scales.probe_speed)))


def first_burn_ins(host: Host, values: Values, horizon: float) -> tuple[list[BurnIn | None], Array]:
    """Each cell's shortest burn-in, if it needs one, and the state that it starts from.

    That is the cleared initial state. If the budget does not cover ten mixing times, the rest of
    the averaged drift is nearer to the regime, and stands in.
    """
    burn_ins: list[BurnIn | None] = [None] * len(host.mixing_time)
    start = host.rest.copy()
    moving = np.flatnonzero(~host.stays_at_rest & np.isfinite(host.settling_time))
    if not len(moving):
        return burn_ins, start
    cleared = dict(zip(host.model.compartments, host.cleared, strict=True))
    speeds = find_time_scales(host.model, {**values, **cleared}).speed
    for cell in moving:
        wanted = 2 * host.settling_time[cell] + _MIXING_TIMES * host.mixing_time[cell] or horizon
        # Powers of two let cells with nearly the same rates share their steps and their noise.
        step = 2.0 ** -math.ceil(math.log2(max(speeds[cell], BASE_STEPS / wanted)))
        budget = _NOISY_BURN_IN if host.is_noisy[cell] else _QUIET_BURN_IN
        budget = max(budget, math.ceil(horizon / step))
        steps = min(2 ** math.ceil(math.log2(wanted / step)), budget)
        burn_ins[cell] = BurnIn(Stepping(step), steps, budget, bool(host.is_noisy[cell]))
        if steps * step >= wanted:
            start[:, cell] = host.cleared[:, cell]
    return burn_ins, start


def _expected_paths(settings: Settings, cells: int) -> float:
    """From `initial`, with those that check the step. In a map, few cells need many."""
    if settings.precision is None:
        return 1.25 * settings.paths
    most = min(2 * settings.typical_paths, 1.5 * settings.paths)
    return most if cells < 10 else 1.1 * _first_paths(settings) + _UNCERTAIN_CELLS * most


def expected_steps(model: Model, values: Values, settings: Settings) -> dict[str, Array]:
    """Each cell's steps on one path from `initial`, and its path-steps in all, before any check."""

    def one_case(case: Model, cells: Values) -> dict[str, Array]:
        scales, host = find_time_scales(case, cells), find_host(case, cells, settings.horizon)
        steps = settings.horizon / np.array([s.dt for s in first_steps(scales, settings)])
        if settings.dt:  # the driver divides a step that is too long
            steps = np.maximum(steps, settings.horizon * scales.speed)
        probes = probe_steps(scales, settings.horizon)
        probe = BASE_STEPS * 2.0 ** np.array([stepping.level for stepping in probes])
        sampled = scales.several_infected | host.is_noisy | scales.is_driven
        paths = settings.typical_paths
        work = steps * (_expected_paths(settings, count_cells(values)) + 150)
        work += probe * (sampled * paths + 150)
        if has_linear_limit(case):
            burn_ins = first_burn_ins(host, cells, settings.horizon)[0]
            burn_in = np.array([item.steps if item else 0 for item in burn_ins])
            # A few cells usually share one burn-in, and a host has fewer terms than its model.
            work += burn_in * np.where(host.is_noisy, paths + 150, 30) / 4
        work += ~host.recovers * 1e6  # paths that are followed past the horizon
        return {"steps": steps, "probe_steps": probe, "path_steps": work}

    return by_case(one_case, model, values)
