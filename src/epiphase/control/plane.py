"""The one or two states that affect the cost, in coordinates that suit a grid, and their range.

Two positive states x and y become ln(x + y) and ln(y/x). Noise on a flow between them then acts
along one axis, and a dying infection stays resolved.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from epiphase.control.equations import control_of, relevant_states
from epiphase.model import structure
from epiphase.model.core import TIME, Array, Model, Values, evaluate, symbol

AXES = (symbol("_first"), symbol("_second"))
_SCOUTS = 512
_SCOUT_STEPS = 4000


@dataclass(frozen=True, eq=False)
class Plane:
    model: Model
    coordinates: tuple[sp.Expr, sp.Expr]
    inverse: dict[sp.Symbol, sp.Expr]
    logarithmic: tuple[bool, bool]
    bounded: tuple[bool, bool]
    """Whether a coordinate is a state that stops at zero."""

    @cached_property
    def terms(self) -> list[sp.Expr]:
        """By Itô's formula: two drifts, the diffusivities 11, 12 and 22, and the running cost."""
        steered, state = self.model.with_levers, self.model.state
        columns = list(zip(*steered.diffusion, strict=True))

        def along(vector: tuple[sp.Expr, ...], function: sp.Expr) -> sp.Expr:
            return sp.Add(*(v * function.diff(x) for v, x in zip(vector, state, strict=True)))

        def ito(function: sp.Expr) -> sp.Expr:
            bends = (
                g[i] * along(g, function.diff(x)) for g in columns for i, x in enumerate(state)
            )
            return along(steered.drift, function) + sp.Add(*bends) / 2

        def product(i: int, j: int) -> sp.Expr:
            pairs = (along(g, self.coordinates[i]) * along(g, self.coordinates[j]) for g in columns)
            return sp.Add(*pairs) / 2

        spreads = [product(0, 0), product(0, 1), product(1, 1)]
        return [*map(ito, self.coordinates), *spreads, control_of(self.model).cost]

    def at(self, values: Values, points: Array, time: Array | float) -> dict[str, Array]:
        """The values, with the states at points[axis, ...]."""
        scalars = {name: column[0] for name, column in values.items()}
        states = evaluate(self.inverse.values(), dict(zip(map(str, AXES), points, strict=True)))
        return (
            scalars
            | dict(zip(map(str, self.inverse), states, strict=True))
            | {TIME.name: np.array(time)}
        )


def find_plane(model: Model, values: Values) -> Plane:
    rows = relevant_states(model, True)
    return _plane(model, tuple(bool(values[model.compartments[row]][0] > 0) for row in rows))


@lru_cache(maxsize=32)
def _plane(model: Model, filled: tuple[bool, ...]) -> Plane:
    steered, values = model.with_levers, structure.generic_values(model)
    crossing = structure.may_go_negative(steered, values)
    samples = structure.sample_states(steered, values)
    states = []
    for row, started in zip(relevant_states(model, True), filled, strict=True):
        x = model.state[row]
        orders = [structure.vanishing_order(g, [x.name], samples) for g in steered.diffusion[row]]
        stops = x.name not in crossing
        states.append((x, started and stops and min(orders, default=1) >= 1, stops))
    states.sort(key=lambda item: item[0].name in model.infected)
    if len(states) == 2 and all(positive for _, positive, _ in states):
        x, y = (item[0] for item in states)
        total, ratio = sp.exp(AXES[0]), sp.exp(AXES[1])
        inverse = {x: total / (1 + ratio), y: total * ratio / (1 + ratio)}
        return Plane(
            model, (sp.log(x + y), sp.log(y) - sp.log(x)), inverse, (True, True), (False, False)
        )
    coordinates, logs, bounded, inverse = [sp.S.Zero] * 2, [False] * 2, [False] * 2, {}
    for axis, (x, positive, stops) in enumerate(states, 2 - len(states)):
        coordinates[axis], inverse[x] = (
            (sp.log(x), sp.exp(AXES[axis])) if positive else (x, AXES[axis])
        )
        logs[axis], bounded[axis] = positive, stops and not positive
    return Plane(
        model,
        (coordinates[0], coordinates[1]),
        inverse,
        (logs[0], logs[1]),
        (bounded[0], bounded[1]),
    )


@dataclass(frozen=True)
class Survey:
    """Where rough paths go under all sorts of lever settings. It only lays out the grid."""

    start: Array
    low: Array
    high: Array
    floor: Array
    """A logarithm below this is followed no further: the compartment is as good as empty."""
    speeds: Array
    """[term, visit]: the size of the first five terms along those paths."""


@np.errstate(all="ignore")
def survey(plane: Plane, values: Values, horizon: float) -> Survey | None:
    """None if the paths are too fast to follow."""
    random = np.random.default_rng(0)
    start = evaluate(plane.coordinates, values)
    logs = np.array(plane.logarithmic)[:, None]
    floor = np.where(
        logs, np.minimum(start - 8, -12), np.where(np.c_[list(plane.bounded)], 0, -np.inf)
    )
    unit = np.where(logs, 1.0, sum(values[name][0] for name in plane.model.compartments) or 1.0)
    settings = {}
    for name, pair in control_of(plane.model).levers.items():
        low, high = evaluate(pair, values)[:, 0]
        shares = np.clip(random.uniform(-1, 2, (2, _SCOUTS)), 0, 1)
        settings[name] = low + shares * (high - low)
        settings[name][:, : _SCOUTS // 4] = 0.0  # the uncontrolled cost is needed too
    switch = random.uniform(0, horizon, _SCOUTS)
    points, time = np.repeat(start, _SCOUTS, axis=1), np.zeros(_SCOUTS)
    visits, speeds = [points], []
    for _ in range(_SCOUT_STEPS):
        levers = {name: np.where(time < switch, *pair) for name, pair in settings.items()}
        terms = evaluate(plane.terms[:5], plane.at(values, points, time) | levers)
        pace = np.maximum(np.abs(terms[:2]) / (0.2 * unit), terms[[2, 4]] / (0.1 * unit**2)).max(
            axis=0
        )
        dt = np.minimum(horizon - time, 1 / np.maximum(pace, 100 / horizon))
        first, second = random.standard_normal((2, _SCOUTS)) * np.sqrt(2 * dt)
        shared = np.where(terms[2] > 0, terms[3] / np.sqrt(np.abs(terms[2])), 0)
        own = np.sqrt(np.maximum(terms[4] - shared**2, 0))
        shocks = np.array([np.sqrt(np.abs(terms[2])) * first, shared * first + own * second])
        points, time = np.maximum(points + terms[:2] * dt + shocks, floor), time + dt
        visits.append(points)
        speeds.append(np.abs(terms[:, dt > 0]))
        if not (time < horizon * (1 - 1e-12)).any():
            seen = np.hstack(visits)
            found = Survey(
                start[:, 0], seen.min(axis=1), seen.max(axis=1), floor[:, 0], np.hstack(speeds)
            )
            return found if np.isfinite(seen).all() else None
    return None
