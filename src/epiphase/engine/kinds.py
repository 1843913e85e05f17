"""The kinds of term that the engine can simulate.

A step is a splitting. Each kind in `SUB_STEPS` moves the state in turn, over the time `noise_step`.
The drift comes last, and its result is then accepted or rejected.
"""

from collections.abc import Callable

from epiphase.engine.delay_step import prepare_delays
from epiphase.engine.diffusion_step import write_diffusion_step
from epiphase.engine.environment_step import write_environment_step
from epiphase.engine.jump_step import write_jump_step
from epiphase.engine.regime_step import prepare_regimes, write_regime_step
from epiphase.engine.stage import Stage
from epiphase.model.core import Model
from epiphase.model.delays import Delay
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.jumps import Jump
from epiphase.model.regimes import Regimes
from epiphase.model.terms import Drift, Term, Wiener

PREPARATIONS: dict[type[Term], Callable[[Stage], None]] = {
    Regimes: prepare_regimes,
    Delay: prepare_delays,
}
"""A kind -> the function that lets the sub-steps read the symbols that it defines."""

SUB_STEPS: dict[type[Term], Callable[[Stage], None]] = {
    Wiener: write_diffusion_step,  # before the environment, which may share its increments
    EnvironmentVariable: write_environment_step,
    Jump: write_jump_step,
    Regimes: write_regime_step,
}
"""A kind -> the function that writes the code for all of a model's terms of that kind."""


def require_known_kinds(model: Model) -> None:
    model.require_kinds({Drift, *PREPARATIONS, *SUB_STEPS}, "simulate")
