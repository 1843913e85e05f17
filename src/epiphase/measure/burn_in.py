"""Running the population without the disease until it is in its long-run regime.

That regime can be a periodic orbit, a limit cycle or a stationary law. The population is run alone,
with steps that suit its own rates, so a host that is thousands of times slower than its infection
costs little. The run lasts ten mixing times, and is doubled for as long as the population surely
drifts. If the budget ends first, the regime counts as not reached.

An environment is brought to its stationary law in the same way, with the population or apart.
"""

from dataclasses import dataclass, replace

import numpy as np

from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.snapshot import Snapshot
from epiphase.measure.batches import groups
from epiphase.measure.first_steps import BurnIn, first_burn_ins
from epiphase.measure.host import Host
from epiphase.measure.host_model import NOBODY, inputs_of
from epiphase.measure.settings import Settings, late_marks
from epiphase.measure.statistics import sure_trend
from epiphase.model.core import Array, Index, Mask, Model, Values, count_cells, distinct, take

_PILOT = range(64)
_STILL = 1e-6  # a change in a logarithm that counts as none
_EMPTY = 1e-12  # the share of the population below which a compartment counts as empty
_UNBOUNDED = 1e3  # a population that has grown by this factor, with no equilibrium, grows for ever


@dataclass(frozen=True)
class Regime:
    """How each cell's population is brought to its long-run regime."""

    burn_ins: list[BurnIn | None]
    """None where the population stays at rest."""
    start: Array
    """[host compartment, cell]: where the burn-in starts, or the state of rest."""
    reached: Mask
    """The population no longer drifts at the end of the burn-in, and has not died."""


def find_regime(host: Host, values: Values, settings: Settings, wanted: bool = True) -> Regime:
    """Where no growth rate applies a regime is not `wanted`, and nothing is run."""
    if not wanted:
        return Regime([None] * count_cells(values), host.rest, host.stays_at_rest)
    burn_ins, start = first_burn_ins(host, values, settings.horizon)
    reached = np.isfinite(host.settling_time)
    moving = np.array([cell for cell, burn_in in enumerate(burn_ins) if burn_in], np.intp)
    values = {**values, **dict(zip(host.model.compartments, start, strict=True))}
    for first, cells in groups(burn_ins, by_host(host.model, values, moving)):
        assert first
        found = _lengthen(host.model, take(values, cells), first, host.has_rest[cells], settings)
        for cell, (burn_in, is_still) in zip(cells, found, strict=True):
            burn_ins[cell] = burn_in
            reached[cell] &= is_still and burn_in.time >= host.mixed_time[cell]
    return Regime(burn_ins, start, reached)


def by_host(host: Model, values: Values, cells: Index) -> Index:
    """The cells in an order that puts together those that can share a burn-in."""
    kinds = distinct(values, inputs_of(host))[1]
    return cells[np.argsort(kinds[cells], kind="stable")]


def burned_in(
    host: Model, values: Values, burn_in: BurnIn, paths: range, seed: int, antithetic: bool
) -> tuple[Snapshot, Snapshot]:
    """The paths half way through the burn-in, and at its end."""
    ensemble, place = _ensemble(host, values, burn_in, paths, seed, antithetic)
    states = []
    for mark in (burn_in.base_steps // 2, burn_in.base_steps):
        ensemble.advance(mark)
        states.append(ensemble.snapshot().take(place))
    return states[0], states[1]


def _ensemble(
    host: Model, values: Values, burn_in: BurnIn, paths: range, seed: int, antithetic: bool
) -> tuple[Ensemble, Index]:
    """One cell for each different host, and each cell's place among them."""
    values = {**values, NOBODY: np.ones(count_cells(values))}
    cells, place = distinct(values, inputs_of(host))
    # Neither the infection that follows, nor a separate environment, may see the same noise again.
    salt = 0x5EED_E271 if NOBODY in host.compartments else 0x5EED_B0A7
    ensemble = Ensemble(
        build_kernel(host),
        cells,
        paths if burn_in.is_noisy else range(1),
        seed ^ salt,
        burn_in.stepping,
        antithetic=antithetic,
        most_substeps=8 * burn_in.most_steps,
    )
    return ensemble, place


@np.errstate(all="ignore")
def _lengthen(
    host: Model, values: Values, first: BurnIn, has_rest: Mask, settings: Settings
) -> list[tuple[BurnIn, bool]]:
    """Each cell's burn-in, and whether the population is alive and still at its end."""
    ensemble, place = _ensemble(host, values, first, _PILOT, settings.seed, antithetic=False)
    initial = np.abs(ensemble.state()[place, :, 0]).sum(axis=1) + 1e-300
    outset = ensemble.environment()[place, :, 0]
    found: dict[int, tuple[BurnIn, bool]] = {}
    burn_in = first
    while len(found) < count_cells(values):
        series, environments = [], []
        for mark in late_marks(burn_in.base_steps):
            ensemble.advance(mark)
            series.append(np.abs(ensemble.state()[place]))
            environments.append(ensemble.environment()[place])
        sizes = np.stack(series, axis=2)  # [cell, compartment, time, path]
        logs = np.log(sizes + _EMPTY * initial[:, None, None, None])
        is_still = (np.abs(sure_trend(logs)) <= _STILL).all(axis=1) & ~ensemble.failed()[place]
        is_still &= _environment_is_still(np.stack(environments, axis=2), outset)
        typical = np.median(sizes[:, :, -1], axis=2)
        has_died = (typical < _EMPTY * initial[:, None]).all(axis=1)
        grows = ~has_rest & ~is_still & (typical.sum(axis=1) > _UNBOUNDED * initial)
        longer = replace(burn_in, base_steps=2 * burn_in.base_steps)
        ends = is_still | has_died | grows | ensemble.failed()[place]
        for cell in np.flatnonzero(ends | (longer.steps > burn_in.most_steps)):
            found.setdefault(int(cell), (burn_in, bool(is_still[cell] and not has_died[cell])))
        burn_in = longer
    return [found[cell] for cell in range(len(found))]


def _environment_is_still(series: Array, outset: Array) -> Mask:
    """Neither the mean nor the spread of series[cell, variable, time, path] surely moves."""
    size = np.abs(series).mean(axis=3).max(axis=2, initial=0) + np.abs(outset)
    distances = np.abs(series - series.mean(axis=3, keepdims=True))
    trends = np.abs([sure_trend(series), sure_trend(distances)])
    return np.asarray((trends <= _STILL * size).all(axis=(0, 2)))
