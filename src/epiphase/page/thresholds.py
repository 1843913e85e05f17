"""The lines that give R0 and λ: as formulas where there are any, and with their values."""

from typing import Any

from epiphase.page.entries import Entry
from epiphase.page.wording import extent

_MOST_METHODS = 3
_LIMIT = r"\lim\limits_{t \to \infty} \frac{1}{t}\, \ln\, \mathrm{infected}(t)"


def threshold_lines(entry: Entry) -> list[dict[str, Any]]:
    """Each has a `remark`, and a typeset `line`, which may be empty."""
    return [_reproduction_number(entry.facts), _growth_rate(entry.facts)]


def _reproduction_number(facts: dict[str, Any]) -> dict[str, Any]:
    model, values = facts["model"], facts["ranges"]["r0"]
    symbol = r"\mathcal{R}_0" if "R_{0}" in model["taken"] else "R_0"
    whose = "by the model’s own formula" if model["has_own_r0"] else "without noise"
    remark = f"The reproduction number {whose} {_values(values)}."
    if formula := model["formulas"].get("r0"):
        return {"remark": remark, "line": [{"math": f"{symbol} ="}, *formula]}
    if values and model["has_constant_rates"] and not model["has_own_r0"]:
        remark += " It is the spectral radius of the next-generation matrix."
        return {"remark": remark, "line": [{"math": rf"{symbol} = \rho(F V^{{-1}})"}]}
    return {"remark": remark + " No short formula was found for it." * bool(values), "line": []}


def _growth_rate(facts: dict[str, Any]) -> dict[str, Any]:
    model, values = facts["model"], facts["ranges"]["growth_rate_theory"]
    # A parameter may have this symbol, as the force of infection often does.
    symbol = r"\lambda_{\mathrm{growth}}" if r"\lambda" in model["taken"] else r"\lambda"
    remark = f"The derived growth rate of a small infection {_values(values)}."
    if not values:
        remark = "The growth rate of a small infection was not derived."
    formula = model["formulas"].get("growth_rate")
    if not formula or len(facts["methods"]) > 1:
        remark += f" {_methods(facts['methods'])}"
    if not formula and (averaged := model["formulas"].get("momentary_growth_rate")):
        remark += " The brackets are the long-run mean in the population without the disease."
        formula = [{"math": r"\Big\langle"}, *averaged, {"math": r"\Big\rangle"}]
    elif not formula and values:
        remark += " No short formula was found for it."
        formula = [{"math": _LIMIT}]
    return {"remark": remark, "line": [{"math": f"{symbol} ="}, *formula] if formula else []}


def _values(bounds: dict[str, float]) -> str:
    if not bounds:
        return "was not derived"
    return f"runs from {extent(bounds)}" if " to " in extent(bounds) else f"is {extent(bounds)}"


def _methods(counts: dict[str, int]) -> str:
    """From the column `growth_rate_method`, the commonest first."""
    told = [
        f"{method.removeprefix('none: ')}{f' ({count:,} cells)' * (len(counts) > 1)}"
        for method, count in list(counts.items())[:_MOST_METHODS]
    ]
    label = "Reason" if all(method.startswith("none") for method in counts) else "Method"
    return f"{label}: {'; '.join(told)}{'; and others' * (len(counts) > _MOST_METHODS)}."
