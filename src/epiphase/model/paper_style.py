"""Formulas in LaTeX as a paper would set them: βSI and not ISβ, 0.013 and not 13/1000."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from epiphase.model.printing import latex_name

DOTS = r"\cdots"
_LONG_PRODUCT = 300  # characters of LaTeX
_MOST_ALIKE = 4  # summands that differ only in their groups


def name_in_latex(name: str, among: Sequence[str]) -> str:
    """As `latex_name`, but any letter may stand as it is, since a browser is to show it."""
    latex = latex_name(name, among)
    return rf"\text{{{name.lstrip('_')}}}" if r"\text{" in latex else latex


def number_in_latex(number: float, most_digits: int = 6) -> str:
    digits, _, exponent = f"{number:.{most_digits}g}".replace("inf", r"\infty").partition("e")
    power = f"10^{{{int(exponent)}}}" if exponent else ""
    return power if power and digits == "1" else digits + (power and rf" \times {power}")


class PaperPrinter(LatexPrinter):
    def __init__(
        self, names: Mapping[str, str], variables: Sequence[str], stems: Mapping[str, str]
    ) -> None:
        """`names` gives each symbol's LaTeX. `variables` stand last in a product, in this order.

        `stems` gives the name without its groups, as C for C_young_old.
        """
        super().__init__()
        self.names, self.stems = names, stems
        self.ranks = {name: rank for rank, name in enumerate(variables, 1)}
        self.has_shortened = False

    def signed(self, summands: Sequence[sp.Expr]) -> list[str]:
        """Each with the sign that joins it to the one before. Gains come before losses."""
        pieces: list[str] = []
        for summand in self._shortened(sorted(summands, key=_is_loss)):
            sign = "-" if summand is not None and _is_loss(summand) else "+"
            size = -summand if summand is not None and sign == "-" else summand
            first, *rest = [DOTS] if size is None else self._broken(size)
            pieces += [f"{sign} {first}" if pieces or sign == "-" else first, *rest]
        return pieces or ["0"]

    def _broken(self, summand: sp.Expr) -> list[str]:
        """Whole, unless it is a product that may be too long for a line."""
        text = self._factor(summand)
        if len(text) <= _LONG_PRODUCT or not summand.is_Mul or text.startswith(r"\frac"):
            return [text]
        return [rf"\, {self._factor(x)}" for x in sorted(summand.args, key=self._place_in_product)]

    def pieces(self, formula: sp.Basic) -> list[str]:
        """A formula in parts, between which a line may break."""
        if not formula.is_Add:
            return [self._print(formula)]
        return self.signed(sorted(formula.args, key=self._place_in_sum))

    def _shortened(self, summands: list[sp.Expr]) -> list[sp.Expr | None]:
        """Of a long sum over groups, the first and the last, with None for those between."""
        alike: dict[Any, list[sp.Expr]] = {}
        for index, summand in enumerate(summands):
            names = [item.name for item in summand.free_symbols]
            shape = _is_loss(summand), frozenset(self.stems.get(name, name) for name in names)
            is_grouped = any(name in self.stems for name in names)
            alike.setdefault(shape if is_grouped else index, []).append(summand)
        kept: list[sp.Expr | None] = []
        for run in alike.values():
            is_long = len(run) > _MOST_ALIKE
            kept += [run[0], None, run[-1]] if is_long else run
            self.has_shortened |= is_long
        return kept

    def _rank(self, formula: sp.Basic) -> int:
        return max((self.ranks.get(item.name, 0) for item in formula.free_symbols), default=0)

    def _place_in_sum(self, summand: sp.Expr) -> tuple[Any, ...]:
        variables = [x for x in summand.free_symbols if x.name in self.ranks]
        size = 0 if summand.is_number else len(summand.free_symbols)
        return len(variables), self._rank(summand), size, str(summand)

    def _place_in_product(self, factor: sp.Expr) -> tuple[Any, ...]:
        is_plain = factor.as_base_exp()[0].is_Symbol
        rank = self._rank(factor)
        return not factor.is_number, rank > 0, not is_plain, rank, str(factor)

    def _factor(self, factor: sp.Expr) -> str:
        text = self._print(factor)
        return _bracketed(text) if factor.is_Add else text

    def _product(self, factors: list[sp.Expr]) -> str:
        if len(factors) == 1:
            return self._print(factors[0])
        texts = [self._factor(x) for x in sorted(factors, key=self._place_in_product)]
        joined = texts[0] if texts else "1"
        for text in texts[1:]:
            is_word = any(mark in joined[-40:] + text for mark in (r"\mathrm", r"\text"))
            joined += (r" \cdot " if text[0].isdigit() else r"\, " if is_word else " ") + text
        return joined

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return self.names.get(expr.name) or name_in_latex(expr.name, list(self.names))

    def _print_Add(self, expr: sp.Expr, order: Any = None) -> str:
        return " ".join(self.pieces(expr))

    def _print_Mul(self, expr: sp.Expr) -> str:
        number, factors = expr.as_coeff_mul()
        above, below = [], []
        if _decimal(abs(number)):
            above.append(abs(number))
        else:
            above += [sp.Integer(abs(number.p))] * (abs(number.p) != 1)
            below += [sp.Integer(number.q)] * (number.q != 1)
        for factor in factors:
            if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(factor.base**-factor.exp)
            else:
                above.append(factor)
        sign = "- " * bool(number < 0)
        if below:
            return rf"{sign}\frac{{{self._product(above)}}}{{{self._product(below)}}}"
        return sign + (self._factor(above[0]) if len(above) == 1 else self._product(above))

    def _print_Rational(self, expr: sp.Rational) -> str:
        return _decimal(expr) or super()._print_Rational(expr)

    def _print_Float(self, expr: sp.Float) -> str:
        return number_in_latex(float(expr))

    def _print_ExpBase(self, expr: sp.Expr, exp: str | None = None) -> str:
        """Not as a power of e, which may be a parameter."""
        return self._do_exponent(rf"\exp{_bracketed(self._print(expr.args[0]))}", exp)

    def _print_log(self, expr: sp.Expr, exp: str | None = None) -> str:
        return self._do_exponent(rf"\ln{_bracketed(self._print(expr.args[0]))}", exp)

    def parenthesize(self, item: sp.Expr, level: int, *options: Any, **more: Any) -> str:
        """A sum that is raised to a power."""
        if item.is_Add:
            return f"{{{self._factor(item)}}}"
        return super().parenthesize(item, level, *options, **more)

    def _print_Exp1(self, expr: sp.Expr, exp: str | None = None) -> str:
        return r"\exp(1)"


def _bracketed(text: str) -> str:
    """Brackets that can stretch are wide even when they do not."""
    return rf"\left({text}\right)" if r"\frac" in text else f"({text})"


def _is_loss(summand: sp.Expr) -> bool:
    return bool(summand.as_coeff_Mul()[0] < 0)


def _decimal(number: sp.Rational) -> str | None:
    """A fraction that was surely typed as a decimal, with all its digits."""
    if max(abs(number.p), number.q) >= 10**9:
        return number_in_latex(float(number), 15)
    if number.q <= 4 or 10**9 % number.q:
        return None
    return f"{Decimal(number.p) / Decimal(number.q):f}"
