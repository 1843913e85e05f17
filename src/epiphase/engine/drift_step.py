"""The step of the drift: the explicit midpoint rule, which has order 2.

With one infected compartment I, whose drift per head is r, the terms that touch it are taken with
the mean of I exp(r s) over the step in place of I. That gives I exp(r h), which is exact for a
small infection at any step, and still takes from S just what it gives to I.
"""

from dataclasses import dataclass, replace

import sympy as sp

from epiphase.engine.boundary_classes import BoundaryClasses, per_capita
from epiphase.engine.codegen import Block, Function, Variable
from epiphase.engine.crossings import Crossings
from epiphase.engine.diffusion_step import infected_total
from epiphase.engine.places import Row
from epiphase.engine.stage import Stage
from epiphase.engine.workspace import MIDPOINT_TIME, Workspace
from epiphase.model.core import TIME, Model, symbol
from epiphase.model.switching import thresholds
from epiphase.model.terms import Drift

_MEAN_INFECTED = sp.Dummy("infected")  # the mean of I exp(r s) over the step


@dataclass(frozen=True)
class Trial:
    """The rows in which a step has left its result, before it is accepted or rejected."""

    state: dict[str, Row]
    integrand: Row
    fastest_rate: Row
    crossings: Row | None = None
    """Above zero if the step has crossed a threshold."""


@dataclass(frozen=True)
class DriftStep:
    model: Model
    workspace: Workspace
    boundaries: BoundaryClasses
    cost: sp.Expr | None
    """What is integrated over time, if not the infected total."""
    has_switches: bool = False
    """Then both stages take t at the midpoint, as a step may start on a jump. The order stays."""

    @property
    def _exact(self) -> str:
        """The compartment that takes the exponential step; empty if there is none."""
        infected = self.model.infected
        is_linear = self.boundaries.has_linear_limit and len(infected) == 1
        is_linear &= not any(value.is_scaled for value in self.workspace.delayed)
        return infected[0] if is_linear and infected[0] in self.boundaries.unattainable else ""

    def write(self, function: Function, stage: Stage) -> Trial:
        crossings = Crossings(
            self.workspace, thresholds(self.model, [*self.model.drift, self.cost or 0])
        )
        crossings.note_sides(function, stage.state)
        loop = self.workspace.loop(function, "The drift to the midpoint", stage.state)
        trial = self._to_midpoint(loop, stage)
        crossings.compare(function, trial)
        loop = self.workspace.loop(function, "The drift over the step, from the midpoint", trial)
        result = self._over_step(loop, stage, trial)
        crossings.compare(function, trial)
        return replace(result, crossings=crossings.count)

    def _drift(self, name: str) -> sp.Expr:
        terms = [term for term in self.model.terms_of_kind(Drift) if term.sign(name)]
        touching = [term for term in terms if self._exact and term.sign(self._exact)]
        per_infected = (term.sign(name) * per_capita(term.rate, self._exact) for term in touching)
        others = (term.sign(name) * term.rate for term in terms if term not in touching)
        return sp.Add(*others) + _MEAN_INFECTED * sp.Add(*per_infected)

    def _to_midpoint(self, loop: Block, stage: Stage) -> dict[str, Row]:
        names = self.workspace.names
        if self._exact:
            loop.variables[_MEAN_INFECTED] = loop.variables[symbol(self._exact)]
        trial = {name: self.workspace.new_row(f"trial_{names[name]}") for name in stage.state}
        assignments = []
        for name, row in trial.items():
            start = loop.value(symbol(name))
            formula = self._drift(name).xreplace({TIME: MIDPOINT_TIME} if self.has_switches else {})
            drift = loop.value(formula, f"drift_of_{names[name]}")
            assignments.append(f"{row} = {start} + half_drift_step * {drift}")
        loop.lines += assignments
        return trial

    def _over_step(self, loop: Block, stage: Stage, trial: dict[str, Row]) -> Trial:
        """The rows `trial` hold the midpoint, and get the end of the step."""
        names = self.workspace.names

        def midway(formula: sp.Expr, wanted: str) -> str:
            return loop.value(formula.xreplace({TIME: MIDPOINT_TIME}), wanted)

        outflows = self.boundaries.proportional_outflows.items()
        rates = [per_capita(outflow, name) for name, outflow in outflows if name != self._exact]
        rates += stage.fast_rates
        if self._exact:
            growth = self._drift(self._exact).xreplace({_MEAN_INFECTED: sp.S.One})
            factor = f"exprel(drift_step * {midway(growth, 'growth_per_head')})"
            mean = f"{stage.state[self._exact]} * {factor}"
            loop.variables[_MEAN_INFECTED] = Variable("infected_over_step", mean)
            rates.append(sp.Max(growth, -growth, evaluate=False))
        ends = {}
        for name, row in stage.state.items():
            drift = midway(self._drift(name), f"drift_of_{names[name]}")
            ends[name] = loop.let(f"new_{names[name]}", f"{row} + drift_step * {drift}")

        if self.cost is not None:
            integrand = midway(self.cost, "running_cost")
        elif self._exact:
            integrand = loop.value(_MEAN_INFECTED)
        else:
            infected = {name: loop.value(symbol(name)) for name in self.model.infected}
            integrand = infected_total(loop, self.boundaries, infected)
        # The constant rates are compared once, outside the loop.
        constant_rates = (rate for rate in rates if not loop.varies(rate))
        fastest = midway(sp.Max(0, *constant_rates, evaluate=False), "fastest_constant_rate")
        for rate in filter(loop.varies, rates):
            fastest = loop.let(
                "fastest_rate", f"larger({fastest}, {midway(rate, 'rate_per_head')})"
            )

        result = Trial(trial, *map(self.workspace.new_row, ("integrand", "fastest_rate")))
        loop.lines += [f"{trial[name]} = {code}" for name, code in ends.items()]
        loop.lines += [f"{result.integrand} = {integrand}", f"{result.fastest_rate} = {fastest}"]
        return result
