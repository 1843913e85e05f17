"""Ways of setting the levers, tried on the same noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from epiphase.engine import rows
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping
from epiphase.measure.batches import in_threads, spans
from epiphase.measure.first_steps import level_for
from epiphase.measure.settings import Settings
from epiphase.measure.statistics import Sample
from epiphase.measure.time_scales import find_time_scales
from epiphase.model.core import Array, Model, Values, evaluate
from epiphase.model.policy import Policy
from epiphase.model.relaxation import at_state


@dataclass(frozen=True)
class Estimate:
    """A mean over the paths, and what the same paths say about trusting it."""

    mean: float
    error: float
    """The standard error, with the change on halving the step."""
    skewness: float
    deviation: float
    """The standard deviation of one path's value."""


@dataclass(frozen=True)
class Trial:
    costs: dict[str, Estimate]
    gains: dict[tuple[str, str], Estimate]
    """(policy, an earlier one) -> what the first saves, path by path."""
    p_extinct: dict[str, float]


@dataclass(frozen=True)
class _Summary:
    """Of some paths, for each of several quantities."""

    sample: Sample
    cubes: Array
    """The sum of the cubed deviations from the mean."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, data: Array) -> "_Summary":
        sample = Sample.of(data)
        cubes = ((data - sample.mean[:, None]) ** 3).sum(axis=1)
        return cls(sample, cubes)

    @np.errstate(all="ignore")
    def __add__(self, other: "_Summary") -> "_Summary":
        both, cubes = self.sample + other.sample, self.cubes + other.cubes
        for part in (self.sample, other.sample):
            shift = part.mean - both.mean
            cubes = cubes + 3 * shift * part.squares + part.count * shift**3
        return _Summary(both, cubes)

    @np.errstate(all="ignore")
    def estimates(self, step_bias: Array) -> list[Estimate]:
        sample = self.sample
        skewness = self.cubes * sample.count**0.5 / (sample.squares**1.5 + 1e-300)
        columns = (sample.mean, np.hypot(sample.se, step_bias), skewness, sample.deviation)
        return [Estimate(*map(float, row)) for row in zip(*columns, strict=True)]


def try_policies(
    model: Model,
    values: Values,
    policies: Mapping[str, Policy],
    settings: Settings,
    longest_step: float,
) -> Trial:
    """For the one cell in `values`. Where a path cannot be followed, the results are NaN."""
    assert model.control
    names, terminal = list(policies), model.control.terminal_cost
    kernel = build_kernel(model, policies[names[-1]].coordinates)
    strongest = np.max([np.abs(policy.table).max() for policy in policies.values()])
    speed = 2 * (find_time_scales(model, values).speed + strongest)
    speed = np.maximum(speed, 1 / longest_step)
    pairs = [(name, earlier) for index, name in enumerate(names) for earlier in names[:index]]
    settings = replace(settings, dt=None)
    stepping = Stepping(settings.base, level_for(settings.base, speed)[0])
    level = settings.levels(model, values)

    @np.errstate(all="ignore")
    def outcomes(paths: range, stepping: Stepping = stepping) -> Array:
        """[quantity, path]: each policy's cost, then the gains, then whether each is extinct."""
        costs, extinct = {}, {}
        for name, policy in policies.items():
            ensemble = Ensemble(kernel, values, paths, settings.seed, stepping)
            ensemble.follow(policy, settings.horizon)
            ensemble.advance(settings.base_steps)
            end = at_state(model, values, ensemble.state()[0], settings.horizon)
            lost = np.nan if ensemble.failed()[0] else 0.0
            costs[name] = ensemble.row(rows.INTEGRAL)[0] + evaluate([terminal], end)[0] + lost
            extinct[name] = (ensemble.log_infected()[0] < np.log(level)) + lost
        gains = [costs[earlier] - costs[name] for name, earlier in pairs]
        return np.array([*costs.values(), *gains, *extinct.values()])

    parts = in_threads(lambda s: _Summary.of(outcomes(s)), spans(settings.paths), settings.threads)
    whole, few = reduce(add, parts), range(256)
    change = Sample.of(outcomes(few) - outcomes(few, stepping.halved()))
    estimates = iter(whole.estimates(step_bias=2 * np.maximum(np.abs(change.mean) - change.se, 0)))
    return Trial(
        costs={name: next(estimates) for name in names},
        gains={pair: next(estimates) for pair in pairs},
        p_extinct={name: next(estimates).mean if model.infected else np.nan for name in names},
    )
