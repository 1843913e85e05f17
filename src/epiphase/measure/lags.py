"""What delays do to the reading of an equation: its stability, and what is still under way."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.model import structure
from epiphase.model.core import Array, Model, Values, evaluate, symbol, total_size
from epiphase.model.delays import Delay
from epiphase.model.functions import substitute
from epiphase.model.relaxation import at_state, slopes

_DEGREE = 12  # of the polynomial that stands for the history


def longest_lag(delays: Iterable[Delay], values: Values) -> Array:
    return np.nan_to_num(evaluate([0, *(delay.lag for delay in delays)], values)).max(axis=0)


@lru_cache(maxsize=64)
def delayed_infection(model: Model) -> tuple[Delay, ...]:
    """The delays by which earlier infected change the present ones."""
    delays = [delay for delay in model.delays if delay.of in model.infected]
    changes = [x for name in model.infected if delays for x in structure.changes_of(model, name)]
    return tuple(delay for delay in delays if any(x.has(symbol(delay.name)) for x in changes))


def with_constant_history(model: Model, at: Values) -> dict[str, Array]:
    """Each delayed value as the present one in `at`."""
    return {**at, **{delay.name: at[delay.of] for delay in model.delays}}


def under_way(model: Model, values: Values) -> Array:
    """[compartment, cell]: what the infected of the initial history are still to bring about.

    With dS = (-β S I + γ I(t - τ)) dt, those who recovered before the start come back to S
    afterwards, γ τ I(0) of them. They belong to a closed population's total.
    """
    at = with_constant_history(model, at_state(model, values, _start(model, values)))
    delays = sorted(
        {x.lag for x in model.delays if x.of in model.infected}, key=sp.default_sort_key
    )
    total = np.zeros_like(_start(model, values))
    for lag in delays:
        ill = [x.name for x in model.delays if x.lag == lag and x.of in model.infected]
        none = dict.fromkeys(map(symbol, ill), sp.S.Zero)
        parts = [lag * (drift - substitute(drift, none)) for drift in model.drift]
        total += np.nan_to_num(evaluate(parts, at))
    return total


def _start(model: Model, values: Values) -> Array:
    return np.array([values[name] for name in model.compartments])


def characteristic_roots(model: Model, values: Values, state: Array) -> NDArray[Any]:
    """[cell, root]: the exponents of small departures from an equilibrium.

    Without a delay they are the Jacobian's eigenvalues. With one, departures obey
    x' = A x + Σ B_k x(t - lag_k). The history is then held at Chebyshev's points, where it moves
    by its own derivative, and the matrix of that system has the slowest roots as eigenvalues
    (Breda, Maset and Vermiglio's pseudospectral method).
    """
    count = len(state)
    at = with_constant_history(model, at_state(model, values, state))
    present = slopes(model, at, state, range(count))
    if not model.delays:
        return np.linalg.eigvals(present)
    whole = slopes(model.without_delay, values, state, range(count))
    fastest = np.abs([present, whole]).max(axis=(0, 2, 3))
    # A history that is far shorter than the time scales would make the matrix ill-conditioned.
    span = np.maximum(longest_lag(model.delays, values), 0.01 / np.where(fastest > 0, fastest, 1))
    points = (np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE) - 1) / 2  # from 0 down to -1
    derivative = _lagrange(points, points, order=1)

    delayed = list(dict.fromkeys(delay.of for delay in model.delays))
    size = count + _DEGREE * len(delayed)
    matrix = np.zeros((len(span), size, size))
    matrix[:, :count, :count] = present
    for index, name in enumerate(delayed):
        past = count + _DEGREE * index + np.arange(_DEGREE)
        nodes = np.append(model.compartments.index(name), past)
        matrix[:, past[:, None], nodes] = derivative[1:] / span[:, None, None]
        for delay in (x for x in model.delays if x.of == name):
            weights = _lagrange(points, -longest_lag([delay], values) / span)
            matrix[:, :count, nodes] += (
                _slope(model, at, delay, state).T[..., None] * weights[:, None]
            )
    return np.linalg.eigvals(matrix)


def _slope(model: Model, at: Values, delay: Delay, state: Array) -> Array:
    """[compartment, cell]: of the drift, in one delayed value."""
    here = at[delay.name]
    moved = here + 1e-7 * np.maximum(np.abs(here), 1e-6 * total_size(state) + 1e-100)
    change = evaluate(model.drift, {**at, delay.name: moved}) - evaluate(model.drift, at)
    return np.nan_to_num(change / (moved - here), posinf=0, neginf=0)


def _lagrange(points: Array, places: Array, order: int = 0) -> Array:
    """[place, point]: the polynomials that are 1 at one point and 0 at the others; or slopes."""
    through = (np.polynomial.Chebyshev.fit(points, unit, _DEGREE) for unit in np.eye(len(points)))
    return np.stack([polynomial.deriv(order)(places) for polynomial in through], axis=1)
