"""A probe: an infection too small to feed back, put into a population in its long-run regime."""

from dataclasses import dataclass, replace

import numpy as np

from epiphase.engine.ensemble import Ensemble
from epiphase.engine.stepping import Stepping
from epiphase.measure.burn_in import burned_in
from epiphase.measure.first_steps import BurnIn
from epiphase.measure.settings import BASE_STEPS
from epiphase.measure.setup import Setup
from epiphase.model.core import Array, Values
from epiphase.model.structure import seeded_infected

_START_TIME = "_start_time"  # among the values: when the infection starts, if there is no burn-in


@dataclass(frozen=True)
class Probe:
    """How a small infection is run: after the burn-ins, for BASE_STEPS base steps."""

    burn_ins: tuple[BurnIn | None, ...]
    """One for each of the setup's `backgrounds`. The first is the hosts'."""
    stepping: Stepping
    is_periodic: bool

    @property
    def steps(self) -> int:
        return BASE_STEPS << self.stepping.level

    def halved(self) -> "Probe":
        burn_ins = tuple(burn_in and burn_in.halved() for burn_in in self.burn_ins)
        return replace(self, burn_ins=burn_ins, stepping=self.stepping.halved())

    def four_times_longer(self) -> "Probe":
        old = self.stepping
        return replace(self, stepping=replace(old, base=4 * old.base, level=old.level + 2))


def burn_ins_of(setup: Setup, cell: int) -> tuple[BurnIn | None, ...]:
    return tuple(regime.burn_ins[cell] for _, regime in setup.backgrounds)


def probe_values(setup: Setup) -> dict[str, Array]:
    """The cells free of disease, with each infected compartment that is present seeded alike."""
    model, host = setup.model, setup.host
    state = dict(zip(model.compartments, setup.scales.rest, strict=True))
    state |= dict(zip(host.model.compartments, setup.regime.start, strict=True))
    size = sum(np.abs(state[name]) for name in model.compartments)
    seeds = seeded_infected(model, setup.values) * np.where(size > 0, size, 1.0)
    state |= dict(zip(model.infected, seeds, strict=True))
    return {**setup.values, **state, _START_TIME: np.nan_to_num(host.settling_time, posinf=0)}


def start_probe(
    setup: Setup,
    values: Values,
    probe: Probe,
    paths: range,
    half_burned_in: bool = False,
    antithetic: bool = True,
) -> Ensemble:
    """`values` are some cells of `probe_values`."""
    of_hosts, seed = probe.burn_ins[0], setup.settings.seed
    time = of_hosts.time / (2 if half_burned_in else 1) if of_hosts else values[_START_TIME]
    ensemble = Ensemble(
        setup.kernel,
        values,
        paths,
        seed,
        probe.stepping,
        antithetic=antithetic,
        start_time=time,
        most_substeps=2**20 + 64 * probe.steps,
    )
    for (host, _), burn_in in zip(setup.backgrounds, probe.burn_ins, strict=True):
        if burn_in:
            half, whole = burned_in(host.model, values, burn_in, paths, seed, antithetic)
            ensemble.resume(half if half_burned_in else whole)
    ensemble.make_infinitesimal()
    return ensemble
