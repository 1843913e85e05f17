"""The host population without the disease, as far as it can affect the infection.

A growth rate belongs to the long-run regime of this population. Here its equation is read for
three things: whether that regime is a plain equilibrium, how slowly it is reached, and whether the
population comes back to it from wherever an epidemic can leave it. No path is run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from epiphase.measure import stretches
from epiphase.measure.kinds import diffusion_approximation, require_known_kinds
from epiphase.measure.settling import settling_time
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
    symbol,
    total_size,
)
from epiphase.model.functions import substitute
from epiphase.model.relaxation import at_state, relax, slopes
from epiphase.model.switching import held, jumps_in, thresholds
from epiphase.model.terms import Term, Wiener

_PHASES = [symbol(f"_phase_{index}") for index in range(8)]  # the times of an average over t
_DEPLETED = 1e-6  # the share of a population that the worst epidemic is taken to leave


@dataclass(frozen=True)
class Host:
    """Arrays have an entry for each cell; states are indexed [host compartment, cell]."""

    model: Model
    """The uninfected compartments that the infection feels, with no infected among them."""
    cleared: Array
    """The initial state, with the infected made susceptible again."""
    rest: Array
    """The stable equilibrium that the drift, averaged over t, leads to; else `cleared`."""
    has_rest: Mask
    stays_at_rest: Mask
    """Neither noise nor t moves it from there, so that `rest` is the long-run regime."""
    is_noisy: Mask
    settling_time: Array
    """After this, the model's coefficients are constant or repeat themselves."""
    mixing_time: Array
    """The longest time scale on which the population forgets its state."""
    can_be_spent: Mask
    """The disease can change a total that nothing restores, as it does S in a closed SIR."""
    recovers: Mask
    """Whatever an epidemic does to the population, it returns to the same regime."""

    @cached_property
    def mixed_time(self) -> Array:
        """In the second half of a run this long, the population has forgotten its start."""
        return 2 * self.settling_time + 8 * self.mixing_time


@np.errstate(all="ignore")
def find_host(model: Model, values: Values, horizon: float) -> Host:
    host, settling = host_model(model), settling_time(model, values, horizon)
    rows = [model.compartments.index(name) for name in host.compartments]
    cleared = evaluate(structure.cleared_start(model), values)[rows]
    if not rows:
        yes, no = np.ones(len(settling), bool), np.zeros(len(settling), bool)
        return Host(host, cleared, cleared, yes, yes, no, settling, np.zeros(len(yes)), no, yes)
    values = {**values, **_phases(model, values, settling)}
    averaged = _averaged(host)
    own = values | dict(zip(host.compartments, cleared, strict=True))
    cells, place = distinct(own, inputs_of(averaged))
    found = _equilibrium(averaged, cells)

    rest = np.where(found.stable, found.state, [cells[n] for n in host.compartments])[:, place]
    is_noisy = is_random(averaged, own)
    totals = found.conserved_totals[place]
    whole = _averaged(felt_model(model))
    can_be_spent = totals > _conserved(whole, values, with_noise=True).any(axis=1).sum(axis=1)
    # Noise on a total that no drift restores spreads it for ever, at the rate of its variance.
    wanders = totals > _conserved(averaged, own, with_noise=True).any(axis=1).sum(axis=1)
    spreading = np.where(wanders, _relative_variance(averaged, own), np.inf)
    renewable = found.renewable[:, place]
    survives = _survives_when_small(whole, values, host, rest, renewable)
    return Host(
        model=host,
        cleared=cleared,
        rest=rest,
        has_rest=found.stable[place],
        stays_at_rest=found.surely_reached[place]
        & ~is_noisy
        & (not structure.depends_on_time(host)),
        is_noisy=is_noisy,
        settling_time=settling,
        mixing_time=1 / np.minimum(found.slowest_rate[place], spreading),
        can_be_spent=can_be_spent,
        recovers=found.attracts_depleted[place] & survives & ~can_be_spent & ~wanders,
    )


def inputs_of(model: Model) -> list[str]:
    """The names of the values that a model's paths depend on."""
    used = {item.name for formula in model.formulas for item in formula.free_symbols}
    return sorted((used | set(model.compartments)) - {TIME.name})


def is_random(model: Model, values: Values) -> Mask:
    """Whether any noise acts, at any of a few states and times."""
    noise = [term for row in diffusion_approximation(model).diffusion for term in row]
    noise = [structure.switched_on(term, {}) for term in noise]
    return np.asarray(evaluate(noise, _scattered(model, values)).any(axis=(0, 2)))


@lru_cache(maxsize=64)
def felt_model(model: Model) -> Model:
    """The infected, and the compartments that affect them, directly or through others."""
    require_known_kinds(model)
    felt = list(model.infected)
    for name in felt:
        others = [term for term in model.other_terms if name in term.ends or not term.ends]
        formulas = [*structure.changes_of(model, name), *(f for x in others for f in x.formulas)]
        used = set().union(*(formula.free_symbols for formula in formulas))
        felt += [x.name for x in model.state if x.name not in felt and x in used]
    return _restricted(model, felt, model.terms)


@lru_cache(maxsize=64)
def host_model(model: Model) -> Model:
    felt, ill = felt_model(model), set(model.infected)

    empty = structure.sample_states(model, structure.generic_values(model))
    empty |= dict.fromkeys(ill, np.zeros(1))

    def without_infection(formula: sp.Expr) -> sp.Expr:
        defined = np.isfinite(evaluate([formula], empty)).all()  # I/(E + I) is not
        none = sp.S.Zero if defined else sp.Float(1e-150)
        return substitute(formula, {symbol(name): none for name in ill})

    terms = [term.map_formulas(without_infection) for term in felt.terms if not term.ends & ill]
    return _restricted(felt, [name for name in felt.compartments if name not in ill], terms)


def _restricted(model: Model, names: Sequence[str], terms: Sequence[Term]) -> Model:
    """These compartments alone. A term to or from another becomes a death or a birth."""
    inside = [
        replace(
            term,
            source=term.source if term.source in names else None,
            target=term.target if term.target in names else None,
        )
        for term in terms
        if not term.ends or not term.ends.isdisjoint(names)
    ]
    return replace(
        model,
        compartments=tuple(name for name in model.compartments if name in names),
        infected=tuple(name for name in model.infected if name in names),
        terms=tuple(inside),
        control=None,
    )


@lru_cache(maxsize=64)
def _averaged(model: Model) -> Model:
    """The diffusion approximation, with its drift and its variances averaged over `_PHASES`."""

    def mean(formula: sp.Expr) -> sp.Expr:
        if not formula.has(TIME):
            return formula
        if jumps_in(formula):
            weighted = zip(stretches.WEIGHTS, stretches.TIMES, strict=True)
            return sp.Add(*(w * substitute(formula, {TIME: time}) for w, time in weighted))
        return sp.Add(*(substitute(formula, {TIME: time}) for time in _PHASES)) / len(_PHASES)

    def root_mean_square(formula: sp.Expr) -> sp.Expr:
        return sp.sqrt(mean(formula**2)) if formula.has(TIME) else formula

    terms = (
        term.map_formulas(root_mean_square if isinstance(term, Wiener) else mean)
        for term in diffusion_approximation(model).terms
    )
    return replace(model, terms=tuple(terms))


def _phases(model: Model, values: Values, settling: Array) -> dict[str, Array]:
    """Times spread over the longest wave, after all else in the coefficients has settled."""
    speeds = structure.wave_speeds(model, values)
    longest = 2 * np.pi / np.where(speeds > 0, speeds, np.inf).min(axis=0, initial=np.inf)
    start = np.where(np.isfinite(settling), settling, 0.0)
    phases = {x.name: start + longest * index / len(_PHASES) for index, x in enumerate(_PHASES)}
    if any(map(jumps_in, model.formulas)):
        phases |= stretches.weighted_times(model, values, start, longest)
    return phases


def _scattered(model: Model, values: Values) -> dict[str, Array]:
    """Each cell at some states inside its initial population: entries are [cell, state]."""
    count = len(model.compartments)
    size = sum((values[name] for name in model.compartments), np.zeros(count_cells(values)))
    random = np.random.default_rng(0)
    shares = random.uniform(0.05, 1, (count, 1, count + 4)) / max(count, 1)
    states = shares * np.where(size > 0, size, 1.0)[:, None]
    times = 10 ** random.uniform(-1, 3, count + 4)
    return at_state(model, {name: x[:, None] for name, x in values.items()}, states, times)


def _conserved(model: Model, values: Values, with_noise: bool) -> Array:
    """[cell, compartment, total]: the weights w with w . dx = 0, padded with columns of zeros."""
    at = _scattered(model, values)
    vectors = [model.drift, *(zip(*model.diffusion, strict=True) if with_noise else ())]
    if parts := thresholds(model):  # the sampled states may all lie on one side
        vectors += [tuple(held(term, parts) for term in vector) for vector in vectors]
    changes = np.nan_to_num(np.concatenate([evaluate(vector, at) for vector in vectors], axis=2))
    changes = changes.transpose(1, 0, 2)
    changes /= np.abs(changes).max(axis=2, keepdims=True) + 1e-300
    weights, singular_values, _ = np.linalg.svd(changes, full_matrices=False)
    return weights * (singular_values < 1e-12)[:, None, :]


def _relative_variance(model: Model, values: Values) -> Array:
    """The least non-zero variance, per unit of time, that a compartment has relative to itself."""
    at = _scattered(model, values)
    squares = [
        sum(term**2 for term in row) / x**2
        for x, row in zip(model.state, model.diffusion, strict=True)
    ]
    variances = np.median(evaluate(squares, at), axis=2)
    return np.where(variances > 0, variances, np.inf).min(axis=0)


@dataclass(frozen=True)
class _Equilibrium:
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


def _equilibrium(host: Model, cells: Values) -> _Equilibrium:
    start = np.array([cells[name] for name in host.compartments])
    state, settled = _come_to_rest(host, cells, start)
    state = np.where(settled, state, start)
    weights = _conserved(host, cells, with_noise=False)
    totals = weights.any(axis=1).sum(axis=1)
    renewable = (np.abs(weights).max(axis=2) < 1e-8).T

    # Each conserved total has an eigenvalue of zero, which is no time scale.
    jacobian = slopes(host, cells, state, host.healthy)
    eigenvalues = np.linalg.eigvals(jacobian)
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
    return _Equilibrium(state, stable, surely_reached, totals, renewable, slowest, attracts)


def _come_to_rest(host: Model, cells: Values, start: Array) -> tuple[Array, Mask]:
    state, settled = relax(host, cells, start)
    if not settled.all():  # a slow compartment beside a fast one can need more steps
        further, settled_then = relax(host, cells, state)
        state, settled = np.where(settled, state, further), settled | settled_then
    return state, settled


def _survives_when_small(
    whole: Model, values: Values, host: Model, rest: Array, renewable: Mask
) -> Mask:
    """Whether no population can be held near zero by the disease, and so die with it.

    That is so if it grows when small, however many of it are infected, or if the infection cannot
    spread in so few. Frequency-dependent incidence with deaths from the disease can fail both.
    """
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
        grows = np.all([_growth_of(whole, values, few, members, m, size) > 0 for m in members], 0)
        spread = np.linalg.eigvals(_infection_slopes(whole, values, few, infected, size))
        survives &= grows | (spread.real < 0).all(axis=1) | ~renewable[hosts].all(axis=0)
    return survives


def _growth_of(
    model: Model, values: Values, state: Array, members: list[int], filled: int, size: Array
) -> Array:
    """The Itô growth of ln(population), when all of it is in the compartment `filled`."""
    state = state.copy()
    state[members] = 0.0
    state[filled] = size
    vectors = [model.drift, *zip(*model.diffusion, strict=True)]
    totals = [sp.Add(*(vector[member] for member in members)) for vector in vectors]
    drift, *noise = evaluate(totals, at_state(model, values, state)) / size
    return drift - sum(term**2 for term in noise) / 2


def _infection_slopes(
    model: Model, values: Values, state: Array, infected: list[int], size: Array
) -> Array:
    """[cell, row, column]: the matrix of an infection that is far smaller still than `size`."""
    seeded = np.repeat(state[:, None], len(infected), axis=1)  # [compartment, column, cell]
    seeded[infected, range(len(infected))] = seed = 1e-20 * size
    drift = evaluate([model.drift[i] for i in infected], at_state(model, values, seeded))
    return np.nan_to_num((drift / seed).transpose(2, 0, 1))
