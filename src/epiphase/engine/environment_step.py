"""The step of the environment, dx = f dt + Σ g dW, which is then held during the drift step.

With φ(z) = (e^z - 1)/z and the slope a = ∂f/∂x:

  f linear, g free of x   x + h φ(a h) f + √φ(2 a h) Σ g dW. This has the exact law at any step.
  any other               half a step x + (h/2) φ(a h/2) f, which is exact for a linear f and has
                          order 2 otherwise; then each noise; then the other half.

A noise that vanishes at a point z multiplies the distance x - z by a positive number with mean 1,
so x never passes z. With b = g/(x - z) that is exp(b dW - b² h/2), or, where g vanishes like a root
as in the Cox-Ingersoll-Ross process, `positive_factor`. Any other noise takes Milstein's step.

Where variables drive each other, the step is taken twice, the second time with the others at their
midpoints. All cases have weak order at least 1, and strong order at least 1/2.
"""

from dataclasses import dataclass, field

import sympy as sp

from epiphase.engine.codegen import Block, Variable, WideExprel
from epiphase.engine.places import Row
from epiphase.engine.stage import Stage
from epiphase.model.core import symbol
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.structure import constants
from epiphase.model.switching import jumps_in
from epiphase.model.terms import Drift

_NOISE_STEP = symbol("_noise_step")


def write_environment_step(stage: Stage) -> None:
    model, workspace = stage.model, stage.workspace
    stage.function.constants.variables[_NOISE_STEP] = Variable("noise_step", "noise_step")
    own = {symbol(x.coordinate) for x in model.environment}
    is_coupled = any(x.drift.has(*own - {symbol(x.coordinate)}) for x in model.environment)
    guesses = _write_pass(stage, "A first guess at the environment", {}) if is_coupled else {}
    for name, row in _write_pass(stage, "The environment", guesses).items():
        stage.carried[workspace.environment[name]] = workspace.surroundings[symbol(name)] = row


def hold_environment(stage: Stage) -> None:
    """Let the drift see the same environment in all parts of a step that is halved for its sake.

    A step is halved where a rate is high. Were the parts to see the environment at their own
    times, it would there be lower on average, and the mean rate would have a bias of order h.
    """
    workspace, loop = stage.workspace, stage.loop("The environment that the drift sees")
    until = workspace.new_state_row("held_until")
    is_held = loop.let("is_held", f"t_midpoint < {until}")
    values = {}
    for name in workspace.environment:
        held = workspace.new_state_row(f"held_{workspace.names[name]}")
        code = f"updated(not {is_held}, {loop.value(symbol(name))}, {held})"
        values[symbol(name)] = Variable(value := loop.let("held", code), value)
        loop.lines.append(f"{held} = {value}")
        workspace.surroundings[symbol(name)] = held
    is_new = " & ".join(f"({test})" for test in [f"not {is_held}", *stage.tests])
    loop.lines.append(f"{until} = updated({is_new}, drift_end, {until})")
    _take_exponentials(stage, loop, values)


def _take_exponentials(stage: Stage, loop: Block, values: dict[sp.Symbol, Variable]) -> None:
    """Both stages of the drift need those of the held `values`. They are taken once."""
    workspace, held_as = stage.workspace, {x: symbol(f"_held_{x.name}") for x in values}
    loop.variables |= {held_as[x]: variable for x, variable in values.items()}
    fixed = {*values, *constants(stage.model)}
    shown: dict[sp.Expr, sp.Symbol] = {}
    powers = sp.Tuple(*(x.rate for x in stage.model.terms_of_kind(Drift))).atoms(sp.exp)
    for power in sorted(powers, key=sp.default_sort_key):
        if power.has(*values) and power.free_symbols <= fixed:
            row = workspace.new_row("exponential")
            loop.lines.append(f"{row} = wide_exp({loop.value(power.exp.xreplace(held_as))})")
            shown[power] = workspace.show(f"_exponential_{len(shown)}", "exponential", row)
    stage.rewrite_drift(lambda formula: formula.xreplace(shown))


def linear_slope(variable: EnvironmentVariable) -> sp.Expr | None:
    """∂f/∂x, if the drift f is linear in x."""
    x = symbol(variable.coordinate)
    slope = variable.drift.diff(x)
    return None if any(part.has(x) for part in (slope, *jumps_in(variable.drift))) else slope


def _write_pass(stage: Stage, comment: str, guesses: dict[str, Row]) -> dict[str, Row]:
    workspace, names = stage.workspace, stage.workspace.names
    rows = {name: workspace.new_row(f"new_{names[name]}") for name in workspace.environment}
    resolved = workspace.new_row("environment_is_resolved")
    stage.tests.append(f"{resolved} != 0.0")
    loop = stage.loop(comment)
    results = _write_variables(stage, loop, guesses, "square_factor")
    loop.lines += [
        f"{row} = {x}" for row, x in zip([*rows.values(), resolved], results, strict=True)
    ]
    if any("square_factor" in line for line in loop.lines):
        again = workspace.claim("is_near_zero")
        stage.function.constants.lines.append(f"{again} = 0")
        loop.lines.append(f"{again} += {resolved} == 0.0")
        heading = ["", "# Again, with a dearer factor", f"for i in range(lanes if {again} else 0):"]
        loop = stage.block(heading, 1)
        results = _write_variables(stage, loop, guesses, "positive_factor")
        for row, x in zip([*rows.values(), resolved], results, strict=True):
            loop.lines.append(f"{row} = updated({resolved} == 0.0, {x}, {row})")
    return rows


def _write_variables(stage: Stage, loop: Block, guesses: dict[str, Row], factor: str) -> list[str]:
    """The code for each new value, and then for 1 if the step was short enough, and else 0."""
    workspace, midpoints = stage.workspace, {}
    for name, guess in guesses.items():
        midpoints[symbol(name)] = middle = symbol(f"_middle_{name}")
        code = f"({workspace.environment[name]} + {guess}) / 2"
        loop.variables[middle] = Variable(workspace.claim(f"middle_{workspace.names[name]}"), code)
    new, tests = [], []
    for variable in stage.model.environment:
        others = {y: z for y, z in midpoints.items() if y != symbol(variable.coordinate)}
        writer = _VariableWriter(stage, loop, variable, variable.drift.xreplace(others), factor)
        new.append(writer.write())
        tests += [*writer.tests, f"abs({new[-1]}) < 1e150"]
    return [*new, f"choose({' & '.join(f'({test})' for test in tests)}, 1.0, 0.0)"]


@dataclass
class _VariableWriter:
    stage: Stage
    loop: Block
    variable: EnvironmentVariable
    drift: sp.Expr
    factor: str
    """The function for a noise that vanishes like a root."""
    tests: list[str] = field(default_factory=list)
    """What must hold for the step to be accepted."""

    def __post_init__(self) -> None:
        self.x = symbol(self.variable.coordinate)
        self.now = self.x
        """The symbol that holds x, as far as the step has got."""
        self.slope = self.drift.diff(self.x)
        self.is_linear = linear_slope(self.variable) is not None

    def write(self) -> str:
        noises = [(self._increment(name), g) for name, g in self.variable.noises if g != 0]
        if self.is_linear and not any(g.has(self.x) for _, g in noises):
            self._drift_step(_NOISE_STEP)
            spread = sp.sqrt(WideExprel(2 * self.slope * _NOISE_STEP))
            moves = [f"{self.loop.value(spread * g, 'exact_spread')} * {dw}" for dw, g in noises]
            self._move_to(" + ".join([self._value(self.x), *moves]))
        else:
            self._drift_step(_NOISE_STEP / 2)
            for dw, g in noises:
                self._noise_step(g, dw)
            self._drift_step(_NOISE_STEP / 2)
        return self._value(self.x)

    def _increment(self, process: str) -> str:
        increment = self.stage.workspace.increments[self.stage.model.wieners.index(process)]
        self.loop.variables[placeholder := sp.Dummy()] = increment
        return self.loop.value(placeholder)

    def _value(self, formula: sp.Expr, wanted: str = "") -> str:
        return self.loop.value(formula.xreplace({self.x: self.now}), wanted)

    def _move_to(self, code: str) -> None:
        name = self.loop.let(f"moved_{self.stage.workspace.names[self.x.name]}", code)
        self.now = symbol(f"_{name}")
        self.loop.variables[self.now] = Variable(name, name)

    def _drift_step(self, time: sp.Expr) -> None:
        if not self.is_linear:
            rate = self._value(self.slope, "slope_of_drift")
            self.tests.append(f"not noise_step * abs({rate}) > rate_limit")
        factor = self._value(time * WideExprel(self.slope * time), "effective_step")
        self._move_to(f"{self._value(self.x)} + {factor} * {self._value(self.drift)}")

    def _noise_step(self, g: sp.Expr, dw: str) -> None:
        x, noise = self._value(self.x), self._value(g, "noise_coefficient")
        if zeros := _zeros(g, self.x):
            self._multiply_distance(noise, zeros, dw)
        elif g.has(self.x):
            slope = self._value(g.diff(self.x), "slope_of_noise")
            self.tests.append(f"not noise_step * {slope} * {slope} > boundary_variance_limit")
            self._move_to(f"{x} + {noise} * ({dw} + {slope} * ({dw} * {dw} - noise_step) / 2)")
        else:
            self._move_to(f"{x} + {noise} * {dw}")

    def _multiply_distance(self, noise: str, zeros: dict[sp.Expr, sp.Expr], dw: str) -> None:
        let, x = self.loop.let, self._value(self.x)
        nearest, *others = points = [self._value(zero, "zero_of_noise") for zero in zeros]
        for other in others:
            is_nearer = f"abs({x} - {other}) < abs({x} - {nearest})"
            nearest = let("nearest_zero", f"choose({is_nearer}, {other}, {nearest})")
        distance = let("distance", f"{x} - {nearest}")
        b = let("noise_per_distance", f"choose({distance} != 0.0, {noise} / {distance}, 0.0)")
        variance = let("relative_variance", f"noise_step * {b} * {b}")
        if all(power.is_number and power >= 1 for power in zeros.values()):
            factor = f"wide_exp({b} * {dw} - {variance} / 2)"
            self.tests.append(f"not {variance} > boundary_variance_limit")
        else:
            factor = f"{self.factor}({b} * {dw}, {variance})"
        self._move_to(f"{nearest} + {distance} * {factor}")
        if others:
            self.tests += [f"({self._value(self.x)} - {z}) * ({x} - {z}) >= 0.0" for z in points]


def _zeros(g: sp.Expr, x: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """The points at which a linear factor of g vanishes, each with the power of that factor."""
    if not g.has(x):
        return {}
    if isinstance(g, sp.Abs) or (isinstance(g, sp.Max) and g.args[0] == 0 and len(g.args) == 2):
        return _zeros(g.args[-1], x)
    if g.is_Pow and not (g.exp.has(x) or g.exp.is_negative):
        return {zero: power * g.exp for zero, power in _zeros(g.base, x).items()}
    if g.is_Mul:
        return {zero: power for part in g.args for zero, power in _zeros(part, x).items()}
    if not g.is_polynomial(x):
        return {}
    if not (slope := g.diff(x)).has(x):
        return {-g.xreplace({x: sp.S.Zero}) / slope: sp.S.One}
    return {} if (factored := sp.factor(g)).is_Add else _zeros(factored, x)
