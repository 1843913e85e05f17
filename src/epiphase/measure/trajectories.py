"""One cell in detail: its ensemble over time, a few whole paths, and the noise-free trajectory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import Kernel
from epiphase.engine.stepping import Stepping
from epiphase.measure.batches import SPAN, Progress, in_threads, silent, spans
from epiphase.measure.cells import complete_measurement
from epiphase.measure.first_steps import level_for
from epiphase.measure.recorder import start_recorder
from epiphase.measure.sequential import tally_to_precision
from epiphase.measure.settings import Settings
from epiphase.measure.setup import Setup
from epiphase.measure.statistics import Sample
from epiphase.measure.step_check import choose_steps
from epiphase.measure.tally import Tally
from epiphase.model.core import NOISE, Array, Columns, Model, Values
from epiphase.model.structure import cases

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_TIMES = 200


@dataclass(frozen=True)
class Trajectories:
    columns: Columns
    """The same numbers that this cell has in a grid."""
    arrays: dict[str, tuple[tuple[str, ...], Array]]
    """Name -> (dimensions, data). After a path has failed, the data are NaN."""


@dataclass(frozen=True)
class _Span:
    tally: Tally
    states: Sample
    """[time, compartment and then total]"""
    ends: Array
    """[extinction time, time average, then each compartment and total; path]"""
    snapshots: list[tuple[Array, Array]]
    """For each time: quantiles and sample paths, of ln(infected), compartments and totals."""


@np.errstate(all="ignore")
def trace(
    model: Model,
    values: Values,
    settings: Settings,
    sample_paths: int,
    orders: Sequence[float],
    progress: Progress,
) -> Trajectories:
    """Follow the one cell in `values`. Quantiles and sample paths are of the first span."""
    model = cases(model, values)[0][0]
    setup = Setup.of(model, values, settings)
    kernel, scales = setup.kernel, setup.scales
    # With a precision, the cell is first measured as in a grid. Its paths are then run again.
    measured = tally_to_precision(setup, silent) if settings.precision else None
    steps = measured[0] if measured else choose_steps(setup)
    count = int(measured[1]["paths"][0]) if measured else settings.paths
    stepping, marks = steps.steppings[0], _marks(settings)

    def follow(paths: range) -> _Span:
        recorder, samples, snapshots = (
            start_recorder(kernel, values, stepping, paths, settings),
            [],
            [],
        )
        for mark in sorted({*marks, *recorder.marks}):
            recorder.advance(mark)
            if mark in marks:
                lost = np.nan if recorder.ensemble.failed()[0] else 0.0
                state = _with_totals(model, recorder.ensemble.state()[0]) + lost
                samples.append(Sample.of(state))
                if paths.start == 0:
                    snapshots.append(
                        _snapshot(
                            np.vstack([recorder.ensemble.log_infected(), state]), sample_paths
                        )
                    )
                    progress(mark / marks[-1] * len(paths) / count)
        states = Sample(len(paths), *np.stack([(s.mean, s.squares) for s in samples], axis=1))
        ends = np.vstack([recorder.extinction_times(), recorder.time_averages(), state])
        return _Span(Tally.of(recorder, values), states, ends, snapshots)

    results = in_threads(follow, spans(count), settings.threads)
    first = next(results)
    tally, states, ends = first.tally, first.states, [first.ends]
    for span in results:
        tally, states = tally + span.tally, states + span.states
        ends.append(span.ends)
        progress(min(len(ends) * SPAN / count, 1))
    lost = 0 * states.mean[:, :1, None]
    quantiles, samples = (np.array(part) + lost for part in zip(*first.snapshots, strict=True))
    last = np.hstack(ends) + lost[-1]
    fine = Stepping(stepping.base, max(stepping.level, level_for(stepping.base, scales.speed)[0]))
    arrays: dict[str, tuple[tuple[str, ...], Array]] = {
        "time": (("time",), np.array(marks) * settings.horizon / settings.base_steps),
        "quantile": (("quantile",), np.array(QUANTILES)),
        "log_infected_quantiles": (("time", "quantile"), quantiles[..., 0]),
        "log_infected_samples": (("time", "sample"), samples[..., 0]),
        "extinction_time": (("path",), last[0]),
        "time_average": (("path",), last[1]),
    }
    deterministic = _with_totals(model, _without_noise(kernel, values, fine, marks).T).T
    by_compartment: dict[str, tuple[tuple[str, ...], Array]] = {
        "mean": (("time",), states.mean),
        "variance": (("time",), states.squares / max(states.count - 1, 1)),
        "quantiles": (("time", "quantile"), quantiles[..., 1:]),
        "samples": (("time", "sample"), samples[..., 1:]),
        "deterministic": (("time",), deterministic),
        "final": (("path",), last[2:].T),
    }
    size = len(model.compartments)
    for name, (dimensions, data) in by_compartment.items():
        arrays[name] = ((*dimensions, "compartment"), data[..., :size])
        if model.totals:
            arrays[f"total_{name}"] = ((*dimensions, "total"), data[..., size:])
    tallied, seen = (
        measured[1:] if measured else (tally.columns(model), tally.observations.evidence())
    )
    columns = complete_measurement(setup, steps, tallied, seen, orders)
    return Trajectories(columns, arrays)


def _marks(settings: Settings) -> list[float]:
    """The times that are kept, in base steps."""
    if settings.dt is None:
        return (np.arange(_TIMES + 1) * settings.base_steps / _TIMES).tolist()
    return np.unique(np.linspace(0, settings.base_steps, _TIMES + 1).round()).tolist()


def _with_totals(model: Model, state: Array) -> Array:
    """The rows of the compartments, and below them one for each of the model's totals.

    They are added path by path, since a quantile or a variance of a sum is not the sum of theirs.
    """
    rows = dict(zip(model.compartments, state, strict=True))
    return np.array([*state, *(sum(rows[x] for x in parts) for parts in model.totals.values())])


def _snapshot(rows: Array, sample_paths: int) -> tuple[Array, Array]:
    ranks = np.round(np.multiply(QUANTILES, rows.shape[1] - 1)).astype(int)
    return np.sort(rows)[:, ranks].T, rows[:, :sample_paths].T.copy()


def _without_noise(kernel: Kernel, values: Values, stepping: Stepping, marks: list[float]) -> Array:
    """At a step 32 times shorter, where the scheme has order 2; but at most about 1e6 steps."""
    room = int(np.log2(1e6 / (marks[-1] * 2**stepping.level)))
    finer = stepping.halved(min(max(room, 0), 5))
    ensemble = Ensemble(kernel, {**values, NOISE.name: np.zeros(1)}, range(1), 0, finer)
    states = []
    for mark in marks:
        ensemble.advance(mark)
        states.append(ensemble.state()[0, :, 0] + (np.nan if ensemble.failed()[0] else 0))
    return np.array(states)
