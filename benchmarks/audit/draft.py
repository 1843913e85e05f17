"""A model while its parts are being added."""

import math
import random
from dataclasses import dataclass, field
from typing import Any, TypeVar

Option = TypeVar("Option")


@dataclass
class Draft:
    random: random.Random
    number: int = 0
    parts: list[str] = field(default_factory=list)
    """The names of the parts, for the report."""

    # The model file.
    initial: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    definitions: dict[str, str] = field(default_factory=dict)
    flows: list[dict[str, Any]] = field(default_factory=list)
    environment: list[str] = field(default_factory=list)
    environment_start: dict[str, float] = field(default_factory=dict)
    regimes: dict[str, Any] = field(default_factory=dict)
    jumps: dict[str, Any] = field(default_factory=dict)

    # What the reference is told: see `Problem`.
    horizon: float = 200.0
    strains: list[list[str]] = field(default_factory=list)
    susceptible: dict[str, str] = field(default_factory=dict)
    slowest_rate: float = math.inf
    period: float | None = None
    longest_step: float = math.inf
    individual: float = 0.0

    # What later parts need to know of earlier ones.
    hosts: list[str] = field(default_factory=list)
    """The compartments that make up the host population N."""
    size: float = 1.0
    """Of the disease-free host population."""
    year: float = 365.0
    recovery: float = 1.0
    """The rate gamma, to which all other rates are scaled."""
    turnover: float = 0.0
    """A host's death rate in the disease-free population."""
    removal: float = 0.0
    """The rate at which a rare infection leaves I, by any way."""
    reaching_infectious: float = 1.0
    """The share of new infections that survive latency."""
    susceptible_share: float = 1.0
    """Of the disease-free hosts."""
    contact: str = ""
    """New infections with `{I}` for the infectious compartment, without their coefficient."""
    contact_slope: float = 1.0
    """The contact term for each infectious host, when they are rare."""
    r0: float = 1.0

    def has(self, *parts: str) -> bool:
        """Whether any of these parts is in the model."""
        return any(part in self.parts for part in parts)

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def between(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return low * (high / low) ** self.random.random()

    def pick(self, weights: dict[Option, float]) -> Option:
        return self.random.choices(list(weights), list(weights.values()))[0]

    def pick_part(self, weights: dict[str, float]) -> str:
        self.parts.append(self.pick(weights))
        return self.parts[-1]

    def maybe_part(self, name: str, probability: float) -> bool:
        if self.chance(probability):
            self.parts.append(name)
        return self.has(name)

    def parameter(self, name: str, value: float) -> float:
        """Declare it, to the three digits that a paper would print."""
        self.parameters[name] = float(f"{value:.3g}")
        return self.parameters[name]

    def relaxes_at(self, rate: float) -> None:
        self.slowest_rate = min(self.slowest_rate, rate)

    def add_host(self, name: str, initial: float = 0.0) -> None:
        self.hosts.append(name)
        self.initial[name] = initial

    def add_environment(self, equation: str, name: str, start: float) -> None:
        self.environment.append(equation)
        self.environment_start[name] = start

    def flow(self, source: str | None, target: str | None, rate: str | None) -> dict[str, Any]:
        entries = {"from": source, "to": target, "rate": rate}
        self.flows.append({key: value for key, value in entries.items() if value is not None})
        return self.flows[-1]

    def flows_between(self, source: str | None, target: str | None) -> list[dict[str, Any]]:
        return [f for f in self.flows if (f.get("from"), f.get("to")) == (source, target)]

    @property
    def infected(self) -> list[str]:
        return [name for strain in self.strains for name in strain]

    @property
    def recovered(self) -> str:
        """Where the infectious go when they recover."""
        return "R" if "R" in self.hosts else "S"

    @property
    def newly_infected(self) -> str:
        return "E" if "E" in self.hosts else "I"
