"""The end of a step: each lane takes its trial state, or is marked rejected and left as it was.

A step is rejected if it is too long for a path's rates, for its noise or for a function of t, or
if it would cross a zero that the equation does not cross. The time loop then takes it in halves.
"""

from dataclasses import dataclass

from epiphase.engine import rows
from epiphase.engine.boundary_classes import BoundaryClasses
from epiphase.engine.codegen import Block, Function
from epiphase.engine.diffusion_step import infected_total
from epiphase.engine.drift_step import Trial
from epiphase.engine.stage import Stage
from epiphase.engine.workspace import Workspace
from epiphase.model.core import Model, symbol
from epiphase.model.structure import susceptible_of


@dataclass(frozen=True)
class Acceptance:
    model: Model
    workspace: Workspace
    boundaries: BoundaryClasses

    def write(self, function: Function, stage: Stage, trial: Trial) -> None:
        workspace = self.workspace
        self._accept(workspace.loop(function, "Accept or reject", trial.state), stage, trial)
        if stage.undoing:
            heading = ["", "# Take back the events of rejected steps", "if rejected:"]
            stage.block(heading, 1).lines += stage.undoing
        if self.boundaries.has_linear_limit:
            comment = "Keep a vanishing infection in range, by exact powers of two"
            self._rescale(
                workspace.loop(function, comment, workspace.state, "lanes if rescale else 0")
            )

    def _infected(self, loop: Block, state: dict[str, str]) -> str:
        return infected_total(loop, self.boundaries, {x: state[x] for x in self.model.infected})

    def _accept(self, loop: Block, stage: Stage, trial: Trial) -> None:
        workspace, names = self.workspace, self.workspace.names
        new = {name: loop.value(symbol(name)) for name in workspace.state}
        infected = self._infected(loop, new)
        tests = [f"drift_step * {trial.fastest_rate} <= rate_limit"]
        if trial.crossings:
            code = "drift_step <= work[header.CROSSING_STEP]"
            may_cross = stage.function.constants.let("may_cross", code)
            tests.append(f"({trial.crossings} == 0.0) | {may_cross}")
        tests += [*stage.tests, *self._positivity_tests(stage, new)]
        tests += [f"abs({' + '.join(new.values())}) < 1e150", *self._variance_tests(loop, stage)]
        before = {name: str(row) for name, row in stage.state.items()}
        if self.boundaries.zero_absorbs:
            infected = self._absorb(loop, stage, before, new)
        if self.boundaries.has_linear_limit:
            loop.lines.append(f"rescale += {' | '.join(self._out_of_range(loop, infected))}")
        accepted = loop.let("accepted", " & ".join(f"({test})" for test in tests))

        # For each row: a name for it, and its new value, in which {old} is the one before.
        updates = {
            workspace.integral: ("integral", f"{{old}} + drift_step * {trial.integrand}"),
            workspace.last_seen: (
                "last_seen",
                f"t_midpoint if {infected} >= extinction_level else {{old}}",
            ),
        }
        for row, trial_row in stage.carried.items():
            updates[row] = (row.name.removeprefix("ROW_"), str(trial_row))
        for name, row in workspace.lowest.items():
            updates[row] = (f"lowest_{names[name]}", f"smaller({{old}}, {new[name]})")
        for name, row in workspace.step_integrals.items():
            held = workspace.surroundings.get(symbol(name))
            ends = f"{held or before[name]} + {held or new[name]}"  # the trapezoidal rule
            updates[row] = (f"sum_{names[name]}", f"{{old}} + half_drift_step * ({ends})")
        updates |= {workspace.state[name]: (names[name], code) for name, code in new.items()}
        for row, (label, code) in updates.items():
            old = loop.let(f"old_{label}", str(row))
            value = code if code.isidentifier() else loop.let(f"new_{label}", code.format(old=old))
            loop.lines.append(f"{row} = updated({accepted}, {value}, {old})")
        loop.lines.append(f"{workspace.rejected} = 0.0 if {accepted} else 1.0")
        loop.lines.append(f"rejected += not {accepted}")

    def _positivity_tests(self, stage: Stage, new: dict[str, str]) -> list[str]:
        """A compartment may go below zero only once a negative one has fed it."""
        tests = []
        for name in (name for name in new if name in self.boundaries.unattainable):
            feeders = self.boundaries.negative_feeders.get(name)
            excuses = [f"({stage.state[x]} < 0.0)" for x in (name, *feeders)] if feeders else []
            excuses += [f"({stage.overshot} > 0.0)"] if stage.overshot else []
            excuses += [
                f"({value.past} < 0.0)"
                for value in self.workspace.delayed
                if value.delay.of in (feeders or ())
            ]
            tests.append(" | ".join([f"({new[name]} >= 0.0)", *excuses]))
        return tests

    def _variance_tests(self, loop: Block, stage: Stage) -> list[str]:
        """Each variance is (noise per head)^2 times the step."""
        variances = {
            kind: loop.let(f"variance_{kind}", f"noise_step * {row}")
            for kind, row in stage.variances.items()
        }
        state, names = self.workspace.state, self.workspace.names
        before = {x: loop.let(f"old_{names[x]}", str(state[x])) for x in self.model.infected}
        tests = []
        if "of_infection" in variances:
            # A negligible infection is followed exactly, so it may have more. That is judged
            # before the step, or the choice would bias the noise.
            matters = f"{self._infected(loop, before)} > negligible"
            limit = f"variance_limit if {matters} else {rows.HARD_VARIANCE_LIMIT}"
            tests.append(f"{variances['of_infection']} <= ({limit})")
        if "near_boundary" in variances:  # it can be infinite, so the hard limit does not apply
            tests.append(f"not {variances['near_boundary']} > boundary_variance_limit")
        if "of_others" in variances:
            tests.append(f"{variances['of_others']} <= variance_limit")
        return tests

    def _absorb(
        self, loop: Block, stage: Stage, before: dict[str, str], new: dict[str, str]
    ) -> str:
        """End an infection that has reached zero. The overshoot goes back, so totals are kept.

        An infection that its past still feeds would gain by each overshoot, and never end. So it
        owes the overshoot, and the next step starts by taking it back (full truncation).
        """
        workspace, names = self.workspace, self.workspace.names
        sources, debts = susceptible_of(self.model), {}
        if any(value.is_scaled for value in workspace.delayed):
            debts = {x: workspace.new_state_row(f"owed_{names[x]}") for x in self.model.infected}
        for name, debt in debts.items():
            new[name] = loop.let(f"new_{names[name]}", f"{new[name]} + {debt}")
            if source := sources.get(name):
                new[source] = loop.let(f"new_{names[source]}", f"{new[source]} - {debt}")
        ended = loop.let("ended", f"{' + '.join(new[name] for name in self.model.infected)} <= 0.0")
        for name, debt in debts.items():
            stage.carried[debt] = loop.let("owed", f"choose({ended}, {new[name]}, 0.0)")
            before[name] = f"choose({ended}, 0.0, {before[name]})"
        for name, source in sources.items():
            code = f"{new[source]} + ({new[name]} if {ended} else 0.0)"
            new[source] = loop.let(f"new_{names[source]}", code)
        for name in self.model.infected:
            new[name] = loop.let(f"new_{names[name]}", f"0.0 if {ended} else {new[name]}")
        return self._infected(loop, new)

    def _out_of_range(self, loop: Block, infected: str) -> tuple[str, str]:
        scale = loop.let("scale", str(self.workspace.scale))
        if pasts := [f"abs({value.past})" for value in self.workspace.delayed if value.is_scaled]:
            infected = loop.let("infected_and_their_past", " + ".join([infected, *pasts]))
        too_small = loop.let("too_small", f"{infected} < {rows.SMALLEST!r}")
        too_large = loop.let("too_large", f"({infected} > {rows.LARGEST!r}) & ({scale} < 0.0)")
        return too_small, too_large

    def _rescale(self, loop: Block) -> None:
        state = {name: loop.value(symbol(name)) for name in self.model.infected}
        too_small, too_large = self._out_of_range(loop, self._infected(loop, state))

        def choose(if_small: float, if_large: float, otherwise: float) -> str:
            return (
                f"{if_small!r} if {too_small} else ({if_large!r} if {too_large} else {otherwise})"
            )

        shift = float(rows.SHIFT)
        factor = loop.let("factor", choose(2**shift, 2**-shift, 1.0))
        change = loop.let("change_of_scale", choose(-shift, shift, 0.0))
        workspace = self.workspace
        scaled = [workspace.state[name] for name in state]
        scaled += [row for name, row in workspace.step_integrals.items() if name in state]
        scaled += [value.past for value in workspace.delayed if value.is_scaled]
        loop.lines += [f"{row} *= {factor}" for row in scaled]
        loop.lines.append(f"{workspace.scale} += {change}")
