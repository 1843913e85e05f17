"""S_star, S_free and S_eq in noise terms."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from one_study import experiment_of

import epiphase
from epiphase import InputError
from epiphase.model.terms import Term
from epiphase.study import adaptive

# R0 = 5 beta. The disease-free state is (1, 0), and the endemic one is (1/R0, (1 - 1/R0)/2).
MODEL = """\
name: si
compartments: [S, I]
infected: [I]
parameters: {beta: 0.8, mu: 0.1, sigma: 0.1}
transmission: beta
definitions: {gap: S - S_star}
initial: {S: 0.3, I: 0.3}
flows:
  - {to: S, rate: mu - mu*S, noise: {W1: sigma*gap}}
  - {from: S, to: I, rate: beta*S*I}
  - {from: I, rate: (2*mu + u)*I, noise: {W2: sigma*(I - I_star)}}
control: {levers: {u: [0, 1]}, cost: (I - I_star/2)^2 + u^2}
claims:
  stable: {when: R0 > 1 and sigma^2 < mu, predicts: endemic_stability}
"""


def loaded(folder, text=MODEL, **parameters):
    (folder / "model.yaml").write_text(text)
    return epiphase.load_model(folder / "model.yaml", parameters)


def test_paths_come_to_rest_at_the_endemic_state(tmp_path):
    model = loaded(tmp_path)
    final = epiphase.simulate_model(model, {"beta": 0.4}, paths=20, horizon=200)["final"]
    np.testing.assert_allclose(final, np.tile([0.5, 0.25], (20, 1)), atol=1e-5)
    assert epiphase.analyze_model(model).endemic_stability[0]["stable_under_noise"]
    assert np.isnan(model.values({"beta": 0.4})["_S_star"])  # and not that of another beta


def test_a_cost_may_name_the_equilibrium(tmp_path):
    by_hand = MODEL.replace("I_star", "0.375").replace("S_star", "0.25")
    costs = [
        epiphase.solve_control(loaded(tmp_path, text), horizon=2)["cost"].item()
        for text in (MODEL, by_hand)
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)


def test_noise_around_the_disease_free_state_keeps_the_growth_rate(tmp_path):
    analysis = epiphase.analyze_model(loaded(tmp_path, MODEL.replace("_star", "_free")))
    assert analysis.growth_rate == pytest.approx(0.8 - 0.2 - 0.1**2 / 2)


def test_each_cell_has_its_own(in_process, tmp_path):
    (tmp_path / "si.yaml").write_text(MODEL)
    in_process("studies: {map: {models: si.yaml, grid: {R0: [2, 4]}, paths: 20, horizon: 200}}")
    cells = pd.read_parquet(tmp_path / "results/map/si/cells.parquet")
    assert cells["S_star"].values == pytest.approx([0.5, 0.25])
    assert cells["mean_infected"].values == pytest.approx([0.25, 0.375], abs=1e-3)
    assert cells["true_stable"].tolist() == [1, 1]


def test_a_map_may_cross_the_threshold_by_choice(tmp_path):
    study = "grid: {R0: [0.5, 1, 3]}, adaptive: {levels: 1}"
    with pytest.raises(InputError, match=r"line 9.*S_star has no value at beta = 0.1: .*S_eq"):
        experiment_of(tmp_path, MODEL, study)
    experiment = experiment_of(tmp_path, MODEL.replace("_star", "_eq"), study)
    assert experiment.values()["_S_eq"] == pytest.approx([1, 1, 1 / 3])
    refined = adaptive.lattice_cells(experiment, np.array([[1], [3]]))[1]
    assert refined["_I_eq"] == pytest.approx([0, 0.25])


def test_below_the_threshold_noise_around_the_resting_state_has_a_growth_rate(in_process, tmp_path):
    (tmp_path / "si.yaml").write_text(MODEL.replace("_star", "_eq"))
    in_process("studies: {map: {models: si.yaml, grid: {R0: [4, 0.5]}, paths: 20, horizon: 100}}")
    cells = pd.read_parquet(tmp_path / "results/map/si/cells.parquet")
    for name in ("growth_rate", "growth_rate_theory"):
        assert cells[name].values == pytest.approx([np.nan, -0.105], abs=1e-3, nan_ok=True)


def test_stratonovich_noise_is_around_the_noise_free_state(tmp_path):
    text = MODEL.replace("(I - I_star)}", "I}") + "interpretation: stratonovich\n"
    assert loaded(tmp_path, text).parameters["_S_star"] == pytest.approx(0.25, rel=1e-12)


def test_a_declared_name_is_itself(tmp_path):
    model = loaded(
        tmp_path, MODEL.replace("sigma: 0.1", "sigma: 0.1, S_star: 2*mu/beta, I_star: 1")
    )
    assert (model.parameters["S_star"], model.equilibria) == (0.25, ())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta*S*I", "beta*gap*I", r"line 10, flows\[1\].rate: a rate cannot use S_star.*circular"),
        ("beta*S*I", "4*beta*S*I^2", "S_star has no value: there are several endemic states"),
        ("beta*S*I", "beta*(2 + sin(t))*S*I", "rates that do not name t"),
        ("mu - mu*S", "0", "no endemic state was found"),
        ("I: 0.3}", "I: I_star}", "initial.I.*depends on I_star"),
    ],
)
def test_no_value_is_invented(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, MODEL.replace(old, new))


def test_no_equilibrium_is_given_beside_a_term_that_theory_does_not_know(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Unknown(Term):
        pass

    model = loaded(tmp_path)
    model = replace(model, terms=(*model.terms, Unknown(source="I", target=None, place=())))
    with pytest.raises(InputError, match="has no value: theory gives none"):
        epiphase.load_model(model)
