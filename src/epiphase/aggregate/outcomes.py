"""A cell's outcome, from simulation alone."""

import numpy as np

from epiphase.measure.fate import REASONS, Findings, reasons
from epiphase.measure.statistics import sure_sign, z_score
from epiphase.model.core import Array, Columns

_LONG_ENOUGH = 30.0  # |λ| T, in which a small infection falls from any level to a negligible one


def classify(measured: Columns, confidence: float, has_infected: bool) -> Columns:
    """`outcome` with its reason."""
    findings = Findings.from_columns(measured)
    sign = sure_sign(measured["growth_rate"], measured["growth_rate_se"], confidence)
    reason = reasons(findings, sign, measured["failure"] != "", has_infected)
    outcome = np.array([REASONS[item] for item in reason], object)
    die = findings.die | findings.absorbed | findings.is_absent
    confirmed = np.select(
        [outcome == "extinct", outcome == "persistent", outcome == "metastable"],
        [die, findings.hold, findings.most_hold],
        False,
    )
    return {
        "outcome": outcome,
        "outcome_reason": reason,
        "outcome_confirmed": confirmed,
        "horizon_needed": _horizon_needed(measured, reason, confidence),
    }


@np.errstate(all="ignore")
def _horizon_needed(measured: Columns, reason: np.ndarray, confidence: float) -> Array:
    """For an undecided cell, an estimate; infinite where none would do. Else NaN."""
    rate, se, z = np.abs(measured["growth_rate"]), measured["growth_rate_se"], z_score(confidence)
    # The error of a slope falls like 1/√T, down to that of the step and of rounding.
    for_a_sign = measured["_growth_rate_time"] * (2 * z * se / rate) ** 2
    for_a_sign = np.where(rate > z * measured["_growth_rate_floor"], for_a_sign, np.inf)
    for_a_sign = np.where(measured["_regime_reached"], for_a_sign, 0.0)
    for_the_paths = np.fmax(4 * measured["outcome_time"], _LONG_ENOUGH / rate)
    for_the_host = 2 * measured["_mixed_time"]
    return np.select(
        [
            reason == "at_threshold",
            np.isin(reason, ["too_slow", "evidence_conflicts"]),
            np.isin(reason, [name for name, kind in REASONS.items() if kind == "undecided"]),
        ],
        [
            np.fmax.reduce([for_a_sign, for_the_host, 4 * measured["outcome_time"]]),
            np.fmax(for_the_paths, for_the_host),
            np.inf,
        ],
        np.nan,
    )
