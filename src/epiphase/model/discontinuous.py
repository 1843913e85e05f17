"""The functions that jump: comparisons, which are 1 or 0, `floor` and `mod`.

SymPy has its own Piecewise, floor and Mod, but it tries to solve their conditions and to expand
their arguments whenever it meets them, which may never end. The classes here are opaque to it.
Their derivatives are those that hold between the jumps. `_imp_` is where SymPy looks for a
function's NumPy version, and `_sympystr` and `_latex` for how to print it.
"""

from typing import Any, ClassVar

import numpy as np
import sympy as sp


class Discontinuous(sp.Function):
    """A real function that is constant between its jumps, unless a subclass says otherwise."""

    is_real = True

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        """A function of numbers is worked out at once: exactly, if they are fractions."""
        if not all(argument.is_number for argument in arguments):
            return None
        numbers = [x if x.is_Rational else x.evalf(30) for x in arguments]
        if not all(x.is_Number and x.is_finite for x in numbers):
            return sp.nan
        return cls._of_numbers(*numbers)

    @classmethod
    def _of_numbers(cls, *numbers: sp.Number) -> sp.Expr:
        raise NotImplementedError

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        return sp.S.Zero

    def as_real_imag(self, deep: bool = True, **hints: Any) -> tuple[sp.Expr, sp.Expr]:
        return self, sp.S.Zero


class Comparison(Discontinuous):
    """1 where its first argument stands in the relation to its second, and else 0."""

    nargs = 2
    relation: ClassVar[str]
    latex_relation: ClassVar[str]

    @classmethod
    def _of_numbers(cls, *numbers: sp.Number) -> sp.Expr:
        return sp.Integer(bool(sp.Rel(*numbers, cls.relation)))

    def _sympystr(self, printer: Any) -> str:
        left, right = map(printer._print, self.args)
        return f"({left} {self.relation} {right})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        left, right = map(printer._print, self.args)
        text = rf"\mathbf{{1}}_{{\{{{left} {self.latex_relation} {right}\}}}}"
        return text if exp is None else f"{text}^{{{exp}}}"


# np.heaviside keeps a NaN, where NumPy's own comparisons would hide it as a 0.


class Greater(Comparison):
    relation = latex_relation = ">"
    _imp_ = staticmethod(lambda a, b: np.heaviside(a - b, 0.0))


class AtLeast(Comparison):
    relation, latex_relation = ">=", r"\geq"
    _imp_ = staticmethod(lambda a, b: np.heaviside(a - b, 1.0))


class Less(Comparison):
    relation = latex_relation = "<"
    _imp_ = staticmethod(lambda a, b: np.heaviside(b - a, 0.0))


class AtMost(Comparison):
    relation, latex_relation = "<=", r"\leq"
    _imp_ = staticmethod(lambda a, b: np.heaviside(b - a, 1.0))


COMPARISONS = {kind.relation: kind for kind in (Greater, AtLeast, Less, AtMost)}


class Floor(Discontinuous):
    """The largest whole number that is not above its argument."""

    nargs = 1
    _imp_ = staticmethod(lambda a: np.floor(a))

    @classmethod
    def _of_numbers(cls, *numbers: sp.Number) -> sp.Expr:
        return sp.floor(numbers[0])

    def _sympystr(self, printer: Any) -> str:
        return f"floor({printer._print(self.args[0])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = rf"\left\lfloor {printer._print(self.args[0])} \right\rfloor"
        return text if exp is None else f"{text}^{{{exp}}}"


class Modulo(Discontinuous):
    """mod(a, b) = a - b floor(a/b), which lies between 0 and b."""

    nargs = 2
    _imp_ = staticmethod(lambda a, b: a - b * np.floor(np.divide(a, b)))

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        return sp.nan if arguments[1] == 0 else super().eval(*arguments)

    @classmethod
    def _of_numbers(cls, *numbers: sp.Number) -> sp.Expr:
        a, b = numbers
        return a - b * sp.floor(a / b)

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        a, b = self.args
        return a.diff(x) - Floor(a / b) * b.diff(x)

    def _sympystr(self, printer: Any) -> str:
        return f"mod({', '.join(map(printer._print, self.args))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = rf"\operatorname{{mod}}\left({', '.join(map(printer._print, self.args))}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"
