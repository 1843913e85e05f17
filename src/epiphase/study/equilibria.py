"""Putting numbers to the equilibria that a model's noise or cost names, before anything is run."""

from collections.abc import Mapping
from dataclasses import replace

from epiphase.model.checks import check_values
from epiphase.model.core import NOISE, Array, Model
from epiphase.theory.noise_centre import NoCentreError, noise_centres


def equilibrium_changes(model: Model, changes: Mapping[str, Array]) -> dict[str, Array]:
    """`model.equilibria` in the cells that these changes make."""
    if not model.equilibria:
        return {}
    values = model.values(changes)
    check_values(model, values)  # a bad value would be blamed on the equilibrium
    try:
        return noise_centres(model, values)
    except NoCentreError as error:
        written = [(x, term.place) for term in model.with_levers.terms for x in term.formulas]
        if model.control:
            written += [(model.control.cost, ("control", "cost"))]
            written += [(model.control.terminal_cost, ("control", "terminal_cost"))]
        name, place = next(
            (name, place)
            for formula, place in written
            for name in error.symbols
            if name in map(str, formula.free_symbols)
        )
        cell = [f"{n} = {x[error.cell]:g}" for n, x in changes.items() if n != NOISE.name]
        where = f" at {', '.join(cell)}" if cell else ""
        cause = f"{name[1:]} has no value{where}: {error.cause}. {error.fix}"
        raise model.document.error(cause, *place) from None


def with_equilibria(model: Model) -> Model:
    """The model with the equilibria of its own parameters."""
    if not model.equilibria:
        return model
    found = {name: column.item() for name, column in equilibrium_changes(model, {}).items()}
    model = replace(model, parameters=model.parameters | found)
    check_values(model, model.values())
    return model
