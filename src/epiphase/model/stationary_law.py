"""The stationary law of a Markov chain, by the state reduction of Grassmann, Taksar and Heyman.

The last state is taken out, and what went into it is shared among the others, until one is left.
Nothing is subtracted, so rates of very different sizes lose no digits. The work grows as n³.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from epiphase.errors import quoted
from epiphase.model.evaluation import evaluate
from epiphase.model.solved import Solved
from epiphase.model.values import Array, Mask, Values

Rates = tuple[tuple[sp.Expr, ...], ...]
"""[from][to]"""


@dataclass(frozen=True)
class StationaryLaw(Solved):
    rates: Rates

    def symbols(self) -> set[sp.Symbol]:
        return {item for row in self.rates for rate in row for item in rate.free_symbols}

    def solve(self, cells: Values, count: int) -> Array:
        return _reduced(rate_table(self.rates, cells))


def rate_table(rates: Rates, cells: Values) -> Array:
    """[from, to, cell]"""
    numbers = evaluate([rate for row in rates for rate in row], cells)
    return numbers.reshape(len(rates), len(rates), -1)


def law_as_formulas(q: Rates) -> tuple[sp.Expr, ...]:
    """For up to three regimes. A regime's weight is a sum over the trees that lead to it."""
    weights = [sp.S.One] if len(q) == 1 else [q[1][0], q[0][1]]
    if len(q) == 3:
        turns = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
        weights = [(q[j][i] + q[j][k]) * q[k][i] + q[k][j] * q[j][i] for i, j, k in turns]
    return tuple(weight / sp.Add(*weights) for weight in weights)


def unreachable(is_open: Mask, names: Sequence[str]) -> tuple[str, str] | None:
    """A regime, and one that cannot be reached from it through the open switches [from, to]."""
    for links, order in ((is_open, 1), (is_open.T, -1)):
        reached = np.arange(len(names)) == 0
        for _ in names:
            reached = reached | links[reached].any(axis=0)
        if not reached.all():
            start, end = (names[0], names[int(reached.argmin())])[::order]
            return start, end
    return None


def reducible(start: str, end: str) -> tuple[str, str]:
    """The cause and the fix."""
    return f"the chain can never get from {quoted(start)} to {quoted(end)}", (
        "It starts from its stationary law, so each regime must lead to every other. "
        "Add a positive rate under `switch`. For a change at a known time, write (t > 30)."
    )


def _reduced(rates: Array) -> Array:
    """The law from rates[from, to, cell], which are overwritten."""
    leaving = {}
    for last in range(len(rates) - 1, 0, -1):
        leaving[last] = rates[last, :last].sum(axis=0)
        rates[:last, :last] += rates[:last, last, None] * (rates[last, :last] / leaving[last])
    weights = np.ones(rates.shape[1:])
    for k in range(1, len(rates)):
        weights[k] = (weights[:k] * rates[:k, k]).sum(axis=0) / leaving[k]
    return weights / weights.sum(axis=0)
