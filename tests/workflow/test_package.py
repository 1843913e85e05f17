"""Installed outside the checkout. Its dependencies are borrowed from this environment."""

import shutil
import sys
import sysconfig

import pytest
from support import ROOT, command


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_then_run_gives_a_phase_diagram(source, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)  # it could lead back to the checkout
    copy, venv, work = tmp_path / "source", tmp_path / "an environment", tmp_path / "my work"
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
