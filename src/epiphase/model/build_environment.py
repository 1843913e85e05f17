"""From the `environment` of a model file to its terms."""

from collections.abc import Mapping

import sympy as sp

from epiphase.files.document import Place
from epiphase.model.build_jumps import Processes
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.equations import Equations, RightSide
from epiphase.model.jumps import Jump
from epiphase.model.scope import Scope
from epiphase.model.symbols import NOISE, logarithm_symbol, plain_name, symbol
from epiphase.model.terms import Term


def read_environment(
    equations: Equations,
    sides: Mapping[str, RightSide],
    processes: Processes,
    initial: Mapping[str, sp.Expr],
) -> list[Term]:
    """The variables with these right-hand sides, and the jumps that hit them.

    Their `rest` is still their start.
    """
    terms: list[Term] = []
    scope = processes.scope
    for name, side in sides.items():
        place = (equations.key, name)
        _check_is_outside(name, side, scope, place)
        is_logarithm = equations.by_name[name].is_logarithm
        coordinate = logarithm_symbol(name) if is_logarithm else symbol(name)
        jumps: list[Jump] = [
            processes.jump(process, size, None, coordinate.name, place)
            for process, size in side.noise.items()
            if process in processes.jumps
        ]
        if is_logarithm and initial[name].is_positive is False:
            cause = f"must be positive, since the equation is for ln({name}). Correct it."
            raise scope.document.error(cause, "initial", name)
        start = sp.log(initial[name]) if is_logarithm else initial[name]
        variable = EnvironmentVariable(
            place=place,
            name=name,
            is_logarithm=is_logarithm,
            drift=side.drift + sp.Add(*(jump.compensator for jump in jumps)),
            noises=tuple((x, NOISE * g) for x, g in side.noise.items() if x not in processes.jumps),
            start=start,
            rest=start,
        )
        terms += [variable, *jumps]
    return terms


def _check_is_outside(name: str, side: RightSide, scope: Scope, place: Place) -> None:
    used = {item for formula in side.formulas for item in formula.free_symbols}
    if stray := used & scope.population_symbols:
        raise scope.document.error(
            f"depends on {min(map(plain_name, stray))}, but {name} is part of the environment, "
            "which may depend only on parameters, t, the regimes and its own present state. For a "
            f"compartment, write d{name} = ... under `equations`.",
            *place,
        )
