"""A sample's tables: which parameters matter to each quantity, and the shares of the outcomes.

Correlations and shares are of the sample's own points. The further cells of the Sobol design repeat
most of a point's coordinates, and enter the Sobol indices alone.
"""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiphase.aggregate import indices
from epiphase.aggregate.indices import CONFIDENCE, Estimate
from epiphase.measure.statistics import wilson, z_score
from epiphase.model.core import Array, Columns

QUANTITIES = ("r0", "growth_rate_theory", "growth_rate", "p_extinct", "mean_infected")
_OUTCOMES = ("persistent", "extinct", "metastable", "undecided", "failed")
_ROUNDING = 1e-10  # relative; R0 on an R0 range is solved for, and is no more constant than this
_SPARE_POINTS = 6  # beyond one for each parameter, for a regression to leave anything
_FEW_POINTS = 16  # if fewer carry a quantity's variance, resampling cannot show its error


@dataclass(frozen=True)
class Quantity:
    """One column, in cells of any shape."""

    name: str
    value: Array
    """NaN where the cell has failed, or has no value."""
    se: Array
    """Its standard error, or the error of its derivation. NaN if that is unknown."""

    @classmethod
    def of(cls, name: str, columns: Columns) -> "Quantity":
        value = np.where(np.isfinite(columns[name]), columns[name], np.nan)
        if name == "r0":
            return cls(name, value, np.zeros_like(value))
        if name == "growth_rate_theory":
            return cls(name, value, columns["growth_rate_theory_error"])
        value = np.where(columns["outcome"] == "failed", np.nan, value)
        if name == "p_extinct":
            width = columns["p_extinct_high"] - columns["p_extinct_low"]
            return cls(name, value, width / (2 * z_score(CONFIDENCE)))
        return cls(name, value, columns[f"{name}_se"])

    def with_further(self, further: "Quantity") -> "Quantity":
        """[point, cell]: each point, followed by its further cells."""
        value, se = (
            np.column_stack([own, more.reshape(len(own), -1)])
            for own, more in ((self.value, further.value), (self.se, further.se))
        )
        return Quantity(self.name, value, se)

    @property
    def error(self) -> float:
        """The root mean square of the known standard errors."""
        return float(np.sqrt(np.mean(np.nan_to_num(self.se[np.isfinite(self.value)]) ** 2)))

    def ends(self) -> Array:
        """[lower or upper, cell]: each value's interval, for what it may do to the ranks."""
        se = np.nan_to_num(self.se)
        moves = z_score(CONFIDENCE) * np.array([-se, se])
        if self.name == "p_extinct":  # cells where all paths do the same share a rank
            return np.clip(self.value + moves * ((self.value > 0) & (self.value < 1)), 0, 1)
        if self.name == "mean_infected":  # a dying infection's spans hundreds of decades
            size = np.maximum(np.abs(self.value), se) + np.finfo(float).tiny
            return self.value * np.exp(np.sign(self.value) * moves / size)
        return self.value + moves


def sensitivity_table(drawn: Columns, columns: Columns, further: Columns) -> pd.DataFrame:
    """A row for each quantity and parameter. `further` holds the Sobol design's cells, if any."""
    names = sorted(drawn)
    inputs, parts = np.column_stack([drawn[name] for name in names]), []
    for name in QUANTITIES:
        own = Quantity.of(name, columns)
        crossed = own.with_further(Quantity.of(name, further)) if name in further else None
        found = pd.DataFrame({"quantity": name, "parameter": names, **_rows(inputs, own, crossed)})
        parts.append(found.iloc[[names.index(parameter) for parameter in drawn]])
    return pd.concat(parts, ignore_index=True)


def _rows(inputs: Array, own: Quantity, crossed: Quantity | None) -> dict[str, Any]:
    count = inputs.shape[1]
    prcc, sobol = Estimate(*np.full((3, count), np.nan)), Estimate(*np.full((3, 2, count), np.nan))
    missing = int(np.isnan(own.value).sum())
    sobol_missing = 0 if crossed is None else int(np.isnan(crossed.value[:, 1:]).sum())
    notes = []
    if missing + sobol_missing and missing < len(inputs):
        notes.append("some cells have no value: the indices are those of the others")
    if obstacle := _obstacle(own.value[:, None], own, count):
        notes.append(obstacle)
    else:
        prcc = indices.prcc(inputs, own.value, own.ends())
        if np.isnan(own.se[np.isfinite(own.value)]).any():
            notes.append("its error is unknown in some cells, and not in the intervals")
        if crossed is None:
            notes.append("Sobol indices are turned off")
        elif obstacle := _obstacle(crossed.value, crossed, count):
            notes.append(f"no Sobol indices: {obstacle}")
        else:
            sobol = indices.sobol(crossed.value, crossed.error)
            if _carrying_points(crossed.value) < _FEW_POINTS:
                notes.append("a few points carry its variance: Sobol indices need more points")
                sobol = Estimate(sobol.value, np.minimum(sobol.low, 0), np.maximum(sobol.high, 1))
    estimates = {"prcc": prcc}
    for row, name in enumerate(["first_order", "total"]):
        estimates[name] = Estimate(*(part[row] for part in sobol))
    numbers = {
        name + end: part
        for name, estimate in estimates.items()
        for end, part in zip(("", "_low", "_high"), estimate, strict=True)
    }
    counts = {"points": len(inputs), "missing": missing, "sobol_missing": sobol_missing}
    return numbers | counts | {"note": "; ".join(notes)}


def _obstacle(values: Array, quantity: Quantity, parameters: int) -> str:
    """Why values[point, cell] give no index; empty if they do."""
    known = values[np.isfinite(values).all(axis=1), :2]
    if not np.isfinite(values).any():
        return "no cell has a value"
    if len(known) < parameters + _SPARE_POINTS:
        return f"too few points have a value ({len(known)})"
    if np.ptp(known) <= _ROUNDING * np.abs(known).max():
        return f"constant, at {known.mean():.6g}"
    if _spread(known) <= quantity.error:
        return f"constant within its error, at {known.mean():.3g} ± {quantity.error:.1g}"
    return ""


def _spread(values: Array) -> float:
    """The standard deviation, also of values so small that their squares underflow."""
    size = np.abs(values).max()
    return float(size * (values / size).std())


def _carrying_points(values: Array) -> float:
    """How many of the independent draws A and B the variance rests on: (Σd²)² / Σd⁴."""
    draws = values[np.isfinite(values).all(axis=1), :2]
    squares = ((draws - draws.mean()) / _spread(draws)) ** 2
    return float(squares.sum() ** 2 / (squares**2).sum())


def outcome_shares(columns: Columns) -> pd.DataFrame:
    """With Wilson's interval. Undecided and failed cells count, so the shares add up to 1."""
    cells = np.array([(columns["outcome"] == outcome).sum() for outcome in _OUTCOMES])
    share = cells / len(columns["outcome"])
    low, high = wilson(share, len(columns["outcome"]), CONFIDENCE)
    shares = {"share": share, "share_low": low, "share_high": high}
    return pd.DataFrame({"outcome": _OUTCOMES, "cells": cells, **shares})


def overall_extinction(columns: Columns) -> dict[str, float]:
    """The chance that a path is gone by the horizon, when the parameters too are random.

    Cells share their noise, so their errors are not taken to average out. A failed cell counts as 0
    at the interval's lower end, and as 1 at its upper.
    """
    p = Quantity.of("p_extinct", columns).value
    known = np.isfinite(p)
    if not known.any():
        return {}
    mean, count = p[known].mean(), known.sum()
    # An event that no point has met may still have the chance z²/n, as in Wilson's interval.
    z = z_score(CONFIDENCE)
    sampling = np.hypot(z * p[known].std() / np.sqrt(count), z**2 / (count + z**2))
    below, above = (
        np.hypot(sampling, columns[f"p_extinct_{end}"][known].mean() - mean)
        for end in ("low", "high")
    )
    return {
        "p_extinct_overall": float(mean),
        "p_extinct_overall_low": float(max(mean - below, 0) * known.mean()),
        "p_extinct_overall_high": float(1 - max(1 - mean - above, 0) * known.mean()),
    }


def as_attribute(table: pd.DataFrame) -> str:
    """JSON, so that a dataset alone is enough to draw the figure."""
    return json.dumps(table.astype(object).where(table.notna(), None).to_dict("records"))
