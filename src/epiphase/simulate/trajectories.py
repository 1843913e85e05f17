"""One cell in detail: its ensemble over time, a few whole paths, and the noise-free trajectory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, methodcaller

import numpy as np

from epiphase.model.core import NOISE, Array, Model, Values
from epiphase.model.structure import cases
from epiphase.simulate.ensemble import Ensemble, Stepping
from epiphase.simulate.kernel import Kernel, build_kernel
from epiphase.simulate.measure import beside_paths, start_watch
from epiphase.simulate.scales import find_scales, level_for
from epiphase.simulate.settings import Settings, in_threads, spans
from epiphase.simulate.stepsize import choose_steps
from epiphase.simulate.tally import Columns

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_TIMES = 200


@dataclass(frozen=True)
class Trajectories:
    columns: Columns
    """The same numbers that this cell has in a grid."""
    arrays: dict[str, tuple[tuple[str, ...], Array]]
    """Name -> (dimensions, data). After a path has failed, the data are NaN."""


@np.errstate(all="ignore")
def trace(
    model: Model, values: Values, settings: Settings, kept: int, orders: Sequence[float]
) -> Trajectories:
    """Follow the one cell in `values`, and keep `kept` of its paths."""
    model = cases(model, values)[0][0]
    kernel, scales = build_kernel(model), find_scales(model, values)
    steps = choose_steps(kernel, values, scales, settings)
    stepping = steps.steppings[0]
    watches = [start_watch(kernel, values, stepping, s, settings) for s in spans(settings.paths)]
    marks = np.unique(np.linspace(0, settings.base_steps, _TIMES + 1).round().astype(int)).tolist()
    rows = []
    for mark in sorted({*marks, *watches[0].marks}):
        list(in_threads(methodcaller("advance", mark), watches, settings.threads))
        if mark in marks:
            lost = np.nan if any(watch.ensemble.failures()[0] for watch in watches) else 0.0
            state = np.concatenate([watch.ensemble.state()[0] for watch in watches], axis=1) + lost
            log = np.concatenate([watch.ensemble.log_infected()[0] for watch in watches]) + lost
            rows.append(_summarise(state, log, kept))
    dimensions = {
        "mean": ("compartment",),
        "variance": ("compartment",),
        "quantiles": ("quantile", "compartment"),
        "samples": ("sample", "compartment"),
        "log_infected_quantiles": ("quantile",),
        "log_infected_samples": ("sample",),
    }
    arrays = {
        name: (("time", *rest), np.array([row[index] for row in rows]))
        for index, (name, rest) in enumerate(dimensions.items())
    }
    fine = Stepping(stepping.base, max(stepping.level, level_for(stepping.base, scales.speed)[0]))
    arrays |= {
        "time": (("time",), np.array(marks) / settings.base_steps * settings.horizon),
        "quantile": (("quantile",), np.array(QUANTILES)),
        "deterministic": (("time", "compartment"), _without_noise(kernel, values, fine, marks)),
        "final": (("path", "compartment"), state.T),
        "extinction_time": (("path",), np.hstack([w.extinction_times()[0] for w in watches]) + lost),
        "time_average": (("path",), np.hstack([w.time_averages()[0] for w in watches]) + lost),
    }
    columns = reduce(add, (watch.tally() for watch in watches)).columns(model)
    columns |= beside_paths(kernel, values, scales, steps, settings, orders)
    return Trajectories(columns, arrays)


def _summarise(state: Array, log: Array, kept: int) -> list[Array]:
    return [
        state.mean(axis=1),
        state.var(axis=1, ddof=min(1, len(log) - 1)),
        np.quantile(state, QUANTILES, axis=1),
        state[:, :kept].T.copy(),
        np.quantile(log, QUANTILES, method="nearest"),  # no interpolation with -inf
        log[:kept].copy(),
    ]


def _without_noise(kernel: Kernel, values: Values, stepping: Stepping, marks: list[int]) -> Array:
    """At a step 32 times shorter, where the scheme has order 2; but at most about 1e6 steps."""
    room = int(np.log2(1e6 / (marks[-1] << stepping.level)))
    finer = stepping.halved(min(max(room, 0), 5))
    ensemble = Ensemble(kernel, {**values, NOISE.name: np.zeros(1)}, range(1), 0, finer)
    states = []
    for mark in marks:
        ensemble.advance(mark)
        states.append(ensemble.state()[0, :, 0] + (np.nan if ensemble.failures()[0] else 0))
    return np.array(states)
