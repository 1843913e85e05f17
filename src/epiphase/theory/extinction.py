"""Whether something may hold the epidemic although a small infection dies out.

A negative growth rate is a local fact. Under a backward bifurcation, or noise that vanishes at the
endemic state, a large epidemic can stay at an endemic level all the same.
"""

import numpy as np

from epiphase.model.core import (
    TIME,
    Array,
    Mask,
    Model,
    Values,
    count_cells,
    evaluate,
    symbol,
    take,
)
from epiphase.model.relaxation import at_state
from epiphase.model.structure import generic_values, populations, sample_states
from epiphase.model.surroundings import in_each_regime, mark_at, with_past
from epiphase.model.switching import jumps_in
from epiphase.theory.algebra import derivative
from epiphase.theory.changes import formulas_of
from epiphase.theory.endemic import can_be_sought
from epiphase.theory.hosts import has_affine_drift, infected_rows, relevant_hosts
from epiphase.theory.linear import SMALL
from epiphase.theory.persistence import log_growth
from epiphase.theory.regime import disease_free

# Shares of the way from the disease-free to the endemic state, crowded at both ends.
_WAY = 1 / (1 + np.exp(-np.linspace(-12, 12, 49)))
_BATCH = 2_000  # compartments times cells


@np.errstate(all="ignore")
def may_hold_a_level(model: Model, values: Values, endemic: Array) -> Mask:
    """[cell]: false where there is no endemic state, or the noise has removed it.

    It has if ln(infected) has a negative Itô drift all along the line from the disease-free state
    to endemic[compartment, cell].

    True where no endemic state can be sought, as with periodic coefficients.
    """
    if not can_be_sought(model):
        return np.ones(count_cells(values), bool)
    free = disease_free(model, values)
    holds = np.asarray(np.isnan(free).any(axis=0))
    cells = np.flatnonzero(np.isfinite(endemic).all(axis=0))
    some, free, endemic = take(values, cells), free[:, cells], endemic[:, cells]
    for share in _WAY:
        at = at_state(model, some, free + share * (endemic - free))
        holds[cells] |= ~(log_growth(model, at, infected_rows(model)) < 0)
    return holds


@np.errstate(all="ignore")
def is_outgrown_by_a_small_infection(model: Model, values: Values) -> Mask:
    """[cell]: whether no infection does better, per head, than a small one among the free hosts.

    Then the linear equation bounds the infected from above, by the comparison theorem, and λ < 0
    ends every epidemic. That needs hosts with a linear drift, of whom infection takes and gives no
    more than it took. It needs a linear equation that keeps the order of its solutions, a drift no
    higher than that equation's, and the same noise and jumps. They are tried at scattered states,
    in which no population is larger than without the disease.
    """
    free = disease_free(model.without_noise, values)
    hosts = relevant_hosts(model)
    if not has_affine_drift(model.without_delay, hosts) or any(map(jumps_in, model.formulas)):
        return np.zeros(count_cells(values), bool)
    batches = np.array_split(np.arange(free.shape[1]), 1 + free.size // _BATCH)
    return np.concatenate([_is_below(model, take(values, x), free[:, x]) for x in batches])


def _trial_states(model: Model, values: Values, free: Array) -> tuple[Values, Values]:
    """[cell, sample]: scattered states; and the same mixes, made small, among the free hosts."""
    samples, random = sample_states(model, generic_values(model)), np.random.default_rng(0)
    count = len(samples[TIME.name])
    at = {name: column[:, None] for name, column in values.items()}
    at |= {name: x[None] for name, x in samples.items() if len(x) == count}
    if model.regimes:
        tables = in_each_regime(model, values)
        for name in model.regimes.coefficients:
            at[name] = np.array([x[name] for x in tables]).T[:, np.arange(count) % len(tables)]
    for mark in (mark for process in model.jump_processes for mark in process.marks):
        at[mark.name] = mark_at(mark, random.uniform(0.25, 0.75, count), at)
    large, small = dict(at), dict(at)
    for group in populations(model):
        total = free[group].sum(axis=0)[:, None]
        total = np.where(
            total > 0, total, free.sum(axis=0)[:, None] * 10 ** random.uniform(-3, 3, count)
        )
        for lag in (None, *dict.fromkeys(delay.lag for delay in model.delays)):
            shares = 10 ** random.uniform(-4, 0, (len(group), count))
            shares *= np.minimum(1, random.uniform(0.01, 3, count)) / shares.sum(axis=0)
            for row, share in zip(group, shares, strict=True):
                name = model.compartments[row]
                then = [x.name for x in model.delays if (x.of, x.lag) == (name, lag)]
                for key in [name] if lag is None else then:
                    large[key] = total * share
                    small[key] = (
                        SMALL * large[key] if name in model.infected else free[row, :, None]
                    )
    return large, small


def _is_below(model: Model, values: Values, free: Array) -> Mask:
    large, small = _trial_states(model, values, free)
    passes = np.asarray(np.isfinite(free).all(axis=0))
    infected = with_past(model, model.infected)
    for name in _acting(model):
        drift, *noises = formulas_of(model, name)
        real, linear = evaluate([drift, *noises], large), evaluate([drift, *noises], small) / SMALL
        rounding = 1e-9 * (np.abs(real) + np.abs(linear)) + 1e-60
        passes &= (real[0] <= linear[0] + rounding[0]).all(axis=1)
        passes &= (np.abs(real - linear) <= rounding)[1:].all(axis=(0, 2))
        for other in set(infected) - {name}:  # it must be fed by the drift alone
            alone = {**small, **{x: 0 * small[x] for x in infected if x != other}}
            feeding = evaluate([drift, *noises], alone) / SMALL
            passes &= (feeding[0] >= -1e-60).all(axis=1)
            passes &= (np.abs(feeding[1:]) < 1e-60).all(axis=(0, 2))
    return passes


def _acting(model: Model) -> list[str]:
    """The infected that act on another's drift. E does not, where a delay stands for latency."""

    def feeds(name: str) -> bool:
        own = list(map(symbol, with_past(model, [name])))
        drift = formulas_of(model, name)[0]
        only_decays = not (drift.has(*own[1:]) or derivative(drift, own[0]).has(*model.state))
        others = (formulas_of(model, x)[0] for x in model.infected if x != name)
        return not only_decays or any(formula.has(*own) for formula in others)

    acting = list(filter(feeds, model.infected))
    return acting if acting and model.delays else list(model.infected)
