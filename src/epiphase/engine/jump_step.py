"""The jumps within a step.

All that fall in the noise step act one after another, in the order of their times, each on the
state that the last one left. That solves the jump part of the equation exactly, however many there
are. Between two half steps of drift it has weak order 2 and strong order 1.

Where jumps only multiply a compartment, their compensator is solved exactly beside them. Both can
be far faster than their sum, and the drift step would then have to be short for nothing.

The jumps run on the clock of the noise, which is half a step behind that of the drift. So if they
depend on the regime, they follow a copy of the chain, which makes the same switches.
"""

from dataclasses import replace
from itertools import accumulate

import sympy as sp

from epiphase.engine.boundary_classes import per_capita
from epiphase.engine.clocks import JUMPS, Clock
from epiphase.engine.codegen import Block, Variable
from epiphase.engine.environment_step import linear_slope
from epiphase.engine.places import Row
from epiphase.engine.regime_step import new_switch_clock, switch_call, table_by_regime
from epiphase.engine.stage import Stage
from epiphase.model.core import TIME, Model, symbol
from epiphase.model.jumps import Jump, JumpProcess, Mark
from epiphase.model.structure import constants
from epiphase.model.terms import Drift

_CAUTION = 8  # a compensator that stays in the drift counts as this many times faster than it is


def write_jump_step(stage: Stage) -> None:
    _write_compensators(stage)
    _JumpWriter(stage).write()


def _write_compensators(stage: Stage) -> None:
    model, solved = stage.model, []
    for term in (term for term in model.terms_of_kind(Drift) if term.is_correction):
        rates = {name: term.sign(name) * per_capita(term.rate, name) for name in sorted(term.ends)}
        (own, rate), *others = rates.items()
        if others or not (
            rate.free_symbols <= set(constants(model)) and _is_only_scaled(model, own)
        ):
            vanishing = (x for x in rates if term.rate.xreplace({symbol(x): sp.S.Zero}) == 0)
            stage.fast_rates += [_CAUTION * sp.Abs(rates[name]) for name in vanishing]
            continue
        loop = stage.loop("A compensator, solved exactly")
        exponent = f"noise_step * {loop.value(rate)}"
        factor = stage.function.constants.let("compensation", f"math.exp({exponent})")
        stage.store(loop, own, f"{loop.value(symbol(own))} * {factor}")
        stage.tests.append(f"abs({exponent}) <= events.MOST_JUMPS")
        solved.append(term)
    stage.model = replace(model, terms=tuple(term for term in model.terms if term not in solved))


def _is_only_scaled(model: Model, name: str) -> bool:
    """Whether jumps do nothing with a compartment but multiply it, in whatever order."""
    x = symbol(name)
    terms = [term for term in model.terms_of_kind(Jump) if name in term.ends or term.size.has(x)]
    return all(term.ends == {name} and not per_capita(term.size, name).has(x) for term in terms)


class _JumpWriter:
    def __init__(self, stage: Stage) -> None:
        self.stage, self.model, self.workspace = stage, stage.model, stage.workspace
        self.terms = self.model.terms_of_kind(Jump)
        regimes, workspace = self.model.regimes, self.workspace
        self.coefficients = {
            symbol(name): table_by_regime(stage, name, symbol(name))
            for name in (regimes.coefficients if regimes else ())
            if any(formula.has(symbol(name)) for term in self.terms for formula in term.formulas)
        }
        rates = [[process.rate for process in self.model.jump_processes]]
        self.chain = None
        if regimes and self.coefficients:
            self.chain = new_switch_clock(workspace, regimes, "copied_switch")
            rates = [[regimes.in_regime(x, k) for x in rates[0]] for k in range(len(regimes.names))]
        self.clock = Clock(
            JUMPS,
            workspace.new_state_row("jump_time"),
            workspace.new_state_row("jump_counter"),
            workspace.new_table("jump_rates", rates, "a rate of jumps", sums=True),
            self.chain.regime if self.chain else None,
        )
        workspace.clocks.append(self.clock)

    def write(self) -> None:
        stage, clock = self.stage, self.clock
        time, counter, chain = clock.time, clock.counter, self.chain.rows if self.chain else []
        changed = [time, counter, *chain, *self._make_room()]
        stage.due_lanes("The jumps", [time, *chain[:1]], "noise_end", changed)
        lines = stage.block(["    for _ in range(events.MOST_JUMPS):"], 2).lines
        lines += self._follow_chain(self.chain, time) if self.chain else ["event_regime = 0"]
        places = f"{time.name} + i, {counter.name} + i, event_regime, {clock.rates.name}"
        lines += [
            f"event_time, event_key = {time}, events.key_of({counter})",
            "if not event_time < noise_end:",
            "    break",
            f"event_process = events.jump(work, {places}, {len(self.model.jump_processes)})",
        ]
        for index, process in enumerate(self.model.jump_processes):
            self._act(stage.block([f"        if event_process == {index}:"], 3), process)
        stage.tests += [f"not {row} < noise_end" for row in (time, *chain[:1])]

    def _make_room(self) -> list[Row]:
        """Copy the compartments that a jump may change. Returns the rows in which it reports."""
        stage, workspace = self.stage, self.workspace
        hit = [name for name in stage.state if any(term.sign(name) for term in self.terms)]
        if unmoved := [name for name in hit if stage.state[name] == workspace.state[name]]:
            loop = stage.loop("The state, if there is no jump")
            for name in unmoved:
                stage.store(loop, name, str(workspace.state[name]))
        if not hit:
            return []
        stage.overshot = workspace.new_state_row("overshot")
        return [stage.overshot, *(workspace.lowest[name] for name in hit)]

    def _follow_chain(self, chain: Clock, time: Row) -> list[str]:
        switch_time, counter, regime = chain.rows
        total = f"{len(self.model.jump_processes)} * (event_regime + 1) - 1"
        rate = f"work[{self.clock.rates.name} + {total}]"
        return [
            f"event_regime = int({regime})",
            f"while {switch_time} < smaller({time}, noise_end):",
            f"    event_time = {switch_time}",
            f"    event_regime = {switch_call(chain)}",
            f"    {time} = event_time + events.wait_after_switch({counter}, {rate})",
        ]

    def _act(self, block: Block, process: JumpProcess) -> None:
        """All sizes are found before any is applied."""
        block.variables[TIME] = Variable("event_time", "event_time")
        for coefficient, table in self.coefficients.items():
            name = block.let(coefficient.name, f"work[{table.name} + event_regime]")
            block.variables[coefficient] = Variable(name, name)
        for index, mark in enumerate(process.marks):
            name = block.let(mark.name.lstrip("_"), _draw(block, mark, index))
            block.variables[symbol(mark.name)] = Variable(name, name)
        terms = [term for term in self.terms if term.process == process]
        new = {}
        for name in sorted({name for term in terms for name in term.ends}):
            size = sp.Add(*(term.sign(name) * term.size for term in terms))
            move = block.value(size, "jump_size") + self._fading(block, name, size)
            old = block.value(symbol(name))
            new[name] = block.let(f"jumped_{self.workspace.names[name]}", f"{old} + {move}")
        for name, value in new.items():
            if name in self.stage.state:
                self._report(block, name, value)
            row = self.stage.state.get(name) or self.workspace.surroundings[symbol(name)]
            block.lines.append(f"{row} = {value}")

    def _fading(self, block: Block, name: str, size: sp.Expr) -> str:
        """A linear environment is at the end of the step already. A jump has faded by then."""
        slopes = [linear_slope(x) for x in self.model.environment if x.coordinate == name]
        if not slopes or slopes[0] is None or size.has(symbol(name)):
            return ""
        return f" * wide_exp({block.value(slopes[0])} * (noise_end - event_time))"

    def _report(self, block: Block, name: str, new: str) -> None:
        """A jump to exactly zero is recorded as one to just below it."""
        lowest, old = self.workspace.lowest[name], block.value(symbol(name))
        block.lines += [
            f"if {new} < 0.0 or {new} == 0.0 < {old}:",
            f"    {lowest} = smaller({lowest}, smaller({new}, -1e-300))",
            f"    {self.stage.overshot} += {new} < 0.0",
        ]


def _draw(block: Block, mark: Mark, index: int) -> str:
    first, *others = arguments = [block.value(x) for x in mark.arguments]
    law = "uniform" if mark.law == "discrete" else mark.law
    number = block.let(f"standard_{law}", f"events.{law}_mark(event_key, {index})")
    if mark.law == "uniform":
        return f"{first} + ({others[0]} - {first}) * {number}"
    if mark.law == "normal":
        return f"{first} + {others[0]} * {number}"
    if mark.law == "exponential":
        return f"{first} * {number}"
    chosen = first
    for bound, value in zip(accumulate(mark.probabilities[:-1]), arguments[1:], strict=True):
        chosen = block.let("chosen", f"choose({number} < {block.value(bound)}, {chosen}, {value})")
    return chosen
