"""The numbers that a paper prints, beside the recomputed ones."""

from typing import Any

from epiphase.model.core import evaluate
from epiphase.study.experiment import Experiment
from epiphase.study.printed import parse_printed
from epiphase.theory.claims import claim_inputs
from epiphase.theory.growth import derive


def printed_rows(experiment: Experiment) -> list[dict[str, Any]]:
    model, values, rows = experiment.model, experiment.values(), []
    parsed = {
        label: parse_printed(model, entry) for label, entry in experiment.study.printed.items()
    }
    formulas = [formula for formula, _ in parsed.values()]
    inputs = claim_inputs(model, values, derive(model, values), formulas) if parsed else {}
    for label, entry in experiment.study.printed.items():
        formula, slack = parsed[label]
        number = evaluate([formula], inputs).item()
        agrees = abs(number - float(entry.value)) <= slack
        found = {"printed": entry.value, "recomputed": number, "agrees": "yes" if agrees else "no"}
        rows.append({"quantity": label, **found, "note": entry.note})
    return rows
