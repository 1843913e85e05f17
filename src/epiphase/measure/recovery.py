"""Where the averaged hosts come to rest, and whether they come back there after an epidemic."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from epiphase.measure.averages import averaged_over_time, conserved
from epiphase.measure.events import growth_by_jumps
from epiphase.measure.kinds import between_jumps
from epiphase.measure.lags import characteristic_roots
from epiphase.measure.surroundings import in_mean_surroundings
from epiphase.model import structure
from epiphase.model.core import Array, Mask, Model, Values, count_cells, evaluate, total_size
from epiphase.model.relaxation import at_state, relax, slopes
from epiphase.model.switching import thresholds

_DEPLETED = 1e-6  # the share of a population that the worst epidemic is taken to leave


@dataclass(frozen=True)
class Equilibrium:
    state: Array
    stable: Mask
    surely_reached: Mask
    """The drift is linear, or it is the start. Else the search may have left the start's basin."""
    conserved_totals: Array
    """How many there are."""
    renewable: Mask
    """[compartment, cell]: no part of a conserved total."""
    slowest_rate: Array
    attracts_depleted: Mask
    """It is also reached when all renewable compartments, or any one, start nearly empty."""


def find_equilibrium(averaged: Model, cells: Values) -> Equilibrium:
    """A delay does not move an equilibrium. It can make it unstable, or slow to reach."""
    host = averaged.without_delay
    start = np.array([cells[name] for name in host.compartments])
    state, settled = _come_to_rest(host, cells, start)
    state = np.where(settled, state, start)
    weights = conserved(host, cells, with_noise=False)
    totals = weights.any(axis=1).sum(axis=1)
    renewable = (np.abs(weights).max(axis=2) < 1e-8).T

    # Each conserved total has an eigenvalue of zero, which is no time scale.
    jacobian = slopes(host, cells, state, host.healthy)
    eigenvalues = characteristic_roots(averaged, cells, state)
    counts = np.argsort(np.argsort(np.abs(eigenvalues))) >= totals[:, None]
    decaying = eigenvalues.real < -1e-5 * np.abs(eigenvalues)
    stable = (
        settled & (decaying | ~counts).all(axis=1) & (state >= -1e-9 * total_size(state)).all(0)
    )
    # An undamped oscillation has no time scale of decay, and is given many periods instead.
    rates = np.maximum(np.abs(eigenvalues.real), np.abs(eigenvalues) / 30)
    slowest = np.where(counts & (rates > 0), rates, np.inf).min(axis=1)

    elsewhere = slopes(host, cells, 0.3 * state + 0.2 * total_size(start), host.healthy)
    is_linear = np.isclose(jacobian, elsewhere, rtol=1e-3, atol=0).all(axis=(1, 2))
    is_linear &= not thresholds(host)
    surely_reached = stable & (is_linear | (total_size(state - start) <= 1e-9 * total_size(start)))

    attracts = stable.copy()  # a linear drift has no other basin
    for emptied in (
        renewable,
        *(renewable & one[:, None] for one in np.eye(len(state), dtype=bool)),
    ):
        if (emptied & attracts & ~is_linear).any():
            again, _ = _come_to_rest(host, cells, np.where(emptied, _DEPLETED * state, state))
            near = np.abs(again - state) <= 1e-3 * np.abs(state) + 1e-9 * total_size(state)
            attracts &= near.all(axis=0) | ~emptied.any(axis=0) | is_linear
    return Equilibrium(state, stable, surely_reached, totals, renewable, slowest, attracts)


def _come_to_rest(host: Model, cells: Values, start: Array) -> tuple[Array, Mask]:
    state, settled = relax(host, cells, start)
    if not settled.all():  # a slow compartment beside a fast one can need more steps
        further, settled_then = relax(host, cells, state)
        state, settled = np.where(settled, state, further), settled | settled_then
    return state, settled


def survives_when_small(
    felt: Model, values: Values, host: Model, rest: Array, renewable: Mask
) -> Mask:
    """Whether no population can be held near zero by the disease, and so die with it.

    That is so if it grows when small, however many of it are infected, or if the infection cannot
    spread in so few. Frequency-dependent incidence with deaths from the disease can fail both.
    """
    whole = in_mean_surroundings(averaged_over_time(felt)).without_delay
    state = np.zeros((len(whole.compartments), count_cells(values)))
    rows = [whole.compartments.index(name) for name in host.compartments]
    infected = [whole.compartments.index(name) for name in whole.infected]
    state[rows] = rest
    survives = np.ones(state.shape[1], bool)
    for members in structure.populations(whole):
        hosts = [rows.index(member) for member in members if member in rows]
        if not hosts:
            continue
        few = state.copy()
        few[members] *= _DEPLETED**2
        size = total_size(few[members])
        grows = np.all([_growth_of(felt, values, few, members, m, size) > 0 for m in members], 0)
        spread = np.linalg.eigvals(_infection_slopes(whole, values, few, infected, size))
        survives &= grows | (spread.real < 0).all(axis=1) | ~renewable[hosts].all(axis=0)
    return survives


def _growth_of(
    felt: Model, values: Values, state: Array, members: list[int], filled: int, size: Array
) -> Array:
    """The Itô growth of ln(population), when all of it is in the compartment `filled`."""
    model = in_mean_surroundings(averaged_over_time(between_jumps(felt))).without_delay
    state = state.copy()
    state[members] = 0.0
    state[filled] = size
    vectors = [model.drift, *zip(*model.diffusion, strict=True)]
    totals = [sp.Add(*(vector[member] for member in members)) for vector in vectors]
    at = at_state(model, values, state)
    drift, *noise = evaluate(totals, at) / size
    by_jumps = evaluate([growth_by_jumps(felt, members)], at)[0]
    return drift - sum(term**2 for term in noise) / 2 + by_jumps


def _infection_slopes(
    model: Model, values: Values, state: Array, infected: list[int], size: Array
) -> Array:
    """[cell, row, column]: the matrix of an infection that is far smaller still than `size`."""
    seeded = np.repeat(state[:, None], len(infected), axis=1)  # [compartment, column, cell]
    seeded[infected, range(len(infected))] = seed = 1e-20 * size
    drift = evaluate([model.drift[i] for i in infected], at_state(model, values, seeded))
    return np.nan_to_num((drift / seed).transpose(2, 0, 1))
