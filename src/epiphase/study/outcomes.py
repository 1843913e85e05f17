"""A cell's outcome, from simulation alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiphase.model.core import Array
from epiphase.simulate.statistics import wilson, z_score
from epiphase.study.unit import WILSON

OUTCOMES = ("persistent", "extinct", "metastable", "undecided", "failed")


def sure_sign(rate: Array, se: Array, confidence: float) -> Array:
    """1 or -1; 0 if the interval contains zero; NaN if there is no rate."""
    return np.sign(rate) * (np.abs(rate) > z_score(confidence) * se)


def classify(measured: Mapping[str, NDArray[Any]], confidence: float) -> dict[str, NDArray[Any]]:
    """The Wilson interval of `p_extinct`, and `outcome`."""
    share, paths, rate = measured["p_extinct"], measured["paths"], measured["growth_rate"]
    # Without a growth rate, as when zero is absorbing, the majority of the paths decides.
    low, high = wilson(share, paths, confidence)
    majority = (high < 0.5) * 1.0 - (low > 0.5)
    by_rate = sure_sign(rate, measured["growth_rate_se"], confidence)
    sign = np.where(measured["growth_rate_applies"], by_rate, majority)
    tail, slack = measured["tail_rate"], np.nan_to_num(measured["tail_rate_se"])
    holding = (
        (measured["p_holding"] > 0.5)
        & (measured["holding_ratio"] > 0.7)  # not halving over half the horizon
        & (tail - 3 * slack > rate)  # and not simply dying at the slow rate of a small infection
        & (tail + 2 * slack > rate / 2)
    )
    tests = [measured["failure"] != "", sign > 0, (sign < 0) & holding, sign < 0]
    kinds = np.select(tests, [4, 0, 2, 1], 3)
    low, high = wilson(share, paths, WILSON)
    return {
        "p_extinct_low": low,
        "p_extinct_high": high,
        "outcome": np.array(OUTCOMES, object)[kinds],
    }
