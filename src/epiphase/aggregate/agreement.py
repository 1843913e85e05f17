"""Simulation set against theory: cell by cell, and in counts."""

import numpy as np

from epiphase.measure.statistics import sure_sign, z_score
from epiphase.model.core import Columns

_OUTCOMES = ("persistent", "extinct", "metastable", "undecided", "failed")
_STEP_SHARE = 0.05  # of λ, allowed for the step of the paths, which is not chosen for their slope


@np.errstate(invalid="ignore")
def compare_rates(columns: Columns, confidence: float) -> Columns:
    """Whether the measured growth rate, and the slope of the dying paths, meet the derived one.

    Where there are only bounds, the measured rate must lie between them. The paths have the slope
    λ only once their host is back in its long-run regime.
    """
    z, derived = z_score(confidence), columns["growth_rate_theory"]
    error = columns["growth_rate_theory_error"]
    measured, slack = columns["growth_rate"], z * columns["growth_rate_se"]
    differ = np.abs(measured - derived) > slack + error
    differ |= measured + slack < columns["growth_rate_lower"]
    differ |= measured - slack > columns["growth_rate_upper"]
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
    """Counts of cells. Theory gives a sign only where its bounds lie on one side of zero."""
    outcome, derived = columns["outcome"], columns["growth_rate_theory"]
    sides = [columns["growth_rate_lower"] > 0, columns["growth_rate_upper"] < 0]
    sign = np.select([*sides, np.isfinite(derived)], [1.0, -1.0, 0.0], np.nan)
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
