"""Real Snakemake runs: each change reruns exactly what depends on it."""

import os
import shutil
import signal
import subprocess
import textwrap
import time

import pandas as pd
import pytest
import xarray as xr
from browser import dom_of
from running import in_a_terminal
from support import BIN, ROOT, SIS, STUDY, command, jobs_in, results, run, write_study

TWO = (
    STUDY
    + """\
    chunk_size: 3
  other:
    models: [sirs_vaccination]
    grid: {R0: [0.5, 3]}
    paths: 20
    horizon: 5
figures: {dpi: 40}
"""
)


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("first") / "my study #1", TWO)
    (folder / "printed").write_text(quiet_run(folder, "--cores", 2))
    assert len(jobs_in(log_of(folder))) == 9
    return folder


def quiet_run(folder, *options, **more):
    return command("epiphase", "run", "study.yaml", *options, folder=folder, **more)


def log_of(folder):
    return (folder / ".epiphase/run.log").read_text()


def summary_of(folder):
    findings = (folder / "results/summary/findings.txt").read_text()
    return f"{findings}\nReport: {folder}/results/report.html\n"


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "a copy")


def kinds(output):
    """The study and the kind of file of each job, without the summary and the page."""
    parts = [job.split("/") for job in jobs_in(output) if job.count("/") > 2]
    return sorted(f"{part[1]} {part[3].partition('.')[0]}" for part in parts)


def test_a_first_run(finished):
    assert results(finished)["outcome"].values.tolist() == [
        ["extinct"] * 2,
        ["persistent", "extinct"],
        ["persistent"] * 2,
    ]
    assert (finished / "results/map/sis/phase.pdf").read_bytes().startswith(b"%PDF")
    assert "100%" in next((finished / "results/map/sis/logs").glob("*-0-3.log")).read_text()


def test_away_from_a_terminal_a_run_prints_a_few_plain_lines(finished):
    printed = (finished / "printed").read_text()
    assert printed.startswith("Running 9 jobs.") and printed.endswith(summary_of(finished))
    assert "Map: Of 6 cells, the infection dies out in 3 and persists in 3." in printed
    assert len(printed.splitlines()) < 16 and "\x1b" not in printed and "\r" not in printed


def test_comments_number_formats_and_key_order_rerun_nothing(folder):
    study = TWO.replace(
        "    paths: 100\n    horizon: 20\n", "    horizon: 20.0\n    paths: 1e2  # many\n"
    )
    write_study(
        folder, study, "# A comment\n" + SIS.replace("beta: 3, gamma: 1,", "gamma: 1.0, beta: 3,")
    )
    printed = quiet_run(folder)
    assert printed.startswith("Nothing to be done") and printed.endswith(summary_of(folder))


def test_a_style_only_redraws_and_a_terminal_shows_a_bar(folder):
    write_study(folder, TWO.replace("chunk_size: 3", "chunk_size: 3\n    figures: {width: 4}"))
    screen = in_a_terminal(BIN / "epiphase", "run", "study.yaml", folder=folder)
    assert kinds(log_of(folder)) == ["map phase"]
    assert "━" in screen and all(f"{done} of 3 jobs, about" in screen for done in range(3))
    assert "rule " not in screen and screen.rstrip().endswith("results/report.html")


def test_a_claim_simulates_nothing(folder):
    write_study(folder, TWO, SIS.replace("R0 < 1", "R0 < 2.5"))
    assert kinds(run(folder)) == ["map dataset", "map phase"]
    assert results(folder)["contradicted_classical"].sum() == 1


def test_a_model_reruns_only_its_own_study(folder):
    write_study(folder, TWO, SIS.replace("sigma: 1.2", "sigma: 1.3"))
    assert kinds(run(folder, "--dry-run")) == [
        "map chunks",
        "map chunks",
        "map dataset",
        "map phase",
    ]


def test_a_shrunken_grid_leaves_no_stale_cell_even_without_snakemakes_records(folder):
    before = results(folder)
    shutil.rmtree(folder / ".snakemake")
    write_study(folder, TWO.replace("[0.5, 2, 3]", "[2]"))
    run(folder)
    xr.testing.assert_equal(results(folder), before.sel(R0=[2]))
    assert len(pd.read_parquet(folder / "results/map/sis/cells.parquet")) == 2
    assert len(list((folder / "results/map/sis/chunks").iterdir())) == 1


def test_results_that_were_copied_alone_follow_an_edited_claim_and_style(finished, tmp_path):
    shutil.copytree(finished / "results", tmp_path / "results")
    style = TWO.replace("    horizon: 5\n", "    horizon: 5\n    figures: {width: 4}\n")
    write_study(tmp_path, style, SIS.replace("R0 < 1", "R0 < 2.5"))
    assert kinds(run(tmp_path)) == ["map dataset", "map phase", "other phase"]
    assert results(tmp_path)["contradicted_classical"].sum() == 1

    # Older results are copied over those that Snakemake has a record of, and one file is asked for.
    shutil.copytree(finished / "results", tmp_path / "results", dirs_exist_ok=True)
    assert kinds(run(tmp_path, "results/map/sis/dataset.nc", "--dry-run")) == ["map dataset"]


def test_numerical_code_reruns_the_simulations_and_its_comments_do_not(folder, tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "code/src")
    shutil.copytree(ROOT / "workflow", tmp_path / "code/workflow")
    source, env = (
        tmp_path / "code/src/epiphase/engine/stepping.py",
        {"PYTHONPATH": str(tmp_path / "code/src")},
    )
    source.write_text(source.read_text() + "# A comment\n")
    assert "Nothing to be done" in run(folder, "--dry-run", env=env)
    source.write_text(source.read_text().replace("VARIANCE_LIMIT = 0.5", "VARIANCE_LIMIT = 0.4"))
    assert sum("chunks" in kind for kind in kinds(run(folder, "--dry-run", env=env))) == 3


def test_a_truncated_chunk_is_an_error_and_the_next_run_mends_it(folder):
    before = results(folder)
    chunk = next((folder / "results/map/sis/chunks").iterdir())
    chunk.write_bytes(chunk.read_bytes()[:500])
    printed = quiet_run(folder, status=1)
    assert "the job `aggregate` of map/sis failed" in printed and "Report:" not in printed
    assert printed.count("truncated or damaged") == 1 and len(printed.splitlines()) < 8
    assert kinds(run(folder)) == ["map chunks", "map dataset", "map phase"]
    xr.testing.assert_identical(results(folder), before)


def test_a_killed_run_resumes_on_one_core_with_the_same_bits(finished, tmp_path):
    write_study(tmp_path, STUDY + "    chunk_size: 2\nfigures: {dpi: 40}\n")
    words = [BIN / "epiphase", "run", "study.yaml", "--cores", "1"]
    with subprocess.Popen(
        words, cwd=tmp_path, start_new_session=True, stderr=subprocess.DEVNULL
    ) as process:
        # Logs appear when a job starts, so with two of them the first chunk is finished.
        while process.poll() is None and len(list(tmp_path.glob("results/map/sis/logs/*"))) < 2:
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGKILL)
    refusal = quiet_run(tmp_path, "--cores", 1, status=1)
    assert "`epiphase run study.yaml --resume --cores 1`" in refusal and "--unlock" not in refusal
    assert kinds(run(tmp_path, "--resume", "--cores", 1)).count("map chunks") == 2
    xr.testing.assert_identical(results(tmp_path), results(finished))


def snakemake(folder, *options, **more):
    return command(
        "snakemake", "-s", ROOT / "Snakefile", "-d", folder, *options, folder=folder, **more
    )


def test_configfile_replaces_the_default_studies_and_config_amends_it(folder):
    printed = snakemake(folder, "--cores", 1, "--configfile", "study.yaml")
    assert "Nothing to be done" in printed and printed.endswith(summary_of(folder))
    amended = snakemake(
        folder, "-n", "--configfile", "study.yaml", "--config", "studies={other: {paths: 3e1}}"
    )
    assert kinds(amended) == ["other chunks", "other dataset", "other phase"]


def test_a_duplicate_key_is_caught_although_snakemake_would_let_it_pass(tmp_path):
    write_study(tmp_path, STUDY + "    paths: 5\n")
    output = snakemake(tmp_path, "-n", "--configfile", "study.yaml", status=2)
    assert "line 9, studies.map.paths: duplicate key" in output and "Traceback" not in output


def test_the_default_studies_plan_and_the_linter_has_only_the_explained_remark(tmp_path):
    assert "results/noise_map/comparison.png" in jobs_in(snakemake(tmp_path, "-n"))
    remarks = {
        line.strip()[:34]
        for line in snakemake(tmp_path, "--lint", status=None).splitlines()
        if "  * " in line
    }
    assert remarks == {"* Specify a conda environment or c"}


def test_the_workflow_as_a_module_with_a_whole_config_or_a_part(tmp_path):
    study = (
        STUDY.replace("sis.yaml", "sis.yaml, sirs_vaccination")
        + "    adaptive: {levels: 1}\nfigures: {dpi: 40}\n"
    )
    snakefile = (
        'import epiphase\nconfigfile: "study.yaml"\n'
        "module phase:\n    snakefile: str(epiphase.snakefile())\n    config: config\n"
        "use rule * from phase as phase_*\n"
    )
    write_study(tmp_path, study)
    (tmp_path / "Snakefile").write_text(snakefile)
    output = command("snakemake", "--cores", 2, folder=tmp_path)
    for rule in ("all", "simulate", "refine", "aggregate", "plot_grid_with_claims", "compare"):
        assert f"rule phase_{rule}:" in output
    assert (tmp_path / "results/map/comparison.png").exists()
    assert output.endswith(summary_of(tmp_path))
    assert len(pd.read_parquet(tmp_path / "results/map/sis/refined.parquet")) > 0

    write_study(tmp_path, "samples: [a, b]\nphase:\n" + textwrap.indent(study, "  "))
    (tmp_path / "Snakefile").write_text(snakefile.replace(": config", ': config["phase"]'))
    command("snakemake", "--report", "report.html", folder=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "Simulated extinction and persistence" in page and "Paths: 100" in page


@pytest.mark.filterwarnings("ignore:invalid escape")
def test_snakemakes_own_report_opens_offline_in_a_browser(folder):
    write_study(
        folder,
        TWO.replace(
            "  map:\n", "  map:\n    description: '<img src=x onerror=alert(1)> *bold* {{ 6*7 }}'\n"
        ),
    )
    assert "ERROR" not in quiet_run(folder, "--report", "report.html")
    page = dom_of(folder / "report.html")
    drawn = page[page.index('<div id="app"') :].partition("<script")[0]
    assert all(text in drawn for text in ("map", "other", "summary", "seed 0", "numba"))
    captions = page.encode().decode("unicode_escape", "ignore")
    assert "&lt;img src=x onerror=alert(1)&gt; *bold* {{ 6*7 }}" in captions
    assert "<img src=x" not in captions
