"""Each layer refuses a kind of term that it does not know, and one entry teaches it a new one."""

import ast
from dataclasses import dataclass, replace

import numpy as np
import pytest
import sympy as sp
from made_up_kind import Transfer, as_drift, with_term, with_transfer, write_transfers
from support import ROOT, example, make_model

import epiphase
from epiphase import InputError
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.kinds import SUB_STEPS
from epiphase.engine.stepping import Stepping
from epiphase.measure.cells import measure
from epiphase.measure.host import find_host, is_random
from epiphase.measure.host_model import host_model
from epiphase.measure.kinds import APPROXIMATIONS
from epiphase.measure.settings import Settings
from epiphase.measure.strains import find_strains
from epiphase.measure.time_scales import find_time_scales
from epiphase.model.core import symbol
from epiphase.model.symbols import disease_free_symbol, endemic_symbol
from epiphase.model.terms import Wiener
from epiphase.theory.claims import claim_inputs, judge, moment_orders
from epiphase.theory.effort import least_effort
from epiphase.theory.growth import derive
from epiphase.theory.published_r0 import r0_warning, transmission_for
from epiphase.theory.study_formulas import StudyFormulas, momentary_growth_rate, study_formulas

REASON = "none: no method is known for the transfer in this model"
PACKAGE = ROOT / "src" / "epiphase"


def treated(model):
    return with_transfer(model, "I", "S", sp.Rational(1, 2))


@pytest.mark.parametrize("name", ["sir_two_diffusion", "sir_variable_diffusion"])
def test_theory_gives_no_value(name):
    plain = epiphase.load_model(name)
    model, values = treated(plain), plain.values({"_noise": [0, 1, 20]})
    assert np.isfinite(derive(plain, values)["r0"]).all()
    derived = derive(model, values, moment_orders(model))
    assert set(derived["growth_rate_method"]) == {REASON}
    assert all(np.isnan(x).all() for key, x in derived.items() if key != "growth_rate_method")
    verdicts = judge(model, values, derived)
    assert verdicts.keys() == model.claims.keys()
    assert all(np.isnan(x.true).all() and not x.invasion_decides.any() for x in verdicts.values())
    equilibria = [endemic_symbol("I"), disease_free_symbol("S")]
    inputs = claim_inputs(model, values, derived, equilibria)
    assert np.isnan([inputs[x.name] for x in equilibria]).all()


def test_an_analysis_says_why_it_has_no_value():
    found = epiphase.analyze_model(
        treated(epiphase.load_model("sir_variable_diffusion")), lyapunov="log(I)"
    )
    assert (found.r0, found.growth_rate, found.disease_free) == (None, None, None)
    assert not found.endemic and not found.formulas
    assert found.quasi_endemic is None and not found.growth_rate_derivatives
    assert set(found.moment_exponents.values()) == {None}
    assert found.notes == dict.fromkeys(["disease_free", "endemic", "generator"], REASON)
    assert all(REASON in x["undecided"] and not x["contradicted"] for x in found.claims.values())
    assert found.claims["theorem_4_2"]["holds"] is None  # its condition is in the equilibrium
    assert f"LV\n  {REASON}" in found.to_text()
    assert REASON in found.to_json() and REASON in found.to_latex()


def test_theory_gives_the_report_no_formula():
    plain = example("sis")
    values = plain.values()
    derived = derive(plain, values)
    assert study_formulas(plain, values, derived).growth_rate is not None
    assert momentary_growth_rate(plain) is not None
    assert study_formulas(treated(plain), values, derived) == StudyFormulas()
    assert momentary_growth_rate(treated(plain)) is None


def test_theory_finds_no_effort_and_no_transmission():
    model = treated(example("sis"))
    assert all(np.isnan(x).all() for x in least_effort(model, model.values()).values())
    with pytest.raises(InputError, match=f"{REASON}. Use beta as the axis"):
        transmission_for(model, model.values(), np.array([2.0]))
    assert "could not be checked" in r0_warning(replace(model, r0=sp.S(2)), model.values())


@pytest.mark.parametrize(
    ("call", "task"),
    [
        (epiphase.kernel_source, "simulate"),
        (epiphase.simulate_model, "measure the fate of"),
        (epiphase.control_equations, "find the optimal control of"),
        (lambda model: epiphase.solve_control(model, horizon=1), "find the optimal control of"),
    ],
)
def test_the_other_layers_raise_one_error_with_the_place(call, task):
    with pytest.raises(InputError, match=rf"sis.yaml.*transfers\[0\]: .* {task} .* this transfer"):
        call(treated(example("sis")))


@pytest.mark.parametrize(
    "call",
    [
        lambda model, values: measure(model, values, Settings(paths=8, horizon=1)),
        lambda model, values: find_host(model, values, 1.0),
        lambda model, values: find_strains(model),
        find_time_scales,
        is_random,
    ],
)
def test_measure_refuses_a_kind_that_only_the_engine_knows(call, monkeypatch):
    monkeypatch.setitem(SUB_STEPS, Transfer, write_transfers)
    model = treated(example("sis"))
    with pytest.raises(InputError, match="cannot measure the fate of a model with this transfer"):
        call(model, model.values())


def test_a_known_kind_with_a_new_field_is_a_new_kind():
    @dataclass(frozen=True, kw_only=True)
    class Coloured(Wiener):
        label = "coloured noise"
        memory: sp.Expr

    plain = example("sis")
    model = with_term(plain, Coloured(**vars(plain.terms_of_kind(Wiener)[0]), memory=sp.S.One))
    assert epiphase.analyze_model(model).r0 is None
    for call in (epiphase.kernel_source, epiphase.simulate_model, epiphase.control_equations):
        with pytest.raises(InputError, match=r"line \d+, flows\[0\].noise.* this coloured noise"):
            call(model)


def test_one_module_teaches_the_engine_a_kind(monkeypatch):
    """With dA = -k A dt + A dW/2, each path is exp(-k t) times the one without the transfer."""
    monkeypatch.setitem(SUB_STEPS, Transfer, write_transfers)
    plain = make_model(
        compartments=["A", "B"],
        parameters={"k": 0.7},
        initial={"A": 1, "B": 0},
        flows=[{"to": "A", "noise": {"W": "A/2"}}],
    )

    def at_time_2(model):
        values = model.values({"_noise": [0, 1]})
        ensemble = Ensemble(build_kernel(model), values, range(16), 0, Stepping(0.01))
        ensemble.advance(200)
        return ensemble.state()

    found, without = at_time_2(with_transfer(plain, "A", "B", symbol("k"))), at_time_2(plain)
    accuracy = 7e-8  # of the engine's exponential
    assert without[1, 0].std() > 0.1
    assert found[:, 0] == pytest.approx(without[:, 0] * np.exp(-1.4), rel=accuracy)
    assert found[0, 1] == pytest.approx(1 - np.exp(-1.4), rel=accuracy)


def test_one_more_entry_lets_it_be_measured(monkeypatch):
    monkeypatch.setitem(SUB_STEPS, Transfer, write_transfers)
    monkeypatch.setitem(APPROXIMATIONS, Transfer, as_drift)
    model = treated(example("sis"))
    run = epiphase.simulate_model(model, paths=128, horizon=20)
    exact = epiphase.analyze_model(example("sis")).growth_rate - 0.5
    assert run.growth_rate_se < 0.05
    assert abs(run.growth_rate - exact) < 4 * run.growth_rate_se + 1e-9
    assert np.isnan(run.growth_rate_theory) and run.growth_rate_method == REASON


def test_the_hosts_keep_a_new_kind_and_all_that_it_reads(monkeypatch):
    monkeypatch.setitem(APPROXIMATIONS, Transfer, as_drift)
    plain = make_model(
        compartments=["S", "I", "V", "Doses"],
        infected=["I"],
        initial={"S": 1, "I": 0.1, "V": 0, "Doses": 3},
        flows=[{"to": "S", "rate": "1 - S"}, {"from": "S", "to": "I", "rate": "S*I"}],
    )
    model = with_transfer(plain, "S", "V", symbol("Doses") + symbol("I"))
    host = host_model(model)
    assert host.compartments == ("S", "Doses")
    assert host.other_terms == (replace(model.terms[-1], target=None, per_head=symbol("Doses")),)
    assert find_host(model, model.values(), 10.0).rest[:, 0] == pytest.approx([1 / 4, 3])


def nodes(kind):
    """Each node of this kind in the package's source, with its file."""
    for file in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, kind):
                yield file.relative_to(PACKAGE).as_posix(), node


def test_no_source_goes_round_the_terms():
    attributes = list(nodes(ast.Attribute))
    # These read the key `flows` of a model file.
    assert {file for file, node in attributes if node.attr == "flows"} <= {
        "model/build.py",
        "model/build_flows.py",
    }
    # These leave out all other kinds, so they may be read only behind a layer's refusal.
    partial = {"drift", "diffusion", "new_infections", "wieners", "terms_of_kind"}
    readers = {file for file, node in attributes if node.attr in partial}
    guarded = ("model/", "engine/", "theory/", "control/")
    assert {file for file in readers if not file.startswith(guarded)} == {
        "measure/host.py",  # these read the diffusion approximation
        "measure/averages.py",
        "measure/events.py",
        "measure/lags.py",
        "measure/recovery.py",
        "measure/surroundings.py",
        "measure/time_scales.py",
        "measure/strains.py",
        "aggregate/model_facts.py",  # describes a model that has been measured
    }


def test_theory_is_entered_only_where_it_can_refuse():
    """A new way in needs `refusal`, a test above, and then its name here."""
    imported = {
        name.name
        for file, node in nodes(ast.ImportFrom)
        if node.module.startswith("epiphase.theory") and not file.startswith("theory/")
        for name in node.names
    }
    refusing = {"analysis", "claim_inputs", "derive", "judge", "least_effort"}
    refusing |= {"r0_warning", "transmission_for", "noise_centres", "quasi_endemic"}
    refusing |= {"study_formulas", "momentary_growth_rate"}
    imported -= {"NoQuasiEndemicError", "QuasiEndemic"}
    assert imported - {"NoCentreError", "Verdict", "moment_orders"} == refusing
