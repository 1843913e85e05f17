"""A paper's own formula for R0, set against that of the next-generation matrix.

The two may differ and both be right. Where infection passes through a reservoir or a vector, one is
often the square of the other. But any R0 must cross 1 where the disease-free state loses stability.
So in each cell they must lie on the same side of 1, and when transmission is moved to where ours is
1, the formula must be 1 too. The second test finds a wrong factor far from the threshold.
"""

from dataclasses import dataclass

import numpy as np

from epiphase.model.core import Array, Columns, Mask, Model, Values, count_cells, evaluate, symbol
from epiphase.model.symbols import disease_free_symbol
from epiphase.theory.kinds import noise_free, refusal
from epiphase.theory.regime import disease_free
from epiphase.theory.reproduction import reproduction_number, solve_parameter, solve_transmission

_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Comparison:
    """Each array has an entry for each cell."""

    published: Array
    derived: Array
    parameter: str | None
    """The one that was moved to the threshold; None if no parameter leads there."""
    threshold: Array
    """Its value where the derived R0 is 1, or NaN."""
    at_threshold: Array
    """The formula's value there."""

    @property
    def other_side(self) -> Mask:
        apart = ~(np.abs(self.published - self.derived) <= _TOLERANCE)
        same_side = np.sign(self.published - 1) == np.sign(self.derived - 1)
        at_one = np.maximum(np.abs(self.published - 1), np.abs(self.derived - 1)) <= _TOLERANCE
        return np.isfinite(self.derived) & apart & ~same_side & ~at_one

    @property
    def misses_threshold(self) -> Mask:
        return np.isfinite(self.threshold) & ~(np.abs(self.at_threshold - 1) <= _TOLERANCE)

    @property
    def disagrees(self) -> Mask:
        return self.other_side | self.misses_threshold


@np.errstate(all="ignore")
def published_r0(model: Model, values: Values) -> Array:
    assert model.r0 is not None
    free = [disease_free_symbol(name) for name in model.compartments]
    if model.r0.has(*free):
        unknown = np.full((len(free), count_cells(values)), np.nan)
        state = unknown if refusal(model) else disease_free(model.without_noise, values)
        values = {**values, **dict(zip(map(str, free), state, strict=True))}
    r0 = evaluate([model.r0], values)[0]
    return np.where(np.abs(r0 - 1) < 1e-13, 1.0, r0)


def transmission_for(model: Model, values: Values, target: Array) -> Array:
    """For an R0 axis: the transmission at which the model's R0 is `target`, or NaN."""
    if model.r0 is None:
        return solve_transmission(model, values, target)
    assert model.transmission
    return solve_parameter(published_r0, model, model.transmission, values, target)


def r0_columns(model: Model, values: Values) -> Columns:
    if model.r0 is None:
        return {"r0": reproduction_number(model, values)}
    found = compare(model, values)
    return {
        "r0": found.published,
        "r0_next_generation": found.derived,
        "r0_disagrees": found.disagrees,
    }


def compare(model: Model, values: Values) -> Comparison:
    published, derived = published_r0(model, values), reproduction_number(model, values)
    count = count_cells(values)
    threshold, at_threshold = np.full((2, count), np.nan)
    name = _transmission(model)
    if name:
        # From one starting value, cells that differ in this parameter alone share their search.
        alike = model.with_parameter(values, name, np.full(count, model.parameters[name]))
        threshold = solve_parameter(reproduction_number, model, name, alike, np.ones(count))
        moved = np.where(np.isfinite(threshold), threshold, values[name])
        at_threshold = published_r0(model, model.with_parameter(values, name, moved))
    return Comparison(published, derived, name, threshold, at_threshold)


def _transmission(model: Model) -> str | None:
    """`transmission`, or else the first parameter of the new infections that can make R0 1."""
    if model.transmission:
        return model.transmission
    for name in model.parameters:
        if any(rate.has(symbol(name)) for rate in noise_free(model).new_infections):
            found = solve_parameter(reproduction_number, model, name, model.values(), np.ones(1))
            if np.isfinite(found[0]):
                return name
    return None


def r0_warning(model: Model, values: Values) -> str:
    """What a user must know about `r0` in these cells; empty if it passes in all, or is absent."""
    if model.r0 is None:
        return ""
    found, count = compare(model, values), count_cells(values)

    def share(cells: Mask) -> str:
        return f" in {cells.sum():,} of {count:,} cells" if count > 1 else ""

    if found.disagrees.any():
        cell = int(found.disagrees.argmax())
        if found.misses_threshold[cell]:
            example = (
                f"at {found.parameter} = {found.threshold[cell]:.6g} that one is 1, "
                f"and `r0` is {found.at_threshold[cell]:.7g}"
            )
        else:
            example = (
                f"that one is {found.derived[cell]:.7g}, and `r0` is {found.published[cell]:.7g}"
            )
        return (
            f"`r0` DOES NOT CROSS 1 where the next-generation R0 does{share(found.disagrees)}: "
            f"{example}. Check the formula and the equations against the paper. Where the two "
            "disagree, no claim that uses R0 is called contradicted."
        )
    if (unknown := np.isnan(found.derived)).any():
        return f"`r0` could not be checked{share(unknown)}, as no next-generation R0 was derived."
    if (unreached := np.isnan(found.threshold)).any():
        return (
            f"`r0` is on the same side of 1 as the next-generation R0, but its crossing could not "
            f"be checked{share(unreached)}: no value of the transmission makes that one 1."
        )
    return ""
