import json
import sys

import pytest
import xarray as xr
from support import EXAMPLES, command

from epiphase.cli import main


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["epiphase", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        assert (ending.value.code or 0) == status
        return "".join(capsys.readouterr())

    return run


def test_analyze(cli):
    found = json.loads(
        cli(
            "analyze",
            EXAMPLES / "sis.yaml",
            "--set",
            "beta=6",
            "--set",
            "sigma=5/2",
            "--initial",
            "S=1.5",
            "--json",
        )
    )
    assert (found["r0"], found["growth_rate"]) == pytest.approx((12, -1.5))
    assert found["disease_free"] == pytest.approx({"S": 2, "I": 0})
    assert (
        found["claims"]["classical"].items()
        > {"holds": False, "predicts": "extinction", "contradicted": False}.items()
    )
    assert "R0 = beta/gamma = 3" in cli("analyze", EXAMPLES / "sis.yaml")
    assert r"\frac{\beta}{\gamma}" in cli("analyze", EXAMPLES / "sis.yaml", "--latex")


def test_simulate_and_control_write_their_datasets(cli):
    cli(
        "simulate",
        "sirs_vaccination",
        "--paths",
        "1e2",
        "--horizon",
        5,
        "--dt",
        0.1,
        "--out",
        "a b/s.nc",
    )
    found = xr.load_dataset("a b/s.nc")
    assert found["mean"].dims == found["variance"].dims == ("time", "compartment")
    assert found["final"].shape == (100, 3) and found["outcome"].dims == ()
    cli("control", "sir_general_incidence", "--horizon", 10, "--out", "c.nc")
    found = xr.load_dataset("c.nc")
    assert found["control"].dims == ("time", "lever") and found["costate"].dims == (
        "time",
        "compartment",
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("analyze nothing", "neither a built-in model nor a file"),
        ("analyze sirs_vaccination --set beta", "NAME=VALUE"),
        ("analyze sirs_vaccination --set bta=1", '"beta"'),
        ("analyze sirs_vaccination --lyapunov log(J)", "unknown name"),
        ("simulate sirs_vaccination --paths 0", "paths"),
        ("simulate sirs_vaccination --dt -1", "dt"),
        ("simulate sirs_vaccination --horizon 1e15", "limit"),
        ("control sirs_vaccination --horizon 1", "no `control` block"),
        ("control sir_general_incidence", "--horizon"),
        ("run nothing.yaml", "cannot be read"),
        ("check nothing.yaml", "cannot be read"),
    ],
)
def test_bad_input_is_one_line_and_status_2(cli, line, cause):
    (message,) = cli(*line.split(), status=2).splitlines()
    assert cause in message


def test_init_overwrites_nothing(cli):
    cli("init", "new")
    assert "441 cells" in cli("check", "new/study.yaml")
    assert "exists already" in cli("init", "new", status=2)


def test_help_and_parsing_load_no_heavy_library(tmp_path):
    program = (
        "import sys, epiphase.cli, epiphase.plan.snakefile; print({'numpy', 'sympy', "
        "'numba'} & {*sys.modules})"
    )
    assert command(sys.executable, "-c", program, folder=tmp_path).strip() == "set()"
