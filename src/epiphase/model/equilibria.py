"""Equilibria that a model's noise or cost is written around, as in sigma*(S - S_star) dW.

They belong to the noise-free model, and are constant within a cell. So they are held as further
parameters, whose names start with an underscore. Their numbers are NaN until `study/equilibria.py`
has found them. The engine then sees only numbers, and needs no theory.
"""

from collections.abc import Callable, Iterable, Sequence

import sympy as sp

from epiphase.files.document import Document
from epiphase.model.functions import substitute
from epiphase.model.symbols import disease_free_symbol, endemic_symbol, resting_symbol
from epiphase.model.terms import Term, Wiener

_KINDS: dict[str, Callable[[str], sp.Symbol]] = {
    "free": disease_free_symbol,
    "star": endemic_symbol,
    "eq": resting_symbol,
}


def equilibrium_names(compartments: Sequence[str]) -> dict[str, sp.Expr]:
    """`S_free`, `S_star` and `S_eq` for each compartment."""
    return {f"{x}_{kind}": naming(x) for kind, naming in _KINDS.items() for x in compartments}


def around_equilibria(
    terms: tuple[Term, ...],
    compartments: Sequence[str],
    infected: Sequence[str],
    document: Document,
) -> tuple[Term, ...]:
    """The terms, with `I_free` written as 0. Only Wiener terms may name an equilibrium."""
    symbols = set(equilibrium_names(compartments).values())
    empty = {disease_free_symbol(name): sp.S.Zero for name in infected}
    for term in terms:
        used = {item for formula in term.formulas for item in formula.free_symbols} & symbols
        if used and type(term) is not Wiener:
            name = min(map(str, used)).lstrip("_")
            raise document.error(
                f"a {term.label} cannot use {name}: equilibria are found "
                "from the rates, so that would be circular. Give its formula under `parameters`.",
                *term.place,
            )
    return tuple(term.map_formulas(lambda formula: substitute(formula, empty)) for term in terms)


def needed_equilibria(formulas: Iterable[sp.Expr], compartments: Sequence[str]) -> list[str]:
    """The further parameters: the whole of each state that one of the formulas names a part of."""
    used = {item for formula in formulas for item in formula.free_symbols}
    states = ([naming(name) for name in compartments] for naming in _KINDS.values())
    return [part.name for state in states if used.intersection(state) for part in state]
