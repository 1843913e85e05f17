"""Stratonovich's equation rewritten as Itô's, which is the one that every layer works with.

Let a Wiener process move the state by g(x) ∘ dW, summed over all its terms. Then for each of them

    c(x) ∘ dW = c(x) dW + ½ Σ_j g_j(x) ∂c/∂x_j dt

(Kloeden and Platen, Numerical Solution of Stochastic Differential Equations, section 4.9). The last
part becomes a drift term between the same two compartments, so a closed total stays closed. Both c
and g hold the factor NOISE, so the correction holds its square.
"""

from collections import defaultdict
from dataclasses import replace

import sympy as sp

from epiphase.errors import quoted
from epiphase.files.document import Document, Place
from epiphase.model.delays import Delay
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.functions import indicator
from epiphase.model.symbols import plain_name, symbol
from epiphase.model.terms import Drift, Term, Wiener

_SMOOTH = (sp.Symbol, sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.sin, sp.cos, sp.tanh)


def as_ito(terms: tuple[Term, ...], document: Document) -> tuple[Term, ...]:
    """The same terms, followed by the correction of each Wiener term that needs one.

    The environment's corrections join its drift. Jumps are the same in both senses.
    """
    moves = _moves(terms)

    def correction(process: str, coefficient: sp.Expr, place: Place) -> sp.Expr:
        moved = [(x, g) for x, g in moves[process].items() if g != 0]
        return sp.Add(*(g * _slope(coefficient, x, place, document) / 2 for x, g in moved))

    kept, corrections = [], []
    for term in terms:
        if isinstance(term, EnvironmentVariable):
            own = [correction(process, g, term.place) for process, g in term.noises]
            term = replace(term, drift=term.drift + sp.Add(*own))
        elif type(term) is Wiener:
            rate = correction(term.process, term.coefficient, term.place)
            if rate != 0:
                corrections.append(
                    Drift(source=term.source, target=term.target, place=term.place, rate=rate)
                )
        kept.append(term)
    return (*kept, *corrections)


def _moves(terms: tuple[Term, ...]) -> dict[str, dict[str, sp.Expr]]:
    """Wiener process -> variable -> g. The past does not move, so X(t - lag) only at lag 0."""
    moves: dict[str, dict[str, sp.Expr]] = defaultdict(lambda: defaultdict(lambda: sp.S.Zero))
    for term in terms:
        if type(term) is Wiener:
            for name in sorted(term.ends):
                moves[term.process][name] += term.sign(name) * term.coefficient
        elif isinstance(term, EnvironmentVariable):
            for process, g in term.noises:
                moves[process][term.coordinate] += g
    for delay in (term for term in terms if isinstance(term, Delay)):
        for moved in moves.values():
            moved[delay.name] = indicator(sp.Le(delay.lag, 0)) * moved.get(delay.of, sp.S.Zero)
    return moves


def _slope(coefficient: sp.Expr, name: str, place: Place, document: Document) -> sp.Expr:
    x = symbol(name)
    for part in sp.preorder_traversal(coefficient):
        if not isinstance(part, _SMOOTH) and part.has(x):
            raise document.error(
                f"Stratonovich noise needs a derivative by {quoted(plain_name(x))}, and this has a "
                "corner or a jump in it. Write it smoothly, or give the model in Itô's sense.",
                *place,
            )
    # SymPy writes the slope of x^p as p x^p/x, which is 0/0 in an empty compartment.
    return sp.powsimp(coefficient.diff(x), combine="exp")
