import json

import pytest
from support import EXAMPLES, ROOT, SIS, STUDY, write_study

from epiphase import InputError, check_study
from epiphase.files.document import read_document
from epiphase.plan.planner import make_plan
from epiphase.study.json_schemas import json_schemas
from epiphase.study.source import merged


def plan_of(folder):
    return make_plan(merged([read_document(folder / "study.yaml")]), None).studies["map"]["sis"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("paths: 100", "path: 100", r'line 7, studies.map.path: unknown key.*"paths"'),
        ("paths: 100", "paths: 0", "line 7.*greater than or equal to 1"),
        ("paths: 100", "paths: 10.000", "line 7.*is 10 if.*10000 if"),
        ("paths: 100", "paths: 10,000", "line 7.*is 10 if.*10000 if"),
        ("horizon: 20", "horizon: 3.650", "line 8.*is 3.65 if.*3650 if"),
        ("[0, 1.5]", "[1,000]", "line 6.*two values, or one"),
        ("paths: 100", "paths: 1e30", "line 7.*less than"),
        ("paths: 100", "paths: 100\n    paths: 200", "line 8.*duplicate"),
        ("paths: 100", "parameters: {gama: 1}", 'line 7.*no model.*"gamma"'),
        ("paths: 100", "parameters: {gamma: -1}", r"negative.*study.yaml, line 7"),
        ("paths: 100", "initial: {I: -1}", "line 7.*negative"),
        ("paths: 100", "dt: 1e-12", "limit"),
        ("paths: 100", "parameters: {sigma: 1e9}", "limit"),
        ("paths: 100", "cells: a.csv", "line 7.*cannot go with"),
        ("horizon: 20", "horizon: .nan", "line 8.*NaN"),
        ("[0, 1.5]", "[]", "line 6.*empty"),
        ("[0, 1.5]", "[0, -1]", "line 6.*negative"),
        ("[0, 1.5]", "[1, 1.0]", "line 6.*twice"),
        ("[0, 1.5]", "[0,5, 1,5]", "line 6.*decimal comma"),
        ("[0, 1.5]", "{from: 0, to: 1, points: 0}", "line 6.*points"),
        ("[0, 1.5]", "{from: 0, to: 1, pionts: 3}", 'line 6.*"points"'),
        ("[0, 1.5]", "{from: 0, to: 1, points: 3, scale: log}", "line 6.*positive"),
        ("[0, 1.5]", "{from: 0, to: 1, points: 9e6}", "line 4.*limit"),
        ("noise:", "nois:", 'line 6.*"noise"'),
        ("noise:", "beta:", "line 5.*R0 sets beta"),
        ("      R0: [0.5, 2, 3]\n      noise: [0, 1.5]\n", "", "line 4.*empty"),
        ("sis.yaml", "sir_two_difusion", 'line 3.*"sir_two_diffusion"'),
        ("[sis.yaml]", "[sis.yaml, ./sis.yaml]", "second model"),
        ("  map:", "  ../map:", "cannot name a folder"),
        ("  map:", "  $(date):", "cannot name a folder"),
        ("  map:", "  summary:", "share its folder"),
    ],
)
def test_mistakes_are_found_before_any_job(old, new, message, tmp_path):
    write_study(tmp_path, STUDY.replace(old, new))
    with pytest.raises(InputError, match=message):
        check_study(tmp_path / "study.yaml")


def test_an_r0_that_no_transmission_reaches(tmp_path):
    saturating = SIS.replace("beta*contact", "2.5*beta/(1 + beta)*contact")
    with pytest.raises(InputError, match=r"line 5.*no value of beta gives R0 = 3"):
        check_study(write_study(tmp_path, model=saturating) / "study.yaml")
    assert check_study(
        write_study(tmp_path, STUDY.replace(", 3]", "]"), saturating) / "study.yaml"
    ).cells == {"map/sis": 4}


@pytest.mark.parametrize(
    "variant",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: (
            text.replace("100", "1e2")
            .replace("20", '"20.0"')
            .replace("0.5", "1/2")
            .encode("utf-8-sig")
        ),
        lambda text: (
            "# A comment\n" + text.replace("    paths: 100\n", "") + "    paths:\t100\n"
        ).encode(),
    ],
)
def test_a_study_saved_differently_has_the_same_jobs(variant, tmp_path):
    clean = plan_of(write_study(tmp_path))
    (tmp_path / "study.yaml").write_bytes(variant(STUDY))
    assert plan_of(tmp_path) == clean


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("R0 < 1", "R0 < 0.5", True),
        ("c: 1}", "c: 2, spare: 3}", True),
        ("beta*contact", "I * S * beta", True),
        ("gamma: 1,", "gamma: 1.1,", False),
        ("S: 0.5", "S: 0.6", False),
        ("sigma*contact", "sigma*I", False),
    ],
)
def test_only_the_equation_decides_whether_to_simulate_again(old, new, same, tmp_path):
    before = plan_of(write_study(tmp_path))
    after = plan_of(write_study(tmp_path, model=SIS.replace(old, new)))
    assert (after.chunks.keys() == before.chunks.keys()) == same
    assert after.aggregate.task != before.aggregate.task


def test_one_cell_of_many_paths_asks_for_threads_and_a_retry_for_more(tmp_path):
    study = STUDY.replace("[0.5, 2, 3]", "[2]").replace("[0, 1.5]", "[1]").replace("100", "1e7")
    (job,) = plan_of(write_study(tmp_path, study)).chunks.values()
    assert job.resources.threads > 1
    assert job.resources.mem_mb(2) > job.resources.mem_mb(1)
    assert job.resources.runtime(2) > job.resources.runtime(1)


def test_a_job_asks_for_the_memory_of_a_long_history(tmp_path):
    """A lag of 10,000 steps, for one variable and its scale, in 8,000 paths, is 1,280 MB."""
    model = SIS.replace("(gamma + u)*I", "(gamma + u)*I(t - 10)")
    study = STUDY.replace("paths: 100", "paths: 8000\n    dt: 0.001")
    for job in plan_of(write_study(tmp_path, study, model)).chunks.values():
        assert 1280 < job.resources.megabytes / job.resources.threads < 4000


def test_a_point_in_yaml_is_decimal_and_check_says_so(tmp_path):
    write_study(tmp_path, STUDY + "    parameters: {gamma: 1.000}\n")
    (note,) = check_study(tmp_path / "study.yaml").notes
    assert 'line 9, studies.map.parameters.gamma: "1.000" is read as 1,' in note


def test_the_example_studies_are_valid():
    for path in (EXAMPLES / "studies.yaml", EXAMPLES / "other_noise.yaml"):
        assert check_study(path).cells


def test_the_published_schemas_are_current():
    for name, schema in json_schemas().items():
        assert json.loads((ROOT / "config" / "schemas" / name).read_text()) == schema
