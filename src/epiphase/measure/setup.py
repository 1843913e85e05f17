"""What all measurements on some cells of one model have in common."""

from dataclasses import dataclass

import numpy as np

from epiphase.engine.kernel import Kernel, build_kernel
from epiphase.measure.burn_in import Regime, find_regime
from epiphase.measure.host import Host, find_host, find_separate_environment
from epiphase.measure.settings import Settings
from epiphase.measure.time_scales import TimeScales, find_time_scales
from epiphase.model.core import Array, Model, Values


@dataclass(frozen=True)
class Setup:
    model: Model
    values: Values
    settings: Settings
    kernel: Kernel
    scales: TimeScales
    host: Host
    regime: Regime
    environment: tuple[Host, Regime] | None = None
    """Of an environment that is independent of the hosts, and is burned in apart from them."""

    @classmethod
    def of(cls, model: Model, values: Values, settings: Settings) -> "Setup":
        """The cells must be of one case, in the sense of `structure.cases`."""
        kernel, host = build_kernel(model), find_host(model, values, settings.horizon)
        wanted, scales = kernel.boundaries.has_linear_limit, find_time_scales(model, values)
        regime = find_regime(host, values, settings, wanted)
        apart = find_separate_environment(model, values, host)
        environment = (apart, find_regime(apart, values, settings, wanted)) if apart else None
        return cls(model, values, settings, kernel, scales, host, regime, environment)

    @property
    def backgrounds(self) -> list[tuple[Host, Regime]]:
        """All that must reach its long-run regime before a small infection is put in."""
        return [(self.host, self.regime), *([self.environment] if self.environment else [])]

    @property
    def mixed_time(self) -> Array:
        """By the second half of a run this long, the hosts and their surroundings have forgotten
        their start, and most paths have met every regime and every jump."""
        scales = self.scales
        slowest = np.maximum.reduce([scales.memory, scales.longest_lag, scales.longest_wait / 2])
        return np.maximum(self.host.mixed_time, 2 * self.host.settling_time + 8 * slowest)

    @property
    def has_growth_rate(self) -> bool:
        return self.kernel.boundaries.has_linear_limit
