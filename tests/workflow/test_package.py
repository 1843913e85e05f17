"""Installed outside the checkout. Its dependencies are borrowed from this environment."""

import shutil
import sys
import sysconfig

import pytest
from support import ROOT, command

from epiphase.plan.sources import package_files


@pytest.fixture(autouse=True)
def away_from_the_checkout(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)


def installed(source, tmp_path):
    """A new environment that has the package from a wheel, or from git."""
    copy, venv = tmp_path / "source", tmp_path / "an environment"
    for folder in ("src", "workflow"):
        shutil.copytree(ROOT / folder, copy / folder)
    for file in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / file, copy)
    if source == "wheel":
        command(sys.executable, "-m", "build", "--wheel", "--no-isolation", folder=copy)
        (package,) = (copy / "dist").iterdir()
    else:
        for words in ("init", "add .", "-c user.name=test -c user.email=test commit -m test"):
            command("git", *words.split(), folder=copy)
        package = f"git+{copy.as_uri()}"
    command(sys.executable, "-m", "venv", "--without-pip", venv, folder=tmp_path)
    # A path in a .pth file is not searched for more of them, so the checkout stays out of sight.
    (next(venv.glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    python, install = (
        venv / "bin/python",
        "-m pip install --no-deps --no-build-isolation --ignore-installed",
    )
    command(python, *install.split(), package, folder=tmp_path)
    shutil.rmtree(copy)
    assert str(venv) in command(
        python, "-c", "import epiphase; print(epiphase.snakefile())", folder=tmp_path
    )
    return venv


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in package_files(folder)}


def test_git_installs_every_file_of_the_package_and_the_workflow(tmp_path):
    (package,) = installed("git", tmp_path).glob("lib/*/site-packages/epiphase")
    workflow = {"workflow" / name: data for name, data in contents(ROOT / "workflow").items()}
    assert contents(package) == contents(ROOT / "src/epiphase") | workflow


def test_init_then_run_from_a_wheel_gives_a_phase_diagram(tmp_path):
    venv, work = installed("wheel", tmp_path), tmp_path / "my work"
    command(venv / "bin/epiphase", "init", work, folder=tmp_path)
    command(
        venv / "bin/epiphase",
        "run",
        work / "study.yaml",
        "--cores",
        2,
        "--directory",
        "out",
        folder=tmp_path,
    )
    assert (tmp_path / "out/results/noise_map/sis/phase.png").stat().st_size > 20_000
    assert "<math" in (tmp_path / "out/results/report.html").read_text()
