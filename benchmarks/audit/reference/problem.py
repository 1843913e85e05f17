"""What the reference is told about a model."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Problem:
    """A model file, and what its author knows without solving it. epiphase gets only the file
    and the horizon."""

    file: dict[str, Any]
    horizon: float
    strains: list[list[str]]
    """The infected compartments, in groups that do not feed each other."""
    susceptible: dict[str, str]
    """Infected compartment -> where its members would be without the disease. A reservoir of
    pathogen has no entry."""
    slowest_rate: float
    """The slowest rate at which the population forgets its state."""
    period: float | None = None
    """Of the seasons, if there are any."""
    longest_step: float | None = None
    """Needed with an environment, a delay, or a coefficient that changes faster than seasons do."""
    individual: float = 0.0
    """Under square-root noise, the size of one individual. Otherwise 0."""
