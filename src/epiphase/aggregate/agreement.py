"""Simulation set against theory: cell by cell, and in counts."""

import numpy as np

from epiphase.measure.statistics import sure_sign, z_score
from epiphase.model.core import Columns

_OUTCOMES = ("persistent", "extinct", "metastable", "undecided", "failed")
_STEP_SHARE = 0.05  # of λ, allowed for the step of the paths, which is not chosen for their slope


@np.errstate(invalid="ignore")
def compare_rates(columns: Columns, confidence: float) -> Columns:
    """Whether the measured growth rate, and the slope of the dying paths, meet the derived one.

    The paths have the slope λ only once their host is back in its long-run regime.
    """
    z, derived = z_score(confidence), columns["growth_rate_theory"]
    error = columns["growth_rate_theory_error"]
    differ = np.abs(columns["growth_rate"] - derived) > z * columns["growth_rate_se"] + error
    gap = np.abs(columns["extinct_slope"] - derived)
    slack = z * columns["extinct_slope_se"] + error + _STEP_SHARE * np.abs(derived)
    comparable = (columns["outcome_reason"] == "cannot_invade") & columns["_in_regime"]
    return {
        "rates_disagree": differ,
        "extinct_slope_agrees": np.where(
            comparable & np.isfinite(gap + slack), gap <= slack, np.nan
        ),
    }


def agreement(columns: Columns, confidence: float) -> dict[str, int]:
    """Counts of cells. A derived rate that is within its own error of zero has no sign."""
    outcome, derived = columns["outcome"], columns["growth_rate_theory"]
    sign = np.sign(derived) * (np.abs(derived) > columns["growth_rate_theory_error"])
    measured = sure_sign(columns["growth_rate"], columns["growth_rate_se"], confidence)
    usable = outcome != "failed"
    masks = {
        "cells": outcome != "",
        **{kind: outcome == kind for kind in _OUTCOMES},
        "agree": (measured * sign > 0) & ~columns["rates_disagree"] & usable,
        "disagree": columns["rates_disagree"] & usable,
        "undecided_with_nonzero_rate": (outcome == "undecided") & (np.abs(sign) == 1),
        "zero_rate": sign == 0,
        "no_derived_rate": np.isnan(sign),
        "step_too_long": ~columns["step_ok"] & usable,
        "confirmed": columns["outcome_confirmed"],
        "extinct_despite_invasion": (outcome == "extinct") & (measured > 0),
        "slope_compared": np.isfinite(columns["extinct_slope_agrees"]),
        "slope_differs": columns["extinct_slope_agrees"] == 0,
    }
    if "r0_disagrees" in columns:
        masks["r0_disagrees"] = columns["r0_disagrees"]
    return {name: int(mask.sum()) for name, mask in masks.items()}
