"""A long, plain simulation of a model file. It imports nothing from epiphase.

`tape` turns the formulas into instructions, `stepper` runs them for any model, and `paths` holds
an ensemble. `events`, `marks` and `history` add regimes, jumps and delays.
`growth` measures the growth rate of a small infection, and `fate` the long-run fate.
"""

from dataclasses import dataclass

from benchmarks.audit.reference.fate import Fate, long_run_fate
from benchmarks.audit.reference.growth import Rate, growth_rate
from benchmarks.audit.reference.problem import Problem


@dataclass(frozen=True)
class Reference:
    fate: Fate
    growth: Rate | None
    """None under square-root noise, and where the disease-free population dies."""


def solve(problem: Problem) -> Reference:
    growth = growth_rate(problem)
    return Reference(long_run_fate(problem, growth), growth)
