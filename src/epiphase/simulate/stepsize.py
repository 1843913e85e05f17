"""Choosing each cell's step, and checking it against half that step on the same Brownian paths."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.model.core import Array, Index, Values, count_cells, take
from epiphase.simulate import layout as at
from epiphase.simulate.ensemble import Ensemble
from epiphase.simulate.kernel import Kernel
from epiphase.simulate.pace import first_steps
from epiphase.simulate.scales import Scales
from epiphase.simulate.settings import Settings, Stepping, groups, in_threads
from epiphase.simulate.statistics import Sample

REFINEMENTS = 4


@dataclass(frozen=True)
class Steps:
    steppings: list[Stepping]
    error: Array
    """The largest relative change that halving the step surely makes in a mean."""
    ok: NDArray[np.bool_]
    """Whether every such change is below that mean's sampling error or 0.1/sqrt(paths)."""


def choose_steps(kernel: Kernel, values: Values, scales: Scales, settings: Settings) -> Steps:
    """A step that the user gave is checked and kept. Any other is halved until it passes."""
    count = count_cells(values)
    steps = Steps(first_steps(scales, settings), np.zeros(count), np.zeros(count, bool))
    pending = np.arange(count)
    for remaining in reversed(range(1 if settings.dt else REFINEMENTS + 1)):
        tasks = list(groups(steps.steppings, pending))

        def pilot(task: tuple[Stepping, Index]) -> tuple[Array, Array]:
            return _pilot(kernel, take(values, task[1]), task[0], settings)

        checks = in_threads(pilot, tasks, settings.threads)
        for (_, cells), (error, ok) in zip(tasks, checks, strict=True):
            steps.error[cells], steps.ok[cells] = error, ok
        pending = pending[~steps.ok[pending] & np.isfinite(steps.error[pending])]
        for cell in pending if remaining else ():
            steps.steppings[cell] = steps.steppings[cell].halved()
    return steps


@np.errstate(all="ignore")
def _pilot(
    kernel: Kernel, values: Values, stepping: Stepping, settings: Settings
) -> tuple[Array, Array]:
    paths = range(min(max(32, settings.paths // 128 * 8), 2048))
    coarse, fine = (
        _observe(kernel, values, s, paths, settings) for s in (stepping, stepping.halved())
    )
    change, spread = Sample.of(coarse - fine), Sample.of(fine)
    model = kernel.scheme.model
    population = np.sum([values[name] for name in model.compartments], axis=0)[:, None]
    size = np.maximum(np.abs(spread.mean), 1e-3 * population + 1e-300)
    size[:, -1] = np.maximum(np.abs(spread.mean[:, -1]), 10)  # the last quantity is a logarithm
    sure = np.maximum(np.abs(change.mean) - 3 * change.se, 0)
    allowed = np.maximum(spread.deviation, 0.1 * size) / np.sqrt(settings.paths)
    return (sure / size).max(axis=1), (sure <= allowed).all(axis=1)


def _observe(
    kernel: Kernel, values: Values, stepping: Stepping, paths: range, settings: Settings
) -> Array:
    """[cell, quantity, path]: states early and late, the mean infected, and its last logarithm."""
    levels = settings.levels(kernel.scheme.model, values)
    ensemble = Ensemble(kernel, values, paths, settings.seed, stepping, levels)
    seen = []
    for mark in (settings.base_steps // 8, settings.base_steps):
        ensemble.advance(mark)
        seen.append(ensemble.state())
    seen.append(ensemble.row(at.INTEGRAL)[:, None] / settings.horizon)
    log = ensemble.log_infected()
    seen.append(np.where(np.isfinite(log), log, np.log(levels)[:, None])[:, None])
    return np.where(ensemble.failed()[:, None, None], np.nan, np.concatenate(seen, axis=1))
