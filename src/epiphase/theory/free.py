"""The disease-free state: where the noise-free population settles once the infected are gone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.model.core import Array, Model, Values, distinct, evaluate
from epiphase.model.relaxation import at_state
from epiphase.model.structure import cleared_start
from epiphase.theory.flow import approach_equilibrium
from epiphase.theory.hosts import has_affine_drift, host_drift, inputs_of, is_forced
from epiphase.theory.roots import Conserved, find_conserved, jacobian, newton


@dataclass(frozen=True)
class Equilibrium:
    state: Array
    """[compartment, cell]; NaN where the hosts do not settle."""
    attracts: NDArray[np.bool_]
    """Whether every eigenvalue is surely negative, at fixed conserved totals."""


def disease_free(model: Model, values: Values) -> Array:
    """[compartment, cell]; NaN where the population does not settle, or t keeps moving it."""
    return host_equilibrium(model, values, tuple(model.healthy)).state


def host_equilibrium(model: Model, values: Values, hosts: tuple[int, ...]) -> Equilibrium:
    """Where these hosts go from the cleared start. Other compartments keep their start."""
    values, place = distinct(values, inputs_of(model, host_drift(model, hosts)))
    found = settle(model, values, evaluate(cleared_start(model), values), hosts)
    if is_forced(model, hosts):
        found.state[:, ~_rests_at_all_times(model, values, found.state, hosts)] = np.nan
    return Equilibrium(found.state[:, place], found.attracts[place])


def conserved_by_hosts(
    model: Model, values: Values, state: Array, hosts: tuple[int, ...]
) -> Conserved:
    """The totals that these hosts keep without infection, tried at the size of `state`."""
    size = np.abs(state[list(hosts)]).sum(axis=0)
    return find_conserved(model, values, np.where(size > 0, size, 1.0), hosts)


@np.errstate(all="ignore")
def settle(
    model: Model, values: Values, start: Array, hosts: tuple[int, ...], time: float = 0.0
) -> Equilibrium:
    """The equilibrium that the hosts reach from `start`, with t held at `time`."""
    if not hosts:
        return Equilibrium(start, np.ones(start.shape[1], bool))
    conserved = conserved_by_hosts(model, values, start, hosts)
    guess = start
    if not has_affine_drift(model, hosts):
        guess = approach_equilibrium(model, values, start, hosts, conserved, time)
    state = newton(model, values, guess, start, hosts, conserved, time)
    drift = [model.drift[index] for index in hosts]
    slope = conserved.damp(jacobian(model, drift, at_state(model, values, state, time), hosts))
    eigenvalues = np.linalg.eigvals(np.nan_to_num(slope, posinf=0, neginf=0))
    rounding = 1e-12 * np.abs(eigenvalues).max(axis=1, keepdims=True)
    repels = (eigenvalues.real > rounding).any(axis=1)
    # A centre is circled for ever, and is reached only by starting on it.
    circles = ((eigenvalues.real >= -rounding) & (np.abs(eigenvalues.imag) > rounding)).any(axis=1)
    circles &= ~np.isclose(state, start, rtol=1e-12, atol=0).all(axis=0)
    reached = ~repels & ~circles & (state >= 0).all(axis=0)
    attracts = reached & (eigenvalues.real < -rounding).all(axis=1)
    return Equilibrium(np.where(reached, state, np.nan), attracts)


def _rests_at_all_times(
    model: Model, values: Values, state: Array, hosts: tuple[int, ...]
) -> NDArray[np.bool_]:
    """For a drift that names t: as when births and deaths follow the same season."""
    spread = {name: column[:, None] for name, column in values.items()}
    at = at_state(model, spread, state[..., None], np.geomspace(1e-2, 1e5, 64))
    names = [model.compartments[index] for index in hosts]
    gross = [sum(abs(flow.rate) for flow in model.flows if flow.sign(name)) for name in names]
    net = evaluate([model.drift[index] for index in hosts], at)
    return np.asarray((np.abs(net) <= 1e-12 * evaluate(gross, at)).all(axis=(0, 2)))
