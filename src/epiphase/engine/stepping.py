"""The length of a step, and the limits on its accuracy that go with it."""

from dataclasses import dataclass, replace

VARIANCE_LIMIT = 0.5
"""A step is halved in any path whose (noise per head)^2 * step exceeds this."""


@dataclass(frozen=True, order=True)
class Stepping:
    """Steps of base/2^level. All levels of one base follow the same Brownian paths."""

    base: float
    level: int = 0
    variance_limit: float = VARIANCE_LIMIT
    rate_to_variance: float = 2.0
    """The ratio of `rate_limit` to `variance_limit`."""

    @property
    def dt(self) -> float:
        return self.base / 2**self.level

    @property
    def rate_limit(self) -> float:
        """The most for (rate per head) * step. It passes 1 only in a `doubled` step."""
        return min(self.rate_to_variance * self.variance_limit, 2.0)

    @property
    def time_resolution(self) -> float:
        """The most that a function of t may change in a step, as model/intervals.py has it."""
        return self.variance_limit / 4

    @property
    def crossing_step(self) -> float:
        """The longest step across a threshold. It falls as dt^2, and so does that step's error."""
        return self.dt * self.variance_limit / 8

    def halved(self, times: int = 1) -> "Stepping":
        """The limits are halved too, or the steps that they shorten would stay as they are."""
        return replace(
            self, level=self.level + times, variance_limit=self.variance_limit / 2**times
        )

    def doubled(self) -> "Stepping":
        """Only to measure this step's error: its limits are too loose for results of its own."""
        assert self.level > 0
        return self.halved(-1)
