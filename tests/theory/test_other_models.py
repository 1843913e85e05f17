"""Derived against measured growth rates, on models that have no single closed form."""

from itertools import pairwise

import numpy as np
import pytest
from support import REFERENCE, example, make_model, measure_growth_alone

from epiphase import analyze_model, simulate_model
from epiphase.measure.settings import Settings
from epiphase.theory.growth import derive

CASES = REFERENCE["other_models"]["cases"]


def flow(source, target, rate, **noise):
    return {"from": source, "to": target, "rate": rate, "noise": noise}


def open_model(infected, *flows, initial=None, births="0.5", healthy="S", **more):
    """S = 1 when free of disease, and everyone dies at the rate 0.5."""
    names = [*healthy, *infected]
    start = dict.fromkeys(names, 0.0) | {"S": 1, infected[-1]: 0.01} | (initial or {})
    deaths = [flow(name, None, f"0.5*{name}") for name in names]
    return make_model(
        compartments=names,
        infected=infected,
        initial=start,
        flows=[flow(None, "S", births), *deaths, *flows],
        **more,
    )


def chain(length):
    names = [f"E{i}" for i in range(length)]
    stages = [flow(a, b, f"{2 * length}*{a}") for a, b in pairwise(names)]
    return open_model(names, flow("S", "E0", f"2*S*{names[-1]}"), *stages)


MODELS = {
    "noise on transmission into E": (
        open_model(["E", "I"], flow("S", "E", "2*S*I", W="0.9*S*I"), flow("E", "I", "E")),
        "quadrature",
    ),
    "noise on progression": (
        open_model(["E", "I"], flow("S", "E", "2*S*I"), flow("E", "I", "E", W="0.7*E")),
        "quadrature",
    ),
    "one Wiener process on two compartments": (
        open_model(
            ["E", "I"],
            flow("S", "E", "2*S*I"),
            flow("E", "I", "E"),
            flow(None, "E", "0", W="0.6*E"),
            flow(None, "I", "0", W="0.6*I"),
        ),
        "eigenvalue",
    ),
    "one Wiener process on two flows": (
        open_model(["I"], flow("S", "I", "2*S*I", W="S*I"), flow("I", "S", "I", W="0.3*I*S")),
        "formula",
    ),
    "two strains": (
        open_model(
            ["A", "B"], flow("S", "A", "2*S*A", W="1.6*S*A"), flow("S", "B", "S*B", V="0.3*S*B")
        ),
        "formula",
    ),
    "frequency-dependent incidence": (
        open_model(
            ["I"],
            flow("S", "I", "S*I/N", W="0.5*S*I/N"),
            births="0.5*N",
            initial={"S": 1e6},
            definitions={"N": "S + I"},
        ),
        "formula",
    ),
    "a billion people": (
        open_model(
            ["I"],
            flow("S", "I", "9e-10*S*I", W="1e-10*S*I"),
            births="5e8",
            initial={"S": 1e9, "I": 1},
        ),
        "formula",
    ),
    "fractional powers": (
        open_model(["I"], flow("S", "I", "S^0.7*I/(1 + I^0.5)", W="0.4*sqrt(S)*I*S")),
        "formula",
    ),
    "incidence of second order": (
        open_model(["I"], flow("S", "I", "S*I^1.5", W="0.4*S*I")),
        "formula",
    ),
    "seasonal births": (
        open_model(["I"], flow("S", "I", "S^2*I", W="0.5*S*I"), births="0.5*(1 + 0.9*sin(t))"),
        "quadrature: mean over one period",
    ),
    "two random compartments": (
        open_model(
            ["I"],
            flow("S", "I", "S*I"),
            flow("V", "I", "0.3*V*I"),
            flow("S", "V", "0.2*S"),
            flow(None, "S", "0", A="0.4*S"),
            flow(None, "V", "0", B="0.4*V"),
            healthy="SV",
        ),
        "formula: linear in the exact mean",
    ),
    "additive noise in the background": (
        open_model(["I"], flow(None, "I", "0.4*S^2*I/(1 + I)"), flow(None, "S", "0", W="0.5")),
        "quadrature",
    ),
    "twenty compartments": (chain(19), "eigenvalue"),
    "host and vector": (example("host_vector"), "quadrature"),
}


def measured(model, paths=512):
    found = measure_growth_alone(model, model.values(), Settings(paths, 100.0))
    return found["growth_rate"].item(), found["growth_rate_se"].item()


@pytest.mark.parametrize(
    ("name", "case"),
    list(zip(["sis", "sis", "seir", "random_susceptibles", "seasonal"], CASES, strict=True)),
)
def test_reference_growth_rates(name, case):
    model = example(name, **case["parameters"])
    assert analyze_model(model).growth_rate == pytest.approx(case["growth_rate"], abs=1e-6)
    rate, se = measured(model, 2000)
    assert abs(rate - case["growth_rate"]) < 3.29 * se < 0.5 * abs(case["growth_rate"])


def test_seir_without_noise():
    found = analyze_model(example("seir", sE=0, sI=0))
    assert found.growth_rate == pytest.approx(CASES[2]["growth_rate_without_noise"], abs=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_measured_meets_derived(name):
    model, method = MODELS[name]
    found = analyze_model(model)
    rate, se = measured(model)
    assert found.growth_rate_method.startswith(method)
    assert found.growth_rate_error < 1e-4
    assert abs(rate - found.growth_rate) < 3.29 * se + found.growth_rate_error < 0.03
    run = simulate_model(model, paths=64, horizon=10)
    assert run["failure"] == "" and np.isfinite(run["final"]).all()


def test_periodic_r0_is_one_where_the_floquet_exponent_is_zero():
    model = example("seasonal")
    found = derive(model, model.values({"b": [0.8, 0.8 / analyze_model(model).r0]}))
    assert found["r0"][0] < 1
    assert (found["r0"][1], found["growth_rate_theory"][1]) == pytest.approx((1, 0), abs=1e-9)


def test_where_no_method_applies_only_the_measured_rate_is_given():
    model = open_model(["I"], flow("S", "I", "S*I*exp(-t)"))
    found = analyze_model(model)
    assert found.growth_rate is None and found.growth_rate_method.startswith("none")
    assert np.isfinite(measured(model, 128)).all()


def test_demographic_noise_has_extinction_probabilities_and_no_growth_rate():
    found = simulate_model(example("demographic"), paths=20000, horizon=15)
    assert np.isnan(found["growth_rate"]) and "absorbing" in found["growth_rate_method"].item()
    assert found["r0"] == pytest.approx(2)
    # Feller's diffusion dies out with the probability exp(-2 (beta - gamma) I/(beta + gamma)).
    assert found["p_extinct"] == pytest.approx(np.exp(-4 / 3), abs=0.015)
    assert found["final"].sum("compartment").values == pytest.approx(1000, rel=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_random_closed_models_conserve_stay_positive_and_meet_theory(seed):
    random = np.random.default_rng(seed)
    infected = ["E", "I"][random.integers(2) :]

    def size():
        return f"{random.uniform(0.2, 1.5):.3f}"

    def shaken(source, target, rate):
        wiener = f"W{random.integers(2)}"
        return flow(source, target, f"{size()}*{rate}", **{wiener: f"{size()}*{source}*{target}"})

    flows = [flow("S", infected[0], f"2*{size()}*S*I/(1 + {size()}*{random.choice(['S', 'I'])})")]
    flows += [shaken(infected[0], "S", infected[0]), shaken("I", "R", "I")]
    flows += [flow("R", "S", f"{size()}*R"), flow("S", "R", f"{size()}*S")]
    flows += [shaken("E", "I", "E")] if len(infected) > 1 else []
    start = dict.fromkeys(infected, 0.0) | {"S": 0.6, "I": 0.3, "R": 0.1}
    model = make_model(compartments=list(start), infected=infected, initial=start, flows=flows)
    found = simulate_model(model, paths=256, horizon=30)
    assert found["final"].sum("compartment").values == pytest.approx(1, abs=1e-12)
    assert found["p_negative"] == 0 and (found["final"] >= 0).all()
    assert abs(found["growth_rate"] - found["growth_rate_theory"]) < 4 * found["growth_rate_se"]
