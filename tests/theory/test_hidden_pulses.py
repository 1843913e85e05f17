"""Interval arithmetic finds what no sample of a function of t shows."""

import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from support import make_model

from epiphase.errors import InputError
from epiphase.model.core import TIME, symbol
from epiphase.model.enclosure import Enclosures, Forcing
from epiphase.model.functions import FUNCTIONS
from epiphase.theory.forcing import intervals_needed


@pytest.mark.parametrize(
    "pulse",
    [
        "exp(-(sin(t - 0.7)/w)^2)",
        "max(0, 1 - abs(sin(t - 0.7))/w)",
        "1 - min(1, (sin(t - 0.7)/w)^2)",
    ],
)
def test_a_pulse_between_the_finest_samples_is_declined_and_a_wide_one_is_not(pulse):
    model = make_model(
        compartments=["S", "I"],
        infected=["I"],
        parameters={"w": 1},
        initial={"S": 1, "I": 0.1},
        flows=[{"from": "S", "to": "I", "rate": f"({pulse})*S*I/w"}],
    )
    wide, narrow = intervals_needed(model, model.values({"w": [0.1, 1e-9]}), np.full(2, 2 * np.pi))
    assert wide <= 2048 and narrow == np.inf


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_of_a_formula_has_an_enclosure(name):
    function = FUNCTIONS[name](*([TIME, sp.S(1.2)] if name in ("min", "max", "mod") else [TIME]))
    much = Enclosures([function]).vary_much({}, np.array([0.1, 0.11, 1.5]))
    assert much.tolist() == [[False, True]]


@pytest.mark.parametrize("build", [Enclosures, lambda terms: Forcing(terms, [])])
def test_a_function_with_no_enclosure_is_refused(build):
    with pytest.raises(InputError, match=r"erf\(t\).* cannot be bounded"):
        build([symbol("S") * sp.erf(TIME)])


def test_enclosures_need_no_compiler():
    modules = "sys, epiphase.control.forcing, epiphase.theory.analysis"
    code = f"import {modules}; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
