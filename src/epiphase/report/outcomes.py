"""The kinds of region on a phase diagram, and the cells that belong to each."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiphase.report.facets import Facet, cell_borders

_FINEST = 700  # cells along an axis, beyond which an adaptive study's levels would not show
_TIE = 1e-9


@dataclass(frozen=True)
class Kind:
    label: str
    colour: str
    ink: str = "black"
    """Of text and hatching on it."""
    hatch: str | None = None

    @property
    def look(self) -> dict[str, Any]:
        outline = {"edgecolor": self.ink, "linewidth": 0.4 if self.hatch else 0}
        return {"facecolor": self.colour, "hatch": self.hatch, **outline}


# They differ in lightness, or else by a hatch, so they survive grey print and colour blindness.
KINDS = (
    Kind("extinct", "#E3EEF6"),
    Kind("invades, then ends", "#A3CBE8"),
    Kind("metastable", "#7B5EA7", "white"),
    Kind("persistent", "#EE9A55"),
    Kind("undecided", "#C4C4C4", "0.4", "xxxxxx"),
    Kind("failed", "#222222", "white", "////"),
)
EXTINCT, BURNT_OUT, METASTABLE, PERSISTENT, UNDECIDED, FAILED = range(len(KINDS))


@dataclass(frozen=True)
class Outcomes:
    """A facet's cells, with the further ones of an adaptive study between them."""

    axes: list[np.ndarray]
    borders: list[np.ndarray]
    kind: np.ndarray
    """An index into KINDS."""
    rate: np.ndarray
    """The measured growth rate."""


def kinds_of(cells: Facet | pd.DataFrame) -> np.ndarray:
    outcome, rate = np.asarray(cells["outcome"]), np.asarray(cells["growth_rate"], float)
    kind = np.select([outcome == one.label for one in KINDS], list(range(len(KINDS))), UNDECIDED)
    invading = (kind == EXTINCT) & (rate > 0)
    if invading.any():
        reason = np.asarray(cells["outcome_reason"])
        kind[invading & ((reason == "burns_out") | (reason == "host_dies"))] = BURNT_OUT
    return kind


def outcomes_of(facet: Facet) -> Outcomes:
    """Where an adaptive study ran no cell, the outcome is that of most cells around.

    The growth rate's sign settles a tie.
    """
    axes, kind, rate = facet.axes, kinds_of(facet), facet["growth_rate"]
    if "refined" not in facet.dataset.attrs or min(map(len, axes)) < 2:
        return Outcomes(axes, facet.borders, kind, rate)
    further = facet.holding(pd.DataFrame(json.loads(facet.dataset.attrs["refined"])))
    logs = [facet.is_log(name) for name in facet.shown]
    known = np.array([*_one_hot(kinds_of(further)), further["growth_rate"]], float)
    layers = np.array([*_one_hot(kind), rate], float)
    for _ in range(facet.study["adaptive"]["levels"]):
        if max(map(len, axes)) > _FINEST / 2:
            break
        axes = [
            np.exp(_halved(np.log(x), 0)) if log else _halved(x, 0)
            for x, log in zip(axes, logs, strict=True)
        ]
        for dimension in range(1, layers.ndim):
            layers = _halved(layers, dimension)
        pairs = zip(facet.shown, axes, strict=True)
        places = np.array([np.interp(further[n], x, range(len(x)), -1, -1) for n, x in pairs])
        on_grid = ((places >= 0) & (np.abs(places - places.round()) < 1e-6)).all(axis=0)
        layers[:, *places[::-1, on_grid].round().astype(int)] = known[:, on_grid]
    borders = [cell_borders(x, log) for x, log in zip(axes, logs, strict=True)]
    votes, rate = layers[:-1], layers[-1]
    votes[PERSISTENT] += _TIE * (rate > 0)
    return Outcomes(axes, borders, votes.argmax(axis=0), rate)


def _one_hot(kind: np.ndarray) -> list[np.ndarray]:
    return [kind == index for index in range(len(KINDS))]


def _halved(values: np.ndarray, axis: int) -> np.ndarray:
    twice = np.moveaxis(values, axis, 0).repeat(2, axis=0)
    return np.moveaxis((twice[:-1] + twice[1:]) / 2, 0, axis)
