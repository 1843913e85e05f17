"""The report of one small run, as text and in a browser."""

import contextlib
import html
import json
import re
import sys

import numpy as np
import pandas as pd
import pytest
from browser import dom_of
from support import SIS, command, results, write_study

from epiphase.aggregate.faults import find_faults
from epiphase.files.document import read_document
from epiphase.jobs import main
from epiphase.page.entries import Study
from epiphase.page.findings import findings_of
from epiphase.page.mathml import typeset
from epiphase.plan.cache import load_plan
from epiphase.report import pointing
from epiphase.study.source import merged

TEXT = "</script><img src=x onerror=alert(1)> {{ 6*7 }} &amp; 'it'"
STUDIES = f"""\
studies:
  rows:
    heading: &text "{TEXT}"
    description: *text
    models: [sis.yaml]
    cells: cells.csv
    paths: 20
    horizon: 20
    dt: 0.05
  map:
    heading: *text
    models: [sis.yaml]
    grid: {{R0: [3, 0.5, 2], noise: [0, 1.5]}}
    paths: 100
    horizon: 20
    seed: 7
figures:
  dpi: 40
  formats: [pdf]
  labels: {{noise: *text, classical: *text}}
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """λ = β - 1 - (1.2 noise)²/2, so the claim fails at R0 = 2 without noise, and only there."""
    folder = write_study(tmp_path_factory.mktemp("page"), STUDIES, SIS.replace("< 1", "< 2.5"))
    (folder / "cells.csv").write_text(f'label,beta\n"{TEXT}",3\nweak,0.5\n')
    with contextlib.chdir(folder):
        plan = load_plan(merged([read_document(folder / "study.yaml")]))
        for job in plan.jobs():
            assert main(job.kind, job.task, job.output) == 0
    return folder, plan


@pytest.fixture(scope="module")
def page(run):
    return (run[0] / "results/report.html").read_text()


def words_of(markup):
    """What a browser without scripts would show."""
    shown = re.sub(r"<(script|style)\b.*?</\1>", "", markup, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", shown)).split())


def test_it_opens_on_the_first_map_and_the_findings(page):
    opening = page[: page.index("<nav")]
    assert opening.count("<img") == 1 and "map/sis/phase.pdf" in opening
    assert "Of 6 cells, the infection dies out in 3 and persists in 3." in words_of(opening)
    assert "is contradicted in 1 of the 4 cells where its condition holds" in words_of(opening)
    assert f"At R₀ = 2, {TEXT} = 0, the infection persists and the derived λ is 1." in words_of(
        opening
    )
    assert "Next. This is numerical evidence, and no proof." in words_of(opening)


def test_studies_stand_in_the_files_order_under_one_heading(page):
    titles = re.findall(r'class="(?:part|study-title)">(.*?)<', page)
    assert list(map(html.unescape, titles)) == [TEXT, "Rows", "Map"]


def test_each_study_has_its_own_formulas_and_method(page):
    rows, grid = (words_of(part) for part in page.split('<section class="study"')[1:])
    assert "R0=βγ" in rows and "λ=β−γ−σ22" in rows and "λ=β−γ−ε2σ22" in grid
    assert "at 2 parameter sets" in rows and "20 paths (seed 0)" in rows
    assert "The step (0.05) was fixed in advance" in rows
    assert (
        "grid of 3 × 2" in grid and "100 paths (seed 7)" in grid and "chosen automatically" in grid
    )


def test_it_needs_no_other_file_and_its_links_lead_somewhere(run, page):
    assert set(re.findall(r'<img src="(.{26})', page)) == {"data:image/png;base64,iVBO"}
    assert not re.search(r"https?://|@import|url\(", page)
    links = set(re.findall(r'<a href="([^"]*)"', page))
    assert "map/sis/cells.parquet" in links
    for link in links:
        assert (
            f'id="{link[1:]}"' in page if link[0] == "#" else (run[0] / "results" / link).is_file()
        )


def test_the_pages_job_imports_no_numerical_library(run):
    folder, plan = run
    program = "import sys, epiphase.jobs as j; j.main(*sys.argv[1:]); print(*sys.modules)"
    job = plan.page
    loaded = command(sys.executable, "-c", program, job.kind, job.task, job.output, folder=folder)
    assert "jinja2" in loaded.split() and "Error" not in loaded
    assert not {"numpy", "sympy", "pandas", "matplotlib", "snakemake"} & set(loaded.split())


# Points just inside the corners of the first panel of each study's first figure.
POINTER = """<script>
const seen = {images: document.images.length};
seen.errors = document.querySelectorAll("[onerror]").length;
for (const study of ["rows", "map"]) {
  const image = document.querySelector(`#study-${study} img`);
  image.scrollIntoView();
  const frame = image.getBoundingClientRect();
  const [l, t, r, b] = JSON.parse(image.dataset.panels)[0].box;
  const points = [[l + 0.01, b - 0.01], [r - 0.01, b - 0.01], [r - 0.01, t + 0.01], [0, 0]];
  seen[study] = points.map(([x, y]) => {
    const at = {clientX: frame.left + x * frame.width, clientY: frame.top + y * frame.height};
    image.dispatchEvent(new MouseEvent("mousemove", {...at, bubbles: true}));
    const readout = document.getElementById("readout");
    return readout.hidden || readout.children.length ? null : readout.textContent;
  });
}
seen.fraction = document.querySelector("mfrac").getBoundingClientRect().height;
seen.text = document.querySelector(".description").textContent;
document.body.textContent = "SEEN" + JSON.stringify(seen) + "END";
</script>"""


def test_in_a_browser_pointing_shows_a_cell_and_text_stays_text(run, page, tmp_path):
    (tmp_path / "report.html").write_text(page.replace("</body>", f"{POINTER}</body>"))
    dom = dom_of(tmp_path / "report.html")
    seen = json.loads(html.unescape(re.search(r"SEEN(\{.*\})END", dom)[1]))
    assert (seen["images"], seen["errors"], seen["text"]) == (5, 0, TEXT)
    assert seen["fraction"] > 25  # set on two lines
    assert seen["rows"][0].startswith(f"Row 1: {TEXT}\npersistent")
    assert seen["rows"][1].startswith("Row 2: weak\nextinct")
    *corners, outside = seen["map"]
    for readout, (r0, noise) in zip(corners, [(0.5, 0), (3, 0), (3, 1.5)], strict=True):
        cell = results(run[0]).sel(R0=r0, noise=noise)
        assert readout.startswith(f"R₀ = {r0}, {TEXT} = {noise}\n{cell['outcome'].item()}: ")
        assert f"Derived λ: {r0 - 1 - (1.2 * noise) ** 2 / 2:.4g}\n".replace("-", "−") in readout
        assert (f"{TEXT}: its condition holds" in readout) == (r0 < 2.5)
    assert outside is None


def test_a_large_map_keeps_the_middle_cell_of_each_block(run):
    large = results(run[0]).isel(R0=np.zeros(1000, int), noise=np.zeros(90, int))
    large = large.assign_coords(R0=np.arange(1000.0)[::-1], noise=np.arange(90.0))
    large["r0"] = large["R0"] + large["noise"] / 100
    sheet = pointing._sheet(large, {"x": "R0", "y": "noise", "at": {}}, most=500)
    x, y = sheet["values"]["R0"], sheet["values"]["noise"]
    assert 400 < len(x) * len(y) <= 500
    stride = sheet["strides"]["R0"]
    assert x[:2] == [(stride - 1) // 2, stride + (stride - 1) // 2]
    assert sheet["columns"]["r0"] == pytest.approx([a + b / 100 for b in y for a in x], rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "sentence", "next_step"),
    [
        (
            {"rates_disagree": True, "growth_rate": 0.5, "growth_rate_se": 0.01},
            "more than their errors in 1 of 6 cells. At R₀ = 3, they are 0.5 ± 0.01 and 2.",
            "No claim is judged",
        ),
        (
            {"outcome": "failed", "failure": "I blew up", "step_ok": False},
            "could not be followed in 1 of 6 cells. At R₀ = 3, the cause is: I blew up.",
            "no results",
        ),
        (
            {"outcome": "undecided", "outcome_reason": "too_slow", "horizon_needed": 12345.0},
            "undecided in 1 of 6 cells (R₀ = 3): the paths did not show their fate in time.",
            "A horizon of about 12,000",
        ),
        (
            {"step_ok": False, "step_error": 0.031, "dt": 0.25},
            "At R₀ = 3, the step is 0.25, and a mean changed by 3.1%.",
            "`dt`",
        ),
        ({"p_negative": 0.25, "p_negative_S": 0.25}, "25% of them do, in S.", "Nothing is clamped"),
    ],
)
def test_each_kind_of_trouble_is_told_once(run, changes, sentence, next_step):
    cells = pd.read_parquet(run[0] / "results/map/sis/cells.parquet")
    columns = {name: cells[name].to_numpy().copy() for name in cells}
    columns["extinct_slope_agrees"][:], columns["step_ok"][:] = 1, True
    for name, value in changes.items():
        columns[name][0] = value

    def describe(cell):
        values = {name: column.tolist()[cell] for name, column in columns.items()}
        return {"place": {"R0": values["R0"]}, "values": values}

    (entry,) = Study(run[0] / "results", "map", "", {}, {"sis": []}, False).entries
    entry.facts["faults"] = list(find_faults(columns, [], describe))
    (finding,) = findings_of(entry)
    assert finding.sentence.endswith(sentence) and next_step in finding.next_step


@pytest.mark.parametrize("has_delays", [False, True])
def test_a_delayed_outflow_is_suspected_only_where_there_is_a_delay(run, has_delays):
    (entry,) = Study(run[0] / "results", "map", "", {}, {"sis": []}, False).entries
    assert entry.facts["model"]["has_delays"] is False
    cell = pd.read_parquet(run[0] / "results/map/sis/cells.parquet").iloc[0].to_dict()
    example = {"place": {}, "values": cell | {"p_negative": 1.0, "p_negative_S": 1.0}}
    fault = {"kind": "negative", "subject": "", "cells": 1, "example": example}
    entry.facts["model"]["has_delays"] = has_delays
    entry.facts["faults"] = [fault]
    (finding,) = findings_of(entry)
    assert ("delayed outflow" in finding.next_step) == has_delays


def test_text_within_mathematics_stays_text():
    assert "<b>" not in typeset([{"math": r"\text{<b>}"}, {"text": "<b>"}])
