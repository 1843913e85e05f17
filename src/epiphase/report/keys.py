"""The lines and marks that maps and curves share: how each looks, and what the key calls it."""

from typing import Any

import numpy as np
import xarray as xr

from epiphase.report.facets import Facet
from epiphase.report.outcomes import METASTABLE, PERSISTENT, kinds_of

LAMBDA_ZERO, BOUNDARY = r"derived $\lambda = 0$", r"measured $\lambda = 0$"
R0_ONE, DERIVED_R0_ONE = "$R_0 = 1$", "next-generation $R_0 = 1$"
BAND, BAND_EDGE = r"between the bounds on $\lambda$", r"a bound on $\lambda$ is 0"
DISAGREE, ROUGH = r"measured $\lambda$ ≠ derived $\lambda$", "step too long"
NO_LEVEL, UNSETTLED, NO_VALUE = "no endemic level", "level not yet settled", "no value"
TROUGH = "in a trough, and will return"
BY_RATE = r"outcome rests on $\lambda$"
HOLDS, CONTRADICTED = "condition holds", "contradicted"

LOOKS: dict[str, dict[str, Any]] = {
    LAMBDA_ZERO: {"color": "black", "linewidth": 1.1, "zorder": 2.2},
    R0_ONE: {"color": "0.2", "linestyle": (0, (4, 2)), "linewidth": 0.8},
    DERIVED_R0_ONE: {"color": "0.2", "linestyle": (0, (4, 1.5, 1, 1.5)), "linewidth": 0.8},
    BOUNDARY: {"marker": "o", "linestyle": "", "color": "black", "mfc": "white", "mew": 0.55},
    BAND: {"facecolor": (1, 1, 1, 0.4), "edgecolor": "0.25", "hatch": "||||", "linewidth": 0},
    BAND_EDGE: {"color": "0.1", "linewidth": 0.9, "linestyle": (0, (1, 1.2))},
    DISAGREE: {"facecolor": "magenta", "edgecolor": "black", "hatch": "++++", "linewidth": 0.5},
    ROUGH: {"facecolor": "none", "edgecolor": "#A00000", "hatch": "-----", "linewidth": 0.4},
    NO_LEVEL: {"facecolor": "0.96", "edgecolor": "0.7", "linewidth": 0.3},
    NO_VALUE: {"facecolor": "0.8", "edgecolor": "white", "hatch": "xxxxxx", "linewidth": 0},
    UNSETTLED: {"facecolor": "none", "edgecolor": "0.35", "hatch": "\\" * 5, "linewidth": 0},
    TROUGH: {"facecolor": "none", "edgecolor": "0.1", "hatch": "////", "linewidth": 0},
    BY_RATE: {"facecolor": "none", "edgecolor": "0.15", "hatch": ".....", "linewidth": 0.4},
    CONTRADICTED: {"facecolor": "#B2182B", "edgecolor": "#B2182B", "linewidth": 0.6},
}


def thresholds(facet: Facet) -> dict[str, np.ndarray]:
    """Label -> the values whose zero is that line."""
    lines = {LAMBDA_ZERO: facet["growth_rate_theory"], R0_ONE: facet["r0"] - 1}
    if (facet["r0_disagrees"] == 1).any():
        lines[DERIVED_R0_ONE] = facet["r0_next_generation"] - 1
    return lines


def bounds(facet: Facet) -> tuple[np.ndarray, np.ndarray] | None:
    """The lower and the upper bound on λ, if some cell has no more than those."""
    lower, upper = facet["growth_rate_lower"], facet["growth_rate_upper"]
    only_bounded = np.isnan(facet["growth_rate_theory"]) & (np.isfinite(lower) | np.isfinite(upper))
    return (lower, upper) if only_bounded.any() else None


def warnings(facet: Facet) -> dict[str, np.ndarray]:
    """Label -> the cells whose numbers are in doubt."""
    masks = {ROUGH: facet["step_ok"] == 0, DISAGREE: facet["rates_disagree"] == 1}
    return {
        label: mask & (facet["outcome"] != "failed") for label, mask in masks.items() if mask.any()
    }


@np.errstate(all="ignore")
def endemic_level(facet: Facet) -> tuple[np.ndarray, np.ndarray]:
    """`mean_infected` where a level is held in the long run; and where it is not yet that level.

    It is not, if most paths are in a trough at the horizon, or if their mean still moves: by 2%
    from one quarter of the run to the next, or twofold where they later prove to hold a level.
    """
    is_held = np.isin(kinds_of(facet), [PERSISTENT, METASTABLE])
    allowed = np.where(facet["outcome_confirmed"] == 0, 1.02, 2)
    moving = np.abs(np.log(facet["holding_ratio"])) > np.log(allowed)
    moving |= facet["p_extinct"] > 0.5
    return np.where(is_held, facet["mean_infected"], np.nan), is_held & moving


def troughs(facet: Facet) -> np.ndarray:
    """Where most paths are below the extinction level at the horizon, and yet persist."""
    return (facet["p_extinct"] > 0.5) & (kinds_of(facet) == PERSISTENT)


def r0_warning(dataset: xr.Dataset) -> str:
    """A further line for a title, if the model's own formula for R0 fails its check."""
    wrong = int(dataset["r0_disagrees"].sum()) if "r0_disagrees" in dataset else 0
    cells = f"{wrong:,} cell{'s' * (wrong > 1)}"
    return f"\nthe given $R_0$ has the wrong threshold in {cells}" if wrong else ""


def panel_title(column: str, facet: Facet) -> str:
    style, horizon = facet.style, facet.study["horizon"]
    if column in style.labels:
        return style.title(column, 45)
    return {
        "outcome": "Long-run outcome",
        "outcome_confirmed": "Evidence for the outcome",
        "growth_rate": r"Measured growth rate $\lambda$"
        if facet.is_map
        else r"Growth rate $\lambda$",
        "mean_infected": f"Endemic level, {horizon / 2:g} ≤ $t$ ≤ {horizon:g}",
        "p_extinct": f"Share of paths extinct at $t$ = {horizon:g}",
    }[column]
