"""The derived growth rate and moment exponents of a small infection, by the method that fits."""

from collections.abc import Sequence

import numpy as np

from epiphase.model import structure
from epiphase.model.core import Array, Columns, Mask, Model, Values, count_cells, take
from epiphase.model.switching import switches, thresholds
from epiphase.theory import forcing
from epiphase.theory.cycle import CYCLE_ERROR, limit_cycles
from epiphase.theory.equation import Growth
from epiphase.theory.exponents import METHODS, Method, exponents
from epiphase.theory.general import general_growth
from epiphase.theory.host_noise import is_random, withstands_noise
from epiphase.theory.hosts import is_forced, relevant_hosts
from epiphase.theory.kinds import mean_model, refusal
from epiphase.theory.linear import linearise
from epiphase.theory.orbit import ORBIT_TOLERANCE
from epiphase.theory.past import remembering_hosts, totals_hold_the_past
from epiphase.theory.published_r0 import r0_columns
from epiphase.theory.regime import Regime, on_half_the_nodes, regimes_of
from epiphase.theory.roots import rightmost
from epiphase.theory.seasonal_cycle import growth_under_a_season

_UNDEFINED = "none: the equation of a small infection is undefined or not linear"


def derive(model: Model, values: Values, orders: Sequence[float] = ()) -> Columns:
    """R0, and the growth rate with its error and method; NaN where nothing can be derived.

    R0 is that of the whole model. The exponents are those of the strains that `initial` holds.
    """
    growth = derive_growth(model, values, orders)
    return r0_columns(model, values) | growth


def derive_growth(model: Model, values: Values, orders: Sequence[float] = ()) -> Columns:
    return structure.by_case(lambda case, cells: _one_case(case, cells, orders), model, values)


def _one_case(model: Model, values: Values, orders: Sequence[float]) -> Columns:
    refused = refusal(model)
    found = Growth.unknown(count_cells(values), len(orders), refused or "")
    if not refused and structure.has_linear_limit(model):
        for regime in regimes_of(model, mean_model(model), values):
            some = take(values, regime.cells)
            found.enter(regime.cells, _in_regime(model, some, regime, orders))
        restless = np.flatnonzero(found.method == "")
        if len(restless) and _may_cycle(model, values):
            found.enter(restless, _on_limit_cycles(model, take(values, restless), orders))
    no_regime = np.flatnonzero(found.method == "")
    if len(no_regime):
        found.method[no_regime] = _why_not(model, take(values, no_regime))
    failed = np.flatnonzero(~np.isfinite(found.rate))
    found.rate[failed], found.error[failed] = np.nan, np.nan
    found.method[failed] = [x if x.startswith("none") else _UNDEFINED for x in found.method[failed]]
    moments = zip(orders, found.moments, strict=True)
    return {
        "growth_rate_theory": found.rate,
        "growth_rate_theory_error": found.error,
        "growth_rate_lower": np.where(np.isfinite(found.lower), found.lower, np.nan),
        "growth_rate_upper": np.where(np.isfinite(found.upper), found.upper, np.nan),
        "growth_rate_method": found.method,
        **{f"moment_exponent_{p:g}_theory": row for p, row in moments},
    }


def _in_regime(model: Model, values: Values, regime: Regime, orders: Sequence[float]) -> Growth:
    """A plain model whose hosts stay on their regime is done for all cells at once."""
    seeded, cells = structure.seeded_infected(model, values), np.arange(len(regime.cells))
    found = Growth.unknown(len(cells), len(orders))
    if not model.other_terms:
        quiet = np.flatnonzero(~is_random(model, values, regime))
        if len(quiet):
            some, centre = take(values, quiet), regime.take(quiet)
            found.enter(quiet, _on_the_regime(model, some, centre, seeded[:, quiet], orders))
            done = found.method[quiet] != METHODS[Method.UNKNOWN]
            cells = np.setdiff1d(cells, quiet[done & withstands_noise(model, some, centre)])
    if len(cells):
        some, centre = take(values, cells), regime.take(cells)
        found.enter(cells, general_growth(model, some, centre, seeded[:, cells], orders))
        # Gains and losses that cancel leave their rounding.
        found.widen(cells, 1e-13 * _gains(model, some, centre))
    return found


def _on_the_regime(
    model: Model, values: Values, regime: Regime, seeded: Mask, orders: Sequence[float]
) -> Growth:
    system = linearise(model, values, regime.states, regime.times).at_pace(regime.pace)
    plain = exponents(system, regime.period, orders, seeded)
    error = plain.error
    if switches(model) and is_forced(model, relevant_hosts(model)):
        error = error + _error_from_orbit(model, values, regime, seeded, plain.rate)
    rate = np.where(np.isnan(error), np.nan, plain.rate)
    return Growth(rate, error, rate - error, rate + error, plain.moments, METHODS[plain.method])


def _may_cycle(model: Model, values: Values) -> bool:
    """Whether the hosts obey an ordinary equation that is free of t, and all else has a period."""
    if is_forced(mean_model(model), relevant_hosts(model)) or remembering_hosts(model):
        return False
    has_period = np.isfinite(structure.period(model, values)).all()
    return not thresholds(model) and bool(has_period or not structure.depends_on_time(model))


def _on_limit_cycles(model: Model, values: Values, orders: Sequence[float]) -> Growth:
    """For cells whose hosts do not come to rest. The method is empty where they find no cycle."""
    found = Growth.unknown(count_cells(values), len(orders))
    for cycle in limit_cycles(mean_model(model), values, relevant_hosts(model)):
        some = take(values, cycle.cells)
        if structure.depends_on_time(model):
            found.enter(cycle.cells, growth_under_a_season(model, some, cycle, len(orders)))
        else:
            found.enter(cycle.cells, _in_regime(model, some, cycle, orders))
        found.widen(cycle.cells, CYCLE_ERROR * _gains(model, some, cycle))
    found.method[:] = [x.replace("one period", "the hosts' limit cycle") for x in found.method]
    return found


def _gains(model: Model, values: Values, regime: Regime) -> Array:
    """[cell]: the rate of new infection that the hosts bring about, whatever the units."""
    system = linearise(mean_model(model), values, regime.states, regime.times)
    own = np.abs(system.infections).mean(axis=1) + np.abs(system.drift).mean(axis=1)
    return np.nan_to_num(rightmost(own))


def _error_from_orbit(
    model: Model, values: Values, regime: Regime, seeded: Mask, rate: Array
) -> Array:
    """The change in the rate on a rougher orbit, and what the orbit's gap can contribute."""
    rough = on_half_the_nodes(model, values, regime)
    system = linearise(model, values, rough.states, rough.times).at_pace(rough.pace)
    change = np.abs(exponents(system, rough.period, (), seeded).rate - rate)
    return change + ORBIT_TOLERANCE * np.abs(system.infections).mean(axis=1).max(axis=(1, 2))


def _why_not(model: Model, values: Values) -> str | list[str]:
    """For cells that have no disease-free regime to linearise about."""
    if not model.infected:
        return "none: the model lists no infected compartment"
    if not structure.has_linear_limit(model):
        if min(structure.infection_orders(model)) <= 0:
            return (
                "none: infection or its noise goes on at zero infected, so no growth rate applies"
            )
        return "none: no growth rate applies, as zero infected is absorbing or not left linearly"
    if remembering_hosts(model) or totals_hold_the_past(model):
        return "none: without the disease, the population reaches no known rest under its delay"
    has_period = np.isfinite(structure.period(model, values)).all()
    if thresholds(model) and (has_period or not structure.depends_on_time(model)):
        return "none: without the disease, the population reaches no regime clear of its thresholds"
    if not structure.depends_on_time(model):
        return "none: the population does not settle without the disease"
    period = structure.period(model, values)
    reasons = np.full(len(period), "none: the coefficients change in time, with no period", object)
    cells = np.flatnonzero(np.isfinite(period))
    if len(cells):
        needed = forcing.intervals_needed(model, take(values, cells), period[cells])
        reasons[cells] = np.where(
            np.isfinite(needed),
            "none: without the disease, the population reaches no stable cycle of that period",
            "none: the coefficients change too sharply within their period",
        )
    return reasons.tolist()
