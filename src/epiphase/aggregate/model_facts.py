"""A model as the report shows it: its equations, values, formulas and claims."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import sympy as sp

from epiphase.model.core import NOISE, Array, Columns, Model, Values
from epiphase.model.paper_style import number_in_latex
from epiphase.model.structure import depends_on_time
from epiphase.model.typesetting import Line, Typesetter, listed, math, words
from epiphase.theory.study_formulas import momentary_growth_rate, study_formulas

_MOST_MEMBERS = 4  # of a vector or a matrix whose values are given one by one
_MOST_VALUES = 80
_MOST_CHARACTERS = 4000  # of the equations as they were typed


def model_facts(model: Model, values: Values, columns: Columns) -> dict[str, Any]:
    is_scaled = bool((values[NOISE.name] != 1).any()) and any(x.has(NOISE) for x in model.formulas)
    setter, found = (
        Typesetter(model, shows_multiplier=is_scaled),
        study_formulas(model, values, columns),
    )
    parameters = [*model.parameters, *[NOISE.name] * is_scaled]
    formulas = {"r0": found.r0, "growth_rate": found.growth_rate}
    if found.growth_rate is None and np.isfinite(columns["growth_rate_theory"]).any():
        formulas["momentary_growth_rate"] = momentary_growth_rate(model)
    return {
        "name": model.name,
        "description": model.description,
        **setter.system(),
        "typed": (model.resolved.get("equations") or "")[:_MOST_CHARACTERS] if model.totals else "",
        "is_random": _is_random(model, values),
        "has_constant_rates": not (depends_on_time(model) or model.delays),
        "has_delays": bool(model.delays),
        "has_own_r0": model.r0 is not None,
        "parameters": list(_values(setter, parameters, values)),
        "initial": list(_values(setter, model.compartments, values, "(0)")),
        "formulas": {
            name: math(*setter.formula(x)) for name, x in formulas.items() if x is not None
        },
        "taken": [setter.name(name) for name in setter.among],
        "control": _control(setter),
        "claims": {
            name: {"when": claim.text, "p": claim.p, "where": _where(model, name)}
            for name, claim in model.claims.items()
        },
    }


def _is_random(model: Model, values: Values) -> bool:
    """Whether the model has a source of randomness that the study leaves switched on."""
    unscaled = any(not process.is_compensated for process in model.jump_processes)
    scaled = bool(model.wieners or model.jump_processes) and bool(values[NOISE.name].any())
    return bool(model.regimes) or unscaled or scaled


def _values(
    setter: Typesetter, names: Iterable[str], values: Values, at: str = ""
) -> Iterator[Line]:
    """Each name with its value, or its range over the cells. A large matrix takes one entry."""
    members: dict[str, list[str]] = {}
    for name in names:
        members.setdefault(setter.stems.get(name, name), []).append(name)
    for stem, group in list(members.items())[:_MOST_VALUES]:
        if len(group) <= _MOST_MEMBERS:
            yield from (math(f"{setter.name(x)}{at} {_extent(values[x])}") for x in group)
            continue
        ends = np.array([[values[name].min(), values[name].max()] for name in group])
        entries = words(f" ({len(group):,} entries)")
        yield math(f"{setter.name(stem)}{at} {_extent(ends)}") + entries
    if len(members) > _MOST_VALUES:
        yield words(f"and {len(members) - _MOST_VALUES:,} more")


def _extent(column: Array) -> str:
    known = column[np.isfinite(column)]
    if not len(known):
        return r"\;\mathrm{undefined}"
    low, high = number_in_latex(known.min()), number_in_latex(known.max())
    return f"= {{{low}}}" if low == high else rf"\in [{{{low}}}, {{{high}}}]"


def _control(setter: Typesetter) -> dict[str, Line]:
    if not (control := setter.model.control):
        return {}

    def whole(formula: sp.Expr) -> str:
        return f"{{{' '.join(setter.formula(formula))}}}"

    levers = [
        math(rf"{setter.name(name)} \in [{whole(low)}, {whole(high)}]")
        for name, (low, high) in control.levers.items()
    ]
    cost = math(*setter.formula(control.cost))
    if control.terminal_cost != 0:
        cost += words(", and at the end ") + math(*setter.formula(control.terminal_cost))
    return {"levers": listed(levers[:_MOST_VALUES]), "cost": cost}


def _where(model: Model, claim: str) -> dict[str, str]:
    """The claim's own definitions, as they were typed."""
    return model.resolved.get("claims", {}).get(claim, {}).get("where", {})
