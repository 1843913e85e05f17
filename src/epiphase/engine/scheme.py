"""One step of the scheme for one model, written out as Python: noise, then drift, then the tests.

Each part is one or more loops over lanes, simple enough for the compiler to vectorise. A lane is
one path. `epiphase simulate MODEL --kernel` prints the result.
"""

import sympy as sp

from epiphase.engine import rows
from epiphase.engine.acceptance import Acceptance
from epiphase.engine.boundary_classes import classify_boundaries
from epiphase.engine.codegen import Block
from epiphase.engine.delay_step import with_unscaled_delays
from epiphase.engine.drift_step import DriftStep
from epiphase.engine.environment_step import hold_environment
from epiphase.engine.kinds import PREPARATIONS, SUB_STEPS, require_known_kinds
from epiphase.engine.stage import Stage
from epiphase.engine.workspace import Workspace
from epiphase.model.core import Model, symbol
from epiphase.model.enclosure import Forcing, Switches
from epiphase.model.structure import constants
from epiphase.model.switching import SAME_TIME, switches
from epiphase.model.terms import Drift

_IMPORTS = """\
import math

from numba import cfunc, types
from numpy import floor

import epiphase.engine.events as events
from epiphase.engine import header
from epiphase.engine.intervals import intervals
from epiphase.engine.vectormath import OPTIONS, choose, exp, expm1, exprel, larger, smaller
from epiphase.engine.vectormath import positive_factor, square_factor, updated
from epiphase.engine.vectormath import wide_exp, wide_exprel

SIGNATURE = types.int64(types.CPointer(types.float64), types.CPointer(types.float64), types.int64)
"""
_OPENING = [
    "noise_step, drift_step = work[header.NOISE_STEP], work[header.DRIFT_STEP]",
    "half_noise_step, half_drift_step = noise_step / 2, drift_step / 2",
    "t = work[header.CLOCK]",
    "t_midpoint = t + drift_step / 2",
    "drift_end, noise_end = t + drift_step, work[header.NOISE_CLOCK] + noise_step",
    "extinction_level, negligible = work[header.EXTINCTION_LEVEL], work[header.NEGLIGIBLE]",
    "rate_limit, boundary_variance_limit = work[header.RATE_LIMIT], work[header.VARIANCE_LIMIT]",
    f"variance_limit = min(boundary_variance_limit, {rows.HARD_VARIANCE_LIMIT})",
    "rescale = 0",
]
# A step may start or end on a jump. So the noise takes t at the middle of its own interval, and
# functions of t are enclosed over the inside of the step.
_BETWEEN_SWITCHES = [
    f"margin = min({SAME_TIME!r} * (t + drift_step), half_drift_step)",
    "span = (t + margin, t + drift_step - margin)",
    "t = work[header.NOISE_CLOCK] + half_noise_step",
]


class Scheme:
    """The source of a model's `step`; with a feedback policy, of its `coordinates` too."""

    def __init__(self, model: Model, coordinates: tuple[sp.Expr, sp.Expr] | None = None) -> None:
        control = model.control if coordinates else None
        self.model = model = model.with_levers if control else model
        require_known_kinds(model)
        self._written = model = with_unscaled_delays(model)
        self.boundaries = classify_boundaries(model)
        signed = [name for name in model.compartments if self.boundaries.may_be_negative(name)]
        self.workspace = Workspace(model, signed, tuple(control.levers) if control else ())
        cost = control.cost if control else None
        rates = [term.rate for term in model.terms_of_kind(Drift)]
        noises = [x for term in model.terms if type(term) is not Drift for x in term.formulas]
        searched = {
            "drift_may_jump": switches(model, [*rates, cost or 0]),
            "noise_may_jump": switches(model, noises),
        }
        self._has_switches = any(searched.values())
        functions = [self._step(cost)]
        functions += [self._may_jump(name, parts) for name, parts in searched.items() if parts]
        if control and coordinates:
            functions.append(self._coordinates(coordinates))
        self.source = "\n\n".join([f"{_IMPORTS}\n{self.workspace.offsets_source()}", *functions])

    def _step(self, cost: sp.Expr | None) -> str:
        model, workspace, boundaries = self._written, self.workspace, self.boundaries
        function = workspace.function("step")
        stage = Stage(model, function, workspace, boundaries, dict(workspace.state), cost)
        if self._check_forcing(function.constants, cost):
            stage.tests.append("forcing_is_resolved")
        for kind, write in (*PREPARATIONS.items(), *SUB_STEPS.items()):
            if model.terms_of_kind(kind):
                write(stage)
        if model.environment:
            hold_environment(stage)
        drift = DriftStep(stage.model, workspace, stage.boundaries, stage.cost, self._has_switches)
        trial = drift.write(function, stage)
        Acceptance(model, workspace, boundaries).write(function, stage, trial)
        return function.source(_OPENING + (_BETWEEN_SWITCHES if self._has_switches else []))

    def _may_jump(self, name: str, parts: tuple[sp.Expr, ...]) -> str:
        """A function that tells `switch_search` whether one of these may jump in an interval."""
        function, program = self.workspace.function(name), Switches(parts)
        lines = program.source(function.constants.value)
        function.constants.lines += lines
        return function.source(
            ["span = (work[header.SEARCH_START], work[header.SEARCH_END])"],
            result=" or ".join(f"{level}[0] < {level}[1]" for level in program.levels),
        )

    def _check_forcing(self, block: Block, cost: sp.Expr | None) -> bool:
        """Write `forcing_is_resolved`, if any function of t could change too fast."""
        forcing = Forcing([*self.model.formulas, cost or 0], constants(self.model))
        if forcing.changes:
            lines = [] if self._has_switches else ["span = (t, t + drift_step)"]
            lines += forcing.source(block.value)
            too_fast = " or ".join(f"{x} > work[header.TIME_RESOLUTION]" for x in forcing.changes)
            block.lines += [*lines, f"forcing_is_resolved = not ({too_fast})"]
        return bool(forcing.changes)

    def _coordinates(self, coordinates: tuple[sp.Expr, sp.Expr]) -> str:
        workspace = self.workspace
        function = workspace.function("coordinates")
        workspace.surroundings = {symbol(name): row for name, row in workspace.environment.items()}
        loop = workspace.loop(function, "Where the feedback policy is read", workspace.state)
        for row, coordinate in zip(workspace.coordinates, coordinates, strict=True):
            loop.lines.append(f"{row} = {loop.value(coordinate)}")
        return function.source([])
