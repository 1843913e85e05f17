"""Bounds on a formula over a whole interval of time, by the interval arithmetic in `intervals`.

Simulation, control and theory all use them to find a pulse that samples would step over. A
formula is translated once into a list of calls to `intervals`. NumPy can run that list, and the
engine can write it into its step. docs/extending.md says what a new function needs here.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from epiphase.errors import InputError, quoted
from epiphase.model import intervals
from epiphase.model.core import TIME, Array, Mask, evaluate
from epiphase.model.discontinuous import AtLeast, AtMost, Comparison, Floor, Greater, Less, Modulo
from epiphase.model.intervals import Interval
from epiphase.model.printing import as_text


class _Rule(NamedTuple):
    """The names of two functions in `intervals`."""

    enclosure: str
    feature: str | None = None
    """Measures the pulse, switch, wave or corner that the function can make."""


_RULES = {
    sp.Add: _Rule("add"),
    sp.Mul: _Rule("multiply"),
    sp.Pow: _Rule("power"),  # its features depend on its exponent
    sp.Min: _Rule("minimum", "across_kink"),
    sp.Max: _Rule("maximum", "across_kink"),
    sp.Abs: _Rule("absolute", "across_kink"),
    sp.exp: _Rule("exp", "across_switch"),
    sp.log: _Rule("log"),
    sp.tanh: _Rule("tanh", "across_switch"),
    sp.sin: _Rule("sin", "across_wave"),
    sp.cos: _Rule("cos", "across_wave"),
    # These jump. A step ends at each jump, so they need no measure; see `switching.py`.
    Greater: _Rule("greater"),
    AtLeast: _Rule("at_least"),
    Less: _Rule("less"),
    AtMost: _Rule("at_most"),
    Floor: _Rule("floor"),
    Modulo: _Rule("modulo"),
}


def _rule(part: sp.Expr) -> _Rule:
    if part.func not in _RULES:
        raise InputError(
            f"{quoted(as_text(part))} cannot be bounded over an interval of time, so a pulse in it"
            f" could be missed. Write it without {part.func.__name__}."
        )
    return _RULES[part.func]


@dataclass(frozen=True)
class _Call:
    """A function in `intervals`, and the names of its arguments."""

    function: str
    arguments: tuple[str, ...]


class _Program:
    """A list of calls to `intervals`, each of which uses the results of earlier ones.

    Its input, `span`, is an interval of t. A part that several formulas share is enclosed once.
    """

    def __init__(self) -> None:
        self.constants: dict[sp.Expr, str] = {}
        self._calls: dict[_Call, str] = {}
        self._enclosures: dict[sp.Expr, str] = {TIME: "span"}

    def source(self, code_of: Callable[[sp.Expr], str]) -> list[str]:
        """The program as lines of Python. `code_of` gives the code for a constant."""
        lines = [f"{name} = ({code_of(c)}, {code_of(c)})" for c, name in self.constants.items()]
        for call, name in self._calls.items():
            lines.append(f"{name} = intervals.{call.function}({', '.join(call.arguments)})")
        return lines

    @np.errstate(all="ignore")
    def _run(self, values: Mapping[str, ArrayLike], span: Interval) -> dict[str, Any]:
        """Every variable of the program. The values are broadcast against the ends of `span`."""
        constants = evaluate(self.constants, values)
        found = {name: (x, x) for name, x in zip(self.constants.values(), constants, strict=True)}
        found["span"] = span
        for call, name in self._calls.items():
            found[name] = getattr(intervals, call.function)(*(found[x] for x in call.arguments))
        return found

    def _call(self, function: str, *arguments: str) -> str:
        return self._calls.setdefault(_Call(function, arguments), f"_{function}_{len(self._calls)}")

    def _enclose(self, part: sp.Expr) -> str:
        """Add the calls that enclose this part, and return the name of their result."""
        if not part.has(TIME):
            return self.constants.setdefault(part, f"_constant_{len(self.constants)}")
        if part not in self._enclosures:
            self._enclosures[part] = self._enclose_function(part)
        return self._enclosures[part]

    def _enclose_function(self, part: sp.Expr) -> str:
        function = _rule(part).enclosure
        first, *others = map(self._enclose, part.args)
        if part.is_Pow and part.exp.has(TIME):
            return self._call("exp", self._call("multiply", self._call("log", first), *others))
        if not others:
            return self._call(function, first)
        for other in others:
            first = self._call(function, first, other)
        return first


class Enclosures(_Program):
    """Bounds on all the values that some functions of t take over intervals of time."""

    def __init__(self, functions: Sequence[sp.Expr]) -> None:
        super().__init__()
        self._results = [self._enclose(function) for function in functions]

    @np.errstate(all="ignore")
    def vary_much(self, values: Mapping[str, ArrayLike], mesh: Array) -> Mask:
        """[function, interval of the mesh], for one cell.

        True where the function may cover more than half of its whole range, or is unbounded.
        """
        found = self._run(values, (mesh[:-1], mesh[1:]))
        much = np.zeros((len(self._results), len(mesh) - 1), bool)
        for row, name in enumerate(self._results):
            low, high = found[name]
            bounded = np.isfinite(low) & np.isfinite(high)
            whole_range = high[bounded].max(initial=-np.inf) - low[bounded].min(initial=np.inf)
            rounding = 1e-14 * np.abs(high)
            much[row] = np.where(bounded, high - low > 0.51 * whole_range + rounding, low < high)
        return much


class Switches(_Program):
    """Whether any of some comparisons, floors and mods of t may jump within an interval of time."""

    def __init__(self, parts: Iterable[sp.Expr]) -> None:
        super().__init__()
        self.levels = [
            self._call("whole_times", *map(self._enclose, part.args))
            if isinstance(part, Modulo)
            else self._enclose(part)
            for part in parts
        ]
        """The variables that enclose a whole number for each, which changes only at its jumps."""

    def may_jump(self, values: Mapping[str, ArrayLike], span: Interval) -> Mask:
        """The values are broadcast against the ends of `span`."""
        found, jumps = self._run(values, span), np.zeros(np.shape(span[0]), bool)
        for name in self.levels:
            jumps = jumps | (found[name][0] < found[name][1])
        return jumps


class Forcing(_Program):
    """Measures whether an interval of time is short enough for the functions of t in some formulas.

    A feature is a part of a formula that can change quickly: a pulse, a switch, a wave or a corner.
    Each has a measure in `intervals`, which is about 1 for an interval as long as the feature.
    """

    def __init__(self, terms: Iterable[sp.Expr], constants: Iterable[sp.Symbol]) -> None:
        super().__init__()
        self._known = {*constants, TIME}
        self._visited: set[tuple[sp.Expr, sp.Expr]] = set()
        self.changes: list[str] = []
        """The variables that hold the change of each pulse, switch, wave and corner."""
        for term in terms:
            self._find_features(sp.S(term), sp.S.One)

    def largest_change(self, values: Mapping[str, ArrayLike], span: Interval) -> Array:
        """The largest of the `changes`, with the values broadcast against the ends of `span`."""
        found, largest = self._run(values, span), np.zeros(np.shape(span[0]))
        for name in self.changes:
            largest = np.fmax(largest, found[name])
        return largest

    def _of_time_alone(self, argument: sp.Expr) -> sp.Expr:
        """The terms of a sum that do not depend on the state."""
        return sp.Add(*(x for x in sp.Add.make_args(argument) if x.free_symbols <= self._known))

    def _measure(self, function: str, argument: sp.Expr, *others: sp.Expr) -> None:
        if (argument := self._of_time_alone(argument)).has(TIME):
            self.changes.append(self._call(function, *map(self._enclose, (argument, *others))))

    def _find_features(self, part: sp.Expr, sharpness: sp.Expr) -> None:
        """Add a measure for each feature in this part.

        `sharpness` is the factor by which the powers around the part narrow the crests of a wave.
        """
        if part == TIME or not part.has(TIME) or (part, sharpness) in self._visited:
            return
        self._visited.add((part, sharpness))
        if isinstance(part, Comparison | Floor) and part.free_symbols <= self._known:
            return  # it is constant between its jumps, whatever goes on inside it
        feature = _rule(part).feature
        if feature == "across_wave":
            self._measure(feature, part.args[0], sharpness)
        elif feature == "across_kink":
            differences = [a - b for a, b in combinations(part.args, 2)]
            for difference in differences or part.args:  # abs has only one argument
                self._measure(feature, difference, TIME)
        elif feature:
            self._measure(feature, part.args[0])
        elif part.is_Pow and part.exp.has(TIME):
            self._measure("across_switch", part.exp * sp.log(part.base))
        elif part.is_Pow and part.exp.free_symbols <= self._known:
            if part.exp.could_extract_minus_sign():
                constant = self._of_time_alone(part.base).as_independent(TIME, as_Add=True)[0]
                self._measure("across_quotient", part.base, constant)
            sharpness = sharpness * sp.sqrt(sp.Max(1, abs(part.exp), evaluate=False))
        for inner in part.args:
            self._find_features(inner, sharpness)
