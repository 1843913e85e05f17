"""The lines that give R0 and λ: as formulas where there are any, and with their values."""

from collections.abc import Iterator
from typing import Any

from epiphase.page.entries import Entry
from epiphase.page.wording import extent

_MOST_METHODS = 3


def threshold_lines(entry: Entry) -> Iterator[dict[str, Any]]:
    """Each has a typeset `line`, which may be empty, and a `remark`."""
    facts = entry.facts
    model, ranges = facts["model"], facts["ranges"]
    # A parameter may have one of these symbols, as the force of infection often has λ.
    r0 = r"\mathcal{R}_0" if "R_{0}" in model["taken"] else "R_0"
    rate = r"\lambda_{\mathrm{growth}}" if r"\lambda" in model["taken"] else r"\lambda"
    whose = "by the model’s own formula" if model["has_own_r0"] else "of the model without noise"
    quantities = (
        ("r0", r0, f"The reproduction number, {whose}", ranges["r0"]),
        ("growth_rate", rate, "The growth rate of a small infection", ranges["growth_rate_theory"]),
    )
    for name, symbol, meaning, values in quantities:
        formula = model["formulas"].get(name)
        if not values:
            remark = (
                f"{meaning}, was not derived." if name == "r0" else f"{meaning} was not derived."
            )
        else:
            verb = "runs from" if " to " in extent(values) else "is"
            remark = f"{meaning}{',' * (name == 'r0')} {verb} {extent(values)}."
            remark += " No short formula was found that holds throughout." * (not formula)
        if name == "growth_rate" and (not formula or len(facts["methods"]) > 1):
            remark += f" {_methods(facts['methods'])}"
        line = [{"math": f"{symbol} ="}, *formula] if formula else []
        yield {"line": line, "remark": remark}


def _methods(counts: dict[str, int]) -> str:
    """From the column `growth_rate_method`, the commonest first."""
    told = [
        f"{method}{f' ({count:,} cells)' * (len(counts) > 1)}"
        for method, count in list(counts.items())[:_MOST_METHODS]
    ]
    return f"Method: {'; '.join(told)}{'; and others' * (len(counts) > _MOST_METHODS)}."
