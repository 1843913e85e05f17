"""The states that affect the cost, in coordinates that suit a grid, and their Itô equation.

A state that stays positive becomes its logarithm, so a dying infection stays resolved. Two such
states x and y become ln(x + y) and ln(y/x): noise on a flow between them then acts along one axis.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from epiphase.control.equations import control_of, relevant_states
from epiphase.model import structure
from epiphase.model.core import TIME, Array, Model, Values, evaluate, symbol

GRID_DIMENSIONS = 2


@dataclass(frozen=True)
class Axis:
    formula: sp.Expr = sp.S.Zero
    """In the compartments. An axis that only fills up the grid's two dimensions is 0."""
    logarithmic: bool = False
    stops_at_zero: bool = False


@dataclass(frozen=True, eq=False)
class Coordinates:
    """dz = drift dt + noise dW. All formulas are in the compartments, the levers and t."""

    model: Model
    axes: tuple[Axis, ...]
    inverse: dict[str, sp.Expr]
    """Compartment -> its formula in the coordinates."""

    @cached_property
    def noise(self) -> list[list[sp.Expr]]:
        """[axis][Wiener process]"""
        return [[self._derivative(g, axis.formula) for g in self._columns] for axis in self.axes]

    @cached_property
    def drift(self) -> list[sp.Expr]:
        """By Itô's formula, f·∇z + ½ Σ gᵀ(∇²z)g, summed over the columns g of the diffusion."""
        found = []
        for axis in self.axes:
            gradient = [axis.formula.diff(x) for x in self.model.state]
            second_order = (
                entry * self._derivative(g, slope)
                for g in self._columns
                for entry, slope in zip(g, gradient, strict=True)
            )
            first_order = self._derivative(self.model.with_levers.drift, axis.formula)
            found.append(first_order + sp.Add(*second_order) / 2)
        return found

    def diffusivity(self, i: int, j: int) -> sp.Expr:
        """Half the rate of covariance of two coordinates."""
        return sp.Add(*(a * b for a, b in zip(self.noise[i], self.noise[j], strict=True))) / 2

    def at(self, values: Values, points: Array, time: Array | float) -> dict[str, Array]:
        """The one cell's values, with the states at points[axis, ...]."""
        given = {_coordinate(index).name: row for index, row in enumerate(points)}
        states = dict(zip(self.inverse, evaluate(self.inverse.values(), given), strict=True))
        scalars = {name: column[0] for name, column in values.items()}
        return scalars | states | {TIME.name: np.array(time)}

    @property
    def _columns(self) -> list[tuple[sp.Expr, ...]]:
        return list(zip(*self.model.with_levers.diffusion, strict=True))

    def _derivative(self, direction: tuple[sp.Expr, ...], function: sp.Expr) -> sp.Expr:
        pairs = zip(direction, self.model.state, strict=True)
        return sp.Add(*(entry * function.diff(x) for entry, x in pairs))


def find_coordinates(model: Model, values: Values) -> Coordinates:
    rows = relevant_states(model, True)
    filled = [bool(values[model.compartments[row]][0] > 0) for row in rows]
    # Without a grid there are only pilot paths, and those may start just above zero.
    return _coordinates(model, tuple(on or len(rows) > GRID_DIMENSIONS for on in filled))


def lever_bounds(model: Model, values: Values) -> dict[str, Array]:
    """Lever -> its lowest and highest setting, for the one cell in `values`."""
    return {name: evaluate(pair, values)[:, 0] for name, pair in control_of(model).levers.items()}


def _coordinate(index: int) -> sp.Symbol:
    return symbol(f"_z{index}")


@lru_cache(maxsize=32)
def _coordinates(model: Model, filled: tuple[bool, ...]) -> Coordinates:
    steered, values = model.with_levers, structure.generic_values(model)
    crossing = structure.may_go_negative(steered, values)
    samples = structure.sample_states(steered, values)
    own: dict[str, Axis] = {}
    for row, started in zip(relevant_states(model, True), filled, strict=True):
        x = model.state[row]
        orders = [structure.vanishing_order(g, [x.name], samples) for g in steered.diffusion[row]]
        if started and x.name not in crossing and min(orders, default=1) >= 1:
            own[x.name] = Axis(sp.log(x), logarithmic=True)
        else:
            own[x.name] = Axis(x, stops_at_zero=x.name not in crossing)
    names = sorted(own, key=lambda name: name in model.infected)
    if len(names) == GRID_DIMENSIONS and all(axis.logarithmic for axis in own.values()):
        x, y = map(symbol, names)
        total, ratio = sp.exp(_coordinate(0)), sp.exp(_coordinate(1))
        axes = Axis(sp.log(x + y), logarithmic=True), Axis(sp.log(y) - sp.log(x), logarithmic=True)
        inverse = {x.name: total / (1 + ratio), y.name: total * ratio / (1 + ratio)}
        return Coordinates(model, axes, inverse)
    unused = [Axis()] * (GRID_DIMENSIONS - len(names))
    inverse = {
        name: sp.exp(_coordinate(index)) if own[name].logarithmic else _coordinate(index)
        for index, name in enumerate(names, len(unused))
    }
    return Coordinates(model, (*unused, *(own[name] for name in names)), inverse)
