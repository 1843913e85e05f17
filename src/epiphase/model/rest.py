"""Where the environment comes to rest without noise: the limit of its drift's flow from its start.

The drift is averaged over the regimes, and holds the mean of any jumps that are not compensated.
A linear drift gives a formula. Any other is followed to its first zero, in each cell.
"""

import graphlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from epiphase.model.environment import EnvironmentVariable
from epiphase.model.evaluation import evaluate
from epiphase.model.functions import substitute
from epiphase.model.jumps import Jump
from epiphase.model.regimes import Regimes
from epiphase.model.scope import Scope
from epiphase.model.solved import Solved
from epiphase.model.symbols import NOISE, TIME, symbol
from epiphase.model.terms import Term
from epiphase.model.values import Array, Values

_DISTANCES = np.append(0, np.geomspace(1e-12, 1e12, 2400))  # from the start, in its own size
_HALVINGS = 100


@dataclass(frozen=True)
class FirstZero(Solved):
    coordinate: sp.Symbol
    drift: sp.Expr
    start: sp.Expr

    def symbols(self) -> set[sp.Symbol]:
        return (self.drift.free_symbols | self.start.free_symbols) - {self.coordinate}

    def solve(self, cells: Values, count: int) -> Array:
        def drift(x: Array) -> Array:
            return evaluate([self.drift], {**cells, self.coordinate.name: x})[0]

        start, cell = evaluate([self.start], cells)[0], np.arange(count)
        direction, size = np.sign(drift(start)), np.where(start == 0, 1, np.abs(start))
        points = start + direction * size * _DISTANCES[:, None]
        speeds = direction * drift(points)
        beyond = ~(speeds >= 0)  # the drift has turned, or its domain has ended
        first = beyond.argmax(axis=0)
        before, after = points[np.maximum(first - 1, 0), cell], points[first, cell]
        for _ in range(_HALVINGS):
            middle = (before + after) / 2
            goes_on = direction * drift(middle) > 0
            before, after = np.where(goes_on, middle, before), np.where(goes_on, after, middle)
        has_stopped = np.isfinite(drift(after)) | (np.abs(drift(before)) < 1e-6 * speeds[0])
        zero = np.where(np.abs(before) < 1e-15 * size, 0, before)
        found = np.where(beyond.any(axis=0) & has_stopped, zero, np.nan)
        return np.where(direction == 0, start, found)[None]


def noise_free_drifts(terms: Sequence[Term]) -> dict[sp.Symbol, sp.Expr]:
    """Each coordinate of the environment -> its drift without noise."""
    regimes = next((x for x in terms if isinstance(x, Regimes)), None)
    drifts = {}
    for variable in (x for x in terms if isinstance(x, EnvironmentVariable)):
        jumps = [x for x in terms if isinstance(x, Jump) and x.target == variable.coordinate]
        mean = variable.drift + sp.Add(*(x.process.rate * x.mean_size for x in jumps))
        drift = substitute(mean, {NOISE: sp.S.Zero})
        drifts[symbol(variable.coordinate)] = regimes.averaged(drift) if regimes else drift
    return drifts


def linear_slopes(drifts: dict[sp.Symbol, sp.Expr]) -> sp.Matrix | None:
    """A, if these variables obey dx/dt = A x + b, and neither A nor b holds one of them."""
    if not all(drift.is_polynomial(*drifts) for drift in drifts.values()):
        return None
    slopes = sp.Matrix(list(drifts.values())).jacobian(list(drifts))
    return None if slopes.has(*drifts) else slopes


def coupled_sets(drifts: dict[sp.Symbol, sp.Expr]) -> list[dict[sp.Symbol, sp.Expr]]:
    """The drifts, in sets of variables that act on each other. Each follows those it depends on."""
    reach = {x: {x} | (drift.free_symbols & drifts.keys()) for x, drift in drifts.items()}
    for through in drifts:
        for own in reach.values():
            own |= reach[through] if through in own else set()
    sets = {x: tuple(y for y in drifts if y in reach[x] and x in reach[y]) for x in drifts}
    uses = {
        sets[x]: [sets[y] for y in drifts if y in reach[x] and y not in sets[x]] for x in drifts
    }
    order = graphlib.TopologicalSorter(uses).static_order()
    return [{x: drifts[x] for x in members} for members in order]


def with_rests(terms: Sequence[Term], scope: Scope) -> list[Term]:
    variables = {symbol(x.coordinate): x for x in terms if isinstance(x, EnvironmentVariable)}
    rests: dict[sp.Expr, sp.Expr] = {}
    for coupled in coupled_sets(noise_free_drifts(terms)):
        drifts = {x: substitute(drift, rests) for x, drift in coupled.items()}
        found = _rests(drifts, [variables[x] for x in drifts], scope)
        rests |= dict(zip(drifts, found, strict=True))
    return [
        replace(x, rest=rests[symbol(x.coordinate)]) if isinstance(x, EnvironmentVariable) else x
        for x in terms
    ]


def _rests(
    drifts: dict[sp.Symbol, sp.Expr], variables: list[EnvironmentVariable], scope: Scope
) -> list[sp.Expr]:
    first, slopes = variables[0], linear_slopes(drifts)
    inputs = (
        [substitute(x, dict.fromkeys(drifts, sp.S.Zero)) for x in drifts.values()] if slopes else []
    )
    if slopes is not None and len(drifts) == 1 and inputs == [0] and slopes[0] == 0:
        return [first.start]
    if slopes is not None and len(drifts) == 1 and slopes[0] != 0:
        return [_linear_rest(-slopes[0], inputs[0])]
    if slopes is not None and slopes.det(method="berkowitz") != 0:
        determinant = slopes.det(method="berkowitz")
        return [-x / determinant for x in slopes.adjugate() * sp.Matrix(inputs)]
    (x, drift), *others = drifts.items()
    if others or drift.has(TIME):
        raise scope.document.error(
            f"epiphase cannot tell where {first.name} rests without noise, which R0 needs. Where "
            "a drift holds t, or variables act on each other, make it linear and mean-reverting.",
            *first.place,
        )
    name = f"_rest_{x.name.lstrip('_')}"
    return list(scope.add_solved(FirstZero((name,), x, drift, first.start)))


def _linear_rest(reversion: sp.Expr, forcing: sp.Expr) -> sp.Expr:
    """Of dx/dt = forcing - reversion x.

    A sine wave of frequency w in the forcing is followed with a lag, as (k f - f')/(k² + w²) for
    the reversion k. Any other change with t is taken to be followed at once.
    """
    if not forcing.has(TIME) or reversion.has(TIME):
        return sp.factor_terms(forcing) / sp.factor_terms(reversion)
    parts = []
    for term in sp.Add.make_args(sp.expand_mul(forcing)):
        wave = term.as_independent(TIME, as_Add=False)[1]
        speed = wave.args[0].diff(TIME) if isinstance(wave, sp.sin | sp.cos) else TIME
        if speed.has(TIME):
            parts.append(term / reversion)
        else:
            parts.append((reversion * term - term.diff(TIME)) / (reversion**2 + speed**2))
    return sp.Add(*parts)
