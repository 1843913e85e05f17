"""All that simulation says about each cell. A cell's numbers do not depend on the other cells."""

from collections.abc import Sequence
from functools import reduce
from itertools import islice
from operator import add

import numpy as np

from epiphase.model.core import Index, Model, Values, count_cells, take
from epiphase.model.structure import by_case
from epiphase.simulate.ensemble import Ensemble, Stepping
from epiphase.simulate.growth import measure_growth, probe_steps
from epiphase.simulate.kernel import Kernel, build_kernel
from epiphase.simulate.moments import measure_moments
from epiphase.simulate.scales import Scales, find_scales
from epiphase.simulate.settings import BASE_STEPS, Settings, groups, in_threads, spans
from epiphase.simulate.stepsize import Steps, choose_steps, first_steps
from epiphase.simulate.tally import Columns, Tally, Watch


def measure(
    model: Model, values: Values, settings: Settings, orders: Sequence[float] = ()
) -> Columns:
    """The measured columns, with the moment exponents of these orders."""

    def one_case(case: Model, cells: Values) -> Columns:
        kernel, scales = build_kernel(case), find_scales(case, cells)
        steps = choose_steps(kernel, cells, scales, settings)
        tallied = tally_paths(kernel, cells, steps.steppings, settings)
        return tallied | beside_paths(kernel, cells, scales, steps, settings, orders)

    return by_case(one_case, model, values)


def beside_paths(
    kernel: Kernel,
    values: Values,
    scales: Scales,
    steps: Steps,
    settings: Settings,
    orders: Sequence[float],
) -> Columns:
    """The columns that do not come from the paths from `initial`."""
    return {
        **measure_growth(kernel, values, scales, settings),
        **measure_moments(kernel, values, scales, settings, orders),
        "paths": np.full(count_cells(values), settings.paths),
        "extinction_level": settings.levels(kernel.scheme.model, values),
        "dt": np.array([stepping.dt for stepping in steps.steppings]),
        "step_error": steps.error,
        "step_ok": steps.ok,
    }


def start_watch(
    kernel: Kernel, values: Values, stepping: Stepping, paths: range, settings: Settings
) -> Watch:
    levels = settings.levels(kernel.scheme.model, values)
    ensemble = Ensemble(kernel, values, paths, settings.seed, stepping, levels)
    return Watch(ensemble, settings.base_steps, levels)


def tally_paths(
    kernel: Kernel, values: Values, steppings: Sequence[Stepping], settings: Settings
) -> Columns:
    alike, pieces = list(groups(steppings, np.arange(len(steppings)))), spans(settings.paths)

    def run(task: tuple[Stepping, Index, range]) -> Tally:
        watch = start_watch(kernel, take(values, task[1]), task[0], task[2], settings)
        for mark in watch.marks:
            watch.advance(mark)
        return watch.tally()

    tasks = ((stepping, cells, span) for stepping, cells in alike for span in pieces)
    tallies = in_threads(run, tasks, settings.threads)
    parts = [reduce(add, islice(tallies, len(pieces))).columns(kernel.scheme.model) for _ in alike]
    order = np.argsort(np.concatenate([cells for _, cells in alike]))
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


def expected_steps(model: Model, values: Values, settings: Settings) -> Columns:
    """Each cell's steps on one path from `initial`, and its path-steps in all, before any check."""

    def one_case(case: Model, cells: Values) -> Columns:
        scales = find_scales(case, cells)
        steps = settings.horizon / np.array([s.dt for s in first_steps(scales, settings)])
        if settings.dt:  # the driver divides a step that is too long
            steps = np.maximum(steps, settings.horizon * scales.speed)
        probes = probe_steps(case, scales, settings.horizon)
        probe = BASE_STEPS * 2.0 ** np.array([stepping.level for stepping in probes])
        sampled = scales.several | (scales.healthy_noise > 0)
        work = steps * (1.25 * settings.paths + 150) + probe * (sampled * settings.paths + 150)
        return {"steps": steps, "path_steps": work}

    return by_case(one_case, model, values)
