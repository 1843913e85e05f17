"""A claim is judged by the growth rate only where the growth rate decides the epidemic's fate."""

import numpy as np
import pytest
from support import case, example, make_model

from epiphase import analyze_model, list_models, load_model
from epiphase.theory.claims import judge, moment_orders
from epiphase.theory.growth import derive
from epiphase.theory.persistence import invasion_decides

CLAIMS = {
    name: {"when": "1 > 0", "predicts": name}
    for name in ("extinction", "exponential_extinction", "moment_decay", "persistence")
}


def flow(source, target, rate, **noise):
    return {"from": source, "to": target, "rate": rate, "noise": noise}


def model_with(*flows, initial=None, claims=CLAIMS, **parameters):
    start = {"S": 0.99, "I": 0.01} | (initial or {})
    return make_model(
        compartments=list(start),
        infected=[name for name in start if name in "EI"],
        initial=start,
        parameters=parameters,
        flows=list(flows),
        claims=claims,
    )


def verdicts(model, **changes):
    values = model.values(changes)
    return judge(model, values, derive(model, values, moment_orders(model)))


def truths(model, **changes):
    return {name: verdict.true.tolist() for name, verdict in verdicts(model, **changes).items()}


def with_claims(model):
    return make_model(**model.resolved | {"claims": CLAIMS})


INFECTION, DEATH = flow("S", "I", "3*S*I", W="0.2*S*I"), flow("I", None, "I")
OPEN = flow(None, "S", "0.1"), flow("S", None, "0.1*S")
LOGISTIC = flow(None, "S", "S"), flow("S", None, "S^2")
RECOVERY, WANING = flow("I", "R", "I"), flow("R", "S", "0.1*R")

DECIDES = {
    "closed SIRS": model_with(INFECTION, RECOVERY, WANING, initial={"R": 0}),
    "closed SEIRS": model_with(
        flow("S", "E", "3*S*I/(S + E + I + R)"),
        flow("E", "I", "E"),
        RECOVERY,
        WANING,
        initial={"E": 0, "R": 0},
    ),
    "a count of the dead": model_with(
        INFECTION, flow("I", "D", "I"), OPEN[0], flow("S", "D", "0.1*S"), initial={"D": 0}
    ),
    "noisy open SIRS": model_with(
        *(INFECTION, RECOVERY, WANING, *OPEN, flow("R", None, "0.1*R", V="0.3*R")),
        flow(None, "S", "0", U="0.3*S"),
        initial={"R": 0},
    ),
    "logistic SIRS": model_with(INFECTION, RECOVERY, WANING, *LOGISTIC, initial={"R": 0}),
    "noisy logistic": model_with(INFECTION, DEATH, *LOGISTIC, flow(None, "S", "0", V="S")),
    "seasonal logistic": model_with(
        INFECTION, DEATH, flow(None, "S", "(1 + 2*sin(6*t))*S"), LOGISTIC[1]
    ),
    "a mild disease of frequency-dependent spread": case("host_extinction", alpha=0.3),
}
DOES_NOT = {
    "closed SIR": case("closed_sir"),
    "closed SIS with deaths": model_with(INFECTION, DEATH, flow("I", "S", "I")),
    "immunity for some": model_with(INFECTION, RECOVERY, flow("I", "S", "I"), initial={"R": 0}),
    "a deadly disease of frequency-dependent spread": case("host_extinction"),
    "births that balance deaths": model_with(
        flow("S", "I", "3*S*I/(S + I)"), DEATH, flow(None, "S", "0.1*(S + I)"), OPEN[1]
    ),
    "Allee effect": model_with(INFECTION, DEATH, flow(None, "S", "S*(S - 0.3)*(1 - S)")),
    "two stable levels": model_with(INFECTION, DEATH, flow(None, "S", "(1-S)*(S-0.2)*(S-0.1)")),
    "noise kills the host": model_with(INFECTION, DEATH, *LOGISTIC, flow(None, "S", "0", V="2*S")),
    "noise on a closed total": model_with(
        INFECTION, flow("I", "S", "I"), flow(None, "I", 0, V="I")
    ),
    "no infection": model_with(INFECTION, DEATH, *OPEN, initial={"I": 0}),
    "no hosts": model_with(INFECTION, DEATH, *LOGISTIC, initial={"S": 0}),
    "square-root noise": case("demographic_sis"),
    "a change for good": model_with(flow("S", "I", "3*S*I*exp(-t/500)"), DEATH, *OPEN),
}


@pytest.mark.parametrize("name", DECIDES)
def test_invasion_decides_in_ordinary_models(name):
    model = DECIDES[name]
    assert invasion_decides(model, model.values()).all()


@pytest.mark.parametrize("name", DOES_NOT)
def test_a_positive_rate_settles_nothing_without_a_persistence_theorem(name):
    for verdict in verdicts(with_claims(DOES_NOT[name])).values():
        assert not verdict.invasion_decides.any() and np.isnan(verdict.true).all()


@pytest.mark.parametrize("name", list_models())
def test_invasion_decides_in_every_built_in_model(name):
    model, random = load_model(name), np.random.default_rng(0)
    changes = {k: x * random.uniform(0.3, 1.5, 2500) for k, x in model.parameters.items()}
    assert invasion_decides(model, model.values(changes)).all()


def test_it_is_known_where_no_rate_is_derived():
    for model in (case("cholera"), case("vector_host"), example("seasonal", sI=0.5)):
        assert invasion_decides(model, model.values()).all()


def test_it_is_decided_cell_by_cell():
    model = case("host_extinction")  # a rare host grows at b - d - alpha I/N
    found = invasion_decides(model, model.values({"alpha": [0.35, 0.45, 0.35]}))
    assert found.tolist() == [True, False, True]


def test_both_signs_settle_every_claim_of_an_sis_model():
    assert truths(with_claims(case("sis", sigma=0.3)), beta=[0.5, 3]) == {
        "extinction": [1, 0],
        "exponential_extinction": [1, 0],
        "moment_decay": [1, 0],
        "persistence": [0, 1],
    }


def test_noise_that_removes_the_endemic_state_proves_extinction():
    assert truths(with_claims(case("sis", sigma=2.5)))["extinction"] == [1]


def test_a_negative_rate_does_not_prove_extinction_beside_an_endemic_state():
    found = truths(with_claims(case("backward_slow")), k=[30, 0])
    assert found["persistence"] == [0, 0]
    for name in ("extinction", "exponential_extinction", "moment_decay"):
        assert found[name] == pytest.approx([np.nan, 1], nan_ok=True)


def test_the_decay_of_one_strain_does_not_refute_persistence_with_both():
    found = verdicts(with_claims(case("absent_strain")), I2=[0, 0.01])["persistence"]
    assert found.true == pytest.approx([np.nan, 1], nan_ok=True)
    assert found.every_strain_counts.tolist() == [False, True]


@pytest.mark.parametrize("name", ["closed_sir", "host_extinction"])
def test_analyze_accuses_nobody_and_says_why(name):
    found = analyze_model(case(name))
    assert found.growth_rate > 1
    assert all(claim["holds"] and not claim["contradicted"] for claim in found.claims.values())
    assert "λ does not settle it" in found.to_text() and "CONTRADICTED" not in found.to_text()


STABILITY = {"stable": {"when": "1 > 0", "predicts": "endemic_stability"}}


def test_a_missing_endemic_state_refutes_stability_only_where_it_was_sought():
    def sis(season):
        infection = flow("S", "I", f"beta*{season}*S*I")
        return model_with(infection, flow("I", "S", "I"), claims=STABILITY, beta=3)

    assert truths(sis("1"), beta=[0.5, 3])["stable"] == [0, 1]
    assert np.isnan(truths(sis("(1 + sin(t)/9)"), beta=[0.5, 3])["stable"]).all()


def test_one_unstable_endemic_state_does_not_refute_the_stability_of_another():
    growth = flow(None, "I", "I*(I - 1)*(I - top)")  # stable at 1, unstable at `top`
    model = model_with(growth, *OPEN, claims=STABILITY, top=1.05, initial={"S": 3})
    assert [item["stable"] for item in analyze_model(model).endemic_stability] == [True, False]
    assert np.isnan(truths(model)["stable"]).all()
