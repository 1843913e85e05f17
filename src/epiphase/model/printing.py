"""Formulas as text that a model file would accept, or as LaTeX that needs only amsmath."""

import re
from collections.abc import Iterable

import sympy as sp
from sympy.printing.latex import LatexPrinter

from epiphase.files.latex import GREEK, escape_latex
from epiphase.model.core import NOISE, Model, symbol
from epiphase.model.functions import substitute
from epiphase.model.terms import Drift, Wiener

_COMMANDS = {*GREEK.values(), "varepsilon", "vartheta", "varphi", "varrho", "ell"}


def as_text(formula: sp.Basic) -> str:
    plain = {item: symbol(item.name.lstrip("_")) for item in formula.free_symbols}
    with sp.evaluate(False):
        formula = formula.xreplace(plain)
    text = re.sub(r"\b(Max|Min|Abs)\(", lambda call: call[0].lower(), sp.sstr(formula))
    return text.replace("**", "^")


def as_latex(formula: sp.Basic, among: Iterable[str] = ()) -> str:
    """`among` holds the names in other formulas on the same page, so that no two look alike."""
    among = {*among, *(item.name for item in formula.free_symbols)}
    names = {item: latex_name(item.name, among) for item in formula.free_symbols}
    return _Printer(names, e_is_taken="e" in among).doprint(formula)


def latex_name(name: str, among: Iterable[str] = ()) -> str:
    """A name as a mathematical symbol, unless another name in `among` takes that symbol.

    `beta_1` and `beta1` are both β₁, and `λ` and `lambda` both λ. Where such names meet, the one
    that is nearest to the symbol keeps it, and the others are set as they were typed.
    """
    among = {*among, name}
    if marked := re.fullmatch(r"_(.+)_(star|free)", name):
        return f"{{{latex_name(marked[1], among)}}}^{{{'*' if marked[2] == 'star' else 0}}}"
    if costate := re.fullmatch(r"_(lambda|psi|p|costate)_(.+)", name):
        return f"{_word(costate[1])}_{{{latex_name(costate[2], among)}}}"
    rivals = [other for other in among if _symbol(other) == _symbol(name)]
    if name == min(rivals, key=lambda other: (other.isascii(), -other.count("_"), other)):
        return _symbol(name)
    return rf"\text{{\texttt{{{escape_latex(name)}}}}}"


def _symbol(name: str) -> str:
    """Digits at the end of the first word, and the words after an underscore, are subscripts."""
    first, *rest = name.lstrip("_").split("_")
    stem = first.rstrip("0123456789")
    subscripts = [word for word in (first[len(stem) :], *rest) if word]
    return _word(stem) + (f"_{{{','.join(map(_word, subscripts))}}}" if subscripts else "")


def _word(word: str) -> str:
    """A word of several letters is set upright, so that SI is not read as S times I."""
    if GREEK.get(word, word) in _COMMANDS:
        return f"\\{GREEK.get(word, word)}"
    if not word.isascii():
        return rf"\text{{{escape_latex(word)}}}"
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


class _Printer(LatexPrinter):
    """Keeps SymPy's e and θ, of the exponential and the step function, apart from parameters."""

    def __init__(self, names: dict[sp.Symbol, str], e_is_taken: bool) -> None:
        super().__init__({"symbol_names": names})
        self.e_is_taken = e_is_taken

    def _print_ExpBase(self, expr: sp.Expr, exp: str | None = None) -> str:
        if not self.e_is_taken:
            return super()._print_ExpBase(expr, exp)
        return self._do_exponent(rf"\exp\left({self._print(expr.args[0])}\right)", exp)

    def _print_Exp1(self, expr: sp.Expr, exp: str | None = None) -> str:
        return r"\exp(1)" if self.e_is_taken else "e"

    def _print_Heaviside(self, expr: sp.Expr, exp: str | None = None) -> str:
        return self._do_exponent(rf"\mathbf{{1}}_{{{self._print(expr.args[0])} > 0}}", exp)


def system_as_text(model: Model) -> list[str]:
    """Each compartment's Itô equation, with the levers in it and the definitions written out."""
    terms = model.with_levers.terms
    lines = []
    for name in model.compartments:
        parts: dict[str, list[sp.Expr]] = {"t": []}
        for term in terms:
            if (sign := term.sign(name)) and isinstance(term, Drift | Wiener):
                process = term.process if isinstance(term, Wiener) else "t"
                parts.setdefault(process, []).append(sign * _amount(term))
        sums = [f"({_sum_as_text(amounts)}) d{process}" for process, amounts in parts.items()]
        lines.append(f"d{name} = {' + '.join(sums)}")
    return lines


def flows_as_text(model: Model) -> list[str]:
    """Each term with its ends, as in "S -> I: I*S*beta"."""
    lines = []
    for term in model.with_levers.terms:
        if isinstance(term, Drift | Wiener) and (amount := _amount(term)) != 0:
            ends = " ".join(filter(None, [term.source, "->", term.target]))
            noise = isinstance(term, Wiener) and f"({as_text(amount)}) d{term.process}"
            lines.append(f"{ends}: {noise or as_text(amount)}")
    return lines


def _amount(term: Drift | Wiener) -> sp.Expr:
    return substitute(term.formulas[0], {NOISE: sp.S.One})


def _sum_as_text(amounts: list[sp.Expr]) -> str:
    """In the order given, which SymPy would not keep."""
    texts = [as_text(amount) for amount in amounts if amount != 0]
    return " + ".join(texts).replace("+ -", "- ") or "0"
