"""A model's equation averaged over t, and what it shows at states that are scattered at random."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from epiphase.measure import stretches
from epiphase.measure.kinds import diffusion_approximation
from epiphase.measure.surroundings import scattered_surroundings
from epiphase.model import structure
from epiphase.model.conserved import unchanged_totals
from epiphase.model.core import TIME, Array, Model, Values, count_cells, evaluate, symbol
from epiphase.model.functions import substitute
from epiphase.model.relaxation import at_state
from epiphase.model.switching import held, jumps_in, thresholds
from epiphase.model.terms import Wiener

_PHASES = [symbol(f"_phase_{index}") for index in range(8)]  # the times of an average over t


@lru_cache(maxsize=64)
def averaged_over_time(model: Model) -> Model:
    """The diffusion approximation, with its drift and its variances averaged over the `phases`."""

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


def phases(model: Model, values: Values, settling: Array) -> dict[str, Array]:
    """Times spread over the longest wave, after all else in the coefficients has settled."""
    speeds = structure.wave_speeds(model, values)
    longest = 2 * np.pi / np.where(speeds > 0, speeds, np.inf).min(axis=0, initial=np.inf)
    start = np.where(np.isfinite(settling), settling, 0.0)
    phases = {x.name: start + longest * index / len(_PHASES) for index, x in enumerate(_PHASES)}
    if any(map(jumps_in, model.formulas)):
        phases |= stretches.weighted_times(model, values, start, longest)
    return phases


def scattered(model: Model, values: Values) -> dict[str, Array]:
    """Each cell at some states inside its initial population: entries are [cell, state].

    `values` include the ranges of the surroundings.
    """
    count = len(model.compartments)
    samples = (count + 4) * (len(model.regimes.names) if model.regimes else 1)
    size = sum((values[name] for name in model.compartments), np.zeros(count_cells(values)))
    random = np.random.default_rng(0)
    shares = random.uniform(0.05, 1, (count, 1, samples)) / max(count, 1)
    states = shares * np.where(size > 0, size, 1.0)[:, None]
    times = 10 ** random.uniform(-1, 3, samples)
    at = at_state(model, {name: x[:, None] for name, x in values.items()}, states, times)
    at |= scattered_surroundings(model, values, samples)
    return at | {x.name: np.roll(at[x.of], k, axis=1) for k, x in enumerate(model.delays, 1)}


def conserved(model: Model, values: Values, with_noise: bool) -> Array:
    """[cell, compartment, total]: the weights w with w . dx = 0, padded with columns of zeros.

    A delay only keeps some of a total under way, so it is left out.
    """
    model = model.without_delay
    at = scattered(model, values)
    vectors = [model.drift, *(zip(*model.diffusion, strict=True) if with_noise else ())]
    if parts := thresholds(model):  # the sampled states may all lie on one side
        vectors += [tuple(held(term, parts) for term in vector) for vector in vectors]
    changes = np.nan_to_num(np.concatenate([evaluate(vector, at) for vector in vectors], axis=2))
    changes = changes.transpose(1, 0, 2)
    return unchanged_totals(changes / (np.abs(changes).max(axis=2, keepdims=True) + 1e-300))


def relative_variance(model: Model, values: Values) -> Array:
    """The least non-zero variance, per unit of time, that a compartment has relative to itself."""
    at = scattered(model, values)
    squares = [
        sum(term**2 for term in row) / x**2
        for x, row in zip(model.state, model.diffusion, strict=True)
    ]
    variances = np.median(evaluate(squares, at), axis=2)
    return np.where(variances > 0, variances, np.inf).min(axis=0)
