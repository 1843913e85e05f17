"""The long-run fate of the paths from `initial`, from what they show and the measured growth rate.

The growth rate λ says whether a small infection can invade, which is another question. It stands
in for the paths only where the population recovers from any epidemic, so that every trough is a
new invasion. docs/outcomes.md gives the rules, and their reasons.
"""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiphase.measure.evidence import Evidence
from epiphase.measure.statistics import wilson
from epiphase.model.core import Array, Columns, Mask

REASONS = {
    "path_failed": "failed",
    "no_infected_compartment": "undecided",
    "never_present": "extinct",
    "absorbed": "extinct",
    "never_settles": "undecided",
    "holds_level_locally": "metastable",
    "cannot_invade": "extinct",
    "evidence_conflicts": "undecided",
    "host_dies": "extinct",
    "burns_out": "extinct",
    "at_threshold": "undecided",
    "holds_level": "persistent",
    "invades_again": "persistent",
    "paths_divide": "undecided",
    "path_lost_later": "undecided",
    "too_slow": "undecided",
}
"""Reason -> outcome. A cell has the first reason that applies to it."""

_MAJORITY = 0.999  # the confidence with which more than half of the paths must do a thing
_STEADY = 1e-3  # the change in a logarithm, over half of a run, that counts as none
_EXACTLY_STEADY = 1e-9  # the same, where a loss is never made good
_SMALL_INFECTION_DIES = 12.0  # the fall in its logarithm that a metastable level must outlast
_LEAK = 0.02  # the rate at which a metastable level may lose its paths, as a share of |λ|
_LAGS = 8  # in a run whose last quarter holds all that a delay can still bring back
_HUGE = math.log(1e6)


@dataclass(frozen=True)
class Context:
    """What the reading of a cell's paths depends on, besides the paths."""

    is_noisy: Mask
    settling_time: Array
    lag: Array
    """The longest by which earlier infected change the present ones."""
    is_reseeded: Mask
    """A jump or a change in the surroundings can bring the infection back from zero."""
    mixed_time: Array
    """A run this long has a second half in which the host has forgotten its start."""
    trial_time: Array
    """How long a level must be held to count, where the host might yet be lost."""
    can_be_spent: Mask
    rate: Array
    """The measured growth rate."""
    variance: Array
    """Of ln(infected) for a small infection, per unit of time."""


@dataclass(frozen=True)
class Findings:
    """What is known of each cell, apart from the sign of its growth rate."""

    is_absent: Mask
    never_settles: Mask
    host_recovers: Mask
    path_lost: Mask
    """A path could not be followed, past the horizon."""
    absorbed: Mask
    die: Mask
    """Surely most paths die for good. Neither this nor `hold` rests on the growth rate."""
    hold: Mask
    host_dies: Mask
    most_decline: Mask
    """With a negative growth rate, this is enough for extinction."""
    most_hold: Mask
    """And for far longer than a small infection would live."""
    divide: Mask
    """Nearly every path has died or settled, and neither kind is surely the majority."""

    def to_columns(self) -> Columns:
        return {f"_{field.name}": getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_columns(cls, columns: Columns) -> "Findings":
        return cls(**{field.name: columns[f"_{field.name}"] for field in fields(cls)})


def is_sure_majority(share: Array, seen: Evidence, context: Context) -> Mask:
    """Without noise all paths are alike, and one is enough."""
    return np.where(context.is_noisy, wilson(share, seen.paths, _MAJORITY)[0], share) > 0.5


@np.errstate(all="ignore")
def read_paths(seen: Evidence, context: Context, surely_most_hold: Mask) -> dict[str, Mask]:
    """The fields of Findings that come from one look at the paths."""
    settled = seen.time >= 2 * context.settling_time + _LAGS * context.lag
    mixed = seen.time >= context.mixed_time
    allowed = np.where(context.can_be_spent, _EXACTLY_STEADY, _STEADY)
    steady = mixed & (np.abs(seen.infected_trend) <= _STEADY) & (seen.host_trend <= allowed)
    lasting = steady & (seen.time >= context.trial_time)
    growing = settled & (seen.population_change > _HUGE) & (seen.infected_trend >= 0)
    # While the host regrows, a falling infection may only be on its way into a trough.
    final = mixed & (seen.host_recovery <= 0.01) & ~context.is_reseeded
    # Paths that are gone but not falling can come back, and be caught by a level that holds.
    nothing_catches = (seen.caught < 0.1) & (seen.holding < 0.3)
    stay_gone = (seen.gone > 0.5) & nothing_catches & ~(seen.slope > 3 * seen.slope_se)
    # Strong noise keeps even a small infection about for long, by chance alone.
    sure_fall = seen.time * np.abs(context.rate) - np.sqrt(seen.time * context.variance)
    outlived = sure_fall >= _SMALL_INFECTION_DIES
    keeps_paths = seen.lost <= _LEAK * np.abs(context.rate) * seen.time / 2 * seen.holding
    absorbed = is_sure_majority(seen.absorbed, seen, context)
    die = is_sure_majority(seen.dying, seen, context)
    return {
        "absorbed": absorbed & settled & ~context.is_reseeded,
        "die": die & final,
        "hold": surely_most_hold & (lasting | growing),
        "host_dies": seen.population_change < -_HUGE,
        "most_decline": settled & ((seen.dying > 0.5) | stay_gone),
        "most_hold": (seen.holding > 0.5) & steady & outlived & keeps_paths,
        "divide": lasting & (seen.holding + seen.dying > 0.9) & ~die & ~surely_most_hold,
    }


def reasons(found: Findings, sign: Array, failed: Mask, has_infected: bool) -> NDArray[Any]:
    """`sign` is that of the growth rate: 0 where it is not sure, and NaN where there is none."""
    invades_again = (sign > 0) & found.host_recovers
    applies = {
        "path_failed": failed,
        "no_infected_compartment": np.full(len(sign), not has_infected),
        "never_present": found.is_absent,
        "absorbed": found.absorbed,
        "never_settles": found.never_settles,
        "holds_level_locally": (sign < 0) & found.most_hold,
        "cannot_invade": (sign < 0) & (found.most_decline | found.die),
        "evidence_conflicts": found.die & invades_again,
        "host_dies": found.die & found.host_dies,
        "burns_out": found.die,
        "at_threshold": (sign == 0) & (found.host_recovers | found.hold),
        "holds_level": found.hold & ~(sign < 0),
        "invades_again": invades_again,
        "paths_divide": found.divide & ~(sign < 0),
        "path_lost_later": found.path_lost,
        "too_slow": np.ones(len(sign), bool),
    }
    first = np.argmax([applies[reason] for reason in REASONS], axis=0)
    return np.array(list(REASONS), object)[first]
