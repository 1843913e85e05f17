"""Coefficients that depend on t: whether a step resolves them, and when they stop changing.

A step evaluates its rates at a few instants, so it could pass over a short pulse unseen, and so
could half that step. Instead, every function of t in the model is enclosed over the whole step,
by interval arithmetic. A step over which one of them changes too much is halved.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, pairwise

import numpy as np
import sympy as sp

from epiphase.model import structure
from epiphase.model.core import TIME, Array, Model, Values, count_cells, distinct, evaluate
from epiphase.model.structure import Mask
from epiphase.simulate import intervals

SETTLED = 1e-4
"""Coefficients have settled once they stay within this share of their final values."""

_OCTAVES = np.arange(-6, 25)  # the times that are searched, as powers of two times the horizon
_ENCLOSURES = {
    sp.Add: "add",
    sp.Mul: "multiply",
    sp.Min: "minimum",
    sp.Max: "maximum",
    sp.Abs: "absolute",
    sp.exp: "exp",
    sp.log: "log",
    sp.tanh: "tanh",
    sp.sin: "sin",
    sp.cos: "cos",
}


@dataclass(frozen=True)
class _Call:
    """A function in `intervals`, and the names of its arguments."""

    function: str
    arguments: tuple[str, ...]


class Forcing:
    """A straight-line program that measures how much some terms change over the interval `span`."""

    def __init__(self, terms: Iterable[sp.Expr], constants: Iterable[sp.Symbol]) -> None:
        self._known = {*constants, TIME}
        self.constants: dict[sp.Expr, str] = {}
        self._calls: dict[_Call, str] = {}
        self._enclosures: dict[sp.Expr, str] = {TIME: "span"}
        self._visited: set[tuple[sp.Expr, sp.Expr]] = set()
        self.changes: list[str] = []
        """The variables that hold the change of each pulse, switch, wave and corner."""
        for term in terms:
            self._find_features(sp.S(term), sp.S.One)

    def source(self, code_of: Callable[[sp.Expr], str]) -> list[str]:
        """The program as lines of Python. `code_of` gives the code for a constant."""
        lines = [f"{name} = ({code_of(c)}, {code_of(c)})" for c, name in self.constants.items()]
        for call, name in self._calls.items():
            lines.append(f"{name} = intervals.{call.function}({', '.join(call.arguments)})")
        return lines

    @np.errstate(all="ignore")
    def largest_change(self, constants: Sequence[float], span: intervals.Interval) -> float:
        """Run the program in Python, with these values of its constants."""
        found = {name: (x, x) for name, x in zip(self.constants.values(), constants, strict=True)}
        found["span"] = span
        for call, name in self._calls.items():
            found[name] = getattr(intervals, call.function)(*(found[x] for x in call.arguments))
        return float(np.fmax.reduce([found[name] for name in self.changes], initial=0.0))

    def _call(self, function: str, *arguments: str) -> str:
        return self._calls.setdefault(_Call(function, arguments), f"{function}_{len(self._calls)}")

    def _enclose(self, part: sp.Expr) -> str:
        if not part.has(TIME):
            return self.constants.setdefault(part, f"constant_{len(self.constants)}")
        if part not in self._enclosures:
            self._enclosures[part] = self._enclose_function(part)
        return self._enclosures[part]

    def _enclose_function(self, part: sp.Expr) -> str:
        first, *others = map(self._enclose, part.args)
        if part.is_Pow and part.exp.has(TIME):
            return self._call("exp", self._call("multiply", self._call("log", first), *others))
        function = "power" if part.is_Pow else _ENCLOSURES[part.func]
        if not others:
            return self._call(function, first)
        for other in others:
            first = self._call(function, first, other)
        return first

    def _of_time_alone(self, argument: sp.Expr) -> sp.Expr:
        """The terms of a sum that do not depend on the state."""
        return sp.Add(*(x for x in sp.Add.make_args(argument) if x.free_symbols <= self._known))

    def _measure(self, function: str, argument: sp.Expr, *others: sp.Expr) -> None:
        if (argument := self._of_time_alone(argument)).has(TIME):
            self.changes.append(self._call(function, *map(self._enclose, (argument, *others))))

    def _find_features(self, part: sp.Expr, sharpness: sp.Expr) -> None:
        if not part.has(TIME) or (part, sharpness) in self._visited:
            return
        self._visited.add((part, sharpness))
        if isinstance(part, sp.exp | sp.tanh):
            self._measure("across_switch", part.args[0])
        elif isinstance(part, sp.sin | sp.cos):
            self._measure("across_wave", part.args[0], sharpness)
        elif isinstance(part, sp.Abs):
            self._measure("across_kink", part.args[0], TIME)
        elif isinstance(part, sp.Min | sp.Max):
            for a, b in combinations(part.args, 2):
                self._measure("across_kink", a - b, TIME)
        elif part.is_Pow and part.exp.has(TIME):
            self._measure("across_switch", part.exp * sp.log(part.base))
        elif part.is_Pow and part.exp.free_symbols <= self._known:
            if part.exp.could_extract_minus_sign():
                constant = self._of_time_alone(part.base).as_independent(TIME, as_Add=True)[0]
                self._measure("across_quotient", part.base, constant)
            sharpness = sharpness * sp.sqrt(sp.Max(1, abs(part.exp), evaluate=False))
        for inner in part.args:
            self._find_features(inner, sharpness)


@lru_cache(maxsize=64)
def _without_waves(model: Model) -> list[sp.Expr]:
    """The terms that depend on t even when their sines and cosines are held still."""
    still = dict.fromkeys(structure.waves(model), sp.Rational(3, 5))
    terms = [term.xreplace(still) for term in structure.terms(model)]
    return [term for term in terms if term.has(TIME)]


def settling_time(model: Model, values: Values, horizon: float) -> Array:
    """For each cell, a time after which the coefficients are constant or repeat themselves.

    It is 0 if they always do, and infinite if they still change after a million horizons.
    """
    terms = _without_waves(model)
    if not terms:
        return np.zeros(count_cells(values))
    used = {item.name for term in terms for item in term.free_symbols} & set(values)
    cells, place = distinct(values, sorted(used))
    times = horizon * 2.0**_OCTAVES
    busy = _trending(model, terms, cells, times) | _eventful(model, terms, cells, times)
    last_busy = (busy * np.arange(1, len(times))).max(axis=1)
    return np.where(times[last_busy] > 1e6 * horizon, np.inf, times[last_busy])[place]


def _trending(model: Model, terms: list[sp.Expr], cells: Values, times: Array) -> Mask:
    """[cell, octave]: whether a term, at one state, starts the octave off its final value."""
    at = {name: column[:, None] for name, column in cells.items()}
    at |= {name: np.where(at[name] > 0, at[name], 1.0) for name in model.compartments}
    found = evaluate(terms, at | {TIME.name: times})
    size = np.abs(found).max(axis=2, keepdims=True)
    with np.errstate(invalid="ignore"):
        near = np.abs(found - found[..., -1:]) <= SETTLED * size
    return ~(near & np.isfinite(size)).all(axis=0)[:, :-1]


def _eventful(model: Model, terms: list[sp.Expr], cells: Values, times: Array) -> Mask:
    """[cell, octave]: whether a pulse, a switch or a corner lies in the octave."""
    forcing = Forcing(terms, structure.constants(model))
    constants = evaluate(forcing.constants, cells).T
    octaves = list(pairwise(times))
    return np.array([[forcing.largest_change(c, span) > 1 for span in octaves] for c in constants])
