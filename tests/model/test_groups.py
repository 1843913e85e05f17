"""Groups are written out to the model that one would write by hand."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import sympy as sp

from epiphase import analyze_model, load_model, simulate_model
from epiphase.errors import InputError
from epiphase.files.document import read_document
from epiphase.model.core import NOISE, symbol
from epiphase.model.load import restore_model
from epiphase.plan.cache import load_plan
from epiphase.report.scenario import densities_figure, trajectories_figure
from epiphase.report.style import Style

SIS = """\
name: ages
groups: [young, old]
compartments: [S, I]
infected: [I]
parameters:
  C: [[2, 1], [0.5, 3]]
  gamma: [1, 0.8]
  sigma: 0.3
definitions:
  force[i]: sum(j, C[i,j]*I[j])
initial: {S: [0.5, 0.49], I: [0, 0.01]}
flows:
  - from: S[i]
    to: I[i]
    rate: force[i]*S[i]
  - from: I[i]
    to: S[i]
    rate: gamma[i]*I[i]
    noise:
      W[i]: sigma*I[i]*S[i]
"""
BY_HAND = """\
name: ages
compartments: [S_young, S_old, I_young, I_old]
infected: [I_young, I_old]
parameters: {C_young_young: 2, C_young_old: 1, C_old_young: 0.5, C_old_old: 3,
  gamma_young: 1, gamma_old: 0.8, sigma: 0.3}
initial: {S_young: 0.5, S_old: 0.49, I_young: 0, I_old: 0.01}
flows:
  - {from: S_young, to: I_young, rate: (C_young_young*I_young + C_young_old*I_old)*S_young}
  - {from: S_old, to: I_old, rate: (C_old_young*I_young + C_old_old*I_old)*S_old}
  - {from: I_young, to: S_young, rate: gamma_young*I_young, noise: {W_young: sigma*I_young*S_young}}
  - {from: I_old, to: S_old, rate: gamma_old*I_old, noise: {W_old: sigma*I_old*S_old}}
"""
MATRIX = "[[2, 1], [0.5, 3]]"
EXAMPLE = Path(__file__).parents[2] / "config" / "examples" / "age_groups.yaml"


@pytest.fixture
def load(tmp_path):
    def from_text(text, **changes):
        (tmp_path / "ages.yaml").write_text(text)
        return load_model(tmp_path / "ages.yaml", **changes)

    return from_text


def essence(model):
    fields = "compartments infected parameters initial drift diffusion wieners"
    return {name: getattr(model, name) for name in fields.split()}


def test_groups_give_the_model_written_by_hand_and_survive_being_stored(load):
    model = load(SIS)
    assert essence(model) == essence(load(BY_HAND))
    assert model.totals == {"S": ("S_young", "S_old"), "I": ("I_young", "I_old")}
    restored = restore_model(json.loads(json.dumps(model.resolved)))
    assert (essence(restored), restored.totals) == (essence(model), model.totals)
    assert restored.resolved == model.resolved


def test_r0_is_the_spectral_radius_of_the_next_generation_matrix():
    contacts = pd.read_csv(EXAMPLE.with_name("contacts.csv"), index_col=0).to_numpy()
    sizes, gamma = np.array([0.2, 0.6, 0.2]), 1 / np.array([4, 5, 7])
    generation = 0.05 * sizes[:, None] * contacts / sizes / gamma
    assert analyze_model(EXAMPLE).r0 == pytest.approx(np.linalg.eigvals(generation).real.max())


def test_patches_with_travel_a_shared_reservoir_levers_and_claims(load):
    model = load("""\
name: patches
groups: [1, 2, 3]
compartments: [S, I, B]
infected: [I, B]
parameters:
  m[i,j]: 0.1
  m[1,3]: 0.7
  D: {3: 5, 1: 2, 2: 4}
  γ[i]: 1/D[i]
  sigma: 0.2
initial:
  S: 1
  I: 0
  I[2]: 0.5
  B: sum(k, I[k])
flows:
  - {from: "S[i]", to: "S[j]", rate: "m[i,j]*S[i]"}
  - {from: "S[i]", to: "I[i]", rate: "(1 - u[i])*B*S[i]", noise: {W: "sigma*B*S[i]"}}
  - {from: "I[i]", rate: "γ[i]*I[i]"}
  - {to: B, rate: "sum(j, I[j])", noise: {"V[j]": "sigma*I[j]"}}
  - {from: "I[1]", to: "I[2]", rate: "I[1]"}
control:
  levers: {"u[i]": [0, "γ[i]"]}
  cost: sum(i, I[i] + u[i]^2)
claims:
  small:
    where: {"r[i]": "S_free[i]/γ[i]"}
    when: sum(i, r[i]) < 1
    predicts: extinction
""")
    drift = dict(zip(model.compartments, model.drift, strict=True))
    names = {name: symbol(name) for name in model.names}
    expected = "m_1_3*S_1 + m_2_3*S_2 - (m_3_1 + m_3_2 + B)*S_3"
    assert sp.expand(drift["S_3"] - sp.parse_expr(expected, names)) == 0
    assert [model.parameters[x] for x in ("m_1_3", "m_3_1", "γ_3")] == [0.7, 0.1, 0.2]
    assert [model.values()[x][0] for x in ("I_1", "I_2", "B")] == [0, 0.5, 0.5]
    assert model.wieners == ("W", "V_1", "V_2", "V_3")
    assert model.diffusion[-1][2] == NOISE * symbol("sigma") * symbol("I_2")
    assert model.control.levers["u_2"] == (0, symbol("γ_2"))
    assert model.claims["small"].where["r_1"] == symbol("_S_1_free") / symbol("γ_1")
    assert model.totals["B"] == ("B",)


@pytest.mark.parametrize(
    "table",
    [
        "2,1\n0.5,3\n",
        "2 1\n0.5 3\n",
        "2;1\n0,5;3\n",
        "young\told\n2\t1\n0.5\t3\n",
        "old,young\n3,0.5\n1,2\n",
        "young,2,1\nold,0.5,3\n",
        ",old,young\nyoung,1,2\nold,3,0.5\n",
        "age,Young,Old\nOld,0.5,3\nYoung,2,1\n",
        ",0,1\n0,2,1\n1,0.5,3\n",
        "0,1\n2,1\n0.5,3\n",
        '"","V1","V2"\n"1",2,1\n"2",0.5,3\n',
        '"old" "young"\n"young" 1 2\n"old" 3 0.5\n',
        "# old young\n3.0e+00 5.0e-01\n1.0e+00 2.0e+00\n",
        "# daily contacts, from a survey\n2,1\n0.5,3\n",
    ],
)
def test_a_matrix_is_read_from_a_table_and_matched_by_label(load, tmp_path, table):
    (tmp_path / "c.csv").write_text(table)
    assert load(SIS.replace(MATRIX, "c.csv")).parameters == load(BY_HAND).parameters


@pytest.mark.parametrize(
    "table", ["1\n0.8\n", "1,0.8\n", "rate\n1\n0.8\n", "old,0.8\nyoung,1\n", "old,young\n0.8,1\n"]
)
def test_a_vector_is_read_from_a_row_or_a_column(load, tmp_path, table):
    (tmp_path / "g.csv").write_text(table)
    assert load(SIS.replace("[1, 0.8]", "g.csv")).parameters == load(BY_HAND).parameters


@pytest.mark.parametrize(
    ("groups", "labels"), [(("0_4", "5plus"), ("0-4", "5+")), (("1", "2"), (1, 2))]
)
def test_labels_that_look_like_numbers_are_matched_in_a_workbook(load, tmp_path, groups, labels):
    book, (first, second) = openpyxl.Workbook(), labels
    for row in ([None, second, first], [first, 1, 2], [second, 3, 0.5]):
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    model = load(SIS.replace(MATRIX, "c.xlsx").replace("young, old", ", ".join(groups)))
    assert [model.parameters[f"C_{i}_{j}"] for i in groups for j in groups] == [2, 1, 0.5, 3]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("2,1,4\n0.5,3,4\n", "has 2 by 3 numbers, but there are 2 groups"),
        ("2,1\n0.5,3\n4,4\n", "has 3 by 2 numbers"),
        (",young,adult\nyoung,2,1\nold,0.5,3\n", 'has the column labels "young, adult"'),
        ("2,1\n0.5,\n", 'line 2, column "2": is empty'),
        ("young,old\n2,1\nNA,3\n", 'line 3, column "1"'),
        ("", "is empty|has no rows"),
    ],
)
def test_a_bad_table_is_refused(load, tmp_path, table, message):
    (tmp_path / "c.csv").write_text(table)
    with pytest.raises(InputError, match=rf"c\.csv.*({message})"):
        load(SIS.replace(MATRIX, "c.csv"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[1, 0.8]", "[1, 0.8, 2]", "line 7, parameters.gamma: has 3 value(s), but there are 2"),
        ("[0.5, 3]", "[0.5]", "line 6, parameters.C[1]: has 1 value(s)"),
        ("[0.5, 3]", "4", "mixes numbers and rows"),
        ("[0.5, 3]", "[0.5, 1/0]", "line 6, parameters.C[1][1]: a division by zero"),
        (MATRIX, "lost.csv", "line 6, parameters.C: there is no table"),
        ("[1, 0.8]", "{young: 1, olde: 2}", 'unknown group "olde". Did you mean "old"?'),
        ("sigma: 0.3", "sigma: 0.3\n  gamma_old: 1", "gamma[old] and gamma_old would both be"),
        ("sigma: 0.3", "S: 0.3", 'line 8, parameters.S: the name "S" is already in use'),
        ("[young, old]", "[a, a_a]", "C[a,a_a] and C[a_a,a] would both be named C_a_a_a"),
        ("[young, old]", "[young, young]", "line 2, groups[1]: lists young twice"),
        ("[young, old]", "[0-4, old]", '"0-4" cannot name a group'),
        ("[young, old]", str(list(range(51))), "limit of 50"),
        ("gamma[i]*I[i]", "gamma[j]*I[i]", "line 18, flows[1].rate: the index j stands for no"),
        ("gamma[i]*I[i]", "gamma*I[i]", 'gamma needs one index in "gamma*I[i]"'),
        ("gamma[i]*I[i]", "gamma[i]*I[yong]", 'Did you mean "young"?'),
        ("sigma*I[i]", "sigma[i]*I[i]", "sigma is the same in all groups"),
        ("C[i,j]", "C[j]", "line 10, definitions.force[i]: C needs two indices"),
        ("sum(j,", "sum(i,", 'a sum over "i"'),
        ("I[j])", "I[j]", "a sum that is not closed"),
        ("to: I[i]", "to: I", "line 14, flows[0].to: I is split into groups"),
        ("to: I[i]", "to: I[yong]", '"yong" is neither a group nor an index'),
        ("I: [0, 0.01]", "I: [0, -1]", "line 11, initial.I[1]: is -1"),
        ("infected: [I]", "infected: [I, X]", 'line 4, infected[1]: unknown compartment "X"'),
        ("infected: [I]", "infected: [I]\ntransmission: gamma", "solves for one number"),
        ("gamma[i]*I[i]", "gamma[i]*I[i]*zeta", "line 18, flows[1].rate, for i = young: unknown"),
        ("gamma[i]*I[i]", "gamma[i]*I[i]*zeta", '"gamma[i]*I[i]*zeta"'),
        ("gamma[i]*I[i]", "gama[i]*I[i]", 'unknown name "gama" in "gama[i]*I[i]". Did you mean'),
        ("I[j])", "".join(f"sum({x}, " for x in "abcdefghklmn") + "1" + ")" * 13, "limit of 5,000"),
    ],
)
def test_a_mistake_is_shown_as_it_was_typed(load, old, new, message):
    with pytest.raises(InputError, match=rf"ages\.yaml.*{re.escape(message)}"):
        load(SIS.replace(old, new))


def test_a_member_or_a_whole_vector_or_matrix_is_replaced(load):
    frame = pd.DataFrame([[5, 6], [7, 8]], index=["old", "young"], columns=["young", "old"])
    model = load(SIS, parameters={"gamma_young": 4, "gamma": np.array([2, 3]), "C": frame})
    assert list(model.parameters.values()) == [0.3, 4, 3, 7, 8, 5, 6]
    again = load_model(model, {"gamma": 9}, {"I_young": 0.2}, {"force": "2*I[i]"})
    assert (again.parameters["gamma_young"], again.parameters["gamma_old"]) == (9, 9)
    assert (again.values()["I_young"], again.values()["I_old"]) == (0.2, 0.01)
    assert again.definitions["force_old"] == 2 * symbol("I_old")
    assert essence(restore_model(json.loads(json.dumps(again.resolved)))) == essence(again)
    with pytest.raises(InputError, match=r"options.*is a vector, but C takes a matrix"):
        load(SIS, parameters={"C": [1, 2]})


def test_a_changed_table_changes_the_jobs_which_keep_its_numbers(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "ages.yaml").write_text(SIS.replace(MATRIX, "c.csv"))
    (tmp_path / "study.yaml").write_text("""\
studies:
  own: {models: models/ages.yaml, grid: {gamma_young: [1, 2]}}
  other: {models: models/ages.yaml, parameters: {C: closed.csv, gamma: [3, 4], gamma_old: 5}}
""")

    def tasks(own, other):
        (tmp_path / "models" / "c.csv").write_text(f"{own},1\n0.5,3\n")
        (tmp_path / "closed.csv").write_text(f"{other},0\n0,1\n")
        plan = load_plan(read_document(tmp_path / "study.yaml"), tmp_path / "plan")
        return [next(iter(x["ages"].chunks.values())).task for x in plan.studies.values()]

    first, second, third = tasks(2, 1), tasks(2.5, 1), tasks(2.5, 7)
    assert first[0] != second[0] == third[0]
    assert first[1] == second[1] != third[1]
    stored = json.loads((tmp_path / "plan" / f"{third[1]}.json").read_text())["model"]
    (tmp_path / "closed.csv").unlink()
    numbers = restore_model(stored).parameters
    assert [numbers[x] for x in ("C_young_young", "gamma_young", "gamma_old")] == [7, 3, 5]


def test_figures_show_totals_with_their_own_quantiles(load):
    result = simulate_model(load(SIS), paths=201, horizon=10)
    infected = result["final"].sel(compartment=["I_young", "I_old"]).sum("compartment").values
    last = result.isel(time=-1).sel(total="I")
    assert last["total_quantiles"].values == pytest.approx(np.quantile(infected, last["quantile"]))
    assert last["total_variance"] == pytest.approx(infected.var(ddof=1))
    assert last["total_density_edges"][0] == pytest.approx(np.quantile(infected, 0.001))
    drawn = trajectories_figure(result, Style())
    assert [ax.get_ylabel() for ax in drawn.axes[::2]] == ["$S$", "$I$"]
    (mean,) = (line for line in drawn.axes[2].lines if line.get_label() == "mean")
    assert mean.get_ydata()[-1] == pytest.approx(infected.mean())
    labels = [ax.get_xlabel() for ax in densities_figure(result, Style()).axes[:3]]
    assert labels == ["$S$", "$I$", "$S$"]


def with_equations(system):
    rest = SIS.partition("flows:")[0].replace("compartments: [S, I]\n", "")
    return rest + "equations: |\n" + "".join(f"  {line}\n" for line in system.splitlines())


PLAIN = """\
dS[i] = (-force[i]*S[i] + gamma[i]*I[i]) dt + sigma*I[i]*S[i] dW[i]  # I is the infected
dI[i] = (S[i]*sum(j, C[i,j]*I[j]) - gamma[i]*I[i]) dt
        - sigma*I[i]*S[i] dW[i]
"""
LATEX = r"""\begin{aligned}
dS[i](t) &= [\gamma[i]I[i](t) - S[i]sum(j, C[i,j]I[j])]\,dt + \sigma S[i]I[i]\,\mathrm{d}W[i], \\
dI[i](t) &= [S[i]force[i] - γ[i]I[i]]\,dt - σI[i]S[i]dW[i](t).
\end{aligned}"""
ONE_BY_ONE = """\
dS[young] = (γ[young]I[young] - force[young]S[young]) dt + σS[young]I[young] dW[young]
dS[old] = (γ[old]I[old] - force[old]S[old]) dt + σS[old]I[old] dW[old]
dI[k] = (force[k]S[k] - γ[k]I[k]) dt - σS[k]I[k] dW[k]
"""


@pytest.mark.parametrize("system", [PLAIN, LATEX, ONE_BY_ONE], ids=["plain", "latex", "each"])
def test_equations_with_groups_give_the_model_of_the_flows(load, system):
    model, flows = load(with_equations(system)), load(SIS)
    restored = restore_model(json.loads(json.dumps(model.resolved)))
    assert essence(restored) == essence(model)
    assert (model.compartments, model.wieners) == (flows.compartments, flows.wieners)
    assert model.totals == flows.totals
    for part in ("drift", "diffusion", "new_infections"):
        difference = sp.Matrix(getattr(model, part)) - sp.Matrix(getattr(flows, part))
        assert difference.expand().is_zero_matrix


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- sigma*I[i]", "- zeta*I[i]", r'line 14, .*"zeta" in "- zeta\*I\[i\]\*S\[i\] dW\[i\]"'),
        ("- gamma[i]", "- gamma[k]", "line 13, .*the index k stands for no group"),
        ("dI[i]", "dI[yong]", 'line 13, .*Did you mean "young"'),
    ],
)
def test_a_mistake_in_an_equation_is_shown_on_its_own_line(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(with_equations(PLAIN.replace(old, new)))
