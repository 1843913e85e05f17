"""What a measurement is asked for."""

import math
from dataclasses import dataclass

import numpy as np

from epiphase.measure.stopping import fewest_paths, paths_needed
from epiphase.model.core import Array, Model, Values, count_cells

BASE_STEPS = 200  # in a run, unless a study gives `dt`; each is halved as often as needed


@dataclass(frozen=True)
class Settings:
    paths: int
    horizon: float
    dt: float | None = None
    seed: int = 0
    extinction_level: float | None = None
    threads: int = 1
    doublings: int | None = None
    """In an adaptive study: how often a growth rate's paths may be doubled for a sure sign."""
    confidence: float = 0.999
    """Of that sign."""
    precision: float | None = None
    """How far the interval of `p_extinct` may reach. `paths` is then the most a cell may take."""

    @property
    def typical_paths(self) -> int:
        """The paths of what is not counted on those from `initial`, such as the growth rate."""
        if self.precision is None:
            return self.paths
        needed = max(math.ceil(paths_needed(0.5, self.precision)), fewest_paths(self.precision))
        return min(needed, self.paths)

    @property
    def base_steps(self) -> int:
        """With a precision they are longer: a step may be doubled, and its twin doubled again."""
        if self.dt:
            return max(1, math.ceil(self.horizon / self.dt - 1e-9))
        return BASE_STEPS // 4 if self.precision else BASE_STEPS

    @property
    def base(self) -> float:
        return self.horizon / self.base_steps

    def levels(self, model: Model, values: Values) -> Array:
        """Each cell's extinction level."""
        if self.extinction_level is not None:
            return np.full(count_cells(values), self.extinction_level)
        return negligible_level(model, values)


def negligible_level(model: Model, values: Values) -> Array:
    """1e-8 of the initial population, and at most 1e-3 of the initial infected."""
    population = sum(values[name] for name in model.compartments)
    seeded = sum((values[name] for name in model.infected), np.zeros(1))
    level = np.minimum(1e-8 * population, np.where(seeded > 0, 1e-3 * seeded, np.inf))
    return np.where(level > 0, level, 1e-8)


def late_marks(base_steps: int) -> list[int]:
    """Eleven base steps over the second half of a run, with the sixth at three quarters.

    They are unevenly spaced, so that they do not all meet a cycle at the same phase.
    """
    shares = (0, 0.09, 0.21, 0.29, 0.42, 0.5, 0.61, 0.68, 0.81, 0.92, 1)
    half = base_steps // 2
    return [half + math.floor(share * (base_steps - half) + 1e-9) for share in shares]
