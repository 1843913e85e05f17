"""Where a published condition holds, and whether what it predicts is true there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.model.core import Array, Claim, Mask, Model, Values, count_cells, evaluate, take
from epiphase.model.structure import seeded_infected
from epiphase.model.symbols import GROWTH_RATE, R0, disease_free_symbol, endemic_symbol
from epiphase.theory.endemic import has_stable_endemic, main_endemic
from epiphase.theory.extinction import is_outgrown_by_a_small_infection, may_hold_a_level
from epiphase.theory.kinds import refusal
from epiphase.theory.persistence import invasion_decides
from epiphase.theory.regime import disease_free


@dataclass(frozen=True)
class Verdict:
    holds: Mask
    true: Array
    """By theory alone: 1 where the prediction is true, 0 where it is false, NaN where unknown."""
    inputs: dict[str, Array]
    """The values of all the symbols in the claim."""
    invasion_decides: Mask
    """Where a positive growth rate, derived or measured, means persistence from `initial`."""
    every_strain_counts: Mask
    """Where the growth rate is that of the whole model, and not of the strains in `initial` alone.

    Only there does a negative rate, derived or measured, refute persistence.
    """
    r0_is_doubted: Mask
    """Where the claim uses the model's `r0`, and that fails its check. It may be mistyped."""


@dataclass(frozen=True)
class _Evidence:
    """What the derived numbers prove, each as a mask over the cells."""

    persists: Mask
    """The paths from `initial` do not die out."""
    dies_out: Mask
    """The paths from `initial` do, exponentially fast."""
    can_die_out: Mask
    """Some starts near the disease-free regime do."""
    invasion_decides: Mask
    endemic_is_stable: Array


def moment_orders(model: Model) -> list[float]:
    return sorted({claim.p for claim in model.claims.values() if claim.predicts == "moment_decay"})


def judge(model: Model, values: Values, derived: Mapping[str, NDArray[Any]]) -> dict[str, Verdict]:
    """`derived` holds the columns of `derive`, with the model's `moment_orders`."""
    claims = model.claims.values()
    if not claims:
        return {}
    predictions = {claim.predicts for claim in claims}
    parts = [
        p for claim in claims for p in (claim.when, claim.average, claim.bound) if p is not None
    ]
    inputs = claim_inputs(model, values, derived, parts, "endemic_stability" in predictions)
    grows, shrinks = derived["growth_rate_lower"] > 0, derived["growth_rate_upper"] < 0
    is_known = not refusal(model)
    decides = invasion_decides(model, values) if is_known else np.zeros(len(grows), bool)
    every_strain = np.asarray(seeded_infected(model, values).all(axis=0))

    dies_out = np.zeros(len(grows), bool)
    cells = np.flatnonzero(decides & shrinks)
    if len(cells) and predictions & {"extinction", "exponential_extinction", "moment_decay"}:
        dies_out[cells] = _no_level_holds(model, take(values, cells), take(inputs, cells))
    stable = np.full(len(grows), np.nan)
    if is_known and "endemic_stability" in predictions:
        r0 = derived.get("r0_next_generation", derived["r0"])
        stable = has_stable_endemic(model, values, _endemic(model, inputs), r0)
    evidence = _Evidence(
        persists=decides & grows,
        dies_out=dies_out,
        can_die_out=every_strain & shrinks,
        invasion_decides=decides,
        endemic_is_stable=stable,
    )
    wrong_r0 = derived.get("r0_disagrees", np.zeros(len(grows), bool))
    return {
        name: Verdict(
            holds=condition(claim.when, inputs) == 1,
            true=_truth(claim, derived, evidence),
            inputs=inputs,
            invasion_decides=decides,
            every_strain_counts=every_strain,
            r0_is_doubted=wrong_r0 & _uses_r0(claim),
        )
        for name, claim in model.claims.items()
    }


def _no_level_holds(model: Model, values: Values, inputs: Values) -> Mask:
    """[cell]: whether a large epidemic surely dies out if a small one does."""
    if model.other_terms:
        return is_outgrown_by_a_small_infection(model, values)
    # A level is held by the Itô drift, which Stratonovich noise adds to.
    is_same = model.drift == model.without_noise.drift
    levels = _endemic(model, inputs) if is_same else main_endemic(model, inputs)
    ends = ~may_hold_a_level(model, inputs, levels)
    if len(left := np.flatnonzero(~ends)):
        ends[left] = is_outgrown_by_a_small_infection(model, take(values, left))
    return ends


def _uses_r0(claim: Claim) -> bool:
    return any(
        part is not None and part.has(R0) for part in (claim.when, claim.average, claim.bound)
    )


def _endemic(model: Model, inputs: Values) -> Array:
    """The search is slow, so it is not repeated where a claim has asked for it already."""
    names = [endemic_symbol(name).name for name in model.compartments]
    if names[0] in inputs:
        return np.array([inputs[name] for name in names])
    return main_endemic(model.without_noise, inputs)


def claim_inputs(
    model: Model,
    values: Values,
    derived: Mapping[str, NDArray[Any]],
    formulas: list[sp.Basic],
    endemic: bool = False,
) -> dict[str, Array]:
    """The values, R0 and the growth rate, with the equilibria if the formulas speak of them."""
    inputs = {**values, R0.name: derived["r0"]}
    inputs[GROWTH_RATE.name] = derived["growth_rate_theory"]
    for naming, find, wanted in (
        (endemic_symbol, main_endemic, endemic),
        (disease_free_symbol, disease_free, False),
    ):
        symbols = [naming(name) for name in model.compartments]
        if symbols[0].name in model.equilibria:
            continue  # the values hold the state that the noise is written around
        if wanted or any(formula.has(*symbols) for formula in formulas):
            unknown = np.full((len(symbols), count_cells(values)), np.nan)
            state = unknown if refusal(model) else find(model.without_noise, values)
            inputs |= dict(zip(map(str, symbols), state, strict=True))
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
        return np.full(count_cells(inputs), float(bool(when)))
    return np.min(parts, axis=0) if isinstance(when, sp.And) else np.max(parts, axis=0)


def _truth(claim: Claim, derived: Mapping[str, NDArray[Any]], evidence: _Evidence) -> Array:
    decides = evidence.invasion_decides
    match claim.predicts:
        case "endemic_stability":
            return evidence.endemic_is_stable
        case "extinction":
            true, false = evidence.dies_out, evidence.persists
        case "exponential_extinction":
            critical = decides & (derived["growth_rate_theory"] == 0)
            true, false = evidence.dies_out, evidence.persists | critical
        case "moment_decay":
            exponent = derived[f"moment_exponent_{claim.p:g}_theory"]
            true = evidence.dies_out & (exponent < 0)
            false = evidence.persists | (decides & (exponent >= 0))
        case "persistence":
            true, false = evidence.persists, evidence.can_die_out
        case _:
            return np.full(len(decides), np.nan)
    return np.where(true, 1.0, np.where(false, 0.0, np.nan))
