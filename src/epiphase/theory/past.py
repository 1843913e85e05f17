"""What delays do to the equilibria of the noise-free equation.

They keep the roots of the drift, but not their stability. Nor do they keep the totals of a closed
population. With dS = (γ I(t - τ) - β S I) dt and dI = (β S I - γ I) dt, it is S + I + γ ∫ I that
stays, where the integral over the last τ counts those who are on their way back to S.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from epiphase.model import structure
from epiphase.model.core import Array, Mask, Model, Values, evaluate, symbol
from epiphase.model.relaxation import at_state
from epiphase.model.terms import Drift
from epiphase.theory.algebra import derivative
from epiphase.theory.characteristic import rightmost_root
from epiphase.theory.hosts import dependence, relevant_hosts, terms_of, without_infection
from epiphase.theory.roots import find_conserved, jacobian


def _at_rest(model: Model, values: Values, state: Array) -> dict[str, Array]:
    at = at_state(model, values, state)
    return at | {delay.name: at[delay.of] for delay in model.delays}


def _past_slopes(model: Model, at: Values, rows: Sequence[int]) -> Array:
    """[delay, cell, row, column]: the drift's slopes by the past of the compartments `rows`."""
    names = [model.compartments[row] for row in rows]
    slopes = [
        derivative(model.drift[row], symbol(delay.name)) if name == delay.of else 0
        for delay in model.delays
        for row in rows
        for name in names
    ]
    return np.moveaxis(
        evaluate(slopes, at).reshape(-1, len(rows), len(rows), len(at[names[0]])), 3, 1
    )


@lru_cache(maxsize=64)
def totals_hold_the_past(model: Model) -> bool:
    """Whether a total that is conserved if the past is the present, is otherwise not."""
    quiet = model.without_noise
    if not quiet.delays:
        return False
    values, rows = structure.generic_values(quiet), range(len(model.state))
    size = np.sum([values[name] for name in model.compartments], axis=0) + 1e-100
    conserved = find_conserved(quiet.without_delay, values, size, rows)
    state = size * np.random.default_rng(0).uniform(0.1, 1, (len(rows), 1)) / len(rows)
    slopes = conserved.weight[0, :, None] * _past_slopes(
        quiet, _at_rest(quiet, values, state), rows
    )
    return bool(np.abs(conserved.projector[0] @ slopes).max() > 1e-9 * np.abs(slopes).max())


def with_arrivals(model: Model, values: Values, hosts: Sequence[int]) -> Values:
    """The start of these hosts and of the infected, once the constant history has had its effect.

    That is a term's lag times its rate. It is NaN for a term that mixes several times, or that goes
    on without infection, unless it only moves members among those compartments.
    """
    if not totals_hold_the_past(model):
        return values
    quiet, arrived = model.without_noise, dict(values)
    at = _at_rest(quiet, values, np.array([values[name] for name in model.compartments]))
    counted = {*(model.compartments[row] for row in hosts), *model.infected}
    for term in quiet.terms_of_kind(Drift):
        lags = {delay.lag for delay in quiet.delays if term.rate.has(symbol(delay.name))}
        if not lags:
            continue
        moved = evaluate([lags.pop() * term.rate], at)[0]
        if lags or term.rate.has(*model.state) or without_infection(quiet, term.rate) != 0:
            moved = moved * (0.0 if len(term.ends & counted) == 2 else np.nan)
        for name in term.ends & counted:
            arrived[name] = arrived[name] + term.sign(name) * moved
    return arrived


@lru_cache(maxsize=64)
def remembering_hosts(model: Model) -> frozenset[str]:
    """The relevant hosts whose equation holds the past even without infection."""
    past = [symbol(delay.name) for delay in model.delays]
    return frozenset(
        model.compartments[row]
        for row in (relevant_hosts(model) if past else ())
        if any(dependence(model, term).has(*past) for term in terms_of(model, [row]))
    )


@np.errstate(all="ignore")
def leading_root(
    model: Model, values: Values, state: Array, rows: Sequence[int] | None = None
) -> Array:
    """[cell]: the largest real part of a characteristic root at an equilibrium, at fixed totals.

    The model has no noise, and only the compartments `rows` move. It is 0 within its error, and
    NaN if it is not found.
    """
    rows = range(len(state)) if rows is None else rows
    at, size = _at_rest(model, values, state), np.nan_to_num(state.sum(axis=0), nan=1) + 1e-100
    conserved = find_conserved(model.without_delay, values, size, rows)
    present = conserved.damp(jacobian(model, [model.drift[row] for row in rows], at, rows))
    past = np.array([conserved.rescale(x) for x in _past_slopes(model, at, rows)])
    lags = evaluate([delay.lag for delay in model.delays], values)
    roots = [
        rightmost_root(present[cell], list(past[:, cell]), list(lags[:, cell]))
        for cell in range(len(present))
    ]
    rate, error = np.reshape(roots, (-1, 2)).T
    return np.where(np.abs(rate) <= error, 0.0, rate)


def delay_leaves_at_rest(model: Model, values: Values, states: Array) -> Mask:
    """[cell]: whether hosts stay at states[compartment, cell, node], as without delay."""
    quiet, cells = model.without_noise, states.shape[1]
    if not remembering_hosts(quiet):
        return np.ones(cells, bool)
    if states.shape[2] > 1:
        return np.zeros(cells, bool)
    hosts = relevant_hosts(model)
    return leading_root(quiet, values, states[..., 0], hosts) < 0
