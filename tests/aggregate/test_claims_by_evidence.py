"""A claim is contradicted only by evidence that applies to it, and that nothing disputes."""

import numpy as np
import pytest
from support import ROOT, SIS, STUDY, results, write_study

from epiphase import simulate_model
from epiphase.aggregate import dataset

CASES = ROOT / "tests" / "cases" / "verdicts"
BOTH = """\
claims:
  dies: {when: 1 > 0, predicts: extinction}
  stays: {when: 1 > 0, predicts: persistence}
"""


def contradicted(name, tmp_path, initial=None, **parameters):
    path = tmp_path / "model.yaml"
    path.write_text((CASES / f"{name}.yaml").read_text().partition("claims:")[0] + BOTH)
    found = simulate_model(path, parameters, initial, paths=200, horizon=50)
    return [claim for claim in ("dies", "stays") if found[f"contradicted_{claim}"]]


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("sis", {}, ["dies"]),
        ("sis", {"sigma": 2.5}, ["stays"]),
        ("sis", {"initial": {"I": 0}}, []),
        ("closed_sir", {}, ["stays"]),
        ("backward_slow", {}, []),
        ("absent_strain", {}, []),
        ("demographic_sis", {"initial": {"I": 100}}, []),
    ],
)
def test_which_claims_are_contradicted(name, changes, expected, tmp_path):
    assert contradicted(name, tmp_path, **changes) == expected


def test_where_the_two_rates_disagree_the_cell_is_flagged_and_nobody_is_accused(
    in_process, tmp_path, monkeypatch
):
    def mistaken(*arguments):
        found = derive(*arguments)
        return found | {"growth_rate_theory": found["growth_rate_theory"] + 1}

    derive = dataset.derive
    monkeypatch.setattr(dataset, "derive", mistaken)
    write_study(tmp_path, model=SIS + "  always: {when: R0 > 0, predicts: extinction}\n")
    found = results(in_process(STUDY))
    assert found["rates_disagree"].all() and found.attrs["cells_disagree"] == 6
    assert not found["contradicted_always"].any() and np.isnan(found["true_always"]).all()
    assert found["extinct_slope_agrees"].sel(R0=0.5, noise=1.5) == 0


def test_cells_that_the_paths_confirm_are_counted_apart(in_process, tmp_path):
    write_study(tmp_path)
    study = STUDY.replace("[0.5, 2, 3]", "[0.5, 2.63, 6]").replace("horizon: 20", "horizon: 400")
    found = results(in_process(study))
    near = found.sel(R0=2.63, noise=1.5)  # λ = 0.01, and the paths dip for long
    assert (near["outcome_reason"], near["outcome_confirmed"]) == ("invades_again", False)
    assert (found.attrs["cells_agree"], found.attrs["cells_confirmed"]) == (6, 5)
    assert (found["extinct_slope_agrees"].sel(R0=0.5) == 1).all()
