"""Newton's method for equilibria, keeping whatever totals the equation conserves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from epiphase.model.conserved import unchanged_totals
from epiphase.model.core import Array, Index, Model, Values, evaluate, take
from epiphase.model.relaxation import at_state, solve_each
from epiphase.model.structure import depends_on_time
from epiphase.model.switching import conditions_of_time, held, thresholds
from epiphase.theory.algebra import derivative

_ITERATIONS = 80


@dataclass(frozen=True)
class Conserved:
    """In the coordinates weight * x, `projector` picks out what the drift never changes."""

    weight: Array
    """[cell, compartment]"""
    projector: Array

    def take(self, cells: Index) -> "Conserved":
        return Conserved(self.weight[cells], self.projector[cells])

    @property
    def count(self) -> Index:
        """[cell]: how many independent totals are conserved."""
        return np.rint(np.einsum("cii->c", self.projector)).astype(np.intp)

    def rescale(self, matrix: Array) -> Array:
        """A matrix[cell] that acts on the state, in those coordinates."""
        return self.weight[:, :, None] * matrix / self.weight[:, None, :]

    def damp(self, jacobian: Array) -> Array:
        """The Jacobian in those coordinates, with a conserved total's 0 moved to the left."""
        scaled = self.rescale(jacobian)
        fastest = np.abs(scaled).max(axis=(1, 2), keepdims=True)
        return scaled - np.where(fastest == 0, 1.0, fastest) * self.projector


@np.errstate(all="ignore")
def find_conserved(
    model: Model,
    values: Values,
    size: Array,
    moving: Sequence[int],
    with_noise: bool = False,
    time: float | None = None,
) -> Conserved:
    """The totals w . x with w . drift = 0 everywhere; `with_noise`, that no noise moves either.

    They are the left null space of the drift at scattered states and times, in which only the
    `moving` compartments are filled. A given `time` is held fixed.
    """
    moving, random = list(moving), np.random.default_rng(0)
    samples = len(moving) + (64 if depends_on_time(model) else 4)
    shares = np.zeros((len(model.compartments), 1, samples))
    shares[moving] = random.uniform(0.05, 1, shares[moving].shape) / len(moving)
    times = np.append(0, 10 ** random.uniform(-2, 4, samples - 1))
    spread = {name: column[:, None] for name, column in values.items()}
    states = at_state(model, spread, shares * size[:, None], times if time is None else time)
    fields = [model.drift, *(zip(*model.diffusion, strict=True) if with_noise else ())]
    empty = [x for i, x in enumerate(model.state) if i not in moving and x.name in model.infected]
    # The samples may all miss a term that is seldom switched on.
    if conditions := [*thresholds(model), *(conditions_of_time(model) if time is None else ())]:
        on = [part for part in conditions if part.free_symbols.isdisjoint(empty)]
        fields += [tuple(held(term, on) for term in field) for field in fields]
    changes = np.concatenate(
        [evaluate([field[i] for i in moving], states) for field in fields], axis=2
    )
    changes = np.nan_to_num(changes).transpose(1, 0, 2)
    largest = np.abs(changes).max(axis=2)
    weight = 1 / np.where(largest > 0, largest, size[:, None])
    still = unchanged_totals(changes * weight[..., None])
    return Conserved(weight, still @ still.transpose(0, 2, 1))


def jacobian(model: Model, terms: Sequence[sp.Expr], at: Values, moving: Sequence[int]) -> Array:
    """[cell, term, compartment], exact."""
    entries = _derivatives(tuple(terms), tuple(model.state[i] for i in moving))
    return evaluate(entries, at).T.reshape(-1, len(terms), len(moving))


@lru_cache(maxsize=256)
def _derivatives(terms: tuple[sp.Expr, ...], state: tuple[sp.Symbol, ...]) -> list[sp.Expr]:
    used = [sp.S(term).free_symbols for term in terms]
    return [
        derivative(term, x) if x in symbols else sp.S.Zero
        for term, symbols in zip(terms, used, strict=True)
        for x in state
    ]


@np.errstate(all="ignore")
def newton(
    model: Model,
    values: Values,
    guess: Array,
    totals: Array,
    moving: Sequence[int],
    conserved: Conserved,
    time: Array | float = 0.0,
) -> Array:
    """The root near `guess` that has the conserved totals of the state `totals`; else NaN.

    Infected equations are divided by the infected total, which removes the disease-free root.
    """
    moving = list(moving)
    infected = np.isin(model.compartments, model.infected)[moving]
    drift = [model.drift[index] for index in moving]
    state, roots = guess.copy(), np.full_like(guess, np.nan)
    active, times = np.arange(guess.shape[1]), np.broadcast_to(time, guess.shape[1])
    for _ in range(_ITERATIONS):
        here = at_state(model, take(values, active), state[:, active], times[active])
        x, own = state[:, active][moving].T, conserved.take(active)
        change, slope = evaluate(drift, here).T, jacobian(model, drift, here, moving)
        if infected.any():
            total = x[:, infected].sum(axis=1)[:, None]
            slope -= (infected * change / total)[..., None] * infected
        pull = ~infected[:, None] * own.projector * own.weight[:, None, :]
        offset = (pull * (x - totals[:, active][moving].T)[:, None, :]).sum(axis=2)
        move = -solve_each(own.weight[..., None] * slope + pull, own.weight * change + offset)
        size = np.abs(x).sum(axis=1, keepdims=True)
        done = (np.abs(move) <= 1e-9 * np.abs(x) + 1e-14 * size).all(axis=1)
        # The search stays among positive states; a root beyond them is never reached.
        bounded = np.clip(x + move, x / 10, 10 * x + size) if infected.any() else x + move
        state[np.ix_(np.array(moving), active)] = np.where(done[:, None], x + move, bounded).T
        roots[:, active[done]] = state[:, active[done]]
        active = active[~done & np.isfinite(move).all(axis=1)]
        if not len(active):
            break
    # An empty compartment keeps some rounding, which must not make the root count as negative.
    size = np.abs(roots).sum(axis=0)
    return np.where((-1e-13 * size <= roots) & (roots <= 1e-15 * size), 0.0, roots)


def rightmost(matrices: Array) -> Array:
    """The largest real part of each matrix's eigenvalues; NaN if it has undefined entries."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0]
    usable = np.isfinite(matrices).all(axis=(-2, -1))
    found = np.full(usable.shape, np.nan)
    found[usable] = np.linalg.eigvals(matrices[usable]).real.max(axis=-1)
    return found
