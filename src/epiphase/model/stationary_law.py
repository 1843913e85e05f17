"""The stationary law of a Markov chain, by the state reduction of Grassmann, Taksar and Heyman.

("Regenerative analysis and steady state distributions for Markov chains".) The last state is taken
out, and its rates are shared among the others, until one is left. Nothing is subtracted, so rates
of very different sizes lose no digits.
"""

from collections.abc import Sequence
from typing import Any


def stationary_weights(rates: Sequence[Sequence[Any]]) -> list[Any]:
    """Numbers in proportion to the law, from rates[from][to]. These may be formulas or arrays."""
    q = [list(row) for row in rates]
    leaving = {}
    for last in range(len(q) - 1, 0, -1):
        leaving[last] = sum(q[last][:last])
        onward = [rate / leaving[last] for rate in q[last][:last]]
        for i in range(last):
            q[i][:last] = [q[i][j] + q[i][last] * onward[j] for j in range(last)]
    weights: list[Any] = [1]
    for k in range(1, len(q)):
        weights.append(sum(weights[i] * q[i][k] for i in range(k)) / leaving[k])
    return weights
