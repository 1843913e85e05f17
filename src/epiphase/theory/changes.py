"""How the variables change at given places: by drift, by Wiener noise and by jumps.

A variable is a compartment or an environment's coordinate. A *place* gives each of them a value,
with a time and a regime. The expectation over a jump's marks is a Gauss rule, so that a jump
process becomes a list of *outcomes*, each with a rate and a fixed size.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
import sympy as sp
from numpy import polynomial

from epiphase.model.core import Array, Index, Mask, Model, Values, evaluate, symbol
from epiphase.model.jumps import Jump, JumpProcess, Mark
from epiphase.model.surroundings import with_past
from epiphase.theory.algebra import derivative
from epiphase.theory.hosts import without_infection
from epiphase.theory.linear import SMALL

_NEGLIGIBLE = 1e-14  # the probability of a Gauss node


@dataclass(frozen=True)
class Places:
    variables: Mapping[str, Array]
    """Each variable, and t -> [place]. It may also hold the past of a delayed variable."""
    regime: Index
    """[place]; 0 in a model without regimes."""

    def moved(self, variables: Mapping[str, Array]) -> "Places":
        return replace(self, variables={**self.variables, **variables})

    def take(self, some: Index) -> "Places":
        return Places({name: x[some] for name, x in self.variables.items()}, self.regime[some])


@dataclass(frozen=True)
class Changes:
    """Each is indexed [cell, place, ...].

    For a linear equation, a last axis is added for the column. So dx = drift x dt + Σ noise x dW,
    and outcome j takes x to x + jumps[j] x.
    """

    drift: Array
    """[..., variable]"""
    noise: Array
    """[..., Wiener process, variable]"""
    jumps: Array
    """[..., outcome, variable]"""
    rates: Array
    """[..., outcome]"""

    @property
    def parts(self) -> tuple[Array, Array, Array]:
        return self.drift, self.noise, self.jumps

    @property
    def mean_drift(self) -> Array:
        """The drift, with each jump as its mean."""
        return self.drift + np.einsum("cpj,cpj...->cp...", self.rates, self.jumps)

    @property
    def acting_jumps(self) -> Mask:
        """[cell, place, outcome, row, column]: whether it is a jump that does happen."""
        return (self.jumps != 0) & (self.rates > 0)[..., None, None]

    @property
    def links(self) -> Mask:
        """[cell, row, column]: whether the column acts on the row anywhere, in any way."""
        noisy = (self.noise != 0).any(axis=(1, 2)) | self.acting_jumps.any(axis=(1, 2))
        return np.asarray((self.drift != 0).any(axis=1) | noisy)

    def map(self, change: Callable[[Array], Array]) -> "Changes":
        return Changes(change(self.drift), change(self.noise), change(self.jumps), self.rates)

    def take(self, cells: Index) -> "Changes":
        return Changes(self.drift[cells], self.noise[cells], self.jumps[cells], self.rates[cells])

    def at_some(self, places: Index) -> "Changes":
        return Changes(*(x[:, places] for x in (*self.parts, self.rates)))

    def block(self, rows: Index) -> "Changes":
        return self.map(lambda matrix: matrix[..., rows[:, None], rows])

    def minus(self, other: "Changes") -> "Changes":
        drift, noise, jumps = (a - b for a, b in zip(self.parts, other.parts, strict=True))
        return Changes(drift, noise, jumps, self.rates)


def side_by_side(columns: Sequence[Changes]) -> Changes:
    """The linear equation that has these columns."""
    drift, noise, jumps = (np.stack([x.parts[k] for x in columns], axis=-1) for k in range(3))
    return Changes(drift, noise, jumps, columns[0].rates)


def at_places(model: Model, values: Values, places: Places) -> dict[str, Array]:
    """All that a formula may name, as [cell, place]. The past is the present, unless given."""
    at = {name: column[:, None] for name, column in values.items()}
    at |= {name: row[None] for name, row in places.variables.items()}
    if model.regimes:
        for name, *each in zip(model.regimes.coefficients, *model.regimes.values, strict=True):
            at[name] = evaluate(each, values).T[:, places.regime]
    return {delay.name: at[delay.of] for delay in model.delays} | at


@lru_cache(maxsize=1024)
def formulas_of(model: Model, name: str) -> tuple[sp.Expr, ...]:
    """A variable's drift, its coefficient of each Wiener process, and its size of each jump."""
    if name in model.compartments:
        row = model.compartments.index(name)
        own = [model.drift[row], *model.diffusion[row]]
    else:
        variable = next(x for x in model.environment if x.coordinate == name)
        by_process = ([g for k, g in variable.noises if k == wiener] for wiener in model.wieners)
        own = [variable.drift, *(sp.Add(*terms) for terms in by_process)]
    jumps = model.terms_of_kind(Jump)
    sizes = [
        sp.Add(*(x.sign(name) * x.size for x in jumps if x.process == process))
        for process in model.jump_processes
    ]
    return tuple(map(sp.S, (*own, *sizes)))


def changes(
    model: Model, values: Values, places: Places, names: Sequence[str], mark_nodes: int = 6
) -> Changes:
    """Of the variables `names`. A process with one mark has `mark_nodes` outcomes."""
    table = [formulas_of(model, name) for name in names]
    return _evaluated(model, at_places(model, values, places), table, mark_nodes)


def jacobians(
    model: Model, values: Values, places: Places, names: Sequence[str], mark_nodes: int = 6
) -> Changes:
    """The exact slopes of the changes of the variables `names`, where there is no infection."""
    at = at_places(model, values, places)
    tables = ([_slopes(model, row, column) for row in names] for column in names)
    return side_by_side([_evaluated(model, at, table, mark_nodes) for table in tables])


@lru_cache(maxsize=4096)
def _slopes(model: Model, row: str, column: str) -> tuple[sp.Expr, ...]:
    cleared = (without_infection(model, formula) for formula in formulas_of(model, row))
    return tuple(derivative(formula, symbol(column)) for formula in cleared)


@np.errstate(all="ignore")
def _evaluated(
    model: Model, at: Values, table: Sequence[Sequence[sp.Expr]], mark_nodes: int
) -> Changes:
    fields = 1 + len(model.wieners)
    found = evaluate([row[k] for k in range(fields) for row in table], at)
    shape = found.shape[1:]
    found = found.reshape(fields, len(table), *shape).transpose(2, 3, 0, 1)
    jumps, rates = [np.zeros((*shape, 0, len(table)))], [np.zeros((*shape, 0))]
    for k, process in enumerate(model.jump_processes, fields):
        marked, rate = mark_outcomes(process, at, mark_nodes)
        jumps.append(np.moveaxis(evaluate([row[k] for row in table], marked), 0, -1))
        rates.append(rate)
    return Changes(
        found[:, :, 0], found[:, :, 1:], np.concatenate(jumps, 2), np.concatenate(rates, 2)
    )


@np.errstate(all="ignore")
def infection_slopes(
    model: Model,
    values: Values,
    places: Places,
    mark_nodes: int = 6,
    seeds: Sequence[str | None] | None = None,
) -> Changes:
    """The equation of a small infection. NaN where its limit is not linear, as for sqrt(E*I).

    The columns are the infected at present. Or they are the `seeds`, such as their past values,
    with None for a column of zeros.
    """
    empty = dict.fromkeys(with_past(model, model.infected), np.zeros(1))
    columns = list(model.infected if seeds is None else seeds)

    def response(seeded: Sequence[str | None]) -> Changes:
        there = places.moved(empty | {name: np.full(1, SMALL) for name in seeded if name})
        found = changes(model, values, there, model.infected, mark_nodes)
        return found.map(lambda x: np.where(np.abs(x) < 1e-60 * SMALL, 0.0, x / SMALL))

    system = side_by_side([response([name]) for name in columns])
    if len(columns) > 1:
        for matrix, together in zip(system.parts, response(columns).parts, strict=True):
            gap = np.abs(together - matrix.sum(axis=-1))
            matrix[gap > 1e-9 * np.abs(matrix).sum(axis=-1) + 1e-60] = np.nan
    return system


def mark_outcomes(process: JumpProcess, at: Values, nodes: int) -> tuple[dict[str, Array], Array]:
    """The values with the marks among them, and the rates, all as [cell, place, outcome]."""
    marked = {name: x[..., None] for name, x in at.items()}
    rate = evaluate([process.rate], marked)[0]
    each = max(2, nodes // max(1, sum(mark.law != "discrete" for mark in process.marks)))
    rules = [_rule(mark, at, each) for mark in process.marks]
    choices = np.meshgrid(*(np.arange(x.shape[-1]) for x, _ in rules), indexing="ij")
    for mark, (x, probability), choice in zip(process.marks, rules, choices, strict=True):
        marked[mark.name] = x[..., choice.ravel()]
        rate = rate * probability[..., choice.ravel()]
    return marked, rate


def _rule(mark: Mark, at: Values, nodes: int) -> tuple[Array, Array]:
    """A mark's values and their probabilities, along a last axis."""
    arguments = np.moveaxis(evaluate(mark.arguments, at), 0, -1)
    if mark.law == "discrete":
        return arguments, np.moveaxis(evaluate(mark.probabilities, at), 0, -1)
    x, probability = _standard_rule(mark.law, min(nodes, 100))
    first, last = arguments[..., :1], arguments[..., -1:]
    if mark.law == "uniform":
        return first + (last - first) * (x + 1) / 2, probability
    return (first + last * x if mark.law == "normal" else first * x), probability


@cache
def _standard_rule(law: str, nodes: int) -> tuple[Array, Array]:
    x, weight = {
        "uniform": polynomial.legendre.leggauss,
        "normal": polynomial.hermite_e.hermegauss,
        "exponential": polynomial.laguerre.laggauss,
    }[law](nodes)
    kept = weight > _NEGLIGIBLE * weight.sum()
    return x[kept], weight[kept] / weight[kept].sum()
