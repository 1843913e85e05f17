"""One cell in detail: its ensemble over time, a few whole paths, and the noise-free trajectory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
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
from epiphase.model.core import NOISE, TIME, Array, Columns, Model, Values, evaluate
from epiphase.model.structure import cases

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_TIMES = 200

Arrays = dict[str, tuple[tuple[str, ...], Array]]


@dataclass(frozen=True)
class Trajectories:
    columns: Columns
    """The same numbers that this cell has in a grid."""
    arrays: Arrays
    """Name -> (dimensions, data). After a path has failed, the data are NaN."""


@dataclass(frozen=True)
class _Span:
    tally: Tally
    states: Sample
    """[time, row], for the rows of `_rows`."""
    ends: Array
    """[extinction time, time average, then each of those rows; path]"""
    snapshots: list[tuple[Array, Array]]
    """For each time: quantiles and sample paths, of ln(infected) and then those rows."""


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
                state = _rows(recorder.ensemble) + lost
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
    arrays: Arrays = {
        "time": (("time",), np.array(marks) * settings.horizon / settings.base_steps),
        "quantile": (("quantile",), np.array(QUANTILES)),
        "log_infected_quantiles": (("time", "quantile"), quantiles[..., 0]),
        "log_infected_samples": (("time", "sample"), samples[..., 0]),
        "extinction_time": (("path",), last[0]),
        "time_average": (("path",), last[1]),
    }
    by_row: Arrays = {
        "mean": (("time",), states.mean),
        "variance": (("time",), states.squares / max(states.count - 1, 1)),
        "quantiles": (("time", "quantile"), quantiles[..., 1:]),
        "samples": (("time", "sample"), samples[..., 1:]),
        "deterministic": (("time",), _without_noise(model, values, fine, marks)),
        "final": (("path",), last[2:].T),
    }
    arrays |= _by_kind_of_row(model, by_row)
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


def _rows(ensemble: Ensemble) -> Array:
    """[row, path]: the compartments, their totals, the environment, and 1 in the present regime."""
    model = ensemble.kernel.model
    rows = _named_rows(model, ensemble.state()[0], ensemble.environment()[0])
    regimes = np.arange(len(model.regimes.names) if model.regimes else 0)
    return np.vstack([rows, regimes[:, None] == ensemble.regime()])


def _named_rows(model: Model, state: Array, coordinates: Array) -> Array:
    """Totals are added path by path: a quantile or a variance of a sum is not the sum of theirs."""
    rows = dict(zip(model.compartments, state, strict=True))
    totals = (sum(rows[x] for x in parts) for parts in model.totals.values())
    pairs = zip(model.environment, coordinates, strict=True)
    return np.array([*state, *totals, *(np.exp(x) if own.is_logarithm else x for own, x in pairs)])


def _by_kind_of_row(model: Model, by_row: Arrays) -> Arrays:
    """Arrays whose last index is the row, cut into those of each kind."""
    counts = {
        "compartment": len(model.compartments),
        "total": len(model.totals),
        "environment": len(model.environment),
    }
    edges, arrays = np.cumsum(list(counts.values())), {}
    for name, (dimensions, data) in by_row.items():
        *parts, regimes = np.split(data, edges, axis=-1)
        for kind, part in zip(counts, parts, strict=True):
            if counts[kind]:
                prefix = "" if kind == "compartment" else f"{kind}_"
                arrays[prefix + name] = ((*dimensions, kind), part)
        if model.regimes and name == "mean":
            arrays["regime_share"] = ((*dimensions, "regime"), regimes)
        if model.regimes and name == "samples":
            arrays["regime_samples"] = (dimensions, regimes @ np.arange(regimes.shape[-1]))
    return arrays


def _snapshot(rows: Array, sample_paths: int) -> tuple[Array, Array]:
    ranks = np.round(np.multiply(QUANTILES, rows.shape[1] - 1)).astype(int)
    return np.sort(rows)[:, ranks].T, rows[:, :sample_paths].T.copy()


def _without_noise(model: Model, values: Values, stepping: Stepping, marks: list[float]) -> Array:
    """[time, row], at a step 32 times shorter, where the scheme has order 2; at most 1e6 steps.

    Regimes and jumps go on at noise = 0, and an environment need not start at its rest. So those
    models need the kernel of their noise-free model.
    """
    is_driven = model.environment or model.regimes or model.jump_processes
    kernel = build_kernel(model.without_noise if is_driven else model)
    room = int(np.log2(1e6 / (marks[-1] * 2**stepping.level)))
    finer = stepping.halved(min(max(room, 0), 5))
    ensemble = Ensemble(kernel, {**values, NOISE.name: np.zeros(1)}, range(1), 0, finer)
    states = []
    for mark in marks:
        ensemble.advance(mark)
        states.append(ensemble.state()[0, :, 0] + (np.nan if ensemble.failed()[0] else 0))
    times = {TIME.name: np.array(marks) * stepping.base}
    rests = evaluate([variable.rest for variable in model.environment], {**values, **times})
    return _named_rows(model, np.transpose(states), rests).T
