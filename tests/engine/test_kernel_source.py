"""The generated step uses the model's own names, and no name can change what it does."""

import re

import numpy as np
from support import example, make_model

from epiphase import kernel_source, simulate_model


def sis(s, i, beta, gamma, wiener):
    season = f"(1 + sin(t)/2)*{beta}"
    return make_model(
        compartments=[s, i],
        infected=[i],
        parameters={beta: 3, gamma: 1},
        initial={s: 0.5, i: 0.5},
        flows=[
            {"from": s, "to": i, "rate": f"{season}*{s}*{i}", "noise": {wiener: f"{s}*{i}"}},
            {"from": i, "to": s, "rate": f"{gamma}*{i}"},
        ],
    )


def test_it_speaks_in_the_models_names():
    source = kernel_source(example("seir"))
    assert {"S", "E", "mu", "dW1", "dW2"} <= set(re.findall(r"^ +(\w+) = ", source, re.MULTILINE))
    assert not re.search(r"work\[\d", source)


def test_names_that_python_or_the_kernel_use_are_safe():
    plain = simulate_model(sis("S", "I", "beta", "gamma", "W"), paths=20, horizon=5)["final"]
    for names in [
        ("i", "work", "lambda", "math", "rift_step"),
        ("range", "infected", "β", "beta", "ef"),
        ("ROW_scale", "scale", "constant_0", "größe", "W"),
    ]:
        model = sis(*names)
        assert kernel_source(model).isascii()
        found = simulate_model(model, paths=20, horizon=5)["final"]
        np.testing.assert_allclose(found.values, plain.values, rtol=1e-9)
