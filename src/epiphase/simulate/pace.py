"""First guesses of each cell's steps, and the work that follows from them. No path is run here."""

import numpy as np

from epiphase.model.core import Array, Model, Values
from epiphase.model.structure import by_case, depends_on_time
from epiphase.simulate.scales import Scales, find_scales
from epiphase.simulate.settings import BASE_STEPS, Settings, Stepping


def level_for(base: Array | float, speed: Array) -> list[int]:
    """The fewest halvings of `base` that make a step no longer than 1/speed."""
    return np.ceil(np.log2(np.clip(base * speed, 1, 2.0**40)) - 1e-6).astype(int).tolist()


def first_steps(scales: Scales, settings: Settings) -> list[Stepping]:
    if settings.dt:
        return [Stepping(settings.base)] * len(scales.speed)
    return [Stepping(settings.base, level) for level in level_for(settings.base, scales.speed)]


def probe_steps(model: Model, scales: Scales, horizon: float) -> list[Stepping]:
    """Over the horizon; longer if the infection must find its mix, and in whole periods."""
    length = np.full(len(scales.period), horizon)
    periodic = np.isfinite(scales.period)
    settles = periodic | (not depends_on_time(model))
    slow = settles & (scales.several | (scales.healthy_noise > 0)) & (scales.rest_rate > 0)
    length[slow] *= 2 ** np.clip(np.ceil(np.log2(200 / (horizon * scales.rest_rate[slow]))), 0, 12)
    unit = 5 * scales.period[periodic]
    length[periodic] = unit * np.ceil(length[periodic] / unit)
    base = length / BASE_STEPS
    return list(map(Stepping, base.tolist(), level_for(base, scales.probe_speed)))


def expected_steps(model: Model, values: Values, settings: Settings) -> dict[str, Array]:
    """Each cell's steps on one path from `initial`, and its path-steps in all, before any check."""

    def one_case(case: Model, cells: Values) -> dict[str, Array]:
        scales = find_scales(case, cells)
        steps = settings.horizon / np.array([s.dt for s in first_steps(scales, settings)])
        if settings.dt:  # the driver divides a step that is too long
            steps = np.maximum(steps, settings.horizon * scales.speed)
        probes = probe_steps(case, scales, settings.horizon)
        probe = BASE_STEPS * 2.0 ** np.array([stepping.level for stepping in probes])
        sampled = scales.several | (scales.healthy_noise > 0)
        work = steps * (1.25 * settings.paths + 150) + probe * (sampled * settings.paths + 150)
        return {"steps": steps, "probe_steps": probe, "path_steps": work}

    return by_case(one_case, model, values)
