"""All LaTeX output is ASCII, keeps names apart, and compiles."""

import os
import shutil

import pandas as pd
import pytest
from support import command, make_model

from epiphase import analyze_model, control_equations, list_models
from epiphase.aggregate.summary import TABLES, stack_tables
from epiphase.files.results import write_tables
from epiphase.model.printing import latex_name

NAMES = [
    *("lambda", "λ", "lambda_S", "beta1", "beta_1", "β1", "β_1", "e", "theta", "µ_é", "k_a_b"),
    *("k_", "k", "Ω", "Α", "A", "Alpha", "Sscr", "速度", "größe", "a__b", "a_b"),
]
NOTES = ["=β·S ≤ 5% of R₀²", "-1 & more", "'=typed", "[1] *a* \\end{x} #_^~|<>", "Łódź, ą, 北京 🦠"]
MODEL = make_model(
    compartments=["S", "H", "T"],
    infected=["H"],
    parameters=dict.fromkeys(NAMES, 0.1),
    initial={"S": 0.9, "H": 0.1, "T": 0},
    flows=[
        {"from": "S", "to": "H", "rate": f"({'+'.join(NAMES)})*S*H*exp(-H)"},
        {"from": "H", "to": "T", "rate": "(1 + u)*min(H, 2)"},
        {"from": "T", "to": "S", "rate": "T"},
    ],
    control={"levers": {"u": [0, 1]}, "cost": "H + u^2"},
)


@pytest.fixture
def summary(tmp_path):
    frame = pd.DataFrame({"quantity": NOTES, "β": 1e-7, "note": NOTES[::-1]})
    for table in TABLES:
        write_tables(tmp_path / "study" / "model" / table, frame)
    stack_tables([["study", "model"]], tmp_path / "summary")
    return tmp_path / "summary"


def test_only_the_csv_has_the_spreadsheet_guard(summary):
    guarded = pd.read_csv(summary / "printed.csv")["quantity"].tolist()
    assert guarded == [*(f"'{note}" for note in NOTES[:3]), *NOTES[3:]]
    rows = (summary / "printed.tex").read_text().splitlines()[4:7]
    assert [row.split(" & ")[2][:3] for row in rows] == ["=\\e", "-1 ", "'=t"]


def test_distinct_names_print_distinctly():
    assert len({latex_name(name, NAMES) for name in NAMES}) == len(NAMES)
    assert latex_name("beta1") == latex_name("beta_1", ["beta1"]) == r"\beta_{1}"
    equations = control_equations(MODEL)
    assert r"\psi_{S}(t_{\mathrm{end}})" in equations.to_latex()
    assert "psi_S(t_end)" in equations.to_text()
    assert equations.to_text().startswith("Hamiltonian = ")


def test_pdflatex_sets_all_of_it(summary):
    if not shutil.which("pdflatex"):
        assert os.environ.get("CI") != "true", "CI must have pdflatex"
        pytest.skip("needs pdflatex, as in the package texlive-latex-base")
    parts = [(summary / "printed.tex").read_text()]
    for model in (MODEL, next(iter(list_models()))):
        parts += [analyze_model(model).to_latex(), control_equations(model).to_latex()]
    body = "\n\n".join(parts)
    assert body.isascii()
    (summary / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    command("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex", folder=summary)
    log = (summary / "all.log").read_text(errors="replace")
    assert "Missing character" not in log and "invalid in math mode" not in log
