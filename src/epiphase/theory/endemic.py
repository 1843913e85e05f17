"""Endemic equilibria of the noise-free equation, and their stability with and without noise.

They are found by Newton's method from starts that span nine decades of prevalence and, with
several infected compartments, many mixes of them. That is a search and no proof of completeness.
"""

import numpy as np
import sympy as sp

from epiphase.model.core import (
    Array,
    Mask,
    Model,
    Values,
    count_cells,
    distinct,
    evaluate,
    symbol,
    take,
)
from epiphase.model.jumps import Jump
from epiphase.model.marks import mean_over
from epiphase.model.relaxation import at_state
from epiphase.model.structure import depends_on_time
from epiphase.model.switching import thresholds
from epiphase.theory.algebra import derivative
from epiphase.theory.hosts import inputs_of
from epiphase.theory.kinds import noise_free
from epiphase.theory.past import leading_root, totals_hold_the_past
from epiphase.theory.regime import disease_free
from epiphase.theory.roots import Conserved, find_conserved, jacobian, newton, rightmost
from epiphase.theory.second_moments import LARGEST_DENSE, is_stable_in_mean_square

_BATCH = 200_000  # numbers in the Jacobians of one batch
_ROUNDING = 1e-12  # of an eigenvalue, relative to the largest entry of its matrix


def can_be_sought(model: Model) -> bool:
    """Not if t enters; nor with a threshold, on which a path can rest though the drift is not 0.

    Nor where a closed population's total includes its past, so that its level is not known.
    """
    return not (depends_on_time(model) or thresholds(model) or totals_hold_the_past(model))


def endemic_states(model: Model, values: Values, starts: int = 48) -> Array:
    """[compartment, cell, start]: the root that each start leads to, or NaN. Roots repeat."""
    count = len(model.compartments)
    found = np.full((count, count_cells(values), starts), np.nan)
    if not model.infected or not can_be_sought(model):
        return found
    model = noise_free(model) if model.other_terms else model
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
    values, place = distinct(values, inputs_of(model, model.without_delay.drift))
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
    slope = _linearised(model, values, state)[0]
    leading = rightmost(slope)
    return np.where(np.abs(leading) <= _ROUNDING * np.abs(slope).max(axis=(1, 2)), 0.0, leading)


@np.errstate(all="ignore")
def stability_under_noise(model: Model, values: Values, state: Array) -> Array:
    """1 if the state is an equilibrium of the noisy equation and surely stable, 0 if surely not.

    Stable: the linearised equation is so in mean square. Not: the noise does not vanish there, or
    the linearised equation expands volume (its Lyapunov exponents sum to tr A - sum of tr B^2 / 2),
    or it has no noise and repels. NaN between the two, and where the state is NaN.

    With an environment, regimes, jumps or delays, only whether it stays an equilibrium is judged;
    and, if a delay is all that there is, its characteristic roots.
    """
    if model.other_terms:
        truth = np.where(_is_displaced(model.without_delay, values, state), 0.0, np.nan)
        quiet = np.flatnonzero(_has_no_noise(model, values) & np.isfinite(state).all(axis=0))
        if model.delays and len(quiet):
            root = leading_root(model.without_noise, take(values, quiet), state[:, quiet])
            truth[quiet] = np.select([root < 0, root > 0], [1.0, 0.0], np.nan)
        return truth
    slope, conserved = _linearised(model, values, state)
    here, count = at_state(model, values, state), len(state)
    rounding, volume = _ROUNDING * np.abs(slope).max(axis=(1, 2)), np.einsum("cii->c", slope)
    gradients = np.empty((len(slope), len(model.wieners), count, count))
    displaced, is_quiet = np.zeros(len(slope), bool), np.ones(len(slope), bool)
    keeps_totals = np.ones(len(slope), bool)
    for process, column in enumerate(zip(*model.diffusion, strict=True)):
        gradient = jacobian(model, column, here, range(count))
        size = (np.abs(gradient) * state.T[:, None, :]).sum(axis=2)
        displaced |= (1e-7 * size < np.abs(evaluate(column, here)).T).any(axis=1)
        gradients[:, process] = gradient = conserved.rescale(gradient)
        volume = volume - np.einsum("cij,cji->c", gradient, gradient) / 2
        is_quiet &= (gradient == 0).all(axis=(1, 2))
        leak = np.abs(conserved.projector @ gradient).max(axis=(1, 2))
        keeps_totals &= leak <= 1e-9 * np.abs(gradient).max(axis=(1, 2))
    unstable = displaced | (volume > rounding) | (is_quiet & (rightmost(slope) > rounding))
    stable = keeps_totals & ~unstable
    stable[stable] = _stable_in_mean_square(slope[stable], gradients[stable], rounding[stable])
    return np.where(unstable, 0.0, np.where(stable, 1.0, np.nan))


def _has_no_noise(model: Model, values: Values) -> Mask:
    """[cell]: whether the model is its noise-free self."""
    if model.environment or model.regimes or model.jump_processes:
        return np.zeros(count_cells(values), bool)
    state = np.array([values[name] for name in model.compartments]).sum(axis=0) / _scatter(
        len(model.state)
    )
    noises = [x for row in model.without_delay.diffusion for x in row]
    return np.asarray((evaluate(noises, at_state(model, values, state)) == 0).all(axis=0))


def _is_displaced(model: Model, values: Values, state: Array) -> Mask:
    """[cell]: whether some noise, regime, jump or swing of the environment moves the state."""
    here = at_state(model, values, state)
    swings = {}
    for variable in model.environment:
        here[variable.coordinate] = evaluate([variable.rest], values)[0]
        swings[symbol(variable.coordinate)] = sp.Add(*(g**2 for _, g in variable.noises))
    moves = [*zip(*model.diffusion, strict=True)]
    moves += [tuple(derivative(f, x) * size for f in model.drift) for x, size in swings.items()]
    for process in model.jump_processes:
        jumps = [term for term in model.terms_of_kind(Jump) if term.process == process]
        sizes = (sp.Add(*(x.sign(name) * x.size for x in jumps)) for name in model.compartments)
        moves.append(tuple(process.rate * mean_over(process.marks, size**2) for size in sizes))
    if regimes := model.regimes:
        moves = [
            tuple(share * regimes.in_regime(x, regime) for x in move)
            for regime, share in enumerate(regimes.shares)
            for move in [*moves, model.drift]
        ]
    # A formula that vanishes at the state does so only to rounding, beside its size nearby.
    nearby = here | dict(zip(model.compartments, state * _scatter(len(state)), strict=True))
    formulas = [x for move in moves for x in move]
    at, near = (np.abs(evaluate(formulas, place)) for place in (here, nearby))
    return np.asarray((at > 1e-4 * near).any(axis=0))


def _scatter(count: int) -> Array:
    return np.random.default_rng(0).uniform(1.1, 2, (count, 1))


def _stable_in_mean_square(slope: Array, gradients: Array, rounding: Array) -> Mask:
    """[cell]: whether E[x x'] surely decays. The gradients are [cell, process, row, column]."""
    count = slope.shape[-1]
    if count > LARGEST_DENSE:
        return np.array(list(map(is_stable_in_mean_square, slope, gradients)), bool)

    def kron(a: Array, b: Array) -> Array:
        product = a[..., :, None, :, None] * b[..., None, :, None, :]
        return product.reshape(-1, count**2, count**2)

    second_moment = kron(slope, np.eye(count)) + kron(np.eye(count), slope)
    for gradient in gradients.transpose(1, 0, 2, 3):
        second_moment += kron(gradient, gradient)
    return rightmost(second_moment) < -rounding


def has_stable_endemic(model: Model, values: Values, main: Array, r0: Array) -> Array:
    """The truth of `endemic_stability`: 1, 0 or NaN. `main` is the result of `main_endemic`.

    It is true if that state is stable under noise, and false only if every state found surely is
    not. Finding none counts only where R0 <= 1: above that, the search is more likely at fault.
    """
    truth = _in_batches(model, values, main)
    doubted = np.flatnonzero((truth == 0) | (np.isnan(main).any(axis=0) & (r0 <= 1)))
    if len(doubted) and can_be_sought(model):
        plain = noise_free(model) if model.other_terms else model
        some, place = distinct(take(values, doubted), inputs_of(plain, plain.drift))
        roots = endemic_states(plain, some)[:, place]
        same = np.isclose(roots, main[:, doubted, None], rtol=1e-6, atol=0).all(axis=0)
        cell, start = np.nonzero(np.isfinite(roots).all(axis=0) & ~same)
        others = _in_batches(model, take(values, doubted[cell]), roots[:, cell, start])
        truth[doubted] = 0.0
        truth[doubted[cell[others != 0]]] = np.nan
    return truth


def _in_batches(model: Model, values: Values, state: Array) -> Array:
    batch, truth = max(1, 10 * _BATCH // len(state) ** 4), np.empty(state.shape[1])
    for first in range(0, len(truth), batch):
        some = slice(first, first + batch)
        truth[some] = stability_under_noise(model, take(values, some), state[:, some])
    return truth
