"""All that simulation says about each cell. A cell's numbers do not depend on the other cells."""

from collections.abc import Sequence
from functools import reduce
from itertools import islice
from operator import add

import numpy as np

from epiphase.model.core import Columns, Index, Model, Values, count_cells, take
from epiphase.model.structure import by_case
from epiphase.simulate.ensemble import Ensemble
from epiphase.simulate.growth import measure_growth
from epiphase.simulate.kernel import Kernel, build_kernel
from epiphase.simulate.moments import measure_moments
from epiphase.simulate.scales import Scales, find_scales
from epiphase.simulate.settings import (
    Progress,
    Settings,
    Stepping,
    groups,
    in_threads,
    reporting,
    silent,
    spans,
)
from epiphase.simulate.stepsize import Steps, choose_steps
from epiphase.simulate.tally import Tally, Watch


def measure(
    model: Model,
    values: Values,
    settings: Settings,
    orders: Sequence[float] = (),
    progress: Progress = silent,
) -> Columns:
    """The measured columns, with the moment exponents of these orders."""

    def one_case(case: Model, cells: Values) -> Columns:
        kernel, scales = build_kernel(case), find_scales(case, cells)
        steps = choose_steps(kernel, cells, scales, settings)
        tallied = tally_paths(kernel, cells, steps.steppings, settings, progress)
        return tallied | beside_paths(kernel, cells, scales, steps, settings, orders)

    return by_case(one_case, model, values)


def measure_growth_alone(model: Model, values: Values, settings: Settings) -> Columns:
    def one_case(case: Model, cells: Values) -> Columns:
        return measure_growth(build_kernel(case), cells, find_scales(case, cells), settings)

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
        "growth_rate_applies": np.full(count_cells(values), kernel.scheme.edges.linear),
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
    kernel: Kernel,
    values: Values,
    steppings: Sequence[Stepping],
    settings: Settings,
    progress: Progress = silent,
) -> Columns:
    pieces = spans(settings.paths)
    load = len(pieces[0]) * len(kernel.scheme.model.compartments)
    alike = list(groups(steppings, np.arange(len(steppings)), load))

    def run(task: tuple[Stepping, Index, range]) -> Tally:
        watch = start_watch(kernel, take(values, task[1]), task[0], task[2], settings)
        for mark in watch.marks:
            watch.advance(mark)
        return watch.tally()

    tasks = ((stepping, cells, span) for stepping, cells in alike for span in pieces)
    tallies = reporting(
        in_threads(run, tasks, settings.threads), len(alike) * len(pieces), progress
    )
    parts = [reduce(add, islice(tallies, len(pieces))).columns(kernel.scheme.model) for _ in alike]
    order = np.argsort(np.concatenate([cells for _, cells in alike]))
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
