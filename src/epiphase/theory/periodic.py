"""Periodic coefficients: the disease-free orbit, and Floquet's exponent along it."""

import math
from collections.abc import Iterator

import numpy as np

from epiphase.model import structure
from epiphase.model.core import TIME, Array, Index, Model, Values, evaluate, take
from epiphase.model.relaxation import at_state, slopes, solve_each
from epiphase.theory.free import disease_free, without_infection

_BATCH = 1_000_000  # numbers in the matrices of one batch


def backgrounds(model: Model, values: Values) -> Iterator[tuple[Index, Array, Array]]:
    """Batches of (cells, states[compartment, cell, node], times[cell, node]) free of disease.

    There is one node without time, else 8n + 1 over a period. Cells with no such state are left
    out.
    """
    free = disease_free(model, values)
    periodic = structure.depends_on_time(model)
    period = structure.period(model, values) if periodic else np.zeros(free.shape[1])
    cells = np.flatnonzero(np.isfinite(free).all(axis=0) & np.isfinite(period))
    nodes = np.ones(len(cells), int)
    if periodic and len(cells):
        slope = slopes(model, take(values, cells), free[:, cells], range(len(free)))
        speed = np.abs(np.linalg.eigvals(slope)).max(axis=1) * period[cells]
        nodes += 2 ** np.ceil(np.log2(np.clip(32 * speed, 1024, 2**17))).astype(int)
    for count in np.unique(nodes):
        alike = cells[nodes == count]
        batch = max(1, _BATCH // (count * len(model.infected) ** 2 * (2 + len(model.wieners))))
        for first in range(0, len(alike), batch):
            some = alike[first : first + batch]
            times = period[some, None] * np.linspace(0, 1, count)
            yield some, _orbit(model, take(values, some), free[:, some], times), times


@np.errstate(all="ignore")
def _orbit(model: Model, values: Values, start: Array, times: Array) -> Array:
    """The periodic solution without infection, by Newton's method on the map over one period."""
    moving = model.healthy
    if not any(without_infection(model, model.drift[index]).has(TIME) for index in moving):
        return np.repeat(start[..., None], times.shape[1], axis=2)
    spread = {name: column[:, None] for name, column in values.items()}
    h, size = times[:, 2:3], start.sum(axis=0)[:, None]

    def rate(state: Array, node: int) -> Array:
        return evaluate(model.drift, at_state(model, spread, state, times[:, node, None]))

    nudges = np.zeros((len(start), 1, len(moving) + 1))
    nudges[moving, 0, 1 + np.arange(len(moving))] = 1e-4
    for _ in range(12):
        state, orbit = start[..., None] + nudges * size, [start]
        for node in range(0, times.shape[1] - 1, 2):
            a = rate(state, node)
            b = rate(state + h / 2 * a, node + 1)
            c = rate(state + h / 2 * b, node + 1)
            d = rate(state + h * c, node + 2)
            middle = state + h / 24 * (5 * a + 4 * (b + c) - d)
            state = state + h / 6 * (a + 2 * (b + c) + d)
            orbit += [middle[..., 0], state[..., 0]]
        gap = (orbit[-1] - start)[moving].T
        closed = np.abs(gap).max(axis=1) <= 1e-11 * size[:, 0]
        if closed.all():
            break
        flow = ((state[..., 1:] - state[..., :1]) / (1e-4 * size))[moving].transpose(1, 0, 2)
        start = start.copy()
        # The small shift keeps conserved totals, whose multiplier is 1.
        start[moving] += solve_each((1 + 1e-6) * np.eye(len(moving)) - flow, gap).T
    return np.where(closed[:, None], np.stack(orbit, axis=2), np.nan)


def floquet(drift: Array, period: Array) -> tuple[Array, Array]:
    """The top exponent of x' = drift[cell, node] x, and its change on doubling the step."""
    fine, coarse = (_monodromy(drift[:, ::stride], period) for stride in (1, 2))
    return fine, np.abs(fine - coarse)


@np.errstate(all="ignore")
def _monodromy(drift: Array, period: Array) -> Array:
    """Runge-Kutta steps of order 4, multiplied in pairs and rescaled so that nothing overflows."""
    eye = np.eye(drift.shape[-1])
    h = (2 * period / (drift.shape[1] - 1))[:, None, None, None]
    a, middle = drift[:, :-1:2], drift[:, 1::2]
    b = middle @ (eye + h / 2 * a)
    c = middle @ (eye + h / 2 * b)
    steps = eye + h / 6 * (a + 2 * (b + c) + drift[:, 2::2] @ (eye + h * c))
    log = np.zeros(len(drift))
    while steps.shape[1] > 1:
        steps = steps[:, 1::2] @ steps[:, 0::2]
        size = np.abs(steps).max(axis=(2, 3), keepdims=True)
        steps, log = steps / size, log + np.log(size).sum(axis=(1, 2, 3))
    radius = np.abs(np.linalg.eigvals(np.nan_to_num(steps[:, 0]))).max(axis=1)
    return np.where(radius > 0, (log + np.log(radius)) / period, math.nan)
