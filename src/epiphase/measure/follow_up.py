"""Following a few paths past the horizon, in cells whose fate it does not show.

The run is doubled, and read again, until the fate is known or the budget is spent.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from epiphase.engine.ensemble import Ensemble
from epiphase.engine.stepping import Stepping
from epiphase.measure.batches import groups, in_threads, loads
from epiphase.measure.evidence import Evidence, observe
from epiphase.measure.fate import Context, Findings, is_sure_majority, read_paths, reasons
from epiphase.measure.first_steps import level_for
from epiphase.measure.host import is_random
from epiphase.measure.kinds import diffusion_approximation
from epiphase.measure.lags import delayed_infection, longest_lag
from epiphase.measure.recorder import Recorder
from epiphase.measure.settings import BASE_STEPS, negligible_level
from epiphase.measure.setup import Setup
from epiphase.measure.statistics import sure_sign
from epiphase.model.core import Array, Columns, Index, Mask, Model, Values, take
from epiphase.model.structure import present_infected

PATHS = 64
# The budget in steps: with noise, and without, where one path serves. At least four horizons.
_NOISY_STEPS, _QUIET_STEPS = 2**17, 2**20
_FOR_SLOW_HOSTS = 8  # the factor by which it may grow for them
_TRIAL_STEPS = 2**14  # for which a level must be held, where the host might yet be lost
_OPEN = ("too_slow", "evidence_conflicts")


@dataclass(frozen=True)
class _Plan:
    stepping: Stepping
    is_noisy: bool
    most_base_steps: int


def follow_up(setup: Setup, measured: Columns, seen: Evidence) -> Columns:
    """The findings and the last slope of each cell. `seen` is the evidence at the horizon."""
    follower = _Follower(setup, measured, seen)
    load = loads(setup.model, setup.values, PATHS, [plan.stepping for plan in follower.plans])
    tasks = list(groups(follower.plans, np.flatnonzero(follower.is_open()), load))
    list(in_threads(lambda task: follower.follow(*task), tasks, setup.settings.threads))
    failed = measured["failure"] != ""
    return follower.findings().to_columns() | {
        "outcome_time": np.where(failed, np.nan, seen.time),
        "extinct_slope": np.where(failed, np.nan, seen.slope),
        "extinct_slope_se": np.where(failed, np.nan, seen.slope_se),
        "_mixed_time": follower.context.mixed_time,
        "_regime_reached": np.all([regime.reached for _, regime in setup.backgrounds], axis=0),
        "_is_noisy": follower.context.is_noisy,
        "_in_regime": follower.host_recovers & (seen.time >= setup.mixed_time),
    }


def _plans(setup: Setup, is_noisy: Mask) -> list[_Plan]:
    """Steps of half the first guess. They owe nothing to a short horizon or a given `dt`.

    Where zero can be reached, the first guess is already short for the sake of `p_extinct`.
    """
    horizon, scales = setup.settings.horizon, setup.scales
    speed = scales.speed / 2 if scales.can_reach_zero else 2 * scales.speed
    with np.errstate(divide="ignore"):
        stretch = np.clip(np.floor(-np.log2(speed * horizon / BASE_STEPS)), 0, 20)
    bases = horizon / BASE_STEPS * 2.0 ** np.where(speed > 0, stretch, 0)
    plans, mixed_times = [], setup.mixed_time
    for cell, level in enumerate(level_for(bases, speed)):
        base, noisy = float(bases[cell]), bool(is_noisy[cell])
        budget = (_NOISY_STEPS if noisy else _QUIET_STEPS) >> level
        # No level counts before the host has mixed. A slow host gets more, if that will do.
        mixed = mixed_times[cell] / base
        if 2 * mixed <= _FOR_SLOW_HOSTS * budget:
            budget = max(budget, min(math.ceil(8 * mixed), _FOR_SLOW_HOSTS * budget))
        plans.append(
            _Plan(Stepping(base, level), noisy, max(budget, math.ceil(4 * horizon / base)))
        )
    return plans


def _can_be_infected(model: Model, values: Values) -> Mask:
    """A jump whose rate is zero brings nobody."""
    return np.asarray(present_infected(diffusion_approximation(model), values).any(axis=0))


def _is_reseeded(setup: Setup) -> Mask:
    """Imports at fixed times are seen in every path. Random ones can be long in coming."""
    model, is_driven = setup.model, setup.scales.is_driven
    if setup.has_growth_rate or not is_driven.any():
        return np.zeros_like(is_driven)
    healthy = {**setup.values, **dict.fromkeys(model.infected, np.zeros(len(is_driven)))}
    return is_driven & _can_be_infected(model, healthy)


@np.errstate(all="ignore")
def _reweighted(seen: Evidence, all_held: Array, few_held: Array) -> Evidence:
    """Correct the shares of a few paths for their luck up to the horizon (a ratio estimate).

    Of those that held at the horizon, the same part is taken to hold still as among the few. If
    more hold now, the same is done for those that did not hold.
    A gap of more than three standard errors is no luck, but a cycle met at another phase.
    """
    is_luck = np.abs(all_held - few_held) < 3 * np.sqrt(few_held * (1 - few_held) / PATHS)
    holding = np.where(
        seen.holding <= few_held,
        seen.holding * all_held / few_held,
        1 - (1 - seen.holding) * (1 - all_held) / (1 - few_held),
    )
    holding = np.where(is_luck, holding, seen.holding)
    others = np.where(seen.holding < 1, (1 - holding) / (1 - seen.holding), 1.0)
    return replace(seen, holding=holding, dying=seen.dying * others, gone=seen.gone * others)


class _Follower:
    """Holds the latest evidence of all cells. Each group of cells changes only its own entries."""

    def __init__(self, setup: Setup, measured: Columns, seen: Evidence) -> None:
        self.setup, self.seen = setup, seen
        model, values, host = setup.model, setup.values, setup.host
        is_noisy = is_random(model, values)
        self.plans = _plans(setup, is_noisy)
        self.host_recovers = host.recovers & setup.regime.reached
        # Where zero absorbs, every population dies at last, and a long trial would only show that.
        on_trial = ~self.host_recovers & setup.has_growth_rate
        trial_time = _TRIAL_STEPS * np.array([plan.stepping.dt for plan in self.plans])
        of_surroundings = np.where(setup.scales.is_driven, measured["_growth_variance"], 0.0)
        self.context = Context(
            is_noisy=is_noisy,
            settling_time=host.settling_time,
            lag=longest_lag(delayed_infection(model), values),
            is_reseeded=_is_reseeded(setup),
            mixed_time=setup.mixed_time,
            trial_time=np.where(on_trial, trial_time, 0.0),
            can_be_spent=host.can_be_spent,
            rate=measured["growth_rate"],
            variance=np.fmax(setup.scales.rest_noise, of_surroundings),
        )
        # A study's confidence is at least 1/2. Going by that, it changes no simulation.
        self.sign = sure_sign(measured["growth_rate"], measured["growth_rate_se"], 0.5)
        self.failed = measured["failure"] != ""
        self.is_absent = ~_can_be_infected(model, values)
        self.path_lost = np.zeros(len(is_noisy), bool)
        self.surely_most_hold = is_sure_majority(seen.holding, seen, self.context)

    def findings(self) -> Findings:
        return Findings(
            is_absent=self.is_absent,
            never_settles=np.isinf(self.context.settling_time),
            host_recovers=self.host_recovers,
            path_lost=self.path_lost,
            **read_paths(self.seen, self.context, self.surely_most_hold),
        )

    def is_open(self) -> Mask:
        found = reasons(self.findings(), self.sign, self.failed, bool(self.setup.model.infected))
        return np.isin(found, _OPEN)

    def follow(self, plan: _Plan, cells: Index) -> None:
        values = take(self.setup.values, cells)
        ensemble = Ensemble(
            self.setup.kernel,
            values,
            range(PATHS if plan.is_noisy else 1),
            self.setup.settings.seed,
            plan.stepping,
            most_substeps=4 * (plan.most_base_steps << plan.stepping.level),
        )
        horizon, base_steps = self.seen.time[cells[0]], BASE_STEPS
        # These few paths tell what has changed since the horizon. How many held there is better
        # known from the whole ensemble.
        surely_held, all_held = self.surely_most_hold.copy(), self.seen.holding.copy()
        few_held = np.full(len(all_held), np.nan)
        while len(cells) and base_steps <= plan.most_base_steps:
            recorder = Recorder(
                ensemble, values, base_steps, negligible_level(self.setup.model, values)
            )
            for mark in recorder.marks:
                recorder.advance(mark)
            seen = observe(self.setup.model, values, recorder.late_run()).evidence()
            failed = ensemble.failed()
            self.path_lost[cells] = failed & ~ensemble.out_of_substeps()
            if seen.time[0] < 1.5 * horizon:
                few_held[cells] = seen.holding
            else:
                rows = np.flatnonzero(~failed)
                none_lost = surely_held[cells] & (seen.holding >= few_held[cells])
                self.seen.put(
                    cells[rows], _reweighted(seen, all_held[cells], few_held[cells]), rows
                )
                counted = is_sure_majority(self.seen.holding, self.seen, self.context)[cells]
                self.surely_most_hold[cells[rows]] = (counted | none_lost)[rows]
            going_on = np.flatnonzero(self.is_open()[cells] & ~failed)
            ensemble.keep(going_on)
            cells, values = cells[going_on], take(values, going_on)
            base_steps *= 2
