"""All the theory of one model at one set of values."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp

from epiphase.errors import InputError
from epiphase.model.core import Array, Claim, Columns, Model, Values, evaluate
from epiphase.model.printing import flows_as_text, system_as_text
from epiphase.model.structure import depends_on_time, infection_orders, may_go_negative, period
from epiphase.model.switching import thresholds
from epiphase.theory import derivatives, formulas
from epiphase.theory.analysis_record import Analysis
from epiphase.theory.claims import Verdict, condition, judge, moment_orders
from epiphase.theory.endemic import every_endemic, leading_eigenvalue, stability_under_noise
from epiphase.theory.growth import derive
from epiphase.theory.hosts import is_forced
from epiphase.theory.kinds import noise_free, refusal
from epiphase.theory.mean_formulas import (
    characteristic_formula,
    rate_formula,
    with_means_written_out,
)
from epiphase.theory.past import leading_root, remembering_hosts, totals_hold_the_past
from epiphase.theory.published_r0 import r0_warning
from epiphase.theory.quasi_endemic import NoQuasiEndemicError, quasi_endemic
from epiphase.theory.regime import disease_free, regimes
from epiphase.theory.transient import state_after_change
from epiphase.theory.work import counted

__all__ = ["Analysis", "analyze_model"]

_NO_INFECTED = "not sought, as the model lists no infected compartment"
_ABOUT_FATE = ("extinction", "exponential_extinction", "moment_decay", "persistence")


def analyze_model(
    model: Model, lyapunov: str | None = None, all_derivatives: bool = False
) -> Analysis:
    values = model.values()
    written, refused = {}, refusal(model)
    if lyapunov is not None and not refused:
        try:
            written["generator"] = formulas.generator(model, lyapunov)
        except InputError as error:
            raise InputError(error.cause, "the Lyapunov function") from None
    orders = sorted({1.0, 2.0, *moment_orders(model)})
    with counted() as work:
        derived = derive(model, values, orders)
    r0, rate = _number(derived["r0"]), _number(derived["growth_rate_theory"])
    free, free_note = _disease_free(model, values)
    plain, method = noise_free(model), derived["growth_rate_method"][0]
    if not refused and (state := formulas.free_formulas(plain, values, free)):
        written |= {f"{name}_free": x for name, x in zip(model.compartments, state, strict=True)}
        if r0 is not None and model.r0 is None:
            written["r0"] = formulas.r0_formula(plain, values, state, r0)
    if rate is not None:
        written["growth_rate"] = rate_formula(model, values, rate, method, to_read=True)
        is_random = model.wieners or model.other_terms != model.without_noise.other_terms
        if method == "characteristic root" or (model.delays and not is_random):
            written["characteristic"] = characteristic_formula(model, values, rate)
    quiet = model.without_noise
    endemic = np.empty((len(model.state), 0)) if refused else every_endemic(quiet, values)
    notes = {"disease_free": free_note, "endemic": "" if endemic.size else _why_no_endemic(model)}
    next_generation = _number(derived.get("r0_next_generation", derived["r0"]))
    if model.r0 is not None:
        written["r0"] = model.r0
        notes["r0"] = r0_warning(model, values) or (
            f"the model's own formula. The next-generation R0 is {next_generation:.6g}, "
            "and the two cross 1 together"
        )
    if refused and lyapunov is not None:
        notes["generator"] = refused
    gaussian, notes["quasi_endemic"] = None, ""  # without an equilibrium, its note says why
    if endemic.size or not refused:
        gaussian, notes["quasi_endemic"] = _quasi_endemic(model, values, endemic, derived)
    rate_error = _number(derived["growth_rate_theory_error"])
    local, notes["derivatives"] = _derivatives(
        model, r0, rate, rate_error or 0.0, work.seconds, all_derivatives
    )
    claims: dict[str, dict[str, Any]] = {}
    for name, verdict in judge(model, values, derived).items():
        claim, holds = model.claims[name], bool(verdict.holds[0])
        refuted = holds and bool(verdict.true[0] == 0)
        contradicted = refuted and not verdict.r0_is_doubted[0]
        claims[name] = {"holds": holds, "predicts": claim.predicts, "contradicted": contradicted}
        claims[name]["when"] = claim.text
        if refused:
            claims[name]["undecided"] = f"theory gives {refused}"
            if condition(claim.when, verdict.inputs)[0] == 0.5:  # it needs R0 or an equilibrium
                claims[name]["holds"] = None
        elif refuted and not contradicted:
            claims[name]["undecided"] = "its prediction fails, and the fault may lie in `r0`"
        elif holds and np.isnan(verdict.true[0]) and claim.predicts in _ABOUT_FATE:
            claims[name]["undecided"] = _why_undecided(model, claim, verdict, derived)
        if claim.bound is not None:
            claims[name]["bound"] = _number(evaluate([claim.bound], verdict.inputs)[0])
    shown = {name: with_means_written_out(model, x) for name, x in written.items() if x is not None}
    notes["formulas"] = _legend(model, shown.values())
    return Analysis(
        model=model.name,
        r0=r0,
        r0_next_generation=next_generation,
        growth_rate=rate,
        growth_rate_error=rate_error,
        growth_rate_lower=_number(derived["growth_rate_lower"]),
        growth_rate_upper=_number(derived["growth_rate_upper"]),
        growth_rate_method=derived["growth_rate_method"][0],
        moment_exponents={
            f"{p:g}": _number(derived[f"moment_exponent_{p:g}_theory"]) for p in orders
        },
        disease_free=_named(model, free) if np.isfinite(free).all() else None,
        endemic=[_named(model, state) for state in endemic.T],
        endemic_stability=[_stability(model, state[:, None]) for state in endemic.T],
        may_go_negative=may_go_negative(model, values),
        claims=claims,
        formulas=shown,
        notes={key: note for key, note in notes.items() if note},
        equations=system_as_text(model),
        terms=flows_as_text(model),
        quasi_endemic=gaussian,
        **local,
    )


def _legend(model: Model, shown: Iterable[sp.Expr]) -> str:
    """What those names in the formulas stand for that the user did not give."""
    every, meanings = sp.Tuple(*shown), []
    names = {x.name for x in every.free_symbols}
    if model.regimes and any(name.startswith("_share_") for name in names):
        order = ", ".join(model.regimes.names)
        meanings.append(f"share_k is the stationary probability of the kth regime ({order})")
    if any(name.startswith("_rest_") for name in names):
        meanings.append("rest_x is where x rests without noise")
    if every.has(formulas.MEAN):
        meanings.append("Mean(...) is over the marks of a jump")
    return "; ".join(meanings)


def _derivatives(
    model: Model, r0: float | None, rate: float | None, error: float, spent: float, every_one: bool
) -> tuple[dict[str, Any], str]:
    """The fields of the local sensitivity, and a note on those that are missing.

    `spent` is the work that the rate took, in nominal seconds.
    """
    seconds = math.inf if every_one else derivatives.SECONDS
    of_r0 = of_rate = derivatives.Derivatives()
    if r0:
        of_r0 = derivatives.r0_elasticities(model, r0, seconds)
    if rate is not None:
        of_rate = derivatives.growth_rate_derivatives(model, rate, error, seconds, spent)
    notes = []
    for label, found in (("R0", of_r0), ("λ", of_rate)):
        if lost := [n for n, x in found.value.items() if x is None and n not in found.skipped]:
            notes.append(f"{label} has a kink, or is not derived nearby, along {', '.join(lost)}")
        if found.skipped:
            left = f"{len(found.skipped)} derivatives of {label} were left out to save time"
            notes.append(f"{left}, which --all-derivatives gives")
    fields = {
        "r0_elasticities": of_r0.value,
        "growth_rate_derivatives": of_rate.value,
        "growth_rate_derivative_errors": of_rate.error,
    }
    return fields, "; ".join(notes)


def _quasi_endemic(
    model: Model, values: Values, endemic: Array, derived: Columns
) -> tuple[dict[str, Any] | None, str]:
    """As plain data, with what to mind; or None, and why."""
    try:
        found = quasi_endemic(model, values, endemic)
    except NoQuasiEndemicError as error:
        return None, f"none: {error}"
    rows = [dict(zip(found.names, row, strict=True)) for row in found.covariance.tolist()]
    data = {
        "state": dict(zip(found.names, found.state.tolist(), strict=True)),
        "covariance": dict(zip(found.names, rows, strict=True)),
        "logarithms": found.logarithms,
    }
    dying = ["λ < 0, so paths that stray far enough from it die out"]
    return data, "; ".join(found.caveats + dying * bool(derived["growth_rate_upper"][0] < 0))


def _disease_free(model: Model, values: Values) -> tuple[Array, str]:
    """The state, or NaN; and a note on it."""
    hosts, missing = tuple(model.healthy), np.full(len(model.state), np.nan)
    if reason := refusal(model):
        return missing, reason
    if not model.infected:
        return missing, _NO_INFECTED
    model = model.without_noise
    if min(infection_orders(model), default=1) <= 0:
        return missing, "none: infection goes on at zero infected"
    state = disease_free(model, values)[:, 0]
    if np.isfinite(state).all():
        return state, ""
    if model.delays:
        if not is_forced(noise_free(model), hosts) or remembering_hosts(model):
            return missing, "none found: under its delay, the population reaches no known rest"
        model = noise_free(model)
    if not is_forced(model, hosts):
        return missing, "none found: without the disease, the population does not come to rest"
    if np.isfinite(period(model, values)[0]):
        for cycle in regimes(model, values, hosts):
            return cycle.states[:, 0, 0], "(at t = 0, on a periodic orbit)"
        return missing, "none found: no stable orbit with the period of the coefficients"
    state = state_after_change(model, values)
    if np.isfinite(state).all():
        return state, "(once the coefficients have stopped changing)"
    return missing, "none found: the coefficients or the population do not settle as t grows"


def _why_no_endemic(model: Model) -> str:
    if reason := refusal(model):
        return reason
    if not model.infected:
        return _NO_INFECTED
    if depends_on_time(model):
        return "not sought, as the coefficients change in time"
    if thresholds(model):
        return "not sought, as a path may come to rest on the threshold of a condition"
    if totals_hold_the_past(model):
        return "not sought, as the total of this closed population includes its past"
    return "none found"


def _why_undecided(model: Model, claim: Claim, verdict: Verdict, derived: Columns) -> str:
    grows, shrinks = derived["growth_rate_lower"][0] > 0, derived["growth_rate_upper"][0] < 0
    if not (grows or shrinks) and np.isnan(derived["growth_rate_theory"][0]):
        return "no λ was derived to check it"
    if not (grows or shrinks):
        reason = "it is zero within its error"
    elif shrinks and claim.predicts == "persistence":
        reason = "it leaves out a strain that `initial` does not hold"
    elif not any(verdict.inputs[name][0] > 0 for name in model.infected):
        reason = "`initial` holds no infection"
    elif not verdict.invasion_decides[0]:
        reason = "an epidemic may leave the population in another disease-free state"
    elif claim.predicts == "moment_decay" and np.isnan(
        derived[f"moment_exponent_{claim.p:g}_theory"][0]
    ):
        reason = "that takes the moment exponent, which was not derived"
    else:
        reason = "a small infection dies out, while a large one may hold an endemic level"
    return f"λ does not settle it: {reason}"


def _stability(model: Model, state: Array) -> dict[str, bool | None]:
    values = model.values()
    noisy = stability_under_noise(model, values, state)[0]
    quiet = model.without_noise
    leading = (leading_root if quiet.delays else leading_eigenvalue)(quiet, values, state)[0]
    return {
        "stable": None if quiet.delays and math.isnan(leading) else bool(leading < 0),
        "stable_under_noise": None if math.isnan(noisy) else bool(noisy),
    }


def _number(column: Array) -> float | None:
    return float(column[0]) if math.isfinite(column[0]) else None


def _named(model: Model, state: Array) -> dict[str, float]:
    return dict(zip(model.compartments, state.tolist(), strict=True))
