"""The measured growth rate: the slope of ln(infected) for an infection too small to feed back.

The infection is put into a population that is in its long-run regime (burn_in.py), in mirrored
pairs of paths. The first fifth of the run is left out, while the infection finds its mix.

The standard error joins six parts: sampling; the step, against half of it; how far ln(infected)
strays from a straight line; what is left of the population's own transient; what is too rare or
too slow for the run to show; and rounding.
"""

import math
from functools import reduce
from operator import add

import numpy as np

from epiphase.measure.batches import groups, in_threads, loads, spans
from epiphase.measure.burn_in import by_host
from epiphase.measure.events import find_events, find_ruin
from epiphase.measure.first_steps import BurnIn, probe_steps
from epiphase.measure.host import Host
from epiphase.measure.host_model import felt_model
from epiphase.measure.probe import Probe, burn_ins_of, probe_values, start_probe
from epiphase.measure.settings import BASE_STEPS
from epiphase.measure.settling import SETTLED
from epiphase.measure.setup import Setup
from epiphase.measure.statistics import Sample, sure_sign, z_score
from epiphase.measure.strains import find_strains
from epiphase.model.core import Array, Columns, Index, take
from epiphase.model.structure import depends_on_time

_PILOT = range(32)
_SMALL_PILOT = range(4)  # where a small infection's rates are constant, mirroring cancels all noise
_PILOT_DOUBT = 1.3  # the factor by which so few paths may understate their error
_REFINEMENTS = 3
_ROUNDING = 5e-7  # of the kernel's polynomials, relative to the rates
_BEHIND = 400  # all infected share one scale, and a logarithm this far below theirs is lost
# Where ln(infected) is read, in base steps: at whole periods, or else at uneven intervals, so
# that an oscillation of unknown period cannot hide between them.
_PERIODIC_MARKS, _UNEVEN_MARKS = (40, 80, 120, 160, 200), (40, 71, 118, 163, 200)
_READ = 0.8  # the share of a run from the first of those marks on
# A run is lengthened up to this many steps for accuracy, and further while that is worse than 10%.
_LONG_RUN, _LONGEST_RUN = 2**14, 2**18


def measure_growth(setup: Setup) -> Columns:
    """`growth_rate` and its error; NaN where a small infection has none.

    `_growth_rate_time` is the length of its run, and `_growth_rate_floor` the part of the error
    that no longer run would remove. `_growth_variance` is that of ln(infected), per unit of time.
    """
    settings, measurement = setup.settings, _Measurement(setup)
    # Where a jump can end the whole infection, ln(infected) reaches -∞ and has no slope.
    has_rate = ~find_ruin(felt_model(setup.model), setup.values).ends_infection
    cells = np.flatnonzero(np.isfinite(setup.host.settling_time) & has_rate & setup.has_growth_rate)
    cells = by_host(setup.host.model, measurement.values, cells)
    measurement.choose_probes(cells)
    paths = measurement.paths_wanted()
    for count in np.unique(paths[cells]).tolist():
        measurement.sample(cells[paths[cells] == count], count)

    # Stopping at the first sure look would overstate the confidence. So each look gets an equal
    # share of the risk (Bonferroni), and the error is widened to match.
    looks = 1 + (settings.doublings or 0)
    risk = (1 - settings.confidence) / looks
    widening = z_score(1 - risk) / z_score(settings.confidence) if looks > 1 else 1.0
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
        "_growth_rate_time": measurement.lengths,
        "_growth_variance": measurement.variance,
        "_growth_rate_floor": np.hypot(measurement.step_error, measurement.rounding),
    }


class _Measurement:
    """Each cell's probe, and the rate and the parts of its error as far as they are known."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.values = setup, probe_values(setup)
        self.settings = settings = setup.settings
        scales, host = setup.scales, setup.host
        steppings, periodic = probe_steps(scales, settings.horizon), np.isfinite(scales.period)
        burn_ins = [burn_ins_of(setup, cell) for cell in range(len(steppings))]
        self.probes = list(map(Probe, burn_ins, steppings, periodic.tolist()))
        self.events = find_events(felt_model(setup.model), setup.values)
        self.size = scales.rest_rate + scales.rest_noise + 1 / settings.horizon
        self.rounding = np.where(host.settling_time > 0, SETTLED, _ROUNDING) * self.size
        unknown = np.full((5, len(self.probes)), np.nan)
        self.rate, self.sampling, self.step_error, self.straying, self.host_transient = unknown
        self.paths, self.deviation = np.zeros((2, len(self.probes)))
        is_constant = scales.small_infection_is_exact & (not depends_on_time(setup.model))
        is_constant &= np.array([not any(each) for each in burn_ins])
        self.pilots = [_SMALL_PILOT if constant else _PILOT for constant in is_constant]

    @property
    def wanted_error(self) -> Array:
        """A study's `precision` is also taken as the relative error that serves for the rate."""
        return (self.settings.precision or 0.0) * np.abs(self.rate)

    @np.errstate(all="ignore")
    def paths_wanted(self) -> Index:
        """Judged from the pilot, in powers of two so that cells can share their noise."""
        needed = len(_PILOT) * (_PILOT_DOUBT * self.sampling / self.wanted_error) ** 2
        needed = np.maximum(2 ** np.ceil(np.log2(needed)), 128)
        needed[self.events.can_happen] = np.inf  # the pilot may have met none
        return np.fmin(needed, self.settings.typical_paths).astype(np.intp)

    @property
    def lengths(self) -> Array:
        return np.array([BASE_STEPS * probe.stepping.base for probe in self.probes])

    @property
    @np.errstate(invalid="ignore")
    def variance(self) -> Array:
        """A run that is short against the surroundings' memory shows only some of it."""
        return self.deviation**2 * np.maximum(_READ * self.lengths, 2 * self.setup.scales.memory)

    @property
    def unseen(self) -> Array:
        """Rare events that the paths may have missed, and slow surroundings that mislead.

        A strain that is fed by another grows at the greater of their rates. In surroundings that
        hardly change within a run, that gives the mean of the greater, not the greater mean.
        """
        scales, time = self.setup.scales, _READ * self.lengths
        memory = np.max([host.mixing_time for host, _ in self.setup.backgrounds], axis=0)
        rare = self.events.error_of_rate(self.paths, time, scales.rest_rate, memory)
        if not self.setup.has_growth_rate or len(find_strains(self.setup.model)) == 1:
            return rare
        return np.hypot(rare, np.where(time < 10 * scales.memory, self.deviation, 0.0))

    @property
    def error(self) -> Array:
        parts = (self.sampling, self.step_error, self.straying, self.host_transient, self.rounding)
        return np.sqrt(sum(part**2 for part in (*parts, self.unseen)))

    def choose_probes(self, cells: Index) -> None:
        """Halve steps and lengthen runs, on a few paths, until neither is the largest error."""
        halvings = np.zeros(len(self.probes), int)
        while len(cells):
            runs = list(zip(self.probes, self.pilots, strict=True))
            tasks = [(*run, x) for run, x in groups(runs, cells, self._loads(2 * len(_PILOT)))]
            list(in_threads(lambda task: self._pilot(*task), tasks, self.settings.threads))
            final_sampling = self.sampling * math.sqrt(
                len(_PILOT) / max(128, self.settings.typical_paths)
            )
            enough = np.maximum(final_sampling, np.maximum(self.wanted_error / 2, 3e-5 * self.size))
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
        worthwhile |= self.events.can_happen  # the pilot may have met none
        pieces = spans(max(128, paths + paths % 2))
        load = self._loads(len(pieces[0]))
        for probe, group in groups(self.probes, cells[worthwhile[cells]], load):

            def run(span: range, probe: Probe = probe, group: Index = group) -> Sample:
                return Sample.of(self._slopes(probe, group, span))

            self._record(group, reduce(add, in_threads(run, pieces, self.settings.threads)))

    def _loads(self, paths: int) -> Array:
        return loads(self.setup.model, self.values, paths, [x.stepping for x in self.probes])

    def _record(self, cells: Index, sample: Sample) -> None:
        chosen = np.arange(len(cells)), _leader(sample)
        mean, se, deviation = sample.mean[chosen], sample.se[chosen], sample.deviation[chosen]
        self.paths[cells] = 2 * sample.count
        self.deviation[cells] = np.hypot(deviation[:, 0], deviation[:, 1])
        self.rate[cells], self.sampling[cells] = mean[:, 0], se[:, 0]
        # A transient that fades like 1/t leaves six times its departure from the line in the slope.
        # Among the pilot's few paths, jumps and switches would often show one by chance, and so
        # lengthen the run for nothing. What it misses, all the paths show later.
        is_rough = self.setup.scales.is_driven[cells] & (2 * sample.count <= len(_PILOT))
        departures = np.abs(mean[:, 2:]) - np.where(is_rough, 4, 2)[:, None] * se[:, 2:]
        self.straying[cells] = 6 * np.maximum(departures.max(axis=1), 0)

    def _pilot(self, probe: Probe, paths: range, cells: Index) -> None:
        coarse = self._slopes(probe, cells, paths)
        sample = Sample.of(coarse)
        self._record(cells, sample)

        def change_to(other: Array) -> Sample:
            return Sample.of((coarse - other)[np.arange(len(cells)), _leader(sample), 0])

        change = change_to(self._slopes(probe.halved(), cells, paths))
        self.step_error[cells] = 2 * np.abs(change.mean) + change.se  # twice, for weak order 1
        self.host_transient[cells] = 0.0
        if (left := self._still_to_come(probe, cells)).any():
            change = change_to(self._slopes(probe, cells, paths, half_burned_in=True))
            with np.errstate(invalid="ignore"):
                transient = left * (np.abs(change.mean) + change.se)
            self.host_transient[cells] = np.where(left > 0, transient, 0.0)

    def _still_to_come(self, probe: Probe, cells: Index) -> Array:
        """The multiple of the change in the second half of the burn-ins that is yet to come."""
        left = np.zeros(len(cells))
        for (host, regime), burn_in in zip(self.setup.backgrounds, probe.burn_ins, strict=True):
            if burn_in:
                # A noisy population that has mixed would show nothing but its own randomness.
                mixed = burn_in.is_noisy & regime.reached[cells]
                left = np.maximum(left, np.where(mixed, 0.0, _transient_left(host, burn_in)[cells]))
        return left

    @np.errstate(invalid="ignore")
    def _slopes(
        self, probe: Probe, cells: Index, paths: range, half_burned_in: bool = False
    ) -> Array:
        """[cell, strain, quantity, pair]: the slope; half the difference between the slopes of the
        pair's two paths; then each departure from the line over time.

        Strains that do not feed each other are read apart. Their total would mix their rates for
        as long as the slower one is ahead in some paths.
        """
        ensemble = start_probe(self.setup, take(self.values, cells), probe, paths, half_burned_in)
        strains, logs, gaps = find_strains(self.setup.model), [], []
        marks = np.array(_PERIODIC_MARKS if probe.is_periodic else _UNEVEN_MARKS)
        for mark in marks:
            ensemble.advance(mark)
            parts = [*strains, []] if len(strains) > 1 else [[]]  # the total comes last
            log = np.stack([ensemble.log_infected(True, part) for part in parts], axis=1)
            log[log < log[:, -1:] - _BEHIND] = np.nan
            logs.append((log[..., 0::2] + log[..., 1::2]) / 2)
            gaps.append((log[..., 0::2] - log[..., 1::2]) / 2)
        length = marks[-1] - marks[0]
        rises = (np.stack(logs[1:], axis=2) - logs[0][:, :, None]) / (length * probe.stepping.base)
        slope = rises[:, :, -1:]
        departures = rises[:, :, :-1] - slope * ((marks[1:-1] - marks[0]) / length)[:, None]
        gap = (gaps[-1] - gaps[0])[:, :, None] / (length * probe.stepping.base)
        found = np.concatenate([slope, gap, departures], axis=2)
        return np.where(ensemble.failed()[:, None, None, None], np.nan, found)


@np.errstate(all="ignore")
def _transient_left(host: Host, burn_in: BurnIn) -> Array:
    """A transient e^(-t/τ) that changed by 1 from T/2 to T has 1/(e^(T/2τ) - 1) left.

    An environment may rest in one well of its drift for long, and show no change at all. So nothing
    is known of a burn-in that is shorter than the environment's own time.
    """
    half = burn_in.time / 2
    left = np.maximum(1 / np.expm1(half / host.mixing_time), 1.0)
    return np.where((half >= host.settling_time) & (half >= host.environment_time), left, np.inf)


def _leader(sample: Sample) -> Index:
    """For each cell, the fastest strain that could be followed; else the total, which is last."""
    rates = np.nan_to_num(sample.mean[:, :, 0], nan=-np.inf)
    rates[:, -1] = -np.finfo(float).max
    return rates.argmax(axis=1)
