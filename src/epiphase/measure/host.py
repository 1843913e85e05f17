"""The host population without the disease, as far as it can affect the infection.

A growth rate belongs to the long-run regime of this population. Here its equation is read for
three things: whether that regime is a plain equilibrium, how slowly it is reached, and whether the
population comes back to it from wherever an epidemic can leave it. No path is run.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiphase.measure.averages import (
    averaged_over_time,
    conserved,
    phases,
    relative_variance,
    scattered,
)
from epiphase.measure.events import find_ruin
from epiphase.measure.host_model import (
    NOBODY,
    felt_model,
    host_model,
    inputs_of,
    separate_environment,
)
from epiphase.measure.kinds import diffusion_approximation
from epiphase.measure.lags import longest_lag, under_way
from epiphase.measure.recovery import find_equilibrium, survives_when_small
from epiphase.measure.settling import settling_time
from epiphase.measure.surroundings import find_surroundings, in_mean_surroundings
from epiphase.model import structure
from epiphase.model.core import Array, Mask, Model, Values, count_cells, distinct, evaluate

_NUDGE = 0.99  # takes a population off an equilibrium that a delay has made unstable


@dataclass(frozen=True)
class Host:
    """Arrays have an entry for each cell; states are indexed [host compartment, cell]."""

    model: Model
    """The uninfected compartments that the infection feels, with no infected among them."""
    cleared: Array
    """The initial state, with the infected made susceptible again."""
    rest: Array
    """The stable equilibrium that the drift, averaged over t, leads to; else `cleared`."""
    has_rest: Mask
    stays_at_rest: Mask
    """Neither noise nor t moves it from there, so that `rest` is the long-run regime."""
    is_noisy: Mask
    settling_time: Array
    """After this, the model's coefficients are constant or repeat themselves."""
    mixing_time: Array
    """The longest time scale on which the population forgets its state."""
    environment_time: Array
    """The same, for its environment alone."""
    can_be_spent: Mask
    """The disease can change a total that nothing restores, as it does S in a closed SIR."""
    recovers: Mask
    """Whatever an epidemic does to the population, it returns to the same regime."""

    @cached_property
    def mixed_time(self) -> Array:
        """In the second half of a run this long, the population has forgotten its start."""
        return 2 * self.settling_time + 8 * self.mixing_time


@np.errstate(all="ignore")
def find_host(model: Model, values: Values, horizon: float) -> Host:
    host, felt = host_model(model), felt_model(model)
    surroundings = find_surroundings(felt, values)
    values = {**values, **surroundings.ranges}
    settling = settling_time(model, values, horizon)
    settling = np.where(np.isfinite(surroundings.memory), settling, np.inf)
    if host.compartments in ((), (NOBODY,)):
        return _without_population(host, values, settling)
    values |= phases(model, values, settling)
    seasonless = averaged_over_time(host)
    averaged = in_mean_surroundings(seasonless)
    cleared = _cleared(model, host, values)
    own = values | dict(zip(host.compartments, cleared, strict=True))
    cells, place = distinct(own, inputs_of(averaged))
    found = find_equilibrium(averaged, cells)

    rest = np.where(found.stable, found.state, [cells[n] for n in host.compartments])[:, place]
    is_noisy = is_random(seasonless, own)
    totals = found.conserved_totals[place]
    can_be_spent = totals > _count_conserved(averaged_over_time(felt), values)
    # Noise on a total that no drift restores spreads it for ever, at the rate of its variance.
    wanders = totals > _count_conserved(seasonless, own)
    spreading = np.where(wanders, relative_variance(averaged, own), np.inf)
    renewable = found.renewable[:, place]
    survives = survives_when_small(felt, values, host, rest, renewable)
    survives &= find_ruin(felt, values).rate == 0
    slowest = np.minimum(found.slowest_rate[place], spreading)
    if host.jump_processes:
        ruin = find_ruin(host, own).rate
        slowest = np.minimum(slowest, np.where(ruin > 0, ruin, np.inf))
    is_moved = structure.depends_on_time(host) or bool(host.environment) or _remembers(host)
    return Host(
        model=host,
        cleared=np.where(renewable & _remembers(host), _NUDGE * cleared, cleared),
        rest=rest,
        has_rest=found.stable[place],
        stays_at_rest=found.surely_reached[place] & ~is_noisy & (not is_moved),
        is_noisy=is_noisy,
        settling_time=settling,
        mixing_time=np.maximum(1 / slowest, _memory(host, values)),
        environment_time=find_surroundings(host, values).environment_time,
        can_be_spent=can_be_spent,
        recovers=found.attracts_depleted[place] & survives & ~can_be_spent & ~wanders,
    )


def find_separate_environment(model: Model, values: Values, hosts: Host) -> Host | None:
    """The `separate_environment`, as a host of its own."""
    if not (environment := separate_environment(model)):
        return None
    settling = np.where(np.isfinite(hosts.settling_time), 0.0, np.inf)
    return _without_population(environment, values, settling)


def _without_population(host: Model, values: Values, settling: Array) -> Host:
    """Nothing at all, or an environment alone."""
    count, surroundings = count_cells(values), find_surroundings(host, values)
    state, yes = np.ones((len(host.compartments), count)), np.ones(count, bool)
    return Host(
        model=host,
        cleared=state,
        rest=state,
        has_rest=yes,
        stays_at_rest=yes & (not host.environment),
        is_noisy=surroundings.is_random,
        settling_time=settling,
        mixing_time=_memory(host, values),
        environment_time=surroundings.environment_time,
        can_be_spent=~yes,
        recovers=yes,
    )


def _cleared(model: Model, host: Model, values: Values) -> Array:
    """[host compartment, cell]: the initial state, with the infected made susceptible again.

    A closed population also gets back those whom a delay still holds.
    """
    rows = [model.compartments.index(name) for name in host.compartments]
    cleared = evaluate(structure.cleared_start(model), values)[rows]
    if not model.delays:
        return cleared
    whole = in_mean_surroundings(diffusion_approximation(model))
    arrivals = dict(zip(model.compartments, under_way(whole, values), strict=True))
    later = evaluate(structure.cleared_start(model), arrivals)[rows]
    own = {**values, **dict(zip(host.compartments, cleared, strict=True))}
    weights = conserved(in_mean_surroundings(averaged_over_time(host)), own, with_noise=False)
    return cleared + later * (np.abs(weights).max(axis=2) > 1e-8).T


def _count_conserved(model: Model, values: Values) -> Array:
    """The totals that neither noise nor drift changes, in any surroundings."""
    return conserved(model, values, with_noise=True).any(axis=1).sum(axis=1)


def _remembers(host: Model) -> bool:
    """Whether its own equation reads its past."""
    used = {item.name for formula in host.formulas for item in formula.free_symbols}
    return any(delay.name in used for delay in host.delays)


def _memory(host: Model, values: Values) -> Array:
    return np.maximum(find_surroundings(host, values).memory, longest_lag(host.delays, values))


def is_random(model: Model, values: Values) -> Mask:
    """Whether the paths differ: noise or jumps act at some state, or the surroundings vary."""
    whole, surroundings = diffusion_approximation(model), find_surroundings(model, values)
    noise = [structure.switched_on(term, {}) for row in whole.diffusion for term in row]
    at = scattered(model, {**values, **surroundings.ranges})
    return evaluate(noise, at).any(axis=(0, 2)) | surroundings.is_random
