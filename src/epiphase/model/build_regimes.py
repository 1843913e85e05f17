"""From the `regimes` of a model file to their term."""

import numpy as np
import sympy as sp

from epiphase.errors import quoted
from epiphase.model.evaluation import evaluate
from epiphase.model.regimes import Regimes
from epiphase.model.schema import RegimeSection
from epiphase.model.scope import Scope
from epiphase.model.stationary_law import (
    Rates,
    StationaryLaw,
    law_as_formulas,
    reducible,
    unreachable,
)

_MOST_IN_A_FORMULA = 3  # regimes


def read_regimes(scope: Scope) -> Regimes | None:
    sections = scope.file.regimes
    if not sections:
        return None
    rates = tuple(_rates(scope, name, sections) for name in sections)
    if pair := unreachable(np.array([[x != 0 for x in row] for row in rates]), list(sections)):
        raise scope.document.error(". ".join(reducible(*pair)), "regimes", pair[0])
    coefficients = tuple(scope.file.regime_coefficients)
    values = tuple(_values(scope, name, section) for name, section in sections.items())
    greatest = np.max([evaluate(own, scope.numbers) for own in values], axis=0)
    scope.typical |= dict(zip(coefficients, greatest.tolist(), strict=True))
    return Regimes(
        place=("regimes",),
        names=tuple(sections),
        coefficients=coefficients,
        values=values,
        rates=rates,
        shares=_shares(rates, scope),
    )


def _shares(rates: Rates, scope: Scope) -> tuple[sp.Expr, ...]:
    if len(rates) <= _MOST_IN_A_FORMULA:
        return law_as_formulas(rates)
    names = tuple(f"_share_{number}" for number in range(1, len(rates) + 1))
    return scope.add_solved(StationaryLaw(names, rates))


def _values(scope: Scope, name: str, section: RegimeSection) -> tuple[sp.Expr, ...]:
    place, coefficients = ("regimes", name, "values"), scope.file.regime_coefficients
    for coefficient, other in coefficients.items():
        if coefficient not in section.values:
            cause = f"gives no value for {coefficient}, though the regime {quoted(other)} does."
            raise scope.document.error(f"{cause} Give it one in every regime.", *place)
    return tuple(scope.constant(section.values[x], *place, x) for x in coefficients)


def _rates(scope: Scope, name: str, sections: dict[str, RegimeSection]) -> tuple[sp.Expr, ...]:
    place, switch = ("regimes", name, "switch"), sections[name].switch
    for other in switch:
        scope.check_known(other, sections, "regime", *place, other)
    if name in switch:
        cause = "is a switch from a regime to itself. Leave out the generator's diagonal."
        raise scope.document.error(cause, *place, name)
    return tuple(
        scope.constant(switch[x], *place, x) if x in switch else sp.S.Zero for x in sections
    )
