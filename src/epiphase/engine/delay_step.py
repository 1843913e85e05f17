"""What a generated step does for its delays. history.py says how the past is kept and read."""

from dataclasses import replace

import sympy as sp

from epiphase.engine.stage import Stage
from epiphase.engine.workspace import DelayedValue
from epiphase.model import structure
from epiphase.model.core import Model, symbol
from epiphase.model.terms import Term

_UNSCALED = "_unscaled"


def with_unscaled_delays(model: Model) -> Model:
    """The same model, with a second name for the past of the infected where it does not feed them.

    A tiny infection is stored at a scale of its own (rows.py), and so is a past that feeds it. A
    past that only changes a rate, as in 1/(1 + I(t - lag)), may be far from tiny, and keeps its
    true size.
    """
    delays = [delay for delay in model.delays if delay.of in model.infected]
    if not delays:
        return model
    samples = structure.sample_states(model, structure.generic_values(model))
    renamed = {symbol(delay.name): symbol(delay.name + _UNSCALED) for delay in delays}

    def rewritten(term: Term) -> Term:
        is_fed = not term.ends.isdisjoint(model.infected) and any(
            structure.vanishing_order(x, model.infected, samples) <= 0 for x in term.amounts
        )
        return term if is_fed else term.map_formulas(lambda formula: formula.xreplace(renamed))

    twins = [replace(delay, name=delay.name + _UNSCALED) for delay in delays]
    return replace(model, terms=(*map(rewritten, model.terms), *twins))


def prepare_delays(stage: Stage) -> None:
    model, workspace = stage.model, stage.workspace
    read = sp.Tuple(*model.formulas, stage.cost or 0).free_symbols
    for name in dict.fromkeys(delay.of for delay in model.delays):
        workspace.step_integrals[name] = workspace.new_state_row(f"sum_{workspace.names[name]}")
    for delay in model.delays:
        label = workspace.claim(f"delayed_{workspace.names[delay.of]}")
        lag = workspace.new_table(f"lag_of_{label}", [[delay.lag]], "a lag")
        if symbol(delay.name) in read:
            is_scaled = delay.of in model.infected and not delay.name.endswith(_UNSCALED)
            past = workspace.new_state_row(label)
            workspace.delayed.append(DelayedValue(delay, label, past, lag, is_scaled))
