import re

import pytest
from support import ROOT, SIS

from epiphase import InputError, analyze_model, list_models, load_model
from epiphase.model.load import restore_model

VARIANTS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: f"# Größe – café\n{text}".encode("cp1252"),
    "a stray byte": lambda text: b"# caf\xe9\n" + text.replace("beta", "β").encode(),
    "Markdown fence": lambda text: f"```yaml\n{text}```\n".encode(),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "tabs": lambda text: text.replace("beta: 3,", "beta:\t3,\t").encode(),
    "numbers": lambda text: text.replace(
        "3, gamma: 1, sigma: 1.2", '"3", gamma: 365/365, sigma: 12e-1'
    ).encode(),
    "pasted signs": lambda text: text.replace("beta*contact", "beta × contact − 0").encode(),
    "Greek": lambda text: text.replace("beta", "β").encode(),
    "no and on": lambda text: text.replace("beta", "no").replace("gamma", "on").encode(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_save_them(variant, tmp_path):
    path = tmp_path / "my model.yaml"
    path.write_bytes(VARIANTS[variant](SIS))
    found = analyze_model(path)
    assert (found.r0, found.growth_rate) == pytest.approx((3, 1.28))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "beta*contact",
            "betta*contact",
            r'line 10, flows\[0\].rate: unknown name "betta".*"beta"',
        ),
        ("infected:", "infectd:", r'line 4, infectd: unknown key.*"infected"'),
        ("contact: S*I", "contact: a, a: contact", "line 7.*circular"),
        ("gamma: 1,", "gamma: -1,", r"line 11.*negative.*gamma = -1"),
        ("gamma: 1,", "gamma: 2020-03-01,", "line 5, parameters.gamma.*date"),
        ("S: 0.5", "S: 10-20", "line 8, initial.S.*range"),
        ("S: 0.5", "S: 1,000", "line 8, initial.S.*1000 if"),
        ("S: 0.5", "S: -0.5", "line 8, initial.S.*negative"),
        ("beta: 3", "beta: .nan", "line 5.*NaN"),
        ("beta: 3", "beta: 3,5", "line 5.*decimal comma"),
        ("beta: 3", "beta: 3, beta: 4", "line 5.*duplicate key"),
        ("name: sis", "name: ../sis", "line 2.*cannot name a folder"),
        ("name: sis", "name: a;b", "line 2.*cannot name a folder"),
        ("name: sis", "format_version: 2\nname: sis", "Upgrade"),
        ("to: I,", "to: J,", "line 10.*unknown compartment"),
        ("  cost:", "\tcost:", "line 14.*tab"),
        ("beta: 3", "beta: !!python/name:os.getcwd ''", "tag"),
    ],
)
def test_mistakes_name_the_file_the_line_and_the_cause(old, new, message, tmp_path):
    path = tmp_path / "model.yaml"
    path.write_text(SIS.replace(old, new))
    with pytest.raises(InputError, match=f"model.yaml.*{message}"):
        load_model(path)


def test_a_stored_model_opens_whole():
    for name in list_models():
        model = load_model(name)
        again = restore_model(model.resolved)
        assert (again.terms, again.claims, again.control) == (
            model.terms,
            model.claims,
            model.control,
        )


def test_a_claim_goes_when_a_definition_that_it_assumes_is_replaced():
    model = load_model("sir_variable_diffusion", definitions={"F1": "sigma1"})
    assert list(model.claims) == ["theorem_4_1"]


def test_no_code_names_a_built_in_model():
    files = [*(ROOT / "src").rglob("*.py"), *(ROOT / "workflow").rglob("*.smk")]
    names = list_models()
    assert len(names) == 5
    assert not [file for file in files if re.search("|".join(names), file.read_text())]
