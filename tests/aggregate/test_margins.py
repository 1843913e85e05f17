import numpy as np
import pytest
import sympy as sp

from epiphase.aggregate.margins import claim_margin
from epiphase.theory.claims import condition

x, y = sp.symbols("x y")


def zero_along_x(when):
    """Where the margin, taken as linear between cells 0.1 apart, changes sign."""
    values = {"x": np.linspace(0, 2, 21), "y": np.full(21, 1e-6)}
    holds = condition(when, values) == 1
    margin = claim_margin(when, values, holds)
    assert (margin[holds] >= 0).all() and (margin[~holds] <= 0).all()
    (i,) = np.flatnonzero(np.diff(holds))
    return values["x"][i] + 0.1 * margin[i] / (margin[i] - margin[i + 1])


@pytest.mark.parametrize(
    "when",
    [
        x > 1.23,
        y * (x**2 - 1.23**2) >= 0,  # a side that is zero
        sp.log(x / 1.23) < 0,  # a single term
        1.23**2 / x**2 < 1,  # a pole
        sp.And(x > 1.23, y > 1e-7),  # comparisons of very different size
        sp.Or(x < 1.23, y > 2e-6),
        sp.Not(sp.And(x > 1.23, y > 1e-7)),
    ],
    ids=str,
)
def test_the_margin_places_an_edge_between_cells(when):
    assert zero_along_x(when) == pytest.approx(1.23, abs=0.002)
