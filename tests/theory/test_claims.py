import numpy as np
import pytest
from support import REFERENCE, ROOT, model_of, scenario

from epiphase import analyze_model, load_model
from epiphase.aggregate.printed import printed_rows
from epiphase.files.document import read_document
from epiphase.files.schema import validate
from epiphase.study.resolve import Resolver
from epiphase.study.schema import StudyFile
from epiphase.study.source import merged
from epiphase.theory.claims import judge, moment_orders
from epiphase.theory.growth import derive

VALID = {
    "sir_two_diffusion": ["theorem_5_1", "theorem_5_2", "theorem_5_3"],
    "sir_variable_diffusion": ["theorem_4_1", "theorem_4_2"],
    "sirs_variable_diffusion": ["theorem_4_1", "theorem_4_2", "theorem_5_1"],
}


@pytest.mark.parametrize("case", REFERENCE["counterexamples"])
def test_counterexamples(case):
    claim = analyze_model(model_of(case)).claims[case["claim"]]
    assert claim["holds"] and claim["contradicted"]


@pytest.mark.parametrize(("figure", "wrong"), [(7, True), (8, True), (9, False)])
def test_theorem_5_3_on_its_own_figures(figure, wrong):
    claim = analyze_model(scenario(f"sir_variable_diffusion_figure_{figure}")).claims["theorem_5_3"]
    assert (claim["holds"], claim["contradicted"]) == (wrong, wrong)


@pytest.mark.parametrize("name", VALID)
def test_valid_theorems_are_never_contradicted(name):
    model, random = load_model(name), np.random.default_rng(0)
    values = model.values(
        {k: x * 10 ** random.uniform(-1, 1, 1500) for k, x in model.parameters.items()}
    )
    verdicts = judge(model, values, derive(model, values, moment_orders(model)))
    for claim in VALID[name]:
        truth = verdicts[claim].true[verdicts[claim].holds]
        assert len(truth) > 20
        assert (truth == 1).mean() > 0.9, f"{claim} is left undecided"
        assert not (truth == 0).any(), claim


def test_zero_noise_divides_by_zero_and_does_not_hold():
    claims = analyze_model("sir_two_diffusion", {"sigma1": 0, "sigma2": 0, "k": 0}).claims
    assert not any(claim["holds"] for claim in claims.values())


def test_a_stable_endemic_state_with_a_negative_growth_rate_is_no_contradiction():
    found = analyze_model("sir_variable_diffusion", {"sigma1": 4.5, "sigma2": 4.5, "beta": 0.225})
    assert found.growth_rate < 0
    assert found.claims["theorem_4_2"]["holds"] and not found.claims["theorem_4_2"]["contradicted"]


def test_the_noise_multiplier_reaches_a_claims_intensities():
    model = load_model("sir_two_diffusion")
    values = model.values({"_noise": [8.9, 9.0]})  # sigma1 > beta/sqrt(2 mu) from 8.94
    assert judge(model, values, derive(model, values, [2]))["theorem_5_2"].holds.tolist() == [
        False,
        True,
    ]


def test_only_the_three_disputed_printed_numbers_differ():
    document = merged([read_document(ROOT / "config" / "config.yaml")])
    rows = [
        (name, row)
        for name, study in validate(StudyFile, document).studies.items()
        if study.printed
        for unit in Resolver(document).experiments(name, study)
        for row in printed_rows(unit)
    ]
    assert len(rows) > 40
    differing = {name: round(row["recomputed"], 4) for name, row in rows if row["agrees"] == "no"}
    assert differing == {
        "sir_variable_diffusion_figure_6": 6.6667,
        "sirs_vaccination_figure_1": 1.108,
        "cholera": 2.1811,
    }
