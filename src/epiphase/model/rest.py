"""Where the environment comes to rest without noise."""

from dataclasses import replace

import sympy as sp

from epiphase.model.environment import EnvironmentVariable
from epiphase.model.jumps import Jump
from epiphase.model.regimes import Regimes
from epiphase.model.scope import Scope
from epiphase.model.symbols import NOISE, symbol
from epiphase.model.terms import Term


def with_rests(terms: tuple[Term, ...], scope: Scope) -> tuple[Term, ...]:
    variables = [x for x in terms if isinstance(x, EnvironmentVariable)]
    if not variables:
        return terms
    regimes = next((x for x in terms if isinstance(x, Regimes)), None)
    drifts = []
    for v in variables:
        jumps = [x for x in terms if isinstance(x, Jump) and x.target == v.coordinate]
        drift = (v.drift + sp.Add(*(x.process.rate * x.mean_size for x in jumps))).subs(NOISE, 0)
        drifts.append(regimes.averaged(drift) if regimes else drift)
    found = sp.solve(drifts, [symbol(v.coordinate) for v in variables], dict=True)[-1]
    return tuple(
        replace(x, rest=found[symbol(x.coordinate)]) if x in variables else x for x in terms
    )
