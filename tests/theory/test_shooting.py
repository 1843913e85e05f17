"""Segments that are integrated side by side must join into the one solution."""

import numpy as np
import pytest
from support import make_model

from epiphase.theory.shooting import SEGMENTS, one_period

TIMES = np.linspace(0, 1, 2049)


def solve(growth, starts, guess):
    model = make_model(
        compartments=["S", "I"],
        infected=["I"],
        parameters={"gamma": 1},
        initial={"S": 1, "I": 0},
        flows=[{"to": "S", "rate": growth}, {"from": "I", "rate": "gamma*I"}],
    )
    guesses = np.zeros((2, len(starts), SEGMENTS))
    guesses[0], guesses[0, :, 0] = guess, starts
    times, nudge = np.tile(TIMES, (len(starts), 1)), np.full(len(starts), 1e-8)
    with np.errstate(all="ignore"):
        return one_period(model, model.values({"S": starts}), guesses, [0], times, nudge)


@pytest.mark.parametrize("guess", [0.1, -50.0, 1e200, np.nan])
def test_seasonal_logistic_growth_is_found_from_any_guess(guess):
    found = solve("(3 + 2*pi*cos(2*pi*t))*S*(1 - S)", [0.1], guess)
    exact = 1 / (1 + 9 * np.exp(-3 * TIMES - np.sin(2 * np.pi * TIMES)))
    assert found.solution[0, 0] == pytest.approx(exact, rel=1e-9)
    assert found.monodromy.item() == pytest.approx(np.exp(-3) * (exact[-1] / 0.1) ** 2, rel=1e-5)


def test_a_cell_that_explodes_is_undefined_and_leaves_its_neighbour_alone():
    both, alone = solve("S^2", [0.5, 3.0], 1.0), solve("S^2", [0.5], 1.0)
    assert np.isnan(both.solution[:, 1]).all()
    assert (both.solution[:, 0] == alone.solution[:, 0]).all()
    assert alone.solution[0, 0] == pytest.approx(1 / (2 - TIMES), rel=1e-9)
