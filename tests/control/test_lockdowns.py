"""Control problems whose coefficients jump."""

import math

import pytest
from support import make_model

from epiphase import solve_control
from epiphase.errors import InputError


def steered(when):
    """dX = u dt while `when` holds. If that is for a time L, the least cost is 1/(1 + L)."""
    return make_model(
        compartments=["X"],
        initial={"X": 1},
        flows=[{"to": "X", "rate": f"u*({when})"}],
        control={"levers": {"u": [-2, 2]}, "cost": "u^2", "terminal_cost": "(X - 2)^2"},
    )


@pytest.mark.parametrize("method", ["collocation", "sweep"])
@pytest.mark.parametrize(
    ("when", "length"),
    [("pi < t <= 3.15", 3.15 - math.pi), ("mod(t, 7) < 5", 15), ("0 < t < 21", 21)],
)
def test_the_cost_is_exact_across_jumps(method, when, length):
    found = solve_control(steered(when), horizon=21, method=method, tolerance=1e-8)
    assert found["control_status"] == "converged"
    assert found["cost"].item() == pytest.approx(1 / (1 + length), rel=1e-8)


@pytest.mark.parametrize("when", ["X < 1.5", "u > 1"])
def test_a_condition_on_the_state_or_a_lever_is_refused(when):
    with pytest.raises(InputError, match=r"flows\[0\].*jumps with the state or a lever"):
        solve_control(steered(when), horizon=21)
