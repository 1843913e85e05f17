"""Control of models with an environment, regimes, jumps or a delay."""

import json

import numpy as np
import pytest
from scipy.linalg import expm
from support import make_model

import epiphase
from epiphase.files.document import parse_document
from epiphase.plan.planner import make_plan
from epiphase.study.source import merged

SHARED = {
    "infected": ["I"],
    "parameters": {"nu": 2},
    "initial": {"I": 1},
    "control": {"levers": {"u": [0, 1]}, "cost": "price*I + u^2"},
}
NOISY = SHARED | {
    "equations": "dI = (r - u)*I dt + 0.1*I dW - z*I dJ",
    "environment": "dprice = (1 - price) dt + 0.3 dV",
    "regimes": {
        "calm": {"values": {"r": -0.5}, "switch": {"storm": 1}},
        "storm": {"values": {"r": 1.5}, "switch": {"calm": 3}},
    },
    "jumps": {"J": {"rate": "nu", "marks": {"z": {"uniform": [0, 0.2]}}, "compensated": False}},
    "initial": {"I": 1, "price": 1},
}


def test_the_schedule_is_noise_free_and_is_tried_on_the_real_model():
    found = epiphase.solve_control(make_model(**NOISY), horizon=2, stochastic=True, paths=20_000)
    plain = make_model(**SHARED, equations="dI = (-0.2 - u)*I dt", definitions={"price": 1})
    expected = epiphase.solve_control(plain, horizon=2)
    assert found.cost_deterministic == pytest.approx(expected.cost.item(), rel=1e-6)
    assert np.isnan(found.cost) and "policy" not in found
    assert (
        "would ignore the model's jumps and environment and regimes" in found.feedback_status.item()
    )
    # E[I] in each regime obeys m' = m (Q + diag(r) - nu E[z]), and the price is independent of it.
    generator = np.array([[-1, 1], [3, -3]]) + np.diag([-0.7, 1.3])
    integral = np.linalg.solve(generator, expm(2 * generator) - np.eye(2))
    exact = (np.array([0.75, 0.25]) @ integral).sum()
    assert found.cost_uncontrolled_status == "simulated"
    assert abs(found.cost_uncontrolled - exact) < 4 * found.cost_uncontrolled_error
    assert exact - expected.cost_uncontrolled > 10 * found.cost_uncontrolled_error
    assert found.gain_open_loop_over_none > 4 * found.gain_open_loop_over_none_se


def test_jumps_too_rare_for_the_ensemble_are_reported():
    model = make_model(**NOISY | {"parameters": {"nu": 1e-4}})
    found = epiphase.solve_control(model, horizon=2, stochastic=True, paths=20_000)
    assert "too few jumps of J" in found.ensemble_status.item()
    assert np.isnan(found.cost_open_loop)


def test_a_delay_is_refused_at_once(tmp_path):
    delayed = SHARED | {"equations": "dI = (I(t - 1) - u*I) dt", "definitions": {"price": 1}}
    message = r'equations.I: .* optimal control of a model with a delay, such as "I\(t - 1\)"'
    for call in (epiphase.control_equations, lambda x: epiphase.solve_control(x, horizon=1)):
        with pytest.raises(epiphase.InputError, match=message):
            call(make_model(**delayed))
    (tmp_path / "model.yaml").write_text(json.dumps({"name": "late", **delayed}))
    study = {"studies": {"s": {"models": ["model.yaml"], "control": {"horizon": 1}}}}
    with pytest.raises(epiphase.InputError, match=message):
        make_plan(merged([parse_document(json.dumps(study), str(tmp_path / "study.yaml"))]), None)
