"""The audit: its reference on known cases, its rules, and epiphase on its first few models."""

import ast
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from ruamel.yaml import YAML

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT))  # `benchmarks` is not installed

from benchmarks.audit import cache, findings  # noqa: E402
from benchmarks.audit.findings import Audited, objections  # noqa: E402
from benchmarks.audit.models import random_model  # noqa: E402
from benchmarks.audit.product import Answer, ask_epiphase  # noqa: E402
from benchmarks.audit.reference import Fate, Problem, Rate, Reference, solve  # noqa: E402


def case(name, slowest_rate, parameters=None, **known):
    file = YAML(typ="safe").load(ROOT / "tests" / "cases" / "verdicts" / f"{name}.yaml")
    file["parameters"] |= parameters or {}
    usual = {"horizon": 200.0, "strains": [["I"]], "susceptible": {"I": "S"}}
    return Problem(file, slowest_rate=slowest_rate, **(usual | known))


def sis(transmission="3*S*I", noise=None, start=None, **sections):
    """λ = 3 - 1, before the changes that are given."""
    flows = [{"from": "S", "to": "I", "rate": transmission}]
    flows += [{"from": "I", "to": "S", "rate": "I", "noise": noise or {}}]
    file = {"name": "sis", "compartments": ["S", "I"], "infected": ["I"], "parameters": {}}
    file |= {"initial": {"S": 0.9, "I": 0.1} | (start or {}), "flows": flows, **sections}
    return Problem(file, 50.0, [["I"]], {"I": "S"}, slowest_rate=0.5, longest_step=0.05)


LOG_OU = "d ln(x) = (-ln(x)) dt + (0.8) dZ"
REGIMES = {
    "low": {"values": {"b": 0.2}, "switch": {"high": 1}},
    "high": {"values": {"b": 2}, "switch": {"low": 3}},
}
CULL = {"J": {"rate": 2, "marks": {"z": {"uniform": [0, 0.5]}}, "compensated": False}}
TWO_STRAINS = {"strains": [["I1"], ["I2"]], "susceptible": {"I1": "S", "I2": "S"}}
SEASONS = {"period": 365.0, "horizon": 3650.0}
KNOWN = {
    # name: (problem, fate, λ). For SIS and SIR, λ = beta - gamma - sigma²/2.
    "sis": (case("sis", 1), "persistent", 1.28),
    "sis with deep troughs": (case("sis", 1, {"sigma": 1.95}), "persistent", 0.09875),
    "sis ended by noise": (case("sis", 1, {"sigma": 2.05}), "extinct", -0.10125),
    "sis at its threshold": (case("sis", 1, {"sigma": 2}), "unclear", 0),
    "burn-out": (case("closed_sir", 1), "extinct", 1.955),
    "dying host": (case("host_extinction", 0.3), "extinct", 1.38),
    "absent strain": (case("absent_strain", 1, **TWO_STRAINS), "extinct", -0.42),
    "backward bifurcation": (case("backward_slow", 0.04), "metastable", -0.0020125),
    "slow decline": (case("backward_slow", 0.04, {"k": 0}), "extinct", -0.0020125),
    "seasonal births": (case("seasonal_births", 1 / 25550, **SEASONS), "extinct", -0.02023914),
    "slow random host": (case("slow_random_host", 1e-4), "extinct", -0.0368),
    "second-order noise": (case("second_order", 0.1), "extinct", -0.090832),
    "predator cycle": (case("predator_cycle", 0.01), "persistent", 0.0439),
    "cholera": (case("cholera", 1e-4, strains=[["I", "B"]]), "extinct", -0.035028),
    # 3 exp(0.8²/4) - 1; the mean of b, less 1; 2 + 2 E ln(1 - z); the root of λ + 1 = 3 exp(-λ).
    "log-OU": (sis("3*x*S*I", start={"x": 1}, environment=LOG_OU), "persistent", 2.520533),
    "regimes": (sis("b*S*I", regimes=REGIMES), "extinct", -0.35),
    "jumps": (sis(noise={"J": "z*I"}, jumps=CULL), "persistent", 1.386294),
    "delay": (sis("3*S*I(t - 1)"), "persistent", 0.617642),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_reference_finds_known_fates_and_rates(name):
    problem, fate, rate = KNOWN[name]
    reference = solve(problem)
    assert (reference.fate.name, reference.fate.also_right) == (fate, None)
    # A clear fate also says that the error is under a third of the rate.
    assert abs(reference.growth.value - rate) < 4 * reference.growth.error


@pytest.mark.parametrize(("beta", "fate"), [(4, "persistent"), (0.9, "extinct")])
def test_the_reference_under_square_root_noise(beta, fate):
    problem = case("demographic_sis", 1, {"beta": beta}, individual=1.0)
    problem.file["initial"] = {"S": 980, "I": 20}
    reference = solve(problem)
    assert (reference.fate.name, reference.growth) == (fate, None)


def test_a_level_that_is_held_and_then_lost_is_extinct_or_metastable():
    # Rare deaths from the disease: the level is held until the hosts run short.
    problem = case("backward_slow", 0.002, {"beta": 0.14, "k": 40, "w": 0.1})
    problem.file["flows"].append({"from": "I", "rate": "0.002*I"})
    fate = solve(problem).fate
    assert (fate.name, fate.also_right) == ("extinct", "metastable")


def test_the_reference_imports_nothing_of_epiphase():
    imported = set()
    for source in (ROOT / "benchmarks" / "audit" / "reference").glob("*.py"):
        for node in ast.walk(ast.parse(source.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported.add(getattr(node, "module", node.names[0].name))
    ours = {name for name in imported if name.startswith(("epiphase", "benchmarks"))}
    assert ours and all(name.startswith("benchmarks.audit.reference") for name in ours)


def test_a_model_depends_only_on_its_seed_and_number():
    first = random_model(7, seed=1)
    assert random_model(7, seed=2).problem.file["parameters"] != first.problem.file["parameters"]
    assert random_model(7, seed=1) == first
    assert YAML(typ="safe").load(first.to_yaml()) == first.problem.file


def test_the_cache_serves_only_the_same_problem(tmp_path, monkeypatch):
    problem = case("closed_sir", 1)
    reference = cache.cached_reference(problem, tmp_path)
    other = Reference(Fate("unclear", "solved again"), None)
    monkeypatch.setattr(cache, "solve", lambda _: other)
    assert cache.cached_reference(problem, tmp_path) == reference
    assert cache.cached_reference(replace(problem, horizon=100.0), tmp_path) == other


def audited(fate, answer, also_right=None):
    return Audited(random_model(0), Reference(Fate(fate, "", also_right), Rate(1, 0.03)), answer)


@pytest.mark.parametrize(
    ("fate", "answer", "expected"),
    [
        ("extinct", Answer("persistent"), [findings.WRONG_OUTCOME]),
        ("metastable", Answer("extinct"), [findings.WRONG_OUTCOME]),
        ("unclear", Answer("extinct", contradicted={"simulate": ["persistence"]}), []),
        ("extinct", Answer("extinct", contradicted={"simulate": ["persistence"]}), []),
        (
            "extinct",
            Answer("extinct", contradicted={"analyze": ["extinction"]}),
            [findings.FALSE_CONTRADICTION],
        ),
        (
            "persistent",
            Answer("undecided", contradicted={"simulate": ["persistence"]}),
            [findings.UNDECIDED, findings.FALSE_CONTRADICTION],
        ),
        (
            "persistent",
            Answer("persistent", rates={"measured": Rate(1.19, 0.04), "derived": Rate(1.19, 0)}),
            [findings.RATE_MISSES["derived"]],
        ),
        ("persistent", Answer("persistent", bounds=(1.1, float("nan"))), []),
        ("persistent", Answer("persistent", bounds=(0, 0.8)), [findings.BROKEN_BOUND]),
    ],
)
def test_findings(fate, answer, expected):
    assert audited(fate, answer).findings == expected


def test_what_fails_the_audit():
    right = audited("extinct", Answer("metastable"), also_right="metastable")
    wrong, undecided, failed = (
        audited("extinct", Answer(outcome)) for outcome in ("persistent", "undecided", "failed")
    )
    assert objections([right] * 19 + [undecided]) == []
    assert objections([right] * 18 + [undecided, failed]) == ["undecided or failed: 2 of 20"]
    assert objections([right] * 99 + [wrong]) == ["wrong outcome: 1"]


# The first three models have two kinds of host, both fates, seasons, a reservoir and two noises.
@pytest.mark.parametrize("number", range(3))
def test_epiphase_passes_on_the_first_models(number):
    model = random_model(number)
    audit = Audited(model, solve(model.problem), ask_epiphase(model))
    assert audit.reference.fate.clear
    assert audit.findings == []
