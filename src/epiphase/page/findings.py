"""The findings in plain sentences, each with what to do next. Nothing is judged here."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from epiphase.page.entries import Entry
from epiphase.page.wording import (
    FATES,
    PREDICTIONS,
    REASONS,
    counted,
    joined,
    number,
    place,
    with_error,
)
from epiphase.report import names


@dataclass(frozen=True)
class Kind:
    title: str
    next_step: str
    is_grave: bool = False
    """Whether each finding of this kind is spelled out on the first page."""


# In the order in which they are told.
KINDS = {
    "contradicted": Kind(
        "Contradicted claims",
        "This is numerical evidence, and no proof. Check the equations and the condition against "
        "the paper, and that the cell meets the theorem's other assumptions. Then run that cell "
        "again with another seed and more paths.",
        is_grave=True,
    ),
    "failed": Kind(
        "Failed cells",
        "These cells have no results. Look for a rate that is undefined or grows without bound "
        "there, and correct the model or narrow the study.",
        is_grave=True,
    ),
    "rates_disagree": Kind(
        "Simulation and theory disagree",
        "No claim is judged in these cells. Run them again with a longer horizon and another "
        "seed. If the gap stays, trust neither value.",
        is_grave=True,
    ),
    "r0_disagrees": Kind(
        "The model's own R₀ is in doubt",
        "Check `r0` in the model file against the paper; `epiphase analyze` gives the derived one.",
        is_grave=True,
    ),
    "unsolved": Kind(
        "Control results that are missing or not to be trusted",
        "Read the status. A shorter horizon, a looser tolerance or the other method may help.",
    ),
    "step": Kind(
        "Steps that were not good enough",
        "Set a `dt` below the one used, and see whether the results move.",
    ),
    "imprecise": Kind(
        "Precision that was not reached",
        "Raise `paths`, which is the most that a cell may take, or ask for less precision.",
    ),
    "slope_differs": Kind(
        "Dying paths whose slope is not λ",
        "A few such cells can arise by chance, or while the hosts still recover. See whether "
        "they stay with a longer horizon and another seed.",
    ),
    "undecided": Kind(
        "Undecided cells",
        "Lengthen the horizon where an estimate is given. Exactly on the threshold none will do.",
    ),
    "printed": Kind(
        "Printed numbers that were not reproduced",
        "Check the values and the formula against the paper before you call it a misprint.",
    ),
    "negative": Kind(
        "Compartments that go negative",
        "Nothing is clamped. Check whether a noise or an outflow fails to vanish when its "
        "compartment is empty, and whether the paper means that.",
    ),
}
_NEGATIVE_WITH_DELAY = (
    " A delayed outflow does this unless its compartment starts with all who entered it before "
    "t = 0. Even then, the step's error can leave it just below zero once the infection is gone."
)
_UNDECIDED_STEPS = {
    "paths_divide": "Read `p_extinct` for these cells: their fate is a matter of chance.",
    "never_settles": "There is no long run to judge. Read `p_extinct` at the horizon.",
    "path_lost_later": "Look for a rate that grows without bound after the horizon.",
    "no_infected_compartment": "List the infected compartments under `infected` in the model file.",
}


@dataclass(frozen=True)
class Finding:
    kind: str
    entry: Entry
    sentence: str
    next_step: str
    count: int
    """Of cells, or of printed numbers."""


def findings_of(entry: Entry) -> list[Finding]:
    found = [_finding(entry, fault) for fault in entry.facts["faults"]]
    found += _printed(entry)
    return sorted(found, key=lambda finding: list(KINDS).index(finding.kind))


def headline(entry: Entry) -> str:
    """What became of the infection."""
    counts, total = entry.counts, entry.facts["cells"]
    if only := entry.facts["only_cell"]:
        values = only["values"]
        reason = REASONS.get(values["outcome_reason"], values["outcome_reason"])
        if fate := FATES.get(values["outcome"]):
            return f"The infection {fate}: {reason}."
        return f"The {'run failed' if counts['failed'] else 'outcome is undecided'}: {reason}."
    fates = [f"{fate} in {counts[name]:,}" for name, fate in FATES.items() if counts[name]]
    told = f"the infection {joined(fates)}" if fates else "none has a decided outcome"
    rest = [f"{counts[name]:,} {name}" for name in ("undecided", "failed") if counts[name]]
    told += f", with {joined(rest)}" * bool(rest)
    sentences = [f"Of {counted(total, 'cell')}, {told}."]
    if count := entry.facts["extinct_above_threshold"]:
        sentences.append(f"In {count:,} it dies out although R₀ > 1.")
    return " ".join(sentences)


def reassurance(entry: Entry) -> Iterator[str]:
    """What was checked and found in order."""
    counts = entry.counts
    if counts["agree"] and not counts["disagree"]:
        where = f" in {counted(counts['agree'], 'cell')}, and disagree in none"
        yield f"The measured and the derived λ agree{where * (counts['cells'] > 1)}."
    doubted = {
        fault["subject"] for fault in entry.facts["faults"] if fault["kind"] == "contradicted"
    }
    for row in entry.facts["tables"]["claims"]:
        if row["holds"] and row["claim"] not in doubted:
            yield _not_contradicted(names.title(row["claim"], entry.labels), row, counts["cells"])


def _not_contradicted(claim: str, row: Mapping[str, Any], total: int) -> str:
    holds, unknown = row["holds"], row["unknown"]
    where = "here" if total == 1 else f"in {counted(holds, 'cell')}"
    if unknown == holds:
        return f"The condition of “{claim}” holds {where}, but its prediction could not be judged."
    rest = f" In {unknown:,} of them it could not be judged." * bool(unknown)
    return f"The condition of “{claim}” holds {where}, and it is not contradicted.{rest}"


def _finding(entry: Entry, fault: Mapping[str, Any]) -> Finding:
    kind, count, total = fault["kind"], fault["cells"], entry.facts["cells"]
    cells = f" in {count:,} of {counted(total, 'cell')}" * (total > 1)
    if "added" in fault:
        cells = f" in {count:,} of the {fault['added']:,} cells added near the boundary"
    at = place(fault["example"], entry.labels)
    at = f"At {at}," if at else "Here"
    next_step = KINDS[kind].next_step
    if kind == "contradicted":
        sentence = _contradiction(entry, fault, cells, at)
    elif kind == "undecided":
        sentence, next_step = _undecided(fault, cells, place(fault["example"], entry.labels))
    else:
        sentence = _other(fault, cells, at)
    if kind == "negative" and entry.facts["model"]["has_delays"]:
        next_step += _NEGATIVE_WITH_DELAY
    return Finding(kind, entry, sentence, next_step, count)


def _contradiction(entry: Entry, fault: Mapping[str, Any], cells: str, at: str) -> str:
    name, values = fault["subject"], fault["example"]["values"]
    (predicts,) = (
        row["predicts"] for row in entry.facts["tables"]["claims"] if row["claim"] == name
    )
    if cells and "added" not in fault:
        meeting = counted(fault["holds"], "cell")
        cells = f" in {fault['cells']:,} of the {meeting} where its condition holds"
    rate, fate = values["growth_rate_theory"], FATES.get(values["outcome"])
    derived = f"the derived λ is {number(rate)}" if rate is not None else ""
    if rate is None and values["growth_rate"] is not None:
        derived = f"the measured λ is {with_error(values['growth_rate'], values['growth_rate_se'])}"
    if predicts == "time_average":
        average = with_error(values[f"average_{name}"], values[f"average_{name}_se"])
        seen = f"the average is {average}, above the bound {number(values[f'bound_{name}'])}"
    elif predicts == "endemic_stability":
        seen = "theory finds no endemic state that is stable under the noise"
    elif predicts == "moment_decay":
        order = entry.facts["model"]["claims"][name]["p"]
        exponent = values.get(f"moment_exponent_{order:g}_theory")
        moment = f"the derived exponent of the moment of order {order:g} is {number(exponent)}"
        known = [fate and f"the infection {fate}", moment if exponent is not None else derived]
        seen = joined(filter(None, known))
    else:
        seen = joined(filter(None, [fate and f"the infection {fate}", derived]))
        if rate == 0 and predicts == "exponential_extinction":
            seen += ", so there is no exponential decay"
        elif not values["outcome_confirmed"]:
            seen += "; this rests on λ, as the paths do not show it on their own"
    claim = f"“{names.title(name, entry.labels)}”, which predicts {PREDICTIONS[predicts]},"
    return f"{claim} is contradicted{cells}." + f" {at} {seen}." * bool(seen)


def _undecided(fault: Mapping[str, Any], cells: str, at: str) -> tuple[str, str]:
    reason, helped = fault["subject"], fault["helped"]
    cells += f" ({'' if fault['cells'] == 1 else 'such as '}{at})" * bool(at)
    sentence = f"The outcome is undecided{cells}: {REASONS.get(reason, reason)}."
    if helped:
        some = (
            "it"
            if fault["cells"] == 1
            else "about half of them"
            if helped == fault["cells"]
            else "some"
        )
        horizon = number(float(f"{fault['horizon']:.2g}"))
        return sentence, f"A horizon of about {horizon} may decide {some}; see `horizon_needed`."
    if reason == "at_threshold":
        return sentence, "No horizon would help: λ is zero as nearly as it can be measured."
    return sentence, _UNDECIDED_STEPS.get(reason, "No horizon is expected to decide this.")


def _other(fault: Mapping[str, Any], cells: str, at: str) -> str:
    x = fault["example"]["values"]
    derived = number(x["growth_rate_theory"])
    match fault["kind"]:
        case "failed":
            cause = x["failure"].rstrip(".")
            return f"A path could not be followed{cells}. {at} the cause is: {cause}."
        case "rates_disagree":
            measured = with_error(x["growth_rate"], x["growth_rate_se"])
            return (
                f"The measured and the derived λ differ by more than their errors{cells}. "
                f"{at} they are {measured} and {derived}."
            )
        case "r0_disagrees":
            return (
                f"The model's formula for R₀ fails its check against the derived R₀{cells}. "
                f"{at} they are {number(x['r0'])} and {number(x['r0_next_generation'])}."
            )
        case "unsolved":
            status = f"`{fault['subject']}`"
            return f"{status} is not “converged”{cells}. {at} it reads “{x[fault['subject']]}”."
        case "step":
            change = x["step_error"] and f"a mean changed by {number(100 * x['step_error'], 2)}%"
            return (
                f"The step failed its comparison with another step size{cells}. {at} the step is "
                f"{number(x['dt'], 3)}{f', and {change}' * bool(change)}."
            )
        case "imprecise":
            return (
                f"The interval of `p_extinct` is wider than was asked for{cells}. {at} it is "
                f"{number(x['p_extinct_low'], 3)} to {number(x['p_extinct_high'], 3)}, "
                f"from {counted(round(x['paths']), 'path')}."
            )
        case "slope_differs":
            slope = with_error(x["extinct_slope"], x["extinct_slope_se"])
            return (
                f"The slope of ln(infected) in the dying paths is not the derived λ{cells}. "
                f"{at} they are {slope} and {derived}."
            )
    prefix = "p_negative_"
    below = [name.removeprefix(prefix) for name in x if name.startswith(prefix) and x[name]]
    who = joined(below) if 0 < len(below) <= 4 else "some compartment"
    return (
        f"Some paths go below zero{cells}. "
        f"{at} {number(100 * x['p_negative'], 3)}% of them do, in {who}."
    )


def _printed(entry: Entry) -> Iterator[Finding]:
    for row in entry.facts["tables"]["printed"]:
        if row["agrees"] == "no":
            found = "cannot be recomputed"
            if row["recomputed"] is not None:
                found = f"comes out as {number(row['recomputed'], 5)}"
            sentence = f"“{row['quantity']}” is printed as {row['printed']}, and {found}."
            yield Finding("printed", entry, sentence, KINDS["printed"].next_step, 1)
