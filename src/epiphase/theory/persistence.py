"""Where the growth rate of a small infection settles the fate of the epidemic from `initial`.

A positive rate says that one disease-free regime repels the infection. Stochastic persistence
follows if every invariant law on the boundary is repelling (Benaïm, "Stochastic persistence";
Hening and Nguyen, "Coexistence and extinction for stochastic Kolmogorov systems"). So whatever
state the epidemic leaves behind must return to that same regime. The checks here ask for more
than the theorem does, and a cell that fails them is only left undecided.
"""

from itertools import combinations

import numpy as np

from epiphase.model import structure
from epiphase.model.core import (
    TIME,
    Array,
    Mask,
    Model,
    Values,
    count_cells,
    distinct,
    evaluate,
    take,
)
from epiphase.model.relaxation import at_state
from epiphase.model.switching import jumps_in
from epiphase.model.terms import Drift
from epiphase.theory import hosts as host_terms
from epiphase.theory.equilibrium import conserved_by_hosts
from epiphase.theory.host_noise import has_host_noise, is_random, keep_their_signs, withstands_noise
from epiphase.theory.hosts import has_affine_drift, infected_rows, inputs_of, relevant_hosts
from epiphase.theory.kinds import mean_model
from epiphase.theory.past import remembering_hosts
from epiphase.theory.regime import Regime, regimes_of
from epiphase.theory.roots import find_conserved, newton

_BATCH = 2_000  # cells, each of which is tried at many states
_MOST_HOSTS = 6  # of a nonlinear population; each of their 2^n faces is tried
_MIXES = 48


def invasion_decides(model: Model, values: Values) -> Mask:
    """[cell]: whether a positive growth rate, derived or measured, would mean persistence."""

    def one_case(case: Model, cells: Values) -> dict[str, Mask]:
        decides = np.zeros(count_cells(cells), bool)
        if structure.has_linear_limit(case):
            for regime in regimes_of(case, mean_model(case), cells):
                for first in range(0, len(regime.cells), _BATCH):
                    part = regime.take(np.arange(first, min(first + _BATCH, len(regime.cells))))
                    decides[part.cells] = _always_returns(case, take(cells, part.cells), part)
        return {"decides": decides}

    terms = host_terms.terms_of(model, [*relevant_hosts(model), *infected_rows(model)])
    values, place = distinct(values, list(values) if model.other_terms else inputs_of(model, terms))
    return structure.by_case(one_case, model, values)["decides"][place]


def _always_returns(model: Model, values: Values, regime: Regime) -> Mask:
    hosts = relevant_hosts(model)
    passes = regime.attracts & np.any([values[name] > 0 for name in model.infected], axis=0)
    if not hosts:
        return passes
    if model.other_terms:
        return passes & _linear_hosts_return(model, values, regime)
    passes &= _totals_outlast_the_epidemic(model, values, regime)
    passes &= is_random(model, values, regime) | withstands_noise(model, values, regime)
    is_affine = has_affine_drift(model, hosts)
    if any(map(jumps_in, model.formulas)):  # the checks below sample, and could miss a short term
        is_steady = len(hosts) == 1 or withstands_noise(model, values, regime)
        return passes & is_affine & is_steady
    if not is_affine:
        passes &= _hosts_are_present(model, values, regime)
        passes &= _rare_hosts_recover(model, values, regime)
        passes &= is_only_equilibrium(model, values, regime)
    elif has_host_noise(model) and len(hosts) > 1:
        # Noise can drive linear hosts away for ever. One host alone it can only steady.
        passes &= keep_their_signs(model, values, regime) | withstands_noise(model, values, regime)
    return passes


def _linear_hosts_return(model: Model, values: Values, regime: Regime) -> Mask:
    """With an environment, regimes, jumps or delays, only hosts with a linear drift are judged.

    A total must be kept by every term on its own, since the mean model shows only what is kept on
    average.
    """
    present, mean, hosts = model.without_delay, mean_model(model), relevant_hosts(model)
    rows = {model.compartments[row] for row in (*hosts, *infected_rows(model))}
    noises = [x for row in hosts for x in host_terms.terms_of(present, [row])[1:]]
    noises = [host_terms.dependence(present, x) for x in noises]
    # Noise that is proportional to a host keeps it positive. One host alone it can only steady.
    is_steady = len(hosts) == 1 or all(
        len(set(noise.free_symbols) & set(model.state)) <= 1 for noise in noises
    )
    is_known = is_steady and hosts == relevant_hosts(mean) and not remembering_hosts(model)
    if not (is_known and has_affine_drift(present, hosts)):
        return np.zeros(len(regime.cells), bool)
    plain = {*model.state, *structure.constants(model), TIME}
    leaks = any(
        len(term.ends & rows) == 1
        for term in model.terms
        if type(term) is not Drift or not term.rate.free_symbols <= plain
    )
    is_open = conserved_by_hosts(mean, values, regime.states[:, :, 0], hosts).count == 0
    return is_open | (_totals_outlast_the_epidemic(mean, values, regime) & (not leaks))


def _totals_outlast_the_epidemic(model: Model, values: Values, regime: Regime) -> Mask:
    """Each total that the hosts conserve alone must be part of one that the whole model conserves.

    Otherwise there is a continuum of disease-free states, and the epidemic moves along it: a
    closed SIR model keeps S without infection, and spends it with infection.
    """
    hosts, state = relevant_hosts(model), regime.states[:, :, 0]
    alone = conserved_by_hosts(model, values, state, hosts).count
    passes, cells = alone == 0, np.flatnonzero(alone)
    if len(cells):
        rows, values = [*hosts, *infected_rows(model)], take(values, cells)
        initial = np.array([values[model.compartments[row]] for row in rows])
        size = initial.sum(axis=0) + 1e-100
        whole = find_conserved(model, values, size, rows, with_noise=True)
        moved = whole.weight * (state[rows][:, cells] - initial).T
        offset = np.abs(whole.projector @ moved[..., None]).max(axis=(1, 2))
        same_totals = offset <= 1e-9 * (whole.weight * initial.T).max(axis=1)
        passes[cells] = (whole.count == alone[cells]) & same_totals
    return passes


def _occupied(model: Model, regime: Regime) -> Mask:
    """[compartment, cell]: the relevant hosts that are not empty in the regime."""
    hosts, mean = list(relevant_hosts(model)), regime.states.mean(axis=2)
    occupied = np.zeros(mean.shape, bool)
    occupied[hosts] = mean[hosts] > 1e-9 * mean[hosts].sum(axis=0)
    return occupied


def _hosts_are_present(model: Model, values: Values, regime: Regime) -> Mask:
    """The regime is found with the infected made susceptible; the real start may have no hosts."""
    filled = np.array([values[name] > 0 for name in model.compartments])
    size = sum(values[name] for name in model.compartments)
    shares = np.random.default_rng(0).uniform(0.1, 1, (len(filled), 1)) / len(filled)
    for _ in model.compartments:
        at = at_state(model, values, filled * shares * size, 0.37 * regime.period)
        filled |= evaluate(model.drift, at) > 0
    return np.asarray((filled | ~_occupied(model, regime)).all(axis=0))


def _rare_hosts_recover(model: Model, values: Values, regime: Regime) -> Mask:
    """Every group of hosts must grow when it is rare, whatever the rest and a rare infection do.

    That fails under an Allee effect, under strong noise, and where frequency-dependent
    transmission keeps its force as the population shrinks.
    """
    hosts, occupied = relevant_hosts(model), _occupied(model, regime)
    passes = np.asarray(occupied.any(axis=0)) & (len(hosts) <= _MOST_HOSTS)
    conserved = conserved_by_hosts(model, values, regime.states[:, :, 0], hosts)
    for size in range(1, len(hosts) + 1 if passes.any() else 0):
        for places in map(list, combinations(range(len(hosts)), size)):
            group = [hosts[place] for place in places]
            # A group that holds a conserved total cannot become rare.
            inside = conserved.projector[:, places][:, :, places]
            holds_total = np.linalg.eigvalsh(inside)[:, -1] > 1 - 1e-9
            cells = np.flatnonzero(passes & occupied[group].all(axis=0) & ~holds_total)
            if len(cells):
                some = take(values, cells)
                passes[cells] = _grows_when_rare(model, some, regime.take(cells), group)
    return passes


@np.errstate(all="ignore")
def _grows_when_rare(model: Model, values: Values, regime: Regime, group: list[int]) -> Mask:
    """Whether ln T has a positive Itô drift at every mix that is tried, on average over a period.

    T is the total of the group, alone or with those who have left it through infection.
    """
    random, occupied = np.random.default_rng(0), _occupied(model, regime)
    count, mean = len(occupied), regime.states.mean(axis=2)
    rare = ~occupied
    rare[group] = True
    # Mixes range from even ones to those in which one compartment outweighs the rest by 1e6.
    mix = 10 ** (random.uniform(-1, 0, (count, 1, _MIXES)) * np.geomspace(0.5, 8, _MIXES))
    levels = 10 ** random.uniform(-2, 0.5, (count, 1, _MIXES))
    small = 1e-20 * mean[group].sum(axis=0)[:, None] * mix
    states = np.where(rare[..., None], small, mean[..., None] * levels)
    spread = {name: column[:, None] for name, column in values.items()}
    phases = (np.arange(32) + 0.5) / 32 if regime.periodic else np.zeros(1)
    passes = np.zeros(len(regime.cells), bool)
    for members in (group, _with_their_infected(model, group)):
        slowest = np.zeros(len(passes))
        for phase in phases:
            at = at_state(model, spread, states, phase * regime.period[:, None])
            slowest += log_growth(model, at, members).min(axis=1)
        passes |= slowest > 0
    return passes


def log_growth(model: Model, at: Values, members: list[int]) -> Array:
    """The Itô drift of ln T, for T the total of these compartments: f/T - |g/T|^2 / 2."""
    total = sum(at[model.compartments[index]] for index in members)
    terms = evaluate(host_terms.terms_of(model, members), at)
    per_capita = np.sum(np.split(terms, len(members)), axis=0) / total
    return per_capita[0] - (per_capita[1:] ** 2).sum(axis=0) / 2


def _with_their_infected(model: Model, group: list[int]) -> list[int]:
    """The group, and the infected and relevant hosts that its members can become."""
    counted = {model.compartments[i] for i in (*relevant_hosts(model), *infected_rows(model))}
    names = [model.compartments[index] for index in group]
    for name in names:
        for term in model.terms:
            through_infection = name in model.infected or term.target in model.infected
            if term.source == name and through_infection and term.target in counted - set(names):
                names.append(str(term.target))
    return [model.compartments.index(name) for name in names]


@np.errstate(all="ignore")
def is_only_equilibrium(model: Model, values: Values, regime: Regime) -> Mask:
    """Whether Newton's method, from starts over six decades, finds one positive root at most.

    Periodic hosts are tried with t held at four phases.
    """
    hosts, starts = relevant_hosts(model), 24
    rows, mean = list(hosts), regime.states.mean(axis=2)
    keyed = {**values, "_cell": np.arange(len(regime.cells), dtype=float)}
    values, place = distinct(keyed, inputs_of(model, host_terms.host_drift(model, hosts)))
    chosen = values["_cell"].astype(np.intp)
    cells = np.repeat(np.arange(len(chosen)), starts)
    state, occupied = mean[:, chosen][:, cells], _occupied(model, regime)[:, chosen][:, cells]
    scatter = np.random.default_rng(0).uniform(0.5, 1.5, (len(rows), starts))
    factors = np.tile(np.geomspace(1e-3, 1e3, starts) * scatter, len(chosen))
    guess = state.copy()
    guess[rows] = np.where(occupied[rows], state[rows], state[rows].mean(axis=0)) * factors
    conserved = conserved_by_hosts(model, values, mean[:, chosen], hosts).take(cells)
    only = np.ones(len(chosen), bool)
    for phase in (0.1, 0.35, 0.6, 0.85) if host_terms.is_forced(model, hosts) else (0.0,):
        time = phase * regime.period[chosen][cells]
        roots = newton(model, take(values, cells), guess, state, hosts, conserved, time)
        positive = np.where(occupied, roots > 1e-9 * state, roots >= 0).all(axis=0)
        roots, positive = roots.reshape(len(roots), -1, starts), positive.reshape(-1, starts)
        highest = np.where(positive, roots, -np.inf).max(axis=2)
        lowest = np.where(positive, roots, np.inf).min(axis=2)
        only &= ~(highest - lowest > 1e-6 * np.abs(mean[:, chosen]).sum(axis=0)).any(axis=0)
    return only[place]
