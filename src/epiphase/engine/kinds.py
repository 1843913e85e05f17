"""The kinds of term that the engine can simulate.

A step is a splitting. Each kind in `SUB_STEPS` moves the state in turn, over the time `noise_step`.
The drift comes last, and its result is then accepted or rejected.
"""

from collections.abc import Callable

from epiphase.engine.diffusion_step import write_diffusion_step
from epiphase.engine.stage import Stage
from epiphase.model.core import Model
from epiphase.model.terms import Drift, Term, Wiener

SUB_STEPS: dict[type[Term], Callable[[Stage], None]] = {Wiener: write_diffusion_step}
"""A kind -> the function that writes the code for all of a model's terms of that kind."""


def require_known_kinds(model: Model) -> None:
    model.require_kinds({Drift, *SUB_STEPS}, "simulate")
