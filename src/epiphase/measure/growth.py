"""The measured growth rate: the slope of ln(infected) for an infection too small to feed back.

The infection is put into a population that is in its long-run regime (burn_in.py), in mirrored
pairs of paths. The first fifth of the run is left out, while the infection finds its mix.

The standard error joins five parts: sampling; the step, against half of it; how far ln(infected)
strays from a straight line; what is left of the population's own transient; and rounding.
"""

import math
from functools import reduce
from operator import add

import numpy as np

from epiphase.measure.batches import groups, in_threads, spans
from epiphase.measure.burn_in import by_host
from epiphase.measure.first_steps import BurnIn, probe_steps
from epiphase.measure.probe import Probe, probe_values, start_probe
from epiphase.measure.settings import BASE_STEPS
from epiphase.measure.settling import SETTLED
from epiphase.measure.setup import Setup
from epiphase.measure.statistics import Sample, sure_sign, z_score
from epiphase.measure.strains import find_strains
from epiphase.model.core import Array, Columns, Index, count_cells, take

_PILOT = range(32)
_REFINEMENTS = 3
_ROUNDING = 5e-7  # of the kernel's polynomials, relative to the rates
_BEHIND = 400  # all infected share one scale, and a logarithm this far below theirs is lost
# Where ln(infected) is read, in base steps: at whole periods, or else at uneven intervals, so
# that an oscillation of unknown period cannot hide between them.
_PERIODIC_MARKS, _UNEVEN_MARKS = (40, 80, 120, 160, 200), (40, 71, 118, 163, 200)
# A run is lengthened up to this many steps for accuracy, and further while that is worse than 10%.
_LONG_RUN, _LONGEST_RUN = 2**14, 2**18


def measure_growth(setup: Setup) -> Columns:
    """`growth_rate` and its error; NaN where a small infection has none.

    `_growth_rate_time` is the length of its run, and `_growth_rate_floor` the part of the error
    that no longer run would remove.
    """
    settings, measurement = setup.settings, _Measurement(setup)
    cells = np.flatnonzero(np.isfinite(setup.host.settling_time) & setup.has_growth_rate)
    cells = by_host(setup.host.model, measurement.values, cells)
    measurement.choose_probes(cells)
    measurement.sample(cells, settings.typical_paths)

    # Stopping at the first sure look would overstate the confidence. So each look gets an equal
    # share of the risk (Bonferroni), and the error is widened to match.
    looks = 1 + (settings.doublings or 0)
    risk = (1 - settings.confidence) / looks
    widening = z_score(1 - risk) / z_score(settings.confidence) if looks > 1 else 1.0
    paths = np.full(count_cells(setup.values), settings.typical_paths)
    for look in range(1, looks):
        before = measurement.error
        cells = cells[
            sure_sign(measurement.rate, widening * before, settings.confidence)[cells] == 0
        ]
        paths[cells] = settings.typical_paths << look
        measurement.sample(cells, settings.typical_paths << look)
        cells = cells[measurement.error[cells] < 0.95 * before[cells]]

    known = np.isfinite(measurement.rate + measurement.error)
    return {
        "growth_rate": np.where(known, measurement.rate, np.nan),
        "growth_rate_se": np.where(known, widening * measurement.error, np.nan),
        **({"growth_rate_paths": paths} if settings.doublings is not None else {}),
        "_growth_rate_time": np.array([BASE_STEPS * p.stepping.base for p in measurement.probes]),
        "_growth_rate_floor": np.hypot(measurement.step_error, measurement.rounding),
    }


class _Measurement:
    """Each cell's probe, and the rate and the parts of its error as far as they are known."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.values = setup, probe_values(setup)
        self.settings = settings = setup.settings
        scales, host, regime = setup.scales, setup.host, setup.regime
        steppings, periodic = probe_steps(scales, settings.horizon), np.isfinite(scales.period)
        self.probes = list(map(Probe, regime.burn_ins, steppings, periodic.tolist()))
        self.size = scales.rest_rate + scales.rest_noise + 1 / settings.horizon
        self.rounding = np.where(host.settling_time > 0, SETTLED, _ROUNDING) * self.size
        unknown = np.full((5, len(self.probes)), np.nan)
        self.rate, self.sampling, self.step_error, self.straying, self.host_transient = unknown

    @property
    def error(self) -> Array:
        parts = (self.sampling, self.step_error, self.straying, self.host_transient, self.rounding)
        return np.sqrt(sum(part**2 for part in parts))

    def choose_probes(self, cells: Index) -> None:
        """Halve steps and lengthen runs, on a few paths, until neither is the largest error."""
        halvings = np.zeros(len(self.probes), int)
        while len(cells):
            tasks = list(groups(self.probes, cells))
            list(in_threads(lambda task: self._pilot(*task), tasks, self.settings.threads))
            final_sampling = self.sampling * math.sqrt(
                len(_PILOT) / max(128, self.settings.typical_paths)
            )
            enough = np.maximum(final_sampling, 3e-5 * self.size)
            steps = np.array([probe.steps for probe in self.probes])
            longest = np.where(np.abs(self.rate) < 10 * self.straying, _LONGEST_RUN, _LONG_RUN)
            too_short = (self.straying > np.fmax(enough, self.host_transient)) & (
                4 * steps <= longest
            )
            too_coarse = (self.step_error > np.fmax(enough, self.straying)) & (
                halvings < _REFINEMENTS
            )
            cells = cells[(too_short | too_coarse)[cells]]
            for cell in cells:
                probe = self.probes[cell]
                self.probes[cell] = (
                    probe.halved() if too_coarse[cell] else probe.four_times_longer()
                )
            halvings[cells] += too_coarse[cells]

    def sample(self, cells: Index, paths: int) -> None:
        """Use all the paths, except where mirroring cancels the noise or other errors dwarf it."""
        worthwhile = self.sampling > np.maximum(self.rounding, self.host_transient / 4)
        pieces = spans(max(128, paths + paths % 2))
        load = len(pieces[0]) * len(self.setup.model.compartments)
        for probe, group in groups(self.probes, cells[worthwhile[cells]], load):

            def run(span: range, probe: Probe = probe, group: Index = group) -> Sample:
                return Sample.of(self._slopes(probe, group, span))

            self._record(group, reduce(add, in_threads(run, pieces, self.settings.threads)))

    def _record(self, cells: Index, sample: Sample) -> None:
        chosen = np.arange(len(cells)), _leader(sample)
        mean, se = sample.mean[chosen], sample.se[chosen]
        self.rate[cells], self.sampling[cells] = mean[:, 0], se[:, 0]
        # A transient that fades like 1/t leaves six times its departure from the line in the slope.
        departures = np.abs(mean[:, 1:]) - 2 * se[:, 1:]
        self.straying[cells] = 6 * np.maximum(departures.max(axis=1), 0)

    def _pilot(self, probe: Probe, cells: Index) -> None:
        coarse = self._slopes(probe, cells, _PILOT)
        sample = Sample.of(coarse)
        self._record(cells, sample)

        def change_to(other: Array) -> Sample:
            return Sample.of((coarse - other)[np.arange(len(cells)), _leader(sample), 0])

        change = change_to(self._slopes(probe.halved(), cells, _PILOT))
        self.step_error[cells] = 2 * np.abs(change.mean) + change.se  # twice, for weak order 1
        self.host_transient[cells] = 0.0
        # A noisy population that has mixed would show nothing here but its own randomness.
        if probe.burn_in and not (
            probe.burn_in.is_noisy and self.setup.regime.reached[cells].all()
        ):
            change = change_to(self._slopes(probe, cells, _PILOT, half_burned_in=True))
            left = self._still_to_come(probe.burn_in, cells) * (np.abs(change.mean) + change.se)
            mixed = probe.burn_in.is_noisy & self.setup.regime.reached[cells]
            self.host_transient[cells] = np.where(mixed, 0.0, left)

    @np.errstate(all="ignore")
    def _still_to_come(self, burn_in: BurnIn, cells: Index) -> Array:
        """A transient e^(-t/τ) that changed by 1 from T/2 to T has 1/(e^(T/2τ) - 1) left."""
        half = burn_in.time / 2
        left = np.maximum(1 / np.expm1(half / self.setup.host.mixing_time[cells]), 1.0)
        return np.where(half >= self.setup.host.settling_time[cells], left, np.inf)

    @np.errstate(invalid="ignore")
    def _slopes(
        self, probe: Probe, cells: Index, paths: range, half_burned_in: bool = False
    ) -> Array:
        """[cell, strain, quantity, pair]: the slope, then each departure from its line over time.

        Strains that do not feed each other are read apart. Their total would mix their rates for
        as long as the slower one is ahead in some paths.
        """
        ensemble = start_probe(self.setup, take(self.values, cells), probe, paths, half_burned_in)
        strains, logs = find_strains(self.setup.model), []
        marks = np.array(_PERIODIC_MARKS if probe.is_periodic else _UNEVEN_MARKS)
        for mark in marks:
            ensemble.advance(mark)
            parts = [*strains, []] if len(strains) > 1 else [[]]  # the total comes last
            log = np.stack([ensemble.log_infected(True, part) for part in parts], axis=1)
            log[log < log[:, -1:] - _BEHIND] = np.nan
            logs.append((log[..., 0::2] + log[..., 1::2]) / 2)
        length = marks[-1] - marks[0]
        rises = (np.stack(logs[1:], axis=2) - logs[0][:, :, None]) / (length * probe.stepping.base)
        slope = rises[:, :, -1:]
        departures = rises[:, :, :-1] - slope * ((marks[1:-1] - marks[0]) / length)[:, None]
        found = np.concatenate([slope, departures], axis=2)
        return np.where(ensemble.failed()[:, None, None, None], np.nan, found)


def _leader(sample: Sample) -> Index:
    """For each cell, the fastest strain that could be followed; else the total, which is last."""
    rates = np.nan_to_num(sample.mean[:, :, 0], nan=-np.inf)
    rates[:, -1] = -np.finfo(float).max
    return rates.argmax(axis=1)
