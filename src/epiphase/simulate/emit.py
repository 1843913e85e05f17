"""Formulas become lines of Python, each part computed once and constants outside the loops.

Users' names never reach the code: symbols are replaced by places in the workspace.
"""

import math
from collections.abc import Mapping

import sympy as sp

from epiphase.model.core import without_cancellation

_CALLS = {"Abs": "abs", "Min": "smaller", "Max": "larger"}


def _number(constant: sp.Expr) -> str:
    """NaN for what is not a real number, such as the log(0) in the derivative of 0^I."""
    if not (constant.is_real and math.isfinite(number := float(constant))):
        return "math.nan"
    return f"({number!r})" if number < 0 else repr(number)


class Function:
    """A function of a workspace `w`, increments `dw` and a number of lanes `n`."""

    def __init__(self, name: str, scalars: Mapping[sp.Symbol, str]) -> None:
        self.name = name
        self.constants = Block(scalars, None, "c")
        self.loops: list[tuple[str, str, Block]] = []

    def loop(
        self, comment: str, lanes: Mapping[sp.Symbol, str], signed: frozenset[sp.Symbol], count: str
    ) -> "Block":
        """A loop over lanes `i`. A root of a `signed` symbol that has crossed zero is zero."""
        self.loops.append(
            (comment, count, Block(lanes, self.constants, f"v{len(self.loops)}_", signed))
        )
        return self.loops[-1][2]

    def source(self, opening: list[str]) -> str:
        lines = [*opening, "rejected = 0", *self.constants.lines]
        for comment, count, block in self.loops:
            lines += [
                f"# {comment}",
                f"for i in range({count}):",
                *(f"    {x}" for x in block.lines),
            ]
        body = "".join(f"    {line}\n" for line in [*lines, "return rejected"])
        return f"@cfunc(SIGNATURE, cache=True, **OPTIONS)\ndef {self.name}(w, dw, n):\n{body}"


class Block:
    def __init__(
        self,
        places: Mapping[sp.Symbol, str],
        outer: "Block | None",
        prefix: str,
        signed: frozenset[sp.Symbol] = frozenset(),
    ) -> None:
        self.places, self.outer, self.prefix, self.signed = dict(places), outer, prefix, signed
        self.lines: list[str] = []
        self._names: dict[str, str] = {}
        self._known: dict[sp.Expr, str] = {}

    def let(self, code: str) -> str:
        """A variable that holds `code`."""
        if code not in self._names:
            self._names[code] = f"{self.prefix}{len(self._names)}"
            self.lines.append(f"{self._names[code]} = {code}")
        return self._names[code]

    def value(self, expression: sp.Expr) -> str:
        return self._emit(without_cancellation(sp.S(expression)))

    def varies(self, expression: sp.Expr) -> bool:
        return not self.places.keys().isdisjoint(expression.free_symbols)

    def _emit(self, expression: sp.Expr) -> str:
        if expression.is_number:
            return _number(expression)
        if self.outer and not self.varies(expression):
            return self.outer._emit(expression)
        if expression not in self._known:
            self._known[expression] = self._compute(expression)
        return self._known[expression]

    def _split(self, term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The constant and the varying factor."""
        factors = sp.Mul.make_args(term)
        varying = [factor for factor in factors if self.varies(factor)]
        return sp.Mul(*(f for f in factors if f not in varying)), sp.Mul(*varying)

    def _compute(self, expression: sp.Expr) -> str:
        if expression.is_Symbol:
            return self.let(self.places[expression])
        if expression.is_Add:
            collected: dict[sp.Expr, sp.Expr] = {}
            for constant, varying in map(self._split, expression.args):
                collected[varying] = collected.get(varying, sp.S.Zero) + constant
            ordered = sorted(collected.items(), key=lambda item: sp.default_sort_key(item[0]))
            return self.let(" + ".join(self._product(c, v) for v, c in ordered))
        if expression.is_Mul:
            constant, varying = self._split(expression)
            if constant != 1:
                return self.let(self._product(constant, varying))
            return self.let(" * ".join(map(self._emit, expression.args)))
        if expression.is_Pow:
            return self._power(*expression.args)
        arguments = [self._emit(argument) for argument in expression.args]
        kind = type(expression).__name__
        if kind == "sign":
            return self.let(f"math.copysign(1.0, {arguments[0]})")
        if kind == "Heaviside":
            return self.let(f"1.0 if {arguments[0]} > 0.0 else 0.0")
        result = arguments[0]
        for other in arguments[1:]:
            result = self.let(f"{_CALLS[kind]}({result}, {other})")
        return (
            result if arguments[1:] else self.let(f"{_CALLS.get(kind, f'math.{kind}')}({result})")
        )

    def _product(self, constant: sp.Expr, varying: sp.Expr) -> str:
        return " * ".join(self._emit(part) for part in (constant, varying) if part != 1) or "1.0"

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent == -1:
            return self.let(f"1.0 / {self._emit(base)}")
        if exponent.is_Integer:
            factor = self._emit(base) if exponent > 0 else self._power(base, sp.S.NegativeOne)
            return self.let(" * ".join([factor] * abs(int(exponent))))
        root = self._emit(base)
        if self.signed & base.free_symbols:
            root = self.let(f"larger(0.0, {root})")
        if exponent == sp.S.Half:
            return self.let(f"math.sqrt({root})")
        return self.let(f"{root} ** {self._emit(exponent)}")
