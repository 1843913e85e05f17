"""Formulas become lines of Python, with each part computed once and constants outside the loops.

A variable is named after what it holds, so that `epiphase simulate --kernel` can be read.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from epiphase.engine.identifiers import Identifiers
from epiphase.model.cancellation import without_cancellation
from epiphase.model.discontinuous import Comparison

_CALLS = {
    "Abs": "abs",
    "Min": "smaller",
    "Max": "larger",
    "Floor": "floor",
    "WideExp": "wide_exp",
    "WideExprel": "wide_exprel",
}
_LONGEST_NAME = 30


class WideExprel(sp.Function):
    """(e^x - 1)/x"""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.S.One if x == 0 else None


@dataclass(frozen=True)
class Variable:
    """How a symbol gets into the code: `name = code`, at its first use."""

    name: str
    code: str


class Function:
    """A function of a workspace `work`, Wiener `increments` and a number of `lanes`."""

    def __init__(
        self, name: str, scalars: Mapping[sp.Symbol, Variable], identifiers: Identifiers
    ) -> None:
        self.name, self.identifiers = name, identifiers
        self.names_in_use: set[str] = set()
        self.constants = Block(self, scalars, None)
        self._loops: list[tuple[list[str], int, Block]] = []

    def block(
        self,
        heading: list[str],
        depth: int,
        variables: Mapping[sp.Symbol, Variable],
        signed: frozenset[sp.Symbol],
        environment: frozenset[sp.Symbol],
    ) -> "Block":
        """The lines under a heading, such as that of a loop, indented `depth` times.

        A root of a `signed` symbol that has crossed zero is zero. An exponential of the
        `environment` is taken by the polynomial that vectorises.
        """
        block = Block(self, variables, self.constants, signed, environment)
        self._loops.append((heading, depth, block))
        return block

    def source(self, opening: list[str], result: str = "rejected") -> str:
        lines = [*opening, "rejected = 0", "", "# The same in all lanes", *self.constants.lines]
        for heading, depth, block in self._loops:
            lines += [*heading, *("    " * depth + line for line in block.lines)]
        body = "".join(f"    {line}".rstrip() + "\n" for line in [*lines, f"return {result}"])
        decorator = "@cfunc(SIGNATURE, **OPTIONS)"
        return f"{decorator}\ndef {self.name}(work, increments, lanes):\n{body}"


class Block:
    """The body of one loop, or the lines before all loops if it has no `outer` block."""

    def __init__(
        self,
        function: Function,
        variables: Mapping[sp.Symbol, Variable],
        outer: "Block | None",
        signed: frozenset[sp.Symbol] = frozenset(),
        environment: frozenset[sp.Symbol] = frozenset(),
    ) -> None:
        self.variables = dict(variables)
        self.lines: list[str] = []
        self._function, self._outer, self._signed = function, outer, signed
        self._environment = environment
        self._name_of_code: dict[str, str] = {}
        self._name_of_formula: dict[sp.Expr, str] = {}

    def let(self, wanted: str, code: str) -> str:
        """A variable that holds `code`: the one that does already, or a new one like `wanted`."""
        if code not in self._name_of_code:
            # Loops may use the same names as each other, but not as the constants.
            in_use = self._function.names_in_use
            if self._outer:
                in_use = {*self._name_of_code.values(), *self._outer._name_of_code.values()}
            self._assign(self._function.identifiers.temporary(wanted, in_use), code)
        return self._name_of_code[code]

    def value(self, formula: sp.Expr, wanted: str = "") -> str:
        """A variable or a number that holds the formula."""
        return self._emit(without_cancellation(sp.S(formula)), wanted)

    def varies(self, formula: sp.Expr) -> bool:
        """Whether it differs from lane to lane."""
        return not self.variables.keys().isdisjoint(formula.free_symbols)

    def _assign(self, name: str, code: str) -> None:
        self._name_of_code[code] = name
        self._function.names_in_use.add(name)
        self.lines += [f"{name} = {code}"] if name != code else []

    def _emit(self, formula: sp.Expr, wanted: str = "") -> str:
        if formula.is_number:
            return _number(formula)
        if self._outer and not self.varies(formula):
            return self._outer._emit(formula, wanted)
        if formula not in self._name_of_formula:
            self._name_of_formula[formula] = self._compute(formula, wanted)
        return self._name_of_formula[formula]

    def _compute(self, formula: sp.Expr, wanted: str) -> str:
        if formula.is_Symbol:
            variable = self.variables[formula]
            if variable.name == variable.code:
                return variable.name
            if variable.code not in self._name_of_code:
                self._assign(variable.name, variable.code)
            return self._name_of_code[variable.code]
        if formula.is_Add:
            return self._sum(formula, wanted)
        if formula.is_Mul:
            constant, varying = self._split(formula)
            factors = self._factors(*((constant, varying) if constant != 1 else formula.args))
            return self.let(wanted or _name_of_product(factors), " * ".join(factors))
        if formula.is_Pow:
            return self._power(formula.base, formula.exp, wanted)
        if isinstance(formula, Comparison):
            left, right = map(self._emit, formula.args)
            otherwise = f"math.nan if math.isnan({left} - {right}) else 0.0"
            code = f"1.0 if {left} {formula.relation} {right} else ({otherwise})"
            return self.let(wanted or "condition", code)
        is_of_environment = isinstance(formula, sp.exp) and self._environment & formula.free_symbols
        kind = "WideExp" if is_of_environment else type(formula).__name__
        return self._call(kind, [self._emit(x) for x in formula.args], wanted)

    def _split(self, term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The constant and the varying factor."""
        factors = sp.Mul.make_args(term)
        varying = [factor for factor in factors if self.varies(factor)]
        return sp.Mul(*(f for f in factors if f not in varying)), sp.Mul(*varying)

    def _factors(self, *parts: sp.Expr) -> list[str]:
        return [self._emit(part) for part in parts if part != 1] or ["1.0"]

    def _sum(self, formula: sp.Expr, wanted: str) -> str:
        """a x + b x becomes (a + b) x, so that the constants are added outside the loop."""
        coefficients: dict[sp.Expr, sp.Expr] = {}
        for constant, varying in map(self._split, formula.args):
            coefficients[varying] = coefficients.get(varying, sp.S.Zero) + constant
        ordered = sorted(coefficients, key=sp.default_sort_key)
        terms = [self._factors(coefficients[varying], varying) for varying in ordered]
        name = "_plus_".join(map(_name_of_product, terms)).replace("_plus_minus_", "_minus_")
        return self.let(wanted or _short(name, "sum_of_terms"), " + ".join(map(" * ".join, terms)))

    def _power(self, base: sp.Expr, exponent: sp.Expr, wanted: str = "") -> str:
        def let(name: str, code: str) -> str:
            return self.let(wanted or _short(name, "power"), code)

        if exponent == -1:
            return let(f"one_over_{self._emit(base)}", f"1.0 / {self._emit(base)}")
        if exponent.is_Integer:
            factor = self._emit(base) if exponent > 0 else self._power(base, sp.S.NegativeOne)
            times = abs(int(exponent))
            name = f"{factor}_squared" if times == 2 else f"{factor}_to_the_{times}"
            return let(name, " * ".join([factor] * times))
        radicand = self._emit(base)
        if self._signed & base.free_symbols:
            radicand = self.let("radicand", f"larger(0.0, {radicand})")
        if exponent == sp.S.Half:
            return let(f"sqrt_{radicand}", f"math.sqrt({radicand})")
        return let("power", f"{radicand} ** {self._emit(exponent)}")

    def _call(self, kind: str, arguments: list[str], wanted: str) -> str:
        first, *others = arguments
        name = wanted or _short(f"{kind.lower()}_{first}", f"{kind.lower()}_of_term")
        if kind == "sign":
            return self.let(name, f"math.copysign(1.0, {first})")
        if kind == "Heaviside":
            return self.let(name, f"1.0 if {first} > 0.0 else 0.0")
        if kind == "Modulo":
            return self.let(name, f"{first} - {others[0]} * floor({first} / {others[0]})")
        if not others:
            return self.let(name, f"{_CALLS.get(kind, f'math.{kind}')}({first})")
        for other in others:
            first = self.let(wanted or f"{kind.lower()}imum", f"{_CALLS[kind]}({first}, {other})")
        return first


def _number(constant: sp.Expr) -> str:
    """NaN for what is not a real number, such as the log(0) in the derivative of 0^I."""
    if not (constant.is_real and math.isfinite(number := float(constant))):
        return "math.nan"
    return f"({number!r})" if number < 0 else repr(number)


def _name_of_product(factors: list[str]) -> str:
    variables = "_times_".join(factor for factor in factors if factor.isidentifier())
    if not variables:
        return "one" if factors == ["1.0"] else "number"
    prefix = "" if factors[0].isidentifier() else "minus_" if factors[0] == "(-1.0)" else "scaled_"
    return _short(prefix + variables, "product")


def _short(name: str, otherwise: str) -> str:
    return name if len(name) <= _LONGEST_NAME and name.isidentifier() else otherwise
