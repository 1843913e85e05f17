"""A log-OU rate in Itô's form for the rate itself, rewritten for its logarithm.

Papers print dβ = β (θ (ln b - ln β) + ξ²/2) dt + ξ β dW. For x = ln β, Itô's formula gives

    dx = (drift/β - ½ Σ (g/β)²) dt + Σ (g/β) dW.

That is linear in x, so it is stepped exactly, and β cannot reach zero.
"""

from dataclasses import replace

import sympy as sp

from epiphase.model.delays import Delay
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.functions import substitute
from epiphase.model.scope import Scope
from epiphase.model.symbols import logarithm_symbol, symbol
from epiphase.model.terms import Term


def with_logarithms(terms: list[Term], scope: Scope) -> list[Term]:
    for index in range(len(terms)):
        variable = terms[index]
        if not isinstance(variable, EnvironmentVariable) or variable.is_logarithm:
            continue
        name = variable.name
        is_named = any(name in x.ends or (isinstance(x, Delay) and x.of == name) for x in terms)
        if not is_named and (logarithm := _for_logarithm(variable)):
            change = {symbol(name): logarithm.value}
            terms = [term.map_formulas(lambda x, to=change: substitute(x, to)) for term in terms]  # type: ignore[misc]
            terms[index] = logarithm
            scope.follow_logarithm(name)
    return terms


def _for_logarithm(variable: EnvironmentVariable) -> EnvironmentVariable | None:
    """None unless the equation holds the logarithm, and is linear in it with constant noise."""
    rate, x = symbol(variable.name), logarithm_symbol(variable.name)
    if not any(part.has(rate) for part in variable.drift.atoms(sp.log)):
        return None

    def per_unit(formula: sp.Expr) -> sp.Expr:
        divided = sp.expand_mul(formula / rate)
        split = {
            part: sp.expand_log(part, force=True)
            for part in divided.atoms(sp.log)
            if part.has(rate)
        }
        return substitute(substitute(divided, split), {rate: sp.exp(x)})

    noises = tuple((process, per_unit(g)) for process, g in variable.noises)
    drift = per_unit(variable.drift) - sp.Add(*(g**2 for _, g in noises)) / 2
    if any(g.has(x) for _, g in noises) or not drift.is_polynomial(x) or drift.diff(x).has(x):
        return None
    start = sp.log(variable.start)
    if start.has(sp.zoo, sp.I):
        return None
    return replace(variable, is_logarithm=True, drift=drift, noises=noises, start=start, rest=start)
