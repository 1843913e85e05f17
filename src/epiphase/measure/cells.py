"""All that simulation says about each cell. A cell's numbers do not depend on the other cells."""

from collections.abc import Sequence
from functools import reduce
from itertools import islice
from operator import add

import numpy as np

from epiphase.engine.kernel import Kernel
from epiphase.engine.stepping import Stepping
from epiphase.measure.batches import (
    Progress,
    groups,
    in_threads,
    loads,
    reporting,
    silent,
    spans,
    stacked,
)
from epiphase.measure.evidence import Evidence
from epiphase.measure.follow_up import follow_up
from epiphase.measure.growth import measure_growth
from epiphase.measure.intervals import (
    errors_with_rare_events,
    extinction_interval,
    with_heavy_tail,
    with_rare_fates,
)
from epiphase.measure.moments import measure_moments
from epiphase.measure.recorder import start_recorder
from epiphase.measure.sequential import tally_to_precision
from epiphase.measure.settings import Settings
from epiphase.measure.setup import Setup
from epiphase.measure.step_check import CheckedSteps, choose_steps
from epiphase.measure.tally import Tally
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
        setup = Setup.of(case, cells, settings)
        if settings.precision:
            steps, tallied, seen = tally_to_precision(setup, progress)
        else:
            steps = choose_steps(setup)
            tallied, seen = tally_paths(setup.kernel, cells, steps.steppings, settings, progress)
        return complete_measurement(setup, steps, tallied, seen, orders)

    return by_case(one_case, model, values)


def complete_measurement(
    setup: Setup, steps: CheckedSteps, tallied: Columns, seen: Evidence, orders: Sequence[float]
) -> Columns:
    """The ensemble's columns, with the step's bias, a small infection's exponents and the fate."""
    settings, count = setup.settings, count_cells(setup.values)
    columns = {
        **tallied,
        "mean_infected_se": np.hypot(tallied["mean_infected_se"], steps.bias["mean_infected"]),
        "tail_rate_se": np.hypot(tallied["tail_rate_se"], steps.bias["tail_rate"]),
        "_coherence": seen.coherence.copy(),
        **extinction_interval(setup, steps, tallied),
        **measure_growth(setup),
        **measure_moments(setup, orders),
        "growth_rate_applies": np.full(count, setup.has_growth_rate),
        "extinction_level": settings.levels(setup.model, setup.values),
        "dt": np.array([stepping.dt for stepping in steps.steppings]),
        "step_error": steps.error,
        "step_ok": steps.ok,
    }
    columns |= errors_with_rare_events(setup, columns)
    columns = with_heavy_tail(setup, columns | follow_up(setup, columns, seen))
    return with_rare_fates(setup, columns) if settings.precision else columns


def tally_paths(
    kernel: Kernel,
    values: Values,
    steppings: Sequence[Stepping],
    settings: Settings,
    progress: Progress = silent,
) -> tuple[Columns, Evidence]:
    pieces = spans(settings.paths)
    load = loads(kernel.model, values, len(pieces[0]), steppings)
    alike = list(groups(steppings, np.arange(len(steppings)), load))

    def run(task: tuple[Stepping, Index, range]) -> Tally:
        stepping, cells, paths = task
        recorder = start_recorder(kernel, take(values, cells), stepping, paths, settings)
        for mark in recorder.marks:
            recorder.advance(mark)
        return Tally.of(recorder, take(values, cells))

    tasks = ((stepping, cells, span) for stepping, cells in alike for span in pieces)
    tallies = reporting(
        in_threads(run, tasks, settings.threads), len(alike) * len(pieces), progress
    )
    wholes = [reduce(add, islice(tallies, len(pieces))) for _ in alike]
    whole = stacked(wholes, [cells for _, cells in alike])
    return whole.columns(kernel.model), whole.observations.evidence()
