"""Mistakes in an environment, regimes, jumps and delays that only show in a cell's numbers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from epiphase.errors import quoted
from epiphase.files.document import Place
from epiphase.model.core import NOISE, TIME, Mask, Model, Values, evaluate, symbol
from epiphase.model.jumps import Jump, Mark
from epiphase.model.marks import MeanOverMark
from epiphase.model.printing import as_text
from epiphase.model.rest import coupled_sets, linear_slopes, noise_free_drifts
from epiphase.model.stationary_law import rate_table, reducible, unreachable
from epiphase.model.surroundings import in_each_regime

_NO_REST = "Give it a drift that pulls it back, such as theta*(mean - x) with theta > 0."


class Fault(NamedTuple):
    cells: Mask
    """Those that have it, which may be none."""
    cause: str
    formula: sp.Basic
    """The message gives the values of its parameters."""
    fix: str
    place: Place


def noise_faults(model: Model, values: Values) -> Iterator[Fault]:
    """In an order in which a cause comes before its effects."""
    for delay in model.delays:
        cause = f"the delay of {quoted(as_text(symbol(delay.name)))} is negative or undefined"
        fix = "Write X(t - tau), with tau from 0 up."
        yield Fault(_is_negative(delay.lag, values), cause, delay.lag, fix, delay.place)
    yield from _of_regimes(model, values)
    for process in model.jump_processes:
        for cells in in_each_regime(model, {**values, NOISE.name: np.ones(1)}):
            bad, place = _is_negative(process.rate, cells), ("jumps", process.name, "rate")
            yield Fault(bad, "is negative or undefined", process.rate, "Correct it.", place)
        for mark in process.marks:
            yield from _of_mark(mark, values, ("jumps", process.name, "marks", mark.name, mark.law))
    yield from _of_means(model, values)
    yield from _of_environment(model, values)


def _is_negative(formula: sp.Expr, values: Values) -> Mask:
    number = evaluate([formula], values)[0]
    return ~(np.isfinite(number) & (number >= 0))


def _of_regimes(model: Model, values: Values) -> Iterator[Fault]:
    if not (regimes := model.regimes):
        return
    names, formulas = regimes.names, sp.Tuple(*{x for row in regimes.rates for x in row})
    for name, own in zip(names, regimes.values, strict=True):
        for x, value, number in zip(regimes.coefficients, own, evaluate(own, values), strict=True):
            place = ("regimes", name, "values", x)
            yield Fault(~np.isfinite(number), "is undefined", value, "Correct the values.", place)
    # Of a large grid, only the cells that differ in the rates are looked at.
    used = sorted(item.name for item in formulas.free_symbols) or [NOISE.name]
    columns, cell = np.unique([values[name] for name in used], axis=1, return_inverse=True)
    table, cell = rate_table(regimes.rates, dict(zip(used, columns, strict=True))), cell.ravel()
    bad = ~(np.isfinite(table) & (table >= 0))
    for i, j in np.argwhere(bad.any(axis=2)):
        place = ("regimes", names[i], "switch", names[j])
        fix = "A rate of switching is 0 or more."
        yield Fault(bad[i, j, cell], "is negative or undefined", regimes.rates[i][j], fix, place)
    patterns, which = np.unique(table > 0, axis=2, return_inverse=True)
    for index in range(patterns.shape[2]):
        if pair := unreachable(patterns[:, :, index], names):
            rates = sp.Tuple(*regimes.rates[names.index(pair[0])])
            cause, fix = reducible(*pair)
            yield Fault(which.ravel()[cell] == index, cause, rates, fix, ("regimes", pair[0]))


def _of_mark(mark: Mark, values: Values, place: Place) -> Iterator[Fault]:
    first, last = mark.arguments[0], mark.arguments[-1]
    bad = ~np.isfinite(evaluate(mark.arguments, values).sum(axis=0))
    yield Fault(bad, "is undefined", sp.Tuple(*mark.arguments), "Correct the values.", place)
    tested, cause, fix = {
        "uniform": ([last - first], "has its upper end below its lower", "Give [low, high]."),
        "normal": ([last], "has a negative standard deviation", "Give [mean, sd]."),
        "exponential": ([first], "has a negative mean", f"Write -{mark.name} in the jump's size."),
        "discrete": (mark.probabilities, "has a negative or undefined weight", "Correct it."),
    }[mark.law]
    for formula in tested:
        yield Fault(_is_negative(formula, values), cause, formula, fix, place)


def _of_means(model: Model, values: Values) -> Iterator[Fault]:
    for mean in (x for x in model.solved if isinstance(x, MeanOverMark)):
        (name,) = mean.names
        for jump in (x for x in model.terms_of_kind(Jump) if x.mean_size.has(symbol(name))):
            cause = f"{quoted(as_text(mean.formula))} has no finite mean over {mean.mark.name}"
            fix = "Change the size, or narrow the mark's law."
            yield Fault(
                ~np.isfinite(values[name]), cause, sp.Tuple(*mean.symbols()), fix, jump.place
            )


def _of_environment(model: Model, values: Values) -> Iterator[Fault]:
    variables = {symbol(x.coordinate): x for x in model.environment}
    for x in variables.values():
        cause = f"must be {'positive, for its logarithm' if x.is_logarithm else 'finite'}"
        bad = ~np.isfinite(values[x.coordinate])
        yield Fault(bad, cause, x.start, "Correct it.", ("initial", x.name))
    start = {**values, TIME.name: np.zeros(1)}
    resting = start | {x.coordinate: evaluate([x.rest], start)[0] for x in variables.values()}
    for drifts in coupled_sets(noise_free_drifts(model.terms)):
        members = [variables[x] for x in drifts]
        bad = ~np.isfinite(np.sum([resting[x.coordinate] for x in members], axis=0))
        if (slopes := linear_slopes(drifts)) is not None and not slopes.has(TIME):
            matrices = np.nan_to_num(evaluate(slopes, resting).T.reshape(-1, *slopes.shape))
            growth = np.linalg.eigvals(matrices).real.max(axis=1)
            stays = [
                np.isclose(resting[x.coordinate], start[x.coordinate], atol=0) for x in members
            ]
            bad |= (growth > 0) | ((growth == 0) & ~np.all(stays, axis=0))
        cause = f"without noise, {members[0].name} comes to no stable rest"
        yield Fault(bad, cause, sp.Tuple(*drifts.values()), _NO_REST, members[0].place)
