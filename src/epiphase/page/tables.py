"""An experiment's tables, as text in rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from epiphase.page.entries import Entry
from epiphase.page.wording import PREDICTIONS, extent, number, place, with_error
from epiphase.report import names

_MOST_ROWS = 120

_COUNTS = {
    "extinct": "Extinct",
    "persistent": "Persistent",
    "metastable": "Metastable",
    "undecided": "Undecided",
    "failed": "Failed",
    "confirmed": "The paths alone show the outcome",
    "agree": "Measured and derived λ agree, with a sure sign",
    "disagree": "They disagree",
    "no_derived_rate": "No λ was derived",
    "slope_compared": "The dying paths’ slope was compared with λ",
    "slope_differs": "It differs",
    "step_too_long": "The step failed its check",
}
_ALWAYS_COUNTED = ("extinct", "persistent", "undecided", "confirmed", "agree", "disagree")
_COSTS = {
    "cost": "Optimal cost",
    "cost_open_loop": "Cost of the noise-free schedule",
    "cost_uncontrolled": "Cost without control",
}
QUANTITIES = {
    "r0": "R₀",
    "growth_rate_theory": "Derived λ",
    "growth_rate": "Measured λ",
    "p_extinct": "Extinction probability",
    "mean_infected": "Mean infected",
    "least_effort": "Least constant effort",
    **_COSTS,
}


@dataclass(frozen=True)
class Table:
    caption: str
    columns: list[str]
    """A heading that starts with > is of a column of numbers, and with ` of typed formulas."""
    rows: list[list[str]]


def tables_of(entry: Entry) -> list[Table]:
    tables = [*_results(entry), *_claims(entry), *_printed(entry), *_sample(entry)]
    return [table for table in tables if table.rows]


def _results(entry: Entry) -> Iterator[Table]:
    facts, counts = entry.facts, entry.counts
    horizon = number(facts["study"]["horizon"])
    errors = f"Extinction is by the time {horizon}, with a 95% interval; ± gives a standard error."
    if facts["only_cell"]:
        yield Table(f"Results. {errors}", ["Quantity", ">Value"], list(_one_cell(facts)))
        return
    rows = [
        [words, f"{counts[name]:,}"]
        for name, words in _COUNTS.items()
        if counts[name] or name in _ALWAYS_COUNTED
    ]
    yield Table(f"Outcomes and checks, of {counts['cells']:,} cells.", ["", ">Cells"], rows)
    if not facts["sample"]:
        columns = ["Cell", "Outcome", *(f">{QUANTITIES[name]}" for name in list(QUANTITIES)[:5])]
        rows = [
            [place(row, entry.labels), row["values"]["outcome"], *_measures(row["values"]).values()]
            for row in facts["rows"]
        ]
        yield Table(f"Each cell. {errors}", columns, rows)


def _measures(x: dict[str, Any]) -> dict[str, str]:
    return {
        "r0": number(x["r0"]),
        "growth_rate_theory": number(x["growth_rate_theory"]),
        "growth_rate": with_error(x["growth_rate"], x["growth_rate_se"]),
        "p_extinct": _with_interval(x, "p_extinct"),
        "mean_infected": with_error(x["mean_infected"], x["mean_infected_se"]),
    }


def _one_cell(facts: dict[str, Any]) -> Iterator[list[str]]:
    x = facts["only_cell"]["values"]
    yield ["Outcome", x["outcome"]]
    measures = _measures(x)
    if not facts["model"]["is_random"]:
        measures["p_extinct"] = number(x["p_extinct"])  # it is certain, and has no interval
    yield from ([QUANTITIES[name], text] for name, text in measures.items())
    if x["growth_rate_theory"] is None:
        bounds = {"low": x["growth_rate_lower"], "high": x["growth_rate_upper"]}
        if None not in bounds.values():
            yield ["Derived bounds on λ", extent(bounds)]
    yield from ([words, number(x[name], 6)] for name, words in _COSTS.items() if name in x)


def _with_interval(row: dict[str, Any], name: str, digits: int = 3) -> str:
    ends = [row.get(f"{name}_low"), row.get(f"{name}_high")]
    value, low, high = ("–" if x is None else number(round(x, digits)) for x in (row[name], *ends))
    return value if None in (row[name], *ends) else f"{value} [{low}, {high}]"


def _claims(entry: Entry) -> Iterator[Table]:
    rows = []
    for row in entry.facts["tables"]["claims"]:
        claim = entry.facts["model"]["claims"][row["claim"]]
        where = "".join(f"; {name} = {formula}" for name, formula in claim["where"].items())
        share = row["share_of_true"]
        rows.append(
            [
                names.title(row["claim"], entry.labels),
                claim["when"] + where,
                PREDICTIONS[row["predicts"]],
                *(f"{row[name]:,}" for name in ("holds", "contradicted", "unknown")),
                "–" if share is None else f"{number(100 * share, 3)}%",
            ]
        )
    yield Table(
        "Claims: the cells that meet each condition, and those of them in which the prediction is "
        "contradicted or could not be judged. The last column is the share that the condition "
        "covers of all cells in which the prediction was found true.",
        ["Claim", "`Condition", "Predicts", ">Holds", ">Contradicted", ">Not judged", ">Covers"],
        rows,
    )


def _printed(entry: Entry) -> Iterator[Table]:
    rows = [
        [x["quantity"], x["printed"], number(x["recomputed"], 6), x["agrees"], x["note"] or ""]
        for x in entry.facts["tables"]["printed"]
    ]
    columns = ["Quantity", ">Printed", ">Recomputed", "Agrees", "Note"]
    yield Table("Published numbers beside recomputed ones.", columns, rows)


def _sample(entry: Entry) -> Iterator[Table]:
    sample = entry.facts["sample"]
    ranges = entry.facts["study"].get("sample", {}).get("ranges", {})
    if isinstance(ranges, dict):
        laws = [[names.symbol(name, entry.labels), _law(given)] for name, given in ranges.items()]
    else:
        laws = [["Each", _law({"share": ranges})]]
    yield Table("The sampled laws, which are independent.", ["Parameter", "Law"], laws)
    rows = [
        [row["outcome"], f"{row['cells']:,}", _with_interval(row, "share")]
        for row in sample.get("outcome_shares", ())
    ]
    columns = ["Outcome", ">Points", ">Share"]
    yield Table("The sample’s outcomes, with 95% intervals.", columns, rows)
    found = sample.get("sensitivity", [])
    rows = [
        [
            QUANTITIES.get(row["quantity"], row["quantity"]),
            names.symbol(row["parameter"], entry.labels),
            *(_with_interval(row, name, 2) for name in ("prcc", "first_order", "total")),
            row["note"] or "",
        ]
        for row in found[:_MOST_ROWS]
    ]
    cut = f" These are the first {len(rows)} of {len(found):,} rows." * (len(rows) < len(found))
    yield Table(
        f"Partial rank correlations (PRCC) and Sobol indices, with 95% intervals.{cut}",
        ["Quantity", "Parameter", ">PRCC", ">First order", ">Total", "Note"],
        rows,
    )


def _law(given: dict[str, Any]) -> str:
    """Of one range of a sample, from the keys that the study gives for it."""
    law = "uniform"
    if "peak" in given:
        law = f"triangular with its peak at {number(given['peak'], 6)}"
    elif "sd" in given:
        law = f"normal with mean {number(given.get('mean'), 6)} and sd {number(given['sd'], 6)}"
    ends = [f"{end} {number(given[end], 6)}" for end in ("from", "to") if end in given]
    if "share" in given:
        ends = [f"within {number(100 * given['share'])}% of its default"]
    scale = ["on a logarithmic scale"] * (given.get("scale") == "log")
    return ", ".join(filter(None, [law, " ".join(ends), *scale]))
