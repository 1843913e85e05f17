"""All that simulation says about each cell. A cell's numbers do not depend on the other cells."""

from collections.abc import Sequence
from functools import reduce
from itertools import islice
from operator import add

import numpy as np

from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import Kernel, build_kernel
from epiphase.engine.stepping import Stepping
from epiphase.measure.burn_in import find_regime
from epiphase.measure.evidence import Evidence
from epiphase.measure.follow_up import follow_up
from epiphase.measure.growth import measure_growth
from epiphase.measure.host import find_host
from epiphase.measure.moments import measure_moments
from epiphase.measure.settings import (
    Progress,
    Settings,
    groups,
    in_threads,
    reporting,
    silent,
    spans,
)
from epiphase.measure.step_check import Steps, choose_steps, extinction_bias
from epiphase.measure.tally import Recorder, Tally
from epiphase.measure.time_scales import TimeScales, find_time_scales
from epiphase.model.core import Columns, Index, Model, Values, count_cells, take
from epiphase.model.structure import by_case


def measure(
    model: Model,
    values: Values,
    settings: Settings,
    orders: Sequence[float] = (),
    progress: Progress = silent,
) -> Columns:
    """The measured columns, with the moment exponents of these orders."""

    def one_case(case: Model, cells: Values) -> Columns:
        kernel, scales = build_kernel(case), find_time_scales(case, cells)
        steps = choose_steps(kernel, cells, scales, settings)
        tallied, seen = tally_paths(kernel, cells, steps.steppings, settings, progress)
        return complete_measurement(kernel, cells, scales, steps, tallied, seen, settings, orders)

    return by_case(one_case, model, values)


def measure_growth_alone(model: Model, values: Values, settings: Settings) -> Columns:
    def one_case(case: Model, cells: Values) -> Columns:
        host = find_host(case, cells, settings.horizon)
        regime, scales = find_regime(host, cells, settings), find_time_scales(case, cells)
        return measure_growth(build_kernel(case), cells, scales, host, regime, settings)

    return by_case(one_case, model, values)


def complete_measurement(
    kernel: Kernel,
    values: Values,
    scales: TimeScales,
    steps: Steps,
    tallied: Columns,
    seen: Evidence,
    settings: Settings,
    orders: Sequence[float],
) -> Columns:
    """The ensemble's columns, with the step's bias, a small infection's exponents and the fate."""
    model, count = kernel.model, count_cells(values)
    host = find_host(model, values, settings.horizon)
    regime = find_regime(host, values, settings, wanted=kernel.boundaries.has_linear_limit)
    columns = {
        **tallied,
        "mean_infected_se": np.hypot(tallied["mean_infected_se"], steps.bias["mean_infected"]),
        "tail_rate_se": np.hypot(tallied["tail_rate_se"], steps.bias["tail_rate"]),
        "_coherence": seen.coherence.copy(),
        "_p_extinct_bias": extinction_bias(tallied["p_extinct"], steps, scales),
        **measure_growth(kernel, values, scales, host, regime, settings),
        **measure_moments(kernel, values, scales, host, regime, settings, orders),
        "growth_rate_applies": np.full(count, kernel.boundaries.has_linear_limit),
        "paths": np.full(count, settings.paths),
        "extinction_level": settings.levels(model, values),
        "dt": np.array([stepping.dt for stepping in steps.steppings]),
        "step_error": steps.error,
        "step_ok": steps.ok,
    }
    return columns | follow_up(kernel, values, scales, host, regime, columns, seen, settings)


def start_recorder(
    kernel: Kernel, values: Values, stepping: Stepping, paths: range, settings: Settings
) -> Recorder:
    levels = settings.levels(kernel.model, values)
    ensemble = Ensemble(kernel, values, paths, settings.seed, stepping, levels)
    return Recorder(ensemble, settings.base_steps, levels)


def tally_paths(
    kernel: Kernel,
    values: Values,
    steppings: Sequence[Stepping],
    settings: Settings,
    progress: Progress = silent,
) -> tuple[Columns, Evidence]:
    pieces = spans(settings.paths)
    load = len(pieces[0]) * len(kernel.model.compartments)
    alike = list(groups(steppings, np.arange(len(steppings)), load))

    def run(task: tuple[Stepping, Index, range]) -> Tally:
        stepping, cells, paths = task
        recorder = start_recorder(kernel, take(values, cells), stepping, paths, settings)
        for mark in recorder.marks:
            recorder.advance(mark)
        return recorder.tally(take(values, cells))

    tasks = ((stepping, cells, span) for stepping, cells in alike for span in pieces)
    tallies = reporting(
        in_threads(run, tasks, settings.threads), len(alike) * len(pieces), progress
    )
    wholes = [reduce(add, islice(tallies, len(pieces))) for _ in alike]
    parts = [whole.columns(kernel.model) for whole in wholes]
    order = np.argsort(np.concatenate([cells for _, cells in alike]))
    columns = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    return columns, Evidence.joined([whole.observations.evidence() for whole in wholes], order)
