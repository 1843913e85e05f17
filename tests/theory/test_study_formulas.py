"""A formula that the report prints must hold in every cell of its study."""

import numpy as np
import pytest
import sympy as sp
from support import example, make_model

from epiphase.model.core import NOISE, symbol
from epiphase.theory.growth import derive
from epiphase.theory.study_formulas import momentary_growth_rate, study_formulas


def test_a_formula_is_dropped_if_one_cell_has_another_value():
    model = example("sis")
    values = model.values({"beta": [1, 2, 3], NOISE.name: [0, 2, 0]})
    columns = derive(model, values)
    beta, gamma, sigma = map(symbol, ["beta", "gamma", "sigma"])
    found = study_formulas(model, values, columns)
    assert found.r0 == beta / gamma
    assert sp.expand(found.growth_rate) == beta - gamma - NOISE**2 * sigma**2 / 2
    columns["growth_rate_theory"][0] += 1e-3
    assert study_formulas(model, values, columns).growth_rate is None


def test_the_momentary_rate_has_itos_correction_and_the_jumps():
    model = make_model(
        equations="dS = (1 - S - 2*S*I) dt + S dV\ndI = (2*S*I - I) dt + 0.4*S*I dW + 0.5*I dJ",
        jumps={"J": {"rate": 3, "compensated": True}},
        infected=["I"],
        initial={"S": 1, "I": 0.1},
    )
    found = momentary_growth_rate(model).subs({symbol("S"): 2, NOISE: 1})
    assert float(found) == pytest.approx(3 - 0.8**2 / 2 + 3 * (np.log(1.5) - 0.5))
    assert momentary_growth_rate(example("seir")) is None
