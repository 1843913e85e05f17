"""Stratonovich's equation rewritten as Itô's, which is the one that every layer works with.

Let a Wiener process move the state by g(x) ∘ dW, summed over all its terms. Then for each of them

    c(x) ∘ dW = c(x) dW + ½ Σ_j g_j(x) ∂c/∂x_j dt

(Kloeden and Platen, Numerical Solution of Stochastic Differential Equations, section 4.9). The last
part becomes a drift term between the same two compartments, so a closed total stays closed. Both c
and g hold the factor NOISE, so the correction holds its square.
"""

import sympy as sp

from epiphase.errors import quoted
from epiphase.files.document import Document
from epiphase.model.symbols import symbol
from epiphase.model.terms import Drift, Term, Wiener

_SMOOTH = (sp.Symbol, sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.sin, sp.cos, sp.tanh)


def as_ito(terms: tuple[Term, ...], document: Document) -> tuple[Term, ...]:
    """The same terms, followed by the correction of each Wiener term that needs one."""
    wieners = [term for term in terms if type(term) is Wiener]
    moves: dict[str, dict[str, sp.Expr]] = {}  # Wiener process -> compartment -> g
    for term in wieners:
        moved = moves.setdefault(term.process, {})
        for name in sorted(term.ends):
            moved[name] = moved.get(name, sp.S.Zero) + term.sign(name) * term.coefficient
    corrections = []
    for term in wieners:
        rate = sp.Add(
            *(
                g * _slope(term, name, document) / 2
                for name, g in moves[term.process].items()
                if g != 0
            )
        )
        if rate != 0:
            corrections.append(
                Drift(source=term.source, target=term.target, place=term.place, rate=rate)
            )
    return (*terms, *corrections)


def _slope(term: Wiener, compartment: str, document: Document) -> sp.Expr:
    x = symbol(compartment)
    for part in sp.preorder_traversal(term.coefficient):
        if not isinstance(part, _SMOOTH) and part.has(x):
            raise document.error(
                f"Stratonovich noise needs a derivative by {quoted(compartment)}, and this has a "
                "corner or a jump in it. Write it smoothly, or give the model in Itô's sense.",
                *term.place,
            )
    # SymPy writes the slope of x^p as p x^p/x, which is 0/0 in an empty compartment.
    return sp.powsimp(term.coefficient.diff(x), combine="exp")
