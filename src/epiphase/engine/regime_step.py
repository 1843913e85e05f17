"""The regimes within a step.

The drift is averaged over the time that each path really spends in each regime during the drift
step: Σ w_k f_k(x), with the shares w_k. That is exact for one small infected compartment, leaves an
error of order h² in a step with a switch, and tends to the averaged equation where switching is
fast. The noise takes the regime in the middle of its own step, which keeps the scheme's orders.

The sum over regimes is not formed. The drift is written as linear in a few factors that depend on
the regime alone, such as beta or beta * (1 - p), and only these are averaged. So a step costs the
same for a chain of any size, unless a coefficient is tied up with the state, as in 1/(1 + a I).
"""

import sympy as sp

from epiphase.engine.clocks import SWITCHES, Clock
from epiphase.engine.places import Row, Table
from epiphase.engine.stage import Stage
from epiphase.engine.workspace import Workspace
from epiphase.model.core import symbol
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.regimes import Regimes
from epiphase.model.structure import constants
from epiphase.model.terms import Wiener


def prepare_regimes(stage: Stage) -> None:
    """Let the noise and the environment read the coefficients that they hold."""
    model, workspace, regimes = stage.model, stage.workspace, _regimes(stage)
    readers = [*model.terms_of_kind(Wiener), *model.terms_of_kind(EnvironmentVariable)]
    for name in regimes.coefficients:
        if any(formula.has(symbol(name)) for term in readers for formula in term.formulas):
            table = table_by_regime(stage, name, symbol(name))
            workspace.regime_values[table] = workspace.new_state_row(name)
            workspace.show(name, name, workspace.regime_values[table])


def write_regime_step(stage: Stage) -> None:
    workspace, regimes = stage.workspace, _regimes(stage)
    factors = _Factors(stage, regimes)
    stage.rewrite_drift(factors.averaged)
    clock = new_switch_clock(workspace, regimes, "switch")
    workspace.regime = clock.regime

    present = workspace.regime_values
    if factors.means:
        loop = stage.loop("The regime, if it does not switch")
        loop.lines += [f"{mean} = {present[table]}" for table, mean in factors.means.items()]

    changed = [*clock.rows, *present.values()]
    stage.due_lanes("The switches of regime", [clock.time], "drift_end", changed)
    lines = stage.block([f"    while {clock.time} < drift_end:"], 2).lines
    lines += [f"event_time = {clock.time}", f"event_regime = {switch_call(clock)}"]
    for table, row in present.items():
        new = f"work[{table.name} + event_regime]"
        if table in factors.means:
            share = "smaller(1.0, (drift_end - event_time) / drift_step)"
            lines.append(f"{factors.means[table]} += {share} * ({new} - {row})")
        lines.append(f"{row} = {new}")


def table_by_regime(stage: Stage, label: str, formula: sp.Expr) -> Table:
    regimes = _regimes(stage)
    line = [regimes.in_regime(formula, k) for k in range(len(regimes.names))]
    return stage.workspace.new_table(label, [line])


def new_switch_clock(workspace: Workspace, regimes: Regimes, label: str) -> Clock:
    rates = workspace.new_table(f"{label}_rates", regimes.rates, "a rate of switching", sums=True)
    rows = (workspace.new_state_row(f"{label}_{part}") for part in ("time", "counter", "regime"))
    time, counter, regime = rows
    workspace.clocks.append(Clock(SWITCHES, time, counter, rates, regime))
    return workspace.clocks[-1]


def switch_call(clock: Clock) -> str:
    places = ", ".join(f"{row.name} + i" for row in clock.rows)
    return f"events.switch(work, {places}, {clock.rates.name}, {len(clock.rates.lines)})"


def _regimes(stage: Stage) -> Regimes:
    assert stage.model.regimes
    return stage.model.regimes


class _Factors:
    """Rewrites formulas in the means, over the drift step, of factors that the regime sets."""

    def __init__(self, stage: Stage, regimes: Regimes) -> None:
        self._workspace, self._regimes = stage.workspace, regimes
        self._coefficients = set(map(symbol, regimes.coefficients))
        self._fixed = self._coefficients | set(constants(stage.model))
        self._symbols: dict[tuple[sp.Expr, ...], sp.Symbol] = {}
        self.means: dict[Table, Row] = {}

    def averaged(self, formula: sp.Expr) -> sp.Expr:
        if self._coefficients.isdisjoint(formula.free_symbols):
            return formula
        others, own = formula.as_independent(*self._coefficients, as_Add=False)
        each = [self._regimes.in_regime(own, k) for k in range(len(self._regimes.names))]
        if own.free_symbols <= self._fixed:
            return others * self._mean(own.name if own.is_Symbol else "factor", tuple(each))
        for part in sp.Mul.make_args(own):
            if part.is_Add and not part.free_symbols <= self._fixed:
                return others * sp.Add(*(self.averaged(own / part * x) for x in part.args))
        return others * sp.Add(*(self._share(k) * x for k, x in enumerate(each)))

    def _share(self, regime: int) -> sp.Symbol:
        names = self._regimes.names
        return self._mean(
            f"in_{names[regime]}", tuple(sp.S(int(x == names[regime])) for x in names)
        )

    def _mean(self, label: str, by_regime: tuple[sp.Expr, ...]) -> sp.Symbol:
        if by_regime not in self._symbols:
            workspace = self._workspace
            table = workspace.new_table(label, [by_regime])
            workspace.regime_values[table] = workspace.new_state_row(label)
            self.means[table] = row = workspace.new_row(f"mean_{label}")
            name = f"_mean_{len(self._symbols)}"
            self._symbols[by_regime] = workspace.show(name, f"mean_{label}", row)
        return self._symbols[by_regime]
