"""Random rates that are written among the compartments, and are moved to the environment.

A paper prints the equation of an Ornstein-Uhlenbeck rate in one system with the others. It is moved
only if it cannot be a population. It must exchange nothing with the compartments and depend on
none, and its noise must not vanish at zero. Then any of these decides:

- it starts below zero;
- `compartments` does not list it, and it reverts to zero or below;
- `compartments` does not list it, and the others use only its exponential.

A variable that is written as `d ln(x) = ...` is moved before its equation is read.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from epiphase.model.environment import EnvironmentVariable
from epiphase.model.evaluation import evaluate
from epiphase.model.functions import substitute
from epiphase.model.jumps import Jump
from epiphase.model.scope import Scope
from epiphase.model.symbols import NOISE, TIME, symbol
from epiphase.model.terms import Drift, Term, Wiener


def with_rates_moved(
    terms: list[Term], initial: Mapping[str, sp.Expr], listed: Collection[str], scope: Scope
) -> list[Term]:
    """The terms, in which each such rate has become a variable of the environment."""
    for name in [x for x in scope.file.compartments if x not in scope.file.infected]:
        own = [term for term in terms if name in term.ends]
        if not _is_autonomous(name, own, scope) or _has_equilibrium(name, scope):
            continue
        others = [term for term in terms if name not in term.ends]
        uses = [x for term in others for x in term.formulas if x.has(symbol(name))]
        variable = _as_variable(name, own, initial[name])
        if not uses or not any(_at(g, name, 0, scope) for _, g in variable.noises):
            continue
        if _is_no_population(variable, uses, name in listed, scope):
            scope.move_to_environment(name)
            jumps = [_towards(x, name) for x in own if isinstance(x, Jump)]
            terms = [*others, variable, *jumps]
            note = "is read as part of the `environment`, since it is no population."
        else:
            note = "counts as a compartment. If it is a random rate, move it to `environment`."
        scope.document.notes.append(f"{scope.document.where(*variable.place)}: {name} {note}")
    return terms


def _is_autonomous(name: str, own: Sequence[Term], scope: Scope) -> bool:
    if not any(isinstance(x, Wiener) for x in own) or any(x.ends != {name} for x in own):
        return False
    used = {item for term in own for formula in term.formulas for item in formula.free_symbols}
    return used.isdisjoint(scope.population_symbols - {symbol(name)})


def _has_equilibrium(name: str, scope: Scope) -> bool:
    """Whether the file speaks of x_star or the like, which only a compartment has."""
    pattern = rf"{re.escape(name)}(?:_\{{?(?:star|free|eq)\b|\^\{{?\*)"
    return bool(re.search(pattern, str(scope.document.data)))


def _as_variable(name: str, own: Sequence[Term], start: sp.Expr) -> EnvironmentVariable:
    noises: dict[str, sp.Expr] = {}
    for x in own:
        if isinstance(x, Wiener):
            noises[x.process] = noises.get(x.process, sp.S.Zero) + x.sign(name) * x.coefficient
    return EnvironmentVariable(
        place=own[0].place,
        name=name,
        is_logarithm=False,
        drift=sp.Add(*(x.sign(name) * x.rate for x in own if isinstance(x, Drift))),
        noises=tuple(noises.items()),
        start=start,
        rest=start,
    )


def _towards(jump: Jump, name: str) -> Jump:
    sign = jump.sign(name)
    return replace(
        jump, source=None, target=name, size=sign * jump.size, mean_size=sign * jump.mean_size
    )


def _is_no_population(
    variable: EnvironmentVariable, uses: list[sp.Expr], is_listed: bool, scope: Scope
) -> bool:
    name, x = variable.name, symbol(variable.name)
    if evaluate([variable.start], scope.numbers).item() < 0:
        return True
    hidden = [substitute(use, dict.fromkeys(use.atoms(sp.exp), sp.Dummy())) for use in uses]
    at_zero, at_one = (_at(variable.drift, name, value, scope, generic=False) for value in (0, 1))
    reverts_to_zero = at_one < at_zero <= 0
    return not is_listed and (reverts_to_zero or not any(use.has(x) for use in hidden))


def _at(formula: sp.Expr, name: str, value: float, scope: Scope, generic: bool = True) -> float:
    """The formula where the variable has this value. If `generic`, no parameter is 0."""
    numbers = {x: (number or 0.3) if generic else number for x, number in scope.typical.items()}
    given = {item.name: 1.0 for item in formula.free_symbols} | numbers
    result = evaluate([formula], given | {name: value, TIME.name: 0.0, NOISE.name: 1.0}).item()
    return result if math.isfinite(result) else 0.0
