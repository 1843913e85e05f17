"""Running an ensemble, and judging what it gives."""

import numpy as np

from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel


def start(model, stepping, paths, **changes):
    paths = paths if isinstance(paths, range) else range(paths)
    return Ensemble(build_kernel(model), model.values(changes), paths, 0, stepping)


def run(model, stepping, time, paths, **changes):
    ensemble = start(model, stepping, paths, **changes)
    ensemble.advance(round(time / stepping.base))
    assert not ensemble.failed().any()
    return ensemble


def growth_rate(model, stepping, time=500, paths=512, **changes):
    """Each path's, for an infection too small to feed back, after a start of 50."""
    ensemble = start(model, stepping, paths, **changes)
    ensemble.make_infinitesimal()
    logs = []
    for mark in (50, 50 + time):
        ensemble.advance(round(mark / stepping.base))
        logs.append(ensemble.log_infected(infinitesimal=True)[0])
    return (logs[1] - logs[0]) / time


def assert_mean(sample, expected, bias=0.0):
    """Within four standard errors, and what the expected value itself may be off by."""
    error = sample.std() / np.sqrt(sample.size)
    assert abs(sample.mean() - expected) <= 4 * error + bias, (sample.mean(), expected, error)


def order(errors):
    """From the errors at steps that are halved each time."""
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]
