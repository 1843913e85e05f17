"""Where the noise-free hosts come to rest once the infected are gone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.model.core import Array, Model, Values, distinct, evaluate
from epiphase.model.relaxation import at_state
from epiphase.model.structure import cleared_start
from epiphase.theory.flow import approach_equilibrium
from epiphase.theory.hosts import has_affine_drift, host_drift, inputs_of
from epiphase.theory.roots import Conserved, find_conserved, jacobian, newton


@dataclass(frozen=True)
class Equilibrium:
    state: Array
    """[compartment, cell]; NaN where the hosts do not settle."""
    attracts: NDArray[np.bool_]
    """Whether every eigenvalue is surely negative, at fixed conserved totals."""


def host_equilibrium(model: Model, values: Values, hosts: tuple[int, ...]) -> Equilibrium:
    """For hosts whose drift does not name t. Other compartments keep their cleared start."""
    values, place = distinct(values, inputs_of(model, host_drift(model, hosts)))
    found = settle(model, values, evaluate(cleared_start(model), values), hosts)
    return Equilibrium(found.state[:, place], found.attracts[place])


def conserved_by_hosts(
    model: Model, values: Values, state: Array, hosts: tuple[int, ...], time: float | None = None
) -> Conserved:
    """The totals that these hosts keep without infection, tried at the size of `state`."""
    size = np.abs(state[list(hosts)]).sum(axis=0)
    return find_conserved(model, values, np.where(size > 0, size, 1.0), hosts, time=time)


@np.errstate(all="ignore")
def settle(
    model: Model, values: Values, start: Array, hosts: tuple[int, ...], time: float = 0.0
) -> Equilibrium:
    """The equilibrium that the hosts reach from `start`, with t held at `time`."""
    if not hosts:
        return Equilibrium(start, np.ones(start.shape[1], bool))
    conserved = conserved_by_hosts(model, values, start, hosts, time)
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
