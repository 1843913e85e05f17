"""Formulas as text that a model file would accept, or as LaTeX that needs only amsmath."""

import re
from collections.abc import Iterable

import sympy as sp
from sympy.printing.latex import LatexPrinter

from epiphase.files.latex import GREEK, escape_latex
from epiphase.model.core import NOISE, Model, symbol
from epiphase.model.functions import substitute
from epiphase.model.jumps import Jump, JumpProcess
from epiphase.model.regimes import Regimes
from epiphase.model.symbols import plain_name
from epiphase.model.terms import Drift, Wiener

_COMMANDS = {*GREEK.values(), "varepsilon", "vartheta", "varphi", "varrho", "ell"}


def as_text(formula: sp.Basic) -> str:
    plain = {item: symbol(_typed(item.name)) for item in formula.free_symbols}
    plain |= _exponentials(formula)
    with sp.evaluate(False):
        formula = formula.xreplace(plain)
    text = re.sub(r"\b(Max|Min|Abs)\(", lambda call: call[0].lower(), sp.sstr(formula))
    return text.replace("**", "^")


def _typed(name: str) -> str:
    return f"ln({name[4:]})" if name.startswith("_ln_") else name.lstrip("_")


def _exponentials(formula: sp.Basic) -> dict[sp.Expr, sp.Expr]:
    """exp(ln beta) -> beta, for each logarithm in the environment."""
    logarithms = [item for item in formula.free_symbols if item.name.startswith("_ln_")]
    return {sp.exp(item): symbol(plain_name(item)) for item in logarithms}


def as_latex(formula: sp.Basic, among: Iterable[str] = ()) -> str:
    """`among` holds the names in other formulas on the same page, so that no two look alike."""
    formula = substitute(formula, _exponentials(formula))
    among = {*among, *(item.name for item in formula.free_symbols)}
    names = {item: latex_name(item.name, among) for item in formula.free_symbols}
    return _Printer(names, e_is_taken="e" in among).doprint(formula)


def latex_name(name: str, among: Iterable[str] = ()) -> str:
    """A name as a mathematical symbol, unless another name in `among` takes that symbol.

    `beta_1` and `beta1` are both β₁, and `λ` and `lambda` both λ. Where such names meet, the one
    that is nearest to the symbol keeps it, and the others are set as they were typed.
    """
    among = {*among, name}
    if name.startswith("_ln_"):
        return rf"\ln\left({latex_name(name[4:], among - {name})}\right)"
    if delayed := re.fullmatch(r"_?(\w+)(\(t - .+\))", name):
        time = re.sub(r"\b[^\W\d]\w*", lambda word: latex_name(word[0], among), delayed[2])
        return "{" + latex_name(delayed[1], among - {name}) + time.replace("*", r"\,") + "}"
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
    """Each Itô equation, with the levers in it and the definitions written out; then its laws."""
    terms, lines = _as_typed(model.with_levers), []
    for name in model.compartments:
        parts = [(_process(x), x.sign(name) * _amount(x)) for x in terms if x.sign(name)]
        lines.append(_equation(name, parts))
    for variable in model.environment:
        jumps = [x for x in model.terms_of_kind(Jump) if x.target == variable.coordinate]
        parts = [("t", variable.drift - sp.Add(*(x.compensator for x in jumps))), *variable.noises]
        parts += [(x.process.name, x.size) for x in jumps]
        subject = f" ln({variable.name})" if variable.is_logarithm else variable.name
        lines.append(_equation(subject, [(process, _at_full_noise(x)) for process, x in parts]))
    lines += map(_jumps_as_text, model.jump_processes)
    return lines + (_regimes_as_text(model.regimes) if model.regimes else [])


def flows_as_text(model: Model) -> list[str]:
    """Each term with its ends, as in "S -> I: I*S*beta"."""
    lines = []
    for term in _as_typed(model.with_levers):
        if (amount := _amount(term)) != 0:
            ends = " ".join(filter(None, [term.source, "->", term.target]))
            noise = _process(term) != "t" and f"({as_text(amount)}) d{_process(term)}"
            lines.append(f"{ends}: {noise or as_text(amount)}")
    return lines


def _as_typed(model: Model) -> list[Drift | Wiener | Jump]:
    """The terms that change the population. A compensator is left to its dJ."""
    compensators = [
        Drift(source=x.source, target=x.target, place=x.place, rate=x.compensator)
        for x in model.terms_of_kind(Jump)
    ]
    return [
        term
        for term in model.terms
        if isinstance(term, Drift | Wiener | Jump)
        and term not in compensators
        and term.ends <= set(model.compartments)
    ]


def _process(term: Drift | Wiener | Jump) -> str:
    if isinstance(term, Drift):
        return "t"
    return term.process.name if isinstance(term, Jump) else term.process


def _amount(term: Drift | Wiener | Jump) -> sp.Expr:
    return _at_full_noise(term.amounts[0])


def _at_full_noise(formula: sp.Expr) -> sp.Expr:
    return substitute(formula, {NOISE: sp.S.One})


def _equation(subject: str, parts: Iterable[tuple[str, sp.Expr]]) -> str:
    amounts: dict[str, list[sp.Expr]] = {"t": []}
    for process, amount in parts:
        amounts.setdefault(process, []).append(amount)
    return f"d{subject} = " + " + ".join(f"({_sum_as_text(x)}) d{d}" for d, x in amounts.items())


def _jumps_as_text(process: JumpProcess) -> str:
    kind = "compensated jumps" if process.is_compensated else "jumps"
    parts = [f"{process.name}: {kind} at the rate {as_text(_at_full_noise(process.rate))}"]
    for mark in process.marks:
        numbers = list(map(as_text, mark.arguments))
        if mark.probabilities:
            numbers = [
                f"{x}: {as_text(p)}" for x, p in zip(numbers, mark.probabilities, strict=True)
            ]
        parts.append(f"{mark.name} ~ {mark.law}({', '.join(numbers)})")
    return "; ".join(parts)


def _regimes_as_text(regimes: Regimes) -> list[str]:
    lines = []
    for name, values, rates in zip(regimes.names, regimes.values, regimes.rates, strict=True):
        own = (
            f"{x} = {as_text(value)}" for x, value in zip(regimes.coefficients, values, strict=True)
        )
        pairs = zip(regimes.names, rates, strict=True)
        switches = (
            f"; to {other} at the rate {as_text(rate)}" for other, rate in pairs if rate != 0
        )
        lines.append(f"regime {name}: {', '.join(own)}{''.join(switches)}")
    return lines


def _sum_as_text(amounts: list[sp.Expr]) -> str:
    """In the order given, which SymPy would not keep."""
    texts = [as_text(amount) for amount in amounts if amount != 0]
    return " + ".join(texts).replace("+ -", "- ") or "0"
