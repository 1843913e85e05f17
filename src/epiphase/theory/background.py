"""A disease-free state that is itself random. The growth rate is then an average over its law."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from epiphase.model.core import Array, Model, Values, evaluate
from epiphase.model.relaxation import at_state
from epiphase.theory import stationary
from epiphase.theory.free import without_infection
from epiphase.theory.linear import linearise
from epiphase.theory.roots import find_conserved, jacobian


@lru_cache(maxsize=64)
def _felt(model: Model) -> list[int]:
    """The uninfected compartments that can affect a small infection, directly or not."""

    def terms(index: int) -> list:
        return [model.drift[index], *model.diffusion[index]]

    others = model.healthy
    own = [
        term for index in range(len(model.state)) if index not in others for term in terms(index)
    ]
    found = [i for i in others if any(term.has(model.state[i]) for term in own)]
    for index in found:
        free = [without_infection(model, term) for term in terms(index)]
        found += [i for i in others if i not in found and any(t.has(model.state[i]) for t in free)]
    return sorted(found)


def _coefficients(model: Model, values: Values, states: Array, times: Array | float = 0.0) -> Array:
    """[drift, then each Wiener process; felt compartment, cell, node]"""
    felt = _felt(model)
    rows = zip(*([model.drift[index], *model.diffusion[index]] for index in felt), strict=True)
    spread = {name: column[:, None] for name, column in values.items()}
    found = evaluate([term for row in rows for term in row], at_state(model, spread, states, times))
    return found.reshape(1 + len(model.wieners), len(felt), *states.shape[1:])


def is_random(model: Model, values: Values, states: Array, times: Array) -> NDArray[np.bool_]:
    """Whether noise moves the disease-free state, by more than the rounding of S - K."""
    noise = np.abs(_coefficients(model, values, states, times)[1:])
    if not noise.any():
        return np.zeros(states.shape[1], bool)
    nearby = np.abs(_coefficients(model, values, 0.99 * states, times)[1:])
    return np.asarray((noise > 1e-9 * nearby).any(axis=(0, 1, 3)))


@np.errstate(all="ignore")
def averaged_growth(model: Model, values: Values, free: Array) -> tuple[float, float, str]:
    """For the one cell in `values`: the growth rate, its error and the method; or NaN."""
    felt = _felt(model)
    size = free[felt].sum()
    scattered = np.repeat(free[..., None], 9, axis=2)
    ends = size * np.random.default_rng(0).uniform(0.05, 1, (len(felt), 1, 6))
    scattered[felt] = np.concatenate([ends, (ends[..., :3] + ends[..., 3:]) / 2], axis=2)
    if any(
        len(g) > 1 for _, groups in linearise(model, values, scattered).blocks() for g in groups
    ):
        return np.nan, np.nan, ""
    coefficients = _coefficients(model, values, scattered)
    conserved = find_conserved(model, values, np.array([size]), felt)
    shocks = conserved.weight[0, :, None] * coefficients[1:, :, 0]
    if np.abs(conserved.projector[0] @ shocks).max() > 1e-9 * np.abs(shocks).max():
        return np.nan, np.nan, ""  # a total that nothing restores wanders for ever
    if _affine(coefficients[0]) and _affine(_growth(model, values, scattered)):
        return (
            _growth(model, values, free[..., None]).max(),
            0.0,
            "formula: linear in the exact mean",
        )
    rate, error = _along_line(model, values, free)
    return rate, error, "quadrature: stationary law of the uninfected"


def _growth(model: Model, values: Values, states: Array) -> Array:
    """[infected compartment, node]: the Itô growth of each one's logarithm."""
    system = linearise(model, values, states)
    squares = (np.einsum("nwii->inw", system.noise[0]) ** 2).sum(axis=2)
    return np.einsum("nii->in", system.drift[0]) - squares / 2


def _affine(samples: Array) -> bool:
    gap = (samples[..., :3] + samples[..., 3:6]) / 2 - samples[..., 6:]
    return bool((np.abs(gap) <= 1e-12 * np.abs(samples).max(axis=-1, keepdims=True)).all())


def _along_line(model: Model, values: Values, free: Array) -> tuple[float, float]:
    """If the state can move along one line only, it is a diffusion y with a known law."""
    felt = _felt(model)
    x, shocks = free[felt, 0], _coefficients(model, values, free[..., None])[1:, :, 0, 0]
    line = shocks[np.abs(shocks).sum(axis=1).argmax()]
    line = line / line[np.abs(line).argmax()]

    def along(y: Array) -> tuple[Array, Array, Array, bool]:
        states = np.repeat(free[..., None], len(y), axis=2)
        states[felt, 0] = x[:, None] + line[:, None] * y
        parts = _coefficients(model, values, states)[:, :, 0]
        speed = parts[:, np.abs(line).argmax()]
        stray = np.abs(parts - line[:, None] * speed[:, None]).max(axis=(1, 2))
        straight = bool((stray <= 1e-9 * np.abs(speed).max(axis=1)).all())
        return states, speed[0], (speed[1:] ** 2).sum(axis=0) / 2, straight

    zeros = -x[line != 0] / line[line != 0]
    low, high = zeros[zeros < 0].max(initial=-np.inf), zeros[zeros > 0].min(initial=np.inf)
    unit = min(-low, high, np.abs(x).sum() or 1.0)
    _, _, spread, straight = along(unit * np.array([0, -0.5, 0.3, 0.6]))
    slope = jacobian(model, [model.drift[i] for i in felt], at_state(model, values, free), felt)[0]
    restoring = -(slope @ line)[np.abs(line).argmax()]
    if not (straight and restoring > 0):
        return np.nan, np.nan
    width = np.sqrt(spread[0] / restoring)
    # An end at which the noise does not vanish is no boundary.
    low, high = (
        end if np.isfinite(end) and along(np.array([end]))[2][0] <= 1e-20 * spread[0] else far
        for end, far in ((low, -np.inf), (high, np.inf))
    )
    z, y, slope, bend = _stretch(low, high, width)
    states, drift, spread, _ = along(y)
    moved = (drift / slope - spread * bend / slope**3)[None], (spread / slope**2)[None]
    results = [stationary.average(z[None], *moved, g[None]) for g in _growth(model, values, states)]
    rates, errors = np.array(results)[..., 0].T
    return rates.max(), errors.max()


def _stretch(low: float, high: float, width: float) -> tuple[Array, Array, Array, Array]:
    """Nodes z on the real line, and y(z) in (low, high) with its first two derivatives."""

    def nodes(centre: float, scale: float, reach: float) -> Array:
        return stationary.nodes(np.array([centre]), np.array([min(scale, 1)]), reach)[0]

    if np.isinf(low) and np.isinf(high):
        z = nodes(0, 1, 1e3)
        return z, width * z, np.full_like(z, width), np.zeros_like(z)
    if np.isinf(low) or np.isinf(high):
        end = low if np.isfinite(low) else high
        z = np.maximum(nodes(0, width / abs(end), 100), np.linspace(-30, -20, stationary.NODES))
        return z, -end * np.expm1(z), -end * np.exp(z), -end * np.exp(z)
    z = nodes(np.log(-low / high), width * (1 / high - 1 / low), 25)
    share = 1 / (1 + np.exp(-z))
    slope = (high - low) * share * (1 - share)
    return z, low + (high - low) * share, slope, slope * (1 - 2 * share)
