"""Ways of setting the levers, tried on the same noise."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from epiphase.model.core import Array, Model, Values, evaluate
from epiphase.model.policy import Policy
from epiphase.model.relaxation import at_state
from epiphase.simulate import layout as at
from epiphase.simulate.ensemble import Ensemble
from epiphase.simulate.kernel import build_kernel
from epiphase.simulate.pace import level_for
from epiphase.simulate.scales import find_scales
from epiphase.simulate.settings import Settings, Stepping, in_threads, spans
from epiphase.simulate.statistics import Sample


def try_policies(
    model: Model, values: Values, policies: Mapping[str, Policy], settings: Settings
) -> dict[str, float]:
    """For the one cell in `values`: each policy's expected cost and extinction probability, and
    what each saves over those before it. Standard errors include the change on halving the step.
    """
    assert model.control
    names, terminal = list(policies), model.control.terminal_cost
    kernel = build_kernel(model, policies[names[-1]].coordinates)
    strongest = np.max([np.abs(policy.table).max() for policy in policies.values()])
    speed = 2 * (find_scales(model, values).speed + strongest)
    settings = replace(settings, dt=None)
    stepping = Stepping(settings.base, level_for(settings.base, speed)[0])
    level = settings.levels(model, values)

    @np.errstate(all="ignore")
    def outcomes(paths: range, stepping: Stepping = stepping) -> Array:
        """[cost or extinct, policy, path]"""
        found = []
        for policy in policies.values():
            ensemble = Ensemble(kernel, values, paths, settings.seed, stepping)
            ensemble.follow(policy, settings.horizon)
            ensemble.advance(settings.base_steps)
            end = at_state(model, values, ensemble.state()[0], settings.horizon)
            cost = ensemble.row(at.INTEGRAL)[0] + evaluate([terminal], end)[0]
            extinct = ensemble.log_infected()[0] < np.log(level)
            found.append(np.array([cost, extinct]) + (np.nan if ensemble.failed()[0] else 0))
        return np.stack(found, axis=1)

    def table(data: Array) -> Sample:
        """[extinct, cost, then its difference from each policy's; policy]"""
        return Sample.of(np.array([data[1], data[0], *(cost - data[0] for cost in data[0])]))

    whole = reduce(
        add, in_threads(lambda s: table(outcomes(s)), spans(settings.paths), settings.threads)
    )
    pilot = range(256)
    change = table(outcomes(pilot) - outcomes(pilot, stepping.halved()))
    error = np.hypot(whole.se, 2 * np.maximum(np.abs(change.mean) - change.se, 0))
    found = {}
    for index, name in enumerate(names):
        found[f"p_extinct_{name}"] = whole.mean[0, index] if model.infected else np.nan
        rows = {f"cost_simulated_{name}": 1}
        rows |= {f"gain_{name}_over_{other}": 2 + row for row, other in enumerate(names[:index])}
        for column, row in rows.items():
            found[column], found[f"{column}_se"] = whole.mean[row, index], error[row, index]
    return found
