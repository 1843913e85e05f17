"""Where epiphase's answer and the reference differ."""

import math
from dataclasses import dataclass

from benchmarks.audit.models import RandomModel
from benchmarks.audit.product import Answer
from benchmarks.audit.reference import Reference

WRONG_OUTCOME = "wrong outcome"
FALSE_CONTRADICTION = "false contradiction"
UNDECIDED = "undecided"
FAILED = "failed"
RATE_MISSES = {"measured": "measured rate misses", "derived": "derived rate misses"}
BROKEN_BOUND = "broken bound"
FINDINGS = (
    WRONG_OUTCOME,
    FALSE_CONTRADICTION,
    UNDECIDED,
    FAILED,
    *RATE_MISSES.values(),
    BROKEN_BOUND,
)

_MOST_UNDECIDED = 0.05
_ERRORS_ALLOWED = 4
_ROUNDING = 1e-9
# A metastable infection may die at last or never, so neither prediction is surely true of it.
_TRUE_PREDICTION = {"extinct": "extinction", "persistent": "persistence"}


@dataclass(frozen=True)
class Audited:
    model: RandomModel
    reference: Reference
    answer: Answer | None
    """None if epiphase was not asked."""

    @property
    def findings(self) -> list[str]:
        """An unclear fate convicts no outcome and no claim; the rates are still compared."""
        answer, fate, growth = self.answer, self.reference.fate, self.reference.growth
        if answer is None:
            return []
        found = []
        if answer.outcome == "failed":
            found.append(FAILED)
        elif fate.clear and answer.outcome == "undecided":
            found.append(UNDECIDED)
        elif fate.clear and not fate.allows(answer.outcome):
            found.append(WRONG_OUTCOME)
        if any(_TRUE_PREDICTION.get(fate.name) in said for said in answer.contradicted.values()):
            found.append(FALSE_CONTRADICTION)
        for kind, rate in answer.rates.items():
            if growth is not None:
                allowed = _ERRORS_ALLOWED * math.hypot(rate.error, growth.error)
                if not abs(rate.value - growth.value) <= allowed:  # an error of NaN misses too
                    found.append(RATE_MISSES[kind])
        lower, upper = answer.bounds
        for rate in filter(None, [growth, answer.rates.get("derived")]):
            slack = _ERRORS_ALLOWED * rate.error + _ROUNDING * abs(rate.value)
            if rate.value + slack < lower or rate.value - slack > upper:
                return [*found, BROKEN_BOUND]
        return found


def objections(audits: list[Audited]) -> list[str]:
    """Why the audit fails; empty if it passes. A failed run gives no answer either, so it counts
    towards the 5% that may be undecided."""
    found = [finding for audit in audits for finding in audit.findings]
    reasons = [
        f"{kind}: {found.count(kind)}"
        for kind in (WRONG_OUTCOME, FALSE_CONTRADICTION)
        if kind in found
    ]
    clear = [audit for audit in audits if audit.reference.fate.clear]
    unanswered = sum(bool({UNDECIDED, FAILED} & set(audit.findings)) for audit in clear)
    if unanswered > _MOST_UNDECIDED * len(clear):
        reasons.append(f"undecided or failed: {unanswered} of {len(clear)}")
    return reasons
