"""The measured growth rate: the slope of ln(infected) for an infection too small to feed back.

Paths start where the disease-free population comes to rest, in mirrored pairs. The first fifth of
the run is left out. The standard error joins four parts: sampling, the step (against half of it),
what is left of the transient (one half of the window against the other), and rounding.
"""

from functools import reduce
from operator import add

import numpy as np

from epiphase.model.core import Array, Index, Values, count_cells, take
from epiphase.simulate.boundaries import find_strains
from epiphase.simulate.ensemble import Ensemble
from epiphase.simulate.kernel import Kernel
from epiphase.simulate.pace import probe_steps
from epiphase.simulate.scales import Scales
from epiphase.simulate.settings import BASE_STEPS, Settings, Stepping, groups, in_threads, spans
from epiphase.simulate.statistics import Sample

_PILOT = range(32)
_REFINEMENTS = 3
_ROUNDING = 5e-7  # of the kernel's polynomials, relative to the rates
_BEHIND = 400  # all infected share one scale, and a logarithm this far below theirs is lost
_MARKS = (BASE_STEPS // 5, 3 * BASE_STEPS // 5, BASE_STEPS)


def probe_values(kernel: Kernel, values: Values, scales: Scales) -> dict[str, Array]:
    """The cells at rest, with every infected compartment seeded alike."""
    model = kernel.scheme.model
    size = np.abs(scales.rest).sum(axis=0)
    rest = dict(zip(model.compartments, scales.rest, strict=True))
    return {**values, **rest} | dict.fromkeys(model.infected, np.where(size > 0, size, 1.0))


def measure_growth(
    kernel: Kernel, values: Values, scales: Scales, settings: Settings
) -> dict[str, Array]:
    count = count_cells(values)
    rate, sampling, step, transient = np.full((4, count), np.nan)
    if not kernel.scheme.edges.linear:
        return {"growth_rate": rate, "growth_rate_se": sampling}
    values = probe_values(kernel, values, scales)
    steppings = probe_steps(kernel.scheme.model, scales, settings.horizon)
    size = scales.rest_rate + scales.rest_noise + 1 / settings.horizon
    rounding = _ROUNDING * size
    paths = max(128, settings.paths + settings.paths % 2)

    def record(cells: Index, sample: Sample) -> None:
        chosen = np.arange(len(cells)), _leader(sample)
        (rate[cells], bend), (sampling[cells], spread) = sample.mean[chosen].T, sample.se[chosen].T
        # A transient that fades like 1/t leaves 1.5 times this difference in the slope.
        transient[cells] = 1.5 * np.maximum(np.abs(bend) - spread, 0)

    def pilot(task: tuple[Stepping, Index]) -> list[Array]:
        cells = take(values, task[1])
        return [
            _slopes(kernel, cells, s, _PILOT, settings.seed) for s in (task[0], task[0].halved())
        ]

    pending = np.arange(count)
    for remaining in reversed(range(_REFINEMENTS + 1)):
        tasks = list(groups(steppings, pending))
        pilots = in_threads(pilot, tasks, settings.threads)
        for (_, cells), (coarse, fine) in zip(tasks, pilots, strict=True):
            sample = Sample.of(coarse)
            record(cells, sample)
            change = Sample.of((coarse - fine)[np.arange(len(cells)), _leader(sample), 0])
            step[cells] = 2 * np.abs(change.mean) + change.se  # twice, for weak order 1
        enough = np.maximum(sampling * np.sqrt(len(_PILOT) / paths), 3e-5 * size)
        pending = pending[step[pending] > enough[pending]]
        for cell in pending if remaining else ():
            steppings[cell] = steppings[cell].halved()

    # Where mirrored paths cancel all the noise, more of them would add nothing.
    load = len(spans(paths)[0]) * len(scales.rest)
    for stepping, cells in groups(steppings, np.flatnonzero(sampling > rounding), load):
        some = take(values, cells)

        def run(span: range, some: Values = some, stepping: Stepping = stepping) -> Sample:
            return Sample.of(_slopes(kernel, some, stepping, span, settings.seed))

        record(cells, reduce(add, in_threads(run, spans(paths), settings.threads)))
    error = np.sqrt(sampling**2 + step**2 + transient**2 + rounding**2)
    known = np.isfinite(rate + error)
    return {
        "growth_rate": np.where(known, rate, np.nan),
        "growth_rate_se": np.where(known, error, np.nan),
    }


def _leader(sample: Sample) -> Index:
    """For each cell, the fastest strain that could be followed; else the total, which is last."""
    rates = np.nan_to_num(sample.mean[:, :, 0], nan=-np.inf)
    rates[:, -1] = -np.finfo(float).max
    return rates.argmax(axis=1)


@np.errstate(invalid="ignore")
def _slopes(kernel: Kernel, values: Values, stepping: Stepping, paths: range, seed: int) -> Array:
    """[cell, strain, quantity, pair]: the slope, and its late half less its early half.

    Strains that do not feed each other are read apart. Their total would mix their rates for as
    long as the slower one is ahead in some paths.
    """
    ensemble = Ensemble(kernel, values, paths, seed, stepping, antithetic=True)
    ensemble.make_infinitesimal()
    strains, logs = find_strains(kernel.scheme.model), []
    for mark in _MARKS:
        ensemble.advance(mark)
        log = np.stack(
            [ensemble.log_infected(True, s) for s in [*strains * (len(strains) > 1), []]], 1
        )
        log[log < log[:, -1:] - _BEHIND] = np.nan
        logs.append((log[..., 0::2] + log[..., 1::2]) / 2)
    early, late = np.diff(logs, axis=0) / (stepping.base * (_MARKS[1] - _MARKS[0]))
    slopes = np.stack([(early + late) / 2, late - early], axis=2)
    return np.where(ensemble.failed()[:, None, None, None], np.nan, slopes)
