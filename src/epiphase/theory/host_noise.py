"""What noise does to the disease-free hosts: it may move them, or make their rest unstable."""

from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.model.core import Array, Model, Values, evaluate, take
from epiphase.model.relaxation import at_state
from epiphase.theory.equilibrium import conserved_by_hosts
from epiphase.theory.exponents import exponents
from epiphase.theory.hosts import relevant_hosts, without_infection
from epiphase.theory.linear import Linearised
from epiphase.theory.regime import Regime
from epiphase.theory.roots import jacobian


@lru_cache(maxsize=64)
def has_host_noise(model: Model) -> bool:
    terms = (term for index in relevant_hosts(model) for term in model.diffusion[index])
    return any(without_infection(model, term) != 0 for term in terms)


def host_fields(model: Model) -> list[sp.Expr]:
    """The relevant hosts' drifts, then their coefficients of each Wiener process in turn."""
    fields = [model.drift, *zip(*model.diffusion, strict=True)]
    return [field[index] for field in fields for index in relevant_hosts(model)]


def host_coefficients(
    model: Model, values: Values, states: Array, times: Array | float = 0.0
) -> tuple[Array, Array]:
    """At states[compartment, cell, node]: drift[host, cell, node], and noise[process, ...]."""
    spread = {name: column[:, None] for name, column in values.items()}
    found = evaluate(host_fields(model), at_state(model, spread, states, times))
    found = found.reshape(1 + len(model.wieners), -1, *found.shape[1:])
    return found[0], found[1:]


def host_slopes(
    model: Model, values: Values, states: Array, times: Array | float = 0.0
) -> Linearised:
    """The Jacobians of the hosts' drift and noise at states[compartment, cell, node]."""
    hosts, (_, cells, nodes) = relevant_hosts(model), states.shape
    at = {name: np.repeat(column, nodes) for name, column in values.items()}
    flat_times = np.broadcast_to(times, (cells, nodes)).ravel()
    at = at_state(model, at, states.reshape(len(states), -1), flat_times)
    cleared = [without_infection(model, term) for term in host_fields(model)]
    found = jacobian(model, cleared, at, hosts).reshape(cells, nodes, -1, len(hosts), len(hosts))
    return Linearised(found[:, :, 0], np.zeros_like(found[:, :, 0]), found[:, :, 1:])


def is_random(model: Model, values: Values, regime: Regime) -> NDArray[np.bool_]:
    """Whether noise moves the hosts off their regime, by more than the rounding of S - K."""
    if not has_host_noise(model):
        return np.zeros(len(regime.cells), bool)
    _, noise = host_coefficients(model, values, regime.states, regime.times)
    _, nearby = host_coefficients(model, values, 0.99 * regime.states, regime.times)
    return np.asarray(~(np.abs(noise) <= 1e-9 * np.abs(nearby)).all(axis=(0, 1, 3)))


@np.errstate(all="ignore")
def withstands_noise(model: Model, values: Values, regime: Regime) -> NDArray[np.bool_]:
    """For noise that vanishes on the regime: whether hosts close to it still return.

    Their deviation obeys a linear equation. It decays if its Lyapunov exponent is negative, as
    it is if its second moment decays.
    """
    stable = np.ones(len(regime.cells), bool)
    if not has_host_noise(model):
        return stable
    system = host_slopes(model, values, regime.states, regime.times).at_pace(regime.pace)
    # Square-root noise on an empty compartment has no slope, and only holds it at zero.
    noise = np.nan_to_num(system.noise, posinf=0, neginf=0)
    cells = np.flatnonzero(noise.any(axis=(1, 2, 3, 4)))
    if len(cells):
        system = Linearised(system.drift[cells], system.infections[cells], noise[cells])
        found = exponents(system, regime.period[cells], [2])
        some, start = take(values, cells), regime.states[:, cells, 0]
        # A conserved total has the exponent 0.
        closed = conserved_by_hosts(model, some, start, relevant_hosts(model)).count > 0
        margin = np.where(closed, 1e-9 * np.abs(system.drift).max(axis=(1, 2, 3)), 0.0)
        stable[cells] = (found.rate + found.error <= margin) | (found.moments[0] <= margin)
    return stable


def keep_their_signs(model: Model, values: Values, regime: Regime) -> NDArray[np.bool_]:
    """Whether no host can cross zero: there its noise vanishes, and its drift is not negative."""
    hosts, state = list(relevant_hosts(model)), regime.states[:, :, 0].copy()
    state[hosts] += state[hosts].mean(axis=0) + ~state[hosts].any(axis=0)
    passes = np.ones(len(regime.cells), bool)
    for index in hosts:
        emptied = state.copy()
        emptied[index] = 0.0
        at = at_state(model, values, emptied, 0.37 * regime.period)
        passes &= (evaluate(model.diffusion[index], at) == 0).all(axis=0)
        passes &= evaluate([model.drift[index]], at)[0] >= 0
    return passes
