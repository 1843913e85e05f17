"""The symbolic model: the Itô equation dx = drift dt + diffusion dW, and where it came from."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from epiphase.files.document import Document
from epiphase.model.cancellation import without_cancellation
from epiphase.model.schema import Prediction

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Columns = dict[str, NDArray[Any]]
"""Results, with an entry for each cell."""
Values = Mapping[str, Array]
"""One entry for each cell under every parameter, NOISE, and every compartment (its start)."""


def symbol(name: str) -> sp.Symbol:
    return sp.Symbol(name, real=True)


TIME = symbol("t")
# No user's name starts with an underscore, so these cannot clash.
NOISE = symbol("_noise")  # the multiplier on all noise terms
R0 = symbol("_R0")
GROWTH_RATE = symbol("_growth_rate")


def endemic_symbol(compartment: str) -> sp.Symbol:
    """`S_star` in a claim."""
    return symbol(f"_{compartment}_star")


def disease_free_symbol(compartment: str) -> sp.Symbol:
    """`S_free` in a claim."""
    return symbol(f"_{compartment}_free")


def derived_names(compartments: Iterable[str]) -> dict[str, sp.Expr]:
    """What a formula about a model may speak of, beyond the model's own names."""
    names = {"R0": R0, "growth_rate": GROWTH_RATE, "noise": NOISE}
    for name in compartments:
        names |= {f"{name}_star": endemic_symbol(name), f"{name}_free": disease_free_symbol(name)}
    return names


@dataclass(frozen=True)
class Flow:
    source: str | None
    target: str | None
    rate: sp.Expr
    noise: dict[str, sp.Expr]
    """Wiener process -> coefficient, with the factor NOISE."""

    def sign(self, compartment: str) -> int:
        return (self.target == compartment) - (self.source == compartment)


@dataclass(frozen=True)
class Control:
    levers: dict[str, tuple[sp.Expr, sp.Expr]]
    cost: sp.Expr
    terminal_cost: sp.Expr
    flows: tuple[Flow, ...]
    """The model's flows with the levers left in."""


@dataclass(frozen=True)
class Claim:
    """Its formulas are in the parameters, NOISE, R0, GROWTH_RATE and the equilibrium symbols."""

    when: sp.Basic
    predicts: Prediction
    p: float
    average: sp.Expr | None
    bound: sp.Expr | None
    text: str
    where: dict[str, sp.Expr]


@dataclass(frozen=True, eq=False)
class Model:
    """Definitions are expanded in every expression, and levers are 0 in `flows`."""

    name: str
    description: str
    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    parameters: dict[str, float]
    transmission: str | None
    definitions: dict[str, sp.Expr]
    initial: dict[str, sp.Expr]
    flows: tuple[Flow, ...]
    control: Control | None
    claims: dict[str, Claim]
    resolved: dict[str, Any]
    """The model file with all replacements made, as plain data."""
    document: Document
    """For errors: `model.document.error(cause, "flows", 0, "rate")`."""

    @cached_property
    def state(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(symbol, self.compartments))

    @cached_property
    def names(self) -> dict[str, sp.Expr]:
        """For parsing a formula about this model."""
        own = {name: symbol(name) for name in (*self.compartments, *self.parameters)}
        return derived_names(self.compartments) | own | self.definitions | {"t": TIME}

    @cached_property
    def healthy(self) -> list[int]:
        """The indices of the compartments that are not infected."""
        return [index for index, name in enumerate(self.compartments) if name not in self.infected]

    @cached_property
    def new_infections(self) -> list[sp.Expr]:
        """For each infected compartment, the flows into it that do not come from the infected."""
        arriving = [flow for flow in self.flows if flow.source not in self.infected]
        return [sp.Add(*(f.rate for f in arriving if f.target == name)) for name in self.infected]

    @cached_property
    def wieners(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for flow in self.flows for name in flow.noise))

    @cached_property
    def drift(self) -> tuple[sp.Expr, ...]:
        return tuple(
            sp.Add(*(flow.sign(name) * flow.rate for flow in self.flows if flow.sign(name)))
            for name in self.compartments
        )

    @cached_property
    def diffusion(self) -> tuple[tuple[sp.Expr, ...], ...]:
        """Indexed [compartment][Wiener process]."""
        return tuple(
            tuple(
                sp.Add(*(flow.sign(name) * flow.noise.get(wiener, 0) for flow in self.flows))
                for wiener in self.wieners
            )
            for name in self.compartments
        )

    @cached_property
    def with_levers(self) -> "Model":
        """The same model with the levers left in its flows, drift and diffusion."""
        return replace(self, flows=self.control.flows) if self.control else self

    @cached_property
    def without_noise(self) -> "Model":
        return replace(self, flows=tuple(replace(flow, noise={}) for flow in self.flows))

    def values(self, changes: Mapping[str, ArrayLike] | None = None) -> dict[str, Array]:
        """The Values of the cells that `changes` describes; one cell if it is empty."""
        given = {**self.parameters, NOISE.name: 1.0, **(changes or {})}
        arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(v, float)) for v in given.values()))
        values = dict(zip(given, arrays, strict=True))
        starts = evaluate([self.initial[name] for name in self.compartments], values)
        return dict(zip(self.compartments, starts, strict=True)) | values


def take(values: Values, cells: Index | slice) -> dict[str, Array]:
    """Some of the cells."""
    return {name: column[cells] for name, column in values.items()}


def total_size(parts: Array) -> Array:
    """The sum of |parts| over the first axis, added strictly in order.

    NumPy adds eight or more numbers in another order when they lie side by side in memory, as the
    compartments of a single cell do. A cell's last bits would then depend on the size of its chunk.
    """
    return reduce(np.add, np.abs(parts), np.zeros(parts.shape[1:]))


def count_cells(values: Values) -> int:
    return len(values[NOISE.name])


def distinct(values: Values, names: Iterable[str]) -> tuple[dict[str, Array], Index]:
    """One cell for each combination of these values, and each cell's place among those."""
    first, place = np.zeros(1, np.intp), np.zeros(count_cells(values), np.intp)
    for name in names:
        if (values[name] != values[name][0]).any():
            levels, codes = np.unique(values[name], return_inverse=True)
            keys = place * len(levels) + codes
            _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return take(values, first), place


def evaluate(expressions: Iterable[sp.Basic], values: Mapping[str, ArrayLike]) -> Array:
    """Expressions at named values, stacked along a first axis. Undefined results are NaN or inf.

    The other axes are those of all the values broadcast together.
    """
    names, function = _compiled(tuple(sp.S(expression) for expression in expressions))
    shape = np.broadcast_shapes(*{np.shape(value) for value in values.values()})
    with np.errstate(all="ignore"):
        results = function(*(np.asarray(values[name], float) for name in names))
    stacked = np.empty((len(results), *shape))
    for index, result in enumerate(results):
        stacked[index] = result
    return stacked


@lru_cache(maxsize=512)
def _compiled(expressions: tuple[sp.Basic, ...]) -> tuple[list[str], Callable[..., list[Array]]]:
    symbols = sorted(set().union(*(item.free_symbols for item in expressions)), key=str)
    # Users' names never reach generated code; fixed ones keep the order of the arithmetic fixed.
    plain: dict[sp.Basic, sp.Basic] = {old: symbol(f"a{i:04}") for i, old in enumerate(symbols)}
    arguments = list(plain.values())
    for number in set().union(*(item.atoms(sp.Rational) for item in expressions)):
        if max(abs(number.p), number.q) > 2**53:  # NumPy cannot hold such an integer
            plain[number] = sp.Float(number, 17)
    stable = [without_cancellation(item) for item in expressions]
    with sp.evaluate(False):
        renamed = [item.xreplace(plain) for item in stable]
    function = sp.lambdify(arguments, renamed, "numpy", docstring_limit=0)
    return [item.name for item in symbols], function
