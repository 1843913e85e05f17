"""The audit's Markdown tables."""

import math
from collections import Counter

from benchmarks.audit.findings import FINDINGS, Audited
from benchmarks.audit.parts.surroundings import FIRST
from benchmarks.audit.product import Answer
from benchmarks.audit.reference import Rate, Reference
from benchmarks.common import table

_FATES = ("extinct", "persistent", "metastable", "unclear")
_OUTCOMES = ("extinct", "persistent", "metastable", "undecided", "failed")


def progress_line(audit: Audited) -> str:
    line = f"{audit.model.number:4}  {audit.reference.fate.name:10}"
    if audit.answer is not None:
        line += f"  epiphase: {audit.answer.outcome:10} {audit.answer.seconds:5.1f} s"
    return f"{line}  {', '.join(audit.findings)}".rstrip()


def print_report(audits: list[Audited]) -> None:
    fates = Counter(audit.reference.fate.name for audit in audits)
    pairs = Counter((a.reference.fate.name, a.answer.outcome) for a in audits if a.answer)
    table(
        ["Reference", "Models", *_OUTCOMES],
        ([fate, fates[fate], *(pairs[fate, outcome] for outcome in _OUTCOMES)] for fate in _FATES),
    )
    found = Counter(finding for audit in audits for finding in audit.findings)
    table(["Finding", "Models"], ([finding, found[finding]] for finding in FINDINGS))
    _print_derived(audits)
    by_part = []
    for part in sorted({part for audit in audits for part in audit.model.parts}, key=str.lower):
        having = [audit for audit in audits if part in audit.model.parts]
        unclear = sum(not audit.reference.fate.clear for audit in having)
        by_part.append([part, len(having), unclear, sum(bool(a.findings) for a in having)])
    table(["Part", "Models", "Unclear", "With a finding"], by_part)
    if listed := [a for a in audits if a.findings or not a.reference.fate.clear]:
        table(["Model", "Finding", "Parts", "Horizon", "Reference", "epiphase"], map(_row, listed))


def _print_derived(audits: list[Audited]) -> None:
    """Among the models for which the reference has a λ."""
    asked = [(a.model.number, a.answer) for a in audits if a.answer and a.reference.growth]
    sets = {
        "Wiener noise or none": [answer for number, answer in asked if number < FIRST],
        "Environment, regimes, jumps, delay": [
            answer for number, answer in asked if number >= FIRST
        ],
        "All": [answer for _, answer in asked],
    }
    rows = []
    for name, answers in sets.items():
        others = [answer for answer in answers if "derived" not in answer.rates]
        sharp, bounded = (
            len(answers) - len(others),
            sum(any(map(math.isfinite, x.bounds)) for x in others),
        )
        if answers:
            share = f"{sharp} ({sharp / len(answers):.0%})"
            rows.append([name, len(answers), share, bounded, len(others) - bounded])
    table(["Noise", "Models with a λ", "Sharp derived λ", "A bound alone", "Neither"], rows)


def _row(audit: Audited) -> list[object]:
    return [
        audit.model.number,
        ", ".join(audit.findings) or "none",
        ", ".join(audit.model.parts),
        f"{audit.model.problem.horizon:g}",
        _reference(audit.reference),
        _answer(audit.answer) if audit.answer else "not asked",
    ]


def _reference(reference: Reference) -> str:
    fate = " or ".join(filter(None, [reference.fate.name, reference.fate.also_right]))
    rate = f"; λ = {_rate(reference.growth)}" if reference.growth else ""
    return f"{fate} ({reference.fate.evidence}){rate}"


def _answer(answer: Answer) -> str:
    reason = " ".join(answer.reason.replace("|", "\\|").split())
    pieces = [f"{answer.outcome} ({reason})" if reason else answer.outcome]
    pieces += [f"{kind} {_rate(rate)}" for kind, rate in answer.rates.items()]
    if any(map(math.isfinite, answer.bounds)):
        pieces.append("bounds {:.6g} to {:.6g}".format(*answer.bounds))
    pieces += [
        f"{command} contradicts {' and '.join(predictions)}"
        for command, predictions in answer.contradicted.items()
        if predictions
    ]
    return "; ".join(pieces)


def _rate(rate: Rate) -> str:
    return f"{rate.value:.6g} ± {rate.error:.2g}"
