"""Endemic equilibria of the noise-free equation, and their stability with and without noise.

They are found by Newton's method from starts that span nine decades of prevalence and, with
several infected compartments, many mixes of them. That is a search and no proof of completeness.
"""

import numpy as np

from epiphase.model.core import Array, Model, Values, count_cells, distinct, evaluate, take
from epiphase.model.relaxation import at_state
from epiphase.model.structure import depends_on_time
from epiphase.theory.free import disease_free
from epiphase.theory.roots import Conserved, find_conserved, jacobian, newton, rightmost

_BATCH = 200_000  # numbers in the Jacobians of one batch


def endemic_states(model: Model, values: Values, starts: int = 48) -> Array:
    """[compartment, cell, start]: the root that each start leads to, or NaN. Roots repeat."""
    count = len(model.compartments)
    found = np.full((count, count_cells(values), starts), np.nan)
    if not model.infected or depends_on_time(model):
        return found
    infected = np.isin(model.compartments, model.infected)[:, None, None]
    random = np.random.default_rng(0)
    mix = 10 ** (random.uniform(-4, 0, (count, 1, starts)) * (np.arange(starts) % 2))
    prevalence = np.geomspace(1e-9, 1, starts) ** np.linspace(1, 0.3, starts)
    batch = max(1, _BATCH // (starts * count**2))
    for first in range(0, found.shape[1], batch):
        some = take(values, slice(first, first + batch))
        start, free = (
            np.array([some[name] for name in model.compartments]),
            disease_free(model, some),
        )
        free = np.where(np.isfinite(free), free, start)[..., None]
        size = np.maximum(free.sum(axis=0), start.sum(axis=0)[:, None]) + 1e-100
        ill = size * prevalence * mix / (infected * mix).sum(axis=0)
        guess = np.where(infected, ill, free * (1 - 0.95 * prevalence) + 0.05 * ill / mix)
        cells = np.repeat(np.arange(len(size)), starts)
        conserved = find_conserved(model, some, size[:, 0], range(count)).take(cells)
        flat = guess.reshape(count, -1)
        roots = newton(model, take(some, cells), flat, start[:, cells], range(count), conserved)
        present = roots[infected[:, 0, 0]].sum(axis=0) > 1e-12 * size[cells, 0]
        roots[:, ~(present & (roots >= 0).all(axis=0))] = np.nan
        found[:, first : first + batch] = roots.reshape(guess.shape)
    return found


def every_endemic(model: Model, values: Values) -> Array:
    """[compartment, equilibrium] for the one cell in `values`, by rising prevalence."""
    roots = endemic_states(model, values, 48 * min(len(model.infected), 4) or 1)[:, 0]
    kept: list[Array] = []
    for root in roots.T[np.isfinite(roots).all(axis=0)]:
        if not any(np.allclose(root, old, rtol=1e-6, atol=1e-13 * root.sum()) for old in kept):
            kept.append(root)
    kept.sort(key=lambda root: root[np.isin(model.compartments, model.infected)].sum())
    return np.reshape(kept, (-1, len(model.compartments))).T


def main_endemic(model: Model, values: Values) -> Array:
    """[compartment, cell]: the endemic state with the most infected, or NaN."""
    values, place = distinct(values, [*model.parameters, *model.compartments])
    roots = endemic_states(model, values, 12)
    infected = roots[np.isin(model.compartments, model.infected)].sum(axis=0)
    best = np.nan_to_num(infected, nan=-1).argmax(axis=1)
    return roots[:, np.arange(len(best)), best][:, place]


def _linearised(model: Model, values: Values, state: Array) -> tuple[Array, Conserved]:
    moving = range(len(state))
    conserved = find_conserved(model, values, np.nan_to_num(state.sum(axis=0), nan=1), moving)
    slope = jacobian(model, model.drift, at_state(model, values, state), moving)
    return conserved.damp(slope), conserved


def leading_eigenvalue(model: Model, values: Values, state: Array) -> Array:
    """Without noise, and at fixed conserved totals. The state is stable if this is negative."""
    return rightmost(_linearised(model, values, state)[0])


@np.errstate(all="ignore")
def stability_under_noise(model: Model, values: Values, state: Array) -> Array:
    """1 if the state is an equilibrium of the noisy equation and surely stable, 0 if surely not.

    Stable: the linearised equation is so in mean square. Not: the state is missing, the noise
    does not vanish there, or the linearised equation expands volume, or repels without noise.
    NaN between the two.
    """
    slope, conserved = _linearised(model, values, state)
    here, count = at_state(model, values, state), len(state)
    eye, weight = np.eye(count), conserved.weight

    def kron(a: Array, b: Array) -> Array:
        product = a[..., :, None, :, None] * b[..., None, :, None, :]
        return product.reshape(-1, count**2, count**2)

    square, volume = kron(slope, eye) + kron(eye, slope), np.einsum("cii->c", slope)
    shaken, quiet = np.zeros(len(slope), bool), np.ones(len(slope), bool)
    for column in zip(*model.diffusion, strict=True):
        gradient = jacobian(model, column, here, range(count))
        size = (np.abs(gradient) * state.T[:, None, :]).sum(axis=2)
        shaken |= (1e-7 * size < np.abs(evaluate(column, here)).T).any(axis=1)
        gradient = weight[:, :, None] * gradient / weight[:, None, :]
        square += kron(gradient, gradient)
        volume = volume - np.einsum("cij,cji->c", gradient, gradient) / 2
        quiet &= (gradient == 0).all(axis=(1, 2))
    missing = np.isnan(state).any(axis=0)
    unstable = missing | shaken | (volume > 0) | (quiet & (rightmost(slope) > 0))
    square[unstable] = np.nan
    return np.where(unstable, 0.0, np.where(rightmost(square) < 0, 1.0, np.nan))
