"""One cell's noise-free control problem, as CasADi functions of scaled coordinates.

An infected compartment that starts above zero is held as its logarithm. Otherwise a coarse mesh
could end the epidemic by rounding it away, and report a cost that no control achieves.

One that starts at zero has no logarithm. It is held as its ratio to the infected compartments
that it both feeds and is fed by, as E/I in an SEIR model. In the population's units, an error of
1e-10 in E would swamp the equation for ln I wherever I falls to 1e-20.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from epiphase.control.equations import control_of
from epiphase.control.forcing import forcing_mesh
from epiphase.control.kinds import with_wiener_noise_alone
from epiphase.files.signals import raise_if_interrupted
from epiphase.model import structure
from epiphase.model.core import TIME, Array, Model, Values, evaluate, symbol
from epiphase.model.terms import Drift

_FUNCTIONS = {
    **{name: getattr(ca, name) for name in ("exp", "log", "sin", "cos", "tanh")},
    "Abs": ca.fabs,
    "Min": ca.fmin,
    "Max": ca.fmax,
    "Add": ca.plus,
    "Mul": ca.times,
    "Pow": ca.power,
    "Greater": ca.gt,
    "AtLeast": ca.ge,
    "Less": ca.lt,
    "AtMost": ca.le,
    "Floor": ca.floor,
    "Modulo": lambda a, b: a - b * ca.floor(a / b),
}
_CHUNK = 256  # Runge-Kutta steps in one call


def _translate(expression: sp.Expr, known: dict[sp.Expr, Any]) -> Any:
    if expression.is_number:
        return ca.SX(float(expression))
    if expression not in known:
        parts = [_translate(part, known) for part in expression.args]
        function = _FUNCTIONS[type(expression).__name__]
        known[expression] = reduce(function, parts) if parts[1:] else function(parts[0])
    return known[expression]


def call(function: Any, *arguments: Any) -> list[Array]:
    """A function's results as arrays. Buffers spare CasADi's slow conversions."""
    buffer, run = function.buffer()
    inputs = [
        np.ascontiguousarray(np.broadcast_to(np.transpose(x), function.size_in(i)[::-1]), float)
        for i, x in enumerate(arguments)
    ]
    outputs = [np.zeros(function.size_out(i)[::-1]) for i in range(function.n_out())]
    for index, data in enumerate(inputs):
        buffer.set_arg(index, data.ravel().data)
    for index, data in enumerate(outputs):
        buffer.set_res(index, data.ravel().data)
    run()
    raise_if_interrupted()
    return [data.T for data in outputs]


class Dynamics:
    """Functions of coordinates y, levers u, time t and constants p: parameters, then units."""

    def __init__(self, model: Model, logs: tuple[bool, ...]) -> None:
        control, count = control_of(model), len(logs)
        self.model, self.logs = model, np.array(logs)
        y, u, t = ca.SX.sym("y", count), ca.SX.sym("u", len(control.levers)), ca.SX.sym("t")
        p, costate = ca.SX.sym("p", len(model.parameters) + count), ca.SX.sym("costate", count)
        units = p[len(model.parameters) :, 0]
        self.partners = _partners(model, logs)
        x = [ca.exp(ca.fmax(y[i], -300)) if log else units[i] * y[i] for i, log in enumerate(logs)]
        totals = {i: sum(x[j] for j in partners) for i, partners in self.partners.items()}
        x = [y[i] * totals[i] if i in totals else x[i] for i in range(count)]
        known = dict(zip(model.state, x, strict=True)) | {TIME: t}
        known |= {symbol(name): u[i] for i, name in enumerate(control.levers)}
        known |= {symbol(name): p[i] for i, name in enumerate(model.parameters)}
        drift = [_translate(sp.S(term), known) for term in model.with_levers.without_noise.drift]

        def in_coordinates(change: Any) -> Any:
            """The chain rule: from a small change of the state to that of the coordinates."""
            rows = [change[i] / (x[i] if log else units[i]) for i, log in enumerate(logs)]
            for i, partners in self.partners.items():
                rows[i] = (change[i] - y[i] * sum(change[j] for j in partners)) / totals[i]
            return ca.vertcat(*rows)

        rate, change = in_coordinates(drift), ca.SX.sym("change", count)
        state_costate = ca.gradient(ca.dot(costate, in_coordinates(change)), change)
        state = ca.vertcat(*(ca.exp(y[i]) if log else x[i] for i, log in enumerate(logs)))
        cost, final = (_translate(term, known) for term in (control.cost, control.terminal_cost))
        hamiltonian = cost + ca.dot(costate, rate)
        second, first = ca.hessian(hamiltonian, u)

        def function(inputs: list[Any], *outputs: Any) -> Any:
            return ca.Function("f", inputs, [ca.densify(item) for item in outputs], {"cse": True})

        self.rates = function([y, u, t, p], rate, cost)
        self.ending = function([y, t, p], final, ca.gradient(final, y))
        self.slopes = function([y, costate, u, t, p], rate, first, ca.diag(second))
        self.adjoint = function([y, costate, u, t, p], -ca.gradient(hamiltonian, y))
        self.state = function([y, t, p], state)
        self.state_costate = function([y, costate, t, p], state_costate)

    @cached_property
    def forward(self) -> Any:
        """Steps of [y, cost], given step, time, and the levers at its start, middle and end."""
        y, p = ca.SX.sym("y", len(self.logs) + 1), ca.SX.sym("p", self.rates.size1_in(3))
        h, t, u = ca.SX.sym("h"), ca.SX.sym("t"), ca.SX.sym("u", self.rates.size1_in(1), 3)

        def rate(state: Any, node: int) -> Any:
            return ca.vertcat(*self.rates(state[:-1], u[:, node], t + node * h / 2, p))

        return _stepper(rate, y, ca.vertcat(h, t, ca.vec(u)), p, h)

    @cached_property
    def backward(self) -> Any:
        """The same for the costate, given the levers and the state at those three times."""
        count, levers = len(self.logs), self.rates.size1_in(1)
        costate, p = ca.SX.sym("costate", count), ca.SX.sym("p", self.rates.size1_in(3))
        h, t, given = ca.SX.sym("h"), ca.SX.sym("t"), ca.SX.sym("given", levers + count, 3)

        def rate(state: Any, node: int) -> Any:
            return self.adjoint(
                given[levers:, node], state, given[:levers, node], t + node * h / 2, p
            )

        return _stepper(rate, costate, ca.vertcat(h, t, ca.vec(given)), p, h)


def _partners(model: Model, logs: tuple[bool, ...]) -> dict[int, list[int]]:
    """For each compartment that is held as a ratio, those whose sum is its denominator."""
    infected = np.isin(model.compartments, model.infected)
    drift = model.with_levers.without_noise.drift
    feeds = np.array([[sp.S(d).has(x) for d in drift] for x in model.state])
    _, cycle = connected_components(feeds & infected & infected[:, None], connection="strong")
    found = {
        row: [other for other, log in enumerate(logs) if log and cycle[other] == cycle[row]]
        for row, name in enumerate(model.compartments)
        if name in _signs(model)[1] and not logs[row]
    }
    return {row: partners for row, partners in found.items() if partners}


def _stepper(rate: Any, y: Any, given: Any, p: Any, h: Any) -> Any:
    a = rate(y, 0)
    b = rate(y + h / 2 * a, 1)
    c = rate(y + h / 2 * b, 1)
    step = y + h / 6 * (a + 2 * (b + c) + rate(y + h * c, 2))
    return ca.Function("step", [y, given, p], [step]).mapaccum(_CHUNK)


@lru_cache(maxsize=32)
def _dynamics(model: Model, logs: tuple[bool, ...]) -> Dynamics:
    return Dynamics(model, logs)


@lru_cache(maxsize=256)
def _mapped(function: Any, count: int) -> Any:
    return function.map(count)


@lru_cache(maxsize=32)
def _signs(model: Model) -> tuple[list[str], list[str]]:
    """The compartments that can go below zero, and the infected ones that never reach it."""
    steered, values = model.with_levers.without_noise, structure.generic_values(model)
    crossing, samples = (
        structure.may_go_negative(steered, values),
        structure.sample_states(steered, values),
    )
    positive = [
        name
        for name in model.infected
        if name not in crossing
        and all(
            structure.vanishing_order(term.rate, [name], samples) >= 1
            for term in steered.terms_of_kind(Drift)
            if term.source == name
        )
    ]
    return crossing, positive


@dataclass(frozen=True)
class Problem:
    """Arrays over time are indexed [compartment or lever, time]."""

    dynamics: Dynamics
    horizon: float
    start: Array
    constants: Array
    low: Array
    high: Array
    floor: Array
    """Lower bounds on the coordinates, a little outside the true ones so as never to bind."""
    forcing: Array
    """A mesh that resolves the model's functions of t. Every solver's mesh must be as fine."""

    @classmethod
    def of(cls, model: Model, values: Values, horizon: float) -> "Problem":
        model = with_wiener_noise_alone(model)
        crossing, positive = _signs(model)
        start = np.array([values[name][0] for name in model.compartments])
        logs = np.isin(model.compartments, positive) & (start > 0)
        units = np.full(len(start), start.sum() or 1.0)
        bounds = evaluate(
            [end for pair in control_of(model).levers.values() for end in pair], values
        )
        return cls(
            dynamics=_dynamics(model, tuple(logs)),
            horizon=horizon,
            start=np.where(logs, np.log(np.where(logs, start, 1)), start / units),
            constants=np.array([*(values[name][0] for name in model.parameters), *units])[:, None],
            low=bounds[0::2],
            high=bounds[1::2],
            floor=np.where(logs | np.isin(model.compartments, crossing), -np.inf, -1e-3),
            forcing=forcing_mesh(model, values, horizon),
        )

    def each(self, function: Any, *arguments: Array) -> list[Array]:
        """One of the dynamics' functions at every time; the last argument is the times."""
        mapped = _mapped(function, len(arguments[-1]))
        return call(mapped, *arguments[:-1], arguments[-1][None], self.constants)

    def march(self, stepper: Any, start: Array, times: Array, given: Array) -> Array:
        """Runge-Kutta steps of order 4 over times[::2]. The odd times are the steps' middles."""
        steps = len(times) // 2
        table = np.vstack(
            [np.diff(times[::2]), times[:-1:2], given[:, :-1:2], given[:, 1::2], given[:, 2::2]]
        )
        table = np.pad(table, ((0, 0), (0, -steps % _CHUNK)), mode="edge")
        table[0, steps:] = 0.0
        parts = [start[:, None]]
        for first in range(0, steps, _CHUNK):
            parts += call(
                stepper, parts[-1][:, -1:], table[:, first : first + _CHUNK], self.constants
            )
        return np.hstack(parts)[:, : steps + 1]

    def simulate(self, times: Array, levers: Array) -> tuple[Array, float]:
        """The coordinates at times[::2], and the cost; inf if the steps are too long to tell."""
        path = self.march(self.dynamics.forward, np.append(self.start, 0), times, levers)
        cost = path[-1, -1] + self.each(self.dynamics.ending, path[:-1, -1:], times[-1:])[0].item()
        return path[:-1], cost if math.isfinite(cost) else math.inf

    def best_levers(
        self, y: Array, costate: Array, levers: Array, times: Array
    ) -> tuple[Array, Array]:
        """Newton's step on H in each lever, within its bounds, and the fall in H that it promises.

        This is the control law where H is quadratic, and the better bound where it is linear.
        """
        _, slope, curvature = self.each(self.dynamics.slopes, y, costate, levers, times)
        curvature = np.maximum(curvature, 0)
        with np.errstate(all="ignore"):
            best = np.clip(levers - np.where(slope == 0, 0, slope / curvature), self.low, self.high)
        return best, (-(best - levers) * (slope + curvature * (best - levers) / 2)).sum(axis=0)

    def physical(self, y: Array, costate: Array, times: Array) -> tuple[Array, Array]:
        """The state and its costate, in the model's own units."""
        (state,) = self.each(self.dynamics.state, y, times)
        return state, self.each(self.dynamics.state_costate, y, costate, times)[0]
