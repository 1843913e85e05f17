"""Where a published condition holds, and whether what it predicts is true there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.model import core
from epiphase.model.core import Array, Claim, Model, Values, evaluate, take
from epiphase.theory.endemic import main_endemic, stability_under_noise
from epiphase.theory.free import disease_free

_BATCH = 2_000_000  # numbers in the second-moment matrices of one batch


@dataclass(frozen=True)
class Verdict:
    holds: NDArray[np.bool_]
    true: Array
    """By theory alone: 1 where the prediction is true, 0 where it is false, NaN where unknown."""
    inputs: dict[str, Array]
    """The values of all the symbols in the claim."""


def moment_orders(model: Model) -> list[float]:
    return sorted({claim.p for claim in model.claims.values() if claim.predicts == "moment_decay"})


def judge(model: Model, values: Values, derived: Mapping[str, NDArray[Any]]) -> dict[str, Verdict]:
    """`derived` holds the columns of `derive`, with the model's `moment_orders`."""
    claims = model.claims.values()
    parts = [
        p for claim in claims for p in (claim.when, claim.average, claim.bound) if p is not None
    ]
    stability = any(claim.predicts == "endemic_stability" for claim in claims)
    inputs = claim_inputs(model, values, derived, parts, endemic=stability)
    stable = _stable(model, inputs) if stability else None
    return {
        name: Verdict(condition(claim.when, inputs) == 1, _truth(claim, derived, stable), inputs)
        for name, claim in model.claims.items()
    }


def claim_inputs(
    model: Model,
    values: Values,
    derived: Mapping[str, NDArray[Any]],
    formulas: list[sp.Basic],
    endemic: bool = False,
) -> dict[str, Array]:
    """The values, R0 and the growth rate, with the equilibria if the formulas speak of them."""
    inputs = {**values, core.R0.name: derived["r0"]}
    inputs[core.GROWTH_RATE.name] = derived["growth_rate_theory"]
    for naming, find, wanted in (
        (core.endemic_symbol, main_endemic, endemic),
        (core.disease_free_symbol, disease_free, False),
    ):
        symbols = [naming(name) for name in model.compartments]
        if wanted or any(formula.has(*symbols) for formula in formulas):
            inputs |= dict(zip(map(str, symbols), find(model, values), strict=True))
    return inputs


@np.errstate(all="ignore")
def condition(when: sp.Basic, inputs: Values) -> Array:
    """1, 0, or 1/2 where a side is undefined. Sides that differ by rounding alone are equal."""
    if isinstance(when, sp.Rel):
        small, large = evaluate([when.lts, when.gts], inputs)
        tied = np.isclose(small, large, rtol=1e-12, atol=0)
        holds = np.where(tied, when.rel_op.endswith("="), small < large)
        return np.where(np.isnan(small) | np.isnan(large), 0.5, holds)
    parts = [condition(part, inputs) for part in when.args]
    if isinstance(when, sp.Not):
        return 1 - parts[0]
    if not parts:
        return np.full(core.count_cells(inputs), float(bool(when)))
    return np.min(parts, axis=0) if isinstance(when, sp.And) else np.max(parts, axis=0)


def _stable(model: Model, inputs: Values) -> Array:
    state = np.array([inputs[core.endemic_symbol(name).name] for name in model.compartments])
    batch = max(1, _BATCH // len(state) ** 4)
    batches = (slice(first, first + batch) for first in range(0, state.shape[1], batch))
    return np.hstack([stability_under_noise(model, take(inputs, s), state[:, s]) for s in batches])


def _truth(claim: Claim, derived: Mapping[str, NDArray[Any]], stable: Array | None) -> Array:
    rate, error = derived["growth_rate_theory"], derived["growth_rate_theory_error"]
    dies, grows = rate < -error, rate > error
    if claim.predicts == "endemic_stability" and stable is not None:
        return stable
    if claim.predicts == "moment_decay":
        exponent = derived[f"moment_exponent_{claim.p:g}_theory"]
        true, false = exponent < 0, (exponent >= 0) | grows
    else:
        nowhere = np.zeros(len(rate), bool)
        true, false = {
            "extinction": (dies, grows),
            "exponential_extinction": (dies, grows | (rate == 0)),
            "persistence": (grows, dies),
        }.get(claim.predicts, (nowhere, nowhere))
    return np.where(true, 1.0, np.where(false, 0.0, np.nan))
