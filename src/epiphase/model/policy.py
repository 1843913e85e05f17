"""A way of setting the levers: what a control solver returns and the simulator applies."""

from dataclasses import dataclass

import sympy as sp

from epiphase.model.core import Array


@dataclass(frozen=True)
class Policy:
    """Lever values on a uniform grid, read by linear interpolation in all three directions.

    Outside the grid the nearest value on its edge applies.
    """

    table: Array
    """Indexed [time, first coordinate, second coordinate, lever]; time spans [0, horizon].

    A direction of length 1 is constant, so an open-loop schedule has the shape (n, 1, 1, levers).
    """
    coordinates: tuple[sp.Expr, sp.Expr] = (sp.S.Zero, sp.S.Zero)
    """Formulas in the compartments and the parameters, the same for all cells of a model."""
    low: tuple[float, float] = (0.0, 0.0)
    high: tuple[float, float] = (1.0, 1.0)
