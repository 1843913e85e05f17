"""The equilibria of the noise-free model that its noise is written around.

A value is given only where it is unambiguous. The endemic states come from a search; see
`endemic.py`.
"""

from dataclasses import dataclass

import numpy as np

from epiphase.model.core import Array, Mask, Model, Values, distinct
from epiphase.model.structure import depends_on_time
from epiphase.model.symbols import disease_free_symbol, endemic_symbol, resting_symbol
from epiphase.theory.endemic import endemic_states
from epiphase.theory.hosts import inputs_of
from epiphase.theory.kinds import noise_free, refusal
from epiphase.theory.past import totals_hold_the_past
from epiphase.theory.regime import disease_free
from epiphase.theory.reproduction import reproduction_number

_OWN_FORMULA = "give the formula of the state that you mean under `parameters`"


@dataclass(eq=False)
class NoCentreError(Exception):
    """An equilibrium that the model names has no single value in this cell."""

    cell: int
    symbols: list[str]
    """Those of the state that is missing."""
    cause: str
    fix: str


def noise_centres(model: Model, values: Values) -> dict[str, Array]:
    """The value of each of `model.equilibria` in each cell."""
    free, star, rest = (
        [naming(name).name for name in model.compartments]
        for naming in (disease_free_symbol, endemic_symbol, resting_symbol)
    )
    wanted = set(model.equilibria)
    if reason := refusal(model):
        raise NoCentreError(
            0, sorted(wanted), f"theory gives {reason}", f"Instead, {_OWN_FORMULA}."
        )
    model = model.without_noise
    lags = [delay.lag for delay in model.delays]
    values, place = distinct(values, inputs_of(model, [*model.without_delay.drift, *lags]))

    def refuse(cells: Mask, symbols: list[str], cause: str, fix: str = "Narrow the range") -> None:
        if cells.any():
            raise NoCentreError(
                int(cells[place].argmax()), symbols, cause, f"{fix}, or {_OWN_FORMULA}."
            )

    found: dict[str, Array] = {}
    without_disease = disease_free(model, values)
    no_rest = np.asarray(np.isnan(without_disease).any(axis=0))
    restless = "without the disease the population does not come to rest"
    if free[0] in wanted:
        refuse(no_rest, free, restless, "Correct the rates")
        found |= dict(zip(free, without_disease, strict=True))
    if star[0] in wanted or rest[0] in wanted:
        named = star + rest
        if totals_hold_the_past(model):
            cause = "no endemic state is sought in a closed population with a delay"
            refuse(np.ones(len(no_rest), bool), named, cause, "Open the population")
        if depends_on_time(model) or not model.infected:
            cause = "an endemic state needs `infected` compartments, and rates that do not name t"
            refuse(np.ones(len(no_rest), bool), named, cause, "Correct the model")
        r0 = reproduction_number(model, values)
        endemic, several = _endemic(noise_free(model), values, r0)
        missing = np.asarray(np.isnan(endemic).any(axis=0))
        refuse(several, named, "there are several endemic states, which `epiphase analyze` lists")
        refuse(missing & ~(r0 <= 1), named, "no endemic state was found")
        if star[0] in wanted:
            fix = (
                f"Keep R0 above 1, write {rest[0][1:]} and so on for noise around the disease-free "
                "state where there is no endemic one"
            )
            refuse(missing, star, "there is no endemic state, as R0 is not above 1", fix)
        refuse(missing & no_rest, rest, restless)
        found |= dict(zip(star, endemic, strict=True))
        found |= dict(zip(rest, np.where(missing, without_disease, endemic), strict=True))
    return {name: column[place] for name, column in found.items() if name in wanted}


def _endemic(model: Model, values: Values, r0: Array) -> tuple[Array, Mask]:
    """An endemic state as [compartment, cell], or NaN; and the cells that have another too."""
    roots = endemic_states(model, values, 48 * min(len(model.infected), 4))
    size = roots.sum(axis=0)
    # At R0 = 1 the disease-free state is a double root, which Newton's method stops short of.
    infected = roots[np.isin(model.compartments, model.infected)].sum(axis=0)
    roots[:, (np.abs(r0 - 1) < 1e-9)[:, None] & (infected < 1e-6 * size)] = np.nan
    is_root = np.isfinite(roots).all(axis=0)
    first = roots[:, np.arange(len(r0)), is_root.argmax(axis=1)]
    same = np.abs(roots - first[..., None]) <= 1e-6 * np.abs(roots) + 1e-12 * size
    return first, (is_root & ~same.all(axis=0)).any(axis=1)
