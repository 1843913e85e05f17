"""Formulas as text that a model file would accept, or as LaTeX."""

import re

import sympy as sp

from epiphase.files.text import escape_latex
from epiphase.model.core import NOISE, symbol


def as_text(formula: sp.Basic) -> str:
    plain = {item: symbol(item.name.lstrip("_")) for item in formula.free_symbols}
    with sp.evaluate(False):
        formula = formula.xreplace(plain)
    text = re.sub(r"\b(Max|Min|Abs)\(", lambda call: call[0].lower(), sp.sstr(formula))
    return text.replace("**", "^")


def as_latex(formula: sp.Basic) -> str:
    names = {item: latex_name(item.name) for item in formula.free_symbols}
    return sp.latex(formula, symbol_names=names)


def latex_name(name: str) -> str:
    if marked := re.fullmatch(r"_(.+)_(star|free)", name):
        return f"{{{latex_name(marked[1])}}}^{{{'*' if marked[2] == 'star' else 0}}}"
    if name.startswith("_lambda_"):
        return rf"\lambda_{{{latex_name(name.removeprefix('_lambda_'))}}}"
    if name == NOISE.name or not re.fullmatch(r"[^\W_]+(_[^\W_]+)?", name):
        return rf"\mathrm{{{escape_latex(name.lstrip('_'))}}}"
    return sp.latex(symbol(name))
