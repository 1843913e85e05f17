"""The cells that a reader should be told of, counted by kind, with an example of each."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from epiphase.model.core import Array, Columns, Mask

Fault = dict[str, Any]
"""`kind`, `subject`, the number of `cells`, an `example`, and counts that belong to its kind."""
Describe = Callable[[int], dict[str, Any]]
"""A cell's index -> its place and its values."""

_SOLVES = ("control_status", "feedback_status", "ensemble_status")


@np.errstate(all="ignore")
def find_faults(columns: Columns, claims: list[str], describe: Describe) -> Iterator[Fault]:
    def fault(kind: str, mask: Mask, size: Any = 0.0, subject: str = "", **more: Any) -> Fault:
        """The example is the cell of the largest `size`."""
        cells = np.flatnonzero(mask)
        sizes = np.nan_to_num(np.broadcast_to(np.asarray(size, float), mask.shape)[cells], nan=-1)
        example = describe(int(cells[sizes.argmax()]))
        return {"kind": kind, "subject": subject, "cells": len(cells), "example": example, **more}

    outcome, confirmed = columns["outcome"], columns["outcome_confirmed"]
    for name in claims:
        if (wrong := columns[f"contradicted_{name}"]).any():
            holds = int(columns[f"holds_{name}"].sum())
            shown = {"holds": holds, "confirmed": int((wrong & confirmed).sum())}
            yield fault("contradicted", wrong, _clarity(columns, name), name, **shown)
    usable, derived = outcome != "failed", columns["growth_rate_theory"]
    gap = np.abs(columns["growth_rate"] - derived) / columns["growth_rate_se"]
    kinds: dict[str, tuple[Any, Any]] = {
        "rates_disagree": (columns["rates_disagree"] & usable, gap),
        "slope_differs": (
            columns["extinct_slope_agrees"] == 0,
            np.abs(columns["extinct_slope"] - derived),
        ),
        "r0_disagrees": (columns.get("r0_disagrees", np.zeros(len(outcome), bool)), 0),
        "failed": (~usable, 0),
        "step": (~columns["step_ok"] & usable, columns["step_error"]),
        "imprecise": (
            ~columns.get("precision_reached", usable) & usable,
            columns["p_extinct_high"] - columns["p_extinct_low"],
        ),
        "negative": (columns["p_negative"] > 0, columns["p_negative"]),
    }
    yield from (fault(kind, mask, size) for kind, (mask, size) in kinds.items() if mask.any())
    reasons, needed = columns["outcome_reason"], columns["horizon_needed"]
    for reason in pd.unique(reasons[outcome == "undecided"]):
        mask = reasons == reason
        helped = needed[mask & np.isfinite(needed)]
        horizon = float(np.median(helped)) if len(helped) else None
        yield fault("undecided", mask, 0, reason, horizon=horizon, helped=len(helped))
    for name in _SOLVES:
        if name in columns and (unsolved := ~np.isin(columns[name], ["converged", ""])).any():
            yield fault("unsolved", unsolved, 0, name)


def _clarity(columns: Columns, claim: str) -> Array:
    """A counterexample is clearest where the paths show it, with a good step, far from λ = 0."""
    if f"bound_{claim}" in columns:
        size = columns[f"average_{claim}"] - columns[f"bound_{claim}"]
    else:
        size = np.abs(columns["growth_rate"])
    size = np.nan_to_num(size)
    return 2.0 * columns["outcome_confirmed"] + columns["step_ok"] + size / (1 + np.abs(size))
