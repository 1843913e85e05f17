"""The derived growth rate and moment exponents of a small infection, by the method that fits."""

from collections.abc import Sequence

import numpy as np

from epiphase.model import structure
from epiphase.model.core import Array, Columns, Mask, Model, Values, count_cells, take
from epiphase.model.switching import switches, thresholds
from epiphase.theory import forcing
from epiphase.theory.exponents import Method, exponents
from epiphase.theory.host_noise import is_random, withstands_noise
from epiphase.theory.hosts import is_forced, relevant_hosts
from epiphase.theory.kinds import refusal
from epiphase.theory.linear import linearise
from epiphase.theory.orbit import ORBIT_TOLERANCE
from epiphase.theory.published_r0 import r0_columns
from epiphase.theory.random_hosts import averaged_growth
from epiphase.theory.regime import Regime, on_half_the_nodes, regimes

_METHODS = {
    Method.FORMULA: "formula",
    Method.EIGENVALUE: "eigenvalue",
    Method.PERIOD_MEAN: "quadrature: mean over one period",
    Method.FLOQUET: "Floquet exponent",
    Method.KHASMINSKII: "quadrature: stationary law of the infection's mix",
    Method.UNKNOWN: "none: no method is known for these coupled compartments under noise",
}
_DESTABILISED = "none: the disease-free state may be unstable under its own noise"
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
    count = count_cells(values)
    rate, error = np.full(count, np.nan), np.full(count, np.nan)
    moments = np.full((len(orders), count), np.nan)
    refused = refusal(model)
    method = np.full(count, refused or "", object)
    can_linearise = not refused and structure.has_linear_limit(model)
    for regime in regimes(model, values) if can_linearise else ():
        cells, some = regime.cells, take(values, regime.cells)
        seeded = structure.seeded_infected(model, some)
        system = linearise(model, some, regime.states, regime.times).at_pace(regime.pace)
        found = exponents(system, regime.period, orders, seeded)
        rate[cells], error[cells], moments[:, cells] = found.rate, found.error, found.moments
        method[cells] = np.array([_METHODS[way] for way in Method], object)[found.method]
        if switches(model) and is_forced(model, relevant_hosts(model)):
            error[cells] += _error_from_orbit(model, some, regime, seeded, found.rate)
            rate[cells[np.isnan(error[cells])]] = np.nan

        # All that holds only if the hosts stay on their noise-free regime.
        random = is_random(model, some, regime)
        left = cells[random | ~withstands_noise(model, some, regime)]
        rate[left], moments[:, left], method[left] = np.nan, np.nan, _DESTABILISED
        for index in np.flatnonzero(random):
            one, cell = np.array([index]), cells[index]
            mean = averaged_growth(model, take(some, one), regime.take(one), seeded[:, index])
            rate[cell], error[cell], method[cell] = mean.rate, mean.error, mean.method

    no_regime = np.flatnonzero(method == "")
    if len(no_regime):
        method[no_regime] = _why_not(model, take(values, no_regime))
    failed = np.flatnonzero(~np.isfinite(rate))
    rate[failed], error[failed] = np.nan, np.nan
    method[failed] = [text if text.startswith("none") else _UNDEFINED for text in method[failed]]
    return {
        "growth_rate_theory": rate,
        "growth_rate_theory_error": error,
        "growth_rate_lower": rate - error,
        "growth_rate_upper": rate + error,
        "growth_rate_method": method,
        **{f"moment_exponent_{p:g}_theory": row for p, row in zip(orders, moments, strict=True)},
    }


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
