"""What all measurements on some cells of one model have in common."""

from dataclasses import dataclass

from epiphase.engine.kernel import Kernel, build_kernel
from epiphase.measure.burn_in import Regime, find_regime
from epiphase.measure.host import Host, find_host
from epiphase.measure.settings import Settings
from epiphase.measure.time_scales import TimeScales, find_time_scales
from epiphase.model.core import Model, Values


@dataclass(frozen=True)
class Setup:
    model: Model
    values: Values
    settings: Settings
    kernel: Kernel
    scales: TimeScales
    host: Host
    regime: Regime

    @classmethod
    def of(cls, model: Model, values: Values, settings: Settings) -> "Setup":
        """The cells must be of one case, in the sense of `structure.cases`."""
        kernel, host = build_kernel(model), find_host(model, values, settings.horizon)
        regime = find_regime(host, values, settings, wanted=kernel.boundaries.has_linear_limit)
        return cls(model, values, settings, kernel, find_time_scales(model, values), host, regime)

    @property
    def has_growth_rate(self) -> bool:
        return self.kernel.boundaries.has_linear_limit
