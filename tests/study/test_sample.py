"""A study with a `sample`: its ranges, its chunks and its results."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from one_study import experiment_of
from scipy import stats
from support import SIS, results

from epiphase import InputError, check_study
from epiphase.files.document import parse_document
from epiphase.plan.planner import make_plan
from epiphase.study.source import merged


def sample_of(folder, ranges, model=SIS, more=""):
    return experiment_of(folder, model, f"sample: {{points: 256, ranges: {ranges}}}, {more}")


@pytest.mark.parametrize(
    ("spec", "cdf"),
    [
        ("{from: 1, to: 4}", stats.uniform(1, 3).cdf),
        ("{from: 1, to: 100, scale: log}", stats.loguniform(1, 100).cdf),
        ("{from: 1, to: 5, peak: 2}", stats.triang(0.25, 1, 4).cdf),
        (
            "{from: 1, to: 100, peak: 10, scale: log}",
            lambda x: stats.triang(0.5).cdf(np.log10(x) / 2),
        ),
        ("{mean: 3, sd: 0.2}", stats.norm(3, 0.2).cdf),
        ("{mean: 1, sd: 1, from: 0, to: 3}", stats.truncnorm(-1, 2, 1, 1).cdf),
        ("{share: 10%}", stats.uniform(2.7, 0.6).cdf),
    ],
)
def test_each_kind_of_range_has_one_point_in_each_equal_part(tmp_path, spec, cdf):
    drawn = sample_of(tmp_path, f"{{beta: {spec}}}").changes["beta"]
    assert sorted(np.floor(256 * cdf(drawn))) == list(range(256))


def test_a_share_around_every_default(tmp_path):
    model = SIS.replace("gamma: 1,", "gamma: 1/D, D: 2,").replace("c: 1}", "c: 0}")
    found = sample_of(tmp_path, "20%", model, "parameters: {beta: 10}")
    assert list(found.drawn) == ["beta", "D", "sigma", "u_max"]
    assert [found.drawn["beta"].min(), found.drawn["beta"].max()] == pytest.approx([8, 12], 2e-3)
    for changes in (found.changes, found.sobol_changes):
        np.testing.assert_allclose(changes["gamma"], 1 / changes["D"])


def test_r0_and_noise_are_ranges_too(tmp_path):
    found = sample_of(tmp_path, "{R0: {share: 0.5}, noise: {from: 0, to: 2}, gamma: {share: 0.5}}")
    np.testing.assert_allclose(found.changes["beta"] / found.changes["gamma"], found.drawn["R0"])
    assert found.drawn["R0"].mean() == pytest.approx(3, 1e-3)
    assert (found.changes["_noise"] == found.drawn["noise"]).all()


@pytest.mark.parametrize(
    ("ranges", "more", "message"),
    [
        ("{betta: {share: 0.1}}", "", r'ranges.betta.*Did you mean "beta"'),
        ("{beta: {form: 1, to: 2}}", "", r'ranges.beta.form.*Did you mean "from"'),
        ("{beta: [1, 2]}", "", "ranges.beta: is no range"),
        ("{beta: {from: 1}}", "", "needs `from` and `to`"),
        ("{beta: {from: 2, to: 2}}", "", "must lie below"),
        ("{beta: {from: 0, to: 2, scale: log}}", "", "positive ends"),
        ("{beta: {from: 1, to: 2, peak: 3}}", "", "outside the range"),
        ("{beta: {mean: 1}}", "", "both `mean` and `sd`"),
        ("{beta: {mean: 1, sd: 1}}", "", "Cut it off with `from: 0`"),
        ("{beta: {share: 0.1, to: 2}}", "", "`share` sets the ends"),
        ("{beta: {share: 0.1}}", "parameters: {beta: 0}", "no default other than 0"),
        ("{gamma: {from: -1, to: 1}}", "", "the rate is negative"),
        ("{R0: {share: 0.1}, beta: {share: 0.1}}", "", "ranges.R0: R0 sets beta"),
        ("20", "", "no share between 0 and 1"),
        ("{}", "", "is empty"),
        ("0.2", "grid: {beta: [1]}", "cannot go with `grid`"),
        ("0.2", "adaptive: {levels: 1}", "needs a grid"),
    ],
)
def test_mistakes(tmp_path, ranges, more, message):
    with pytest.raises(InputError, match=rf"(?s)\.yaml, line \d.*{message}"):
        sample_of(tmp_path, ranges, more=more)


def study(points, sobol="all", ranges="R0: {from: 0.5, to: 3}, gamma: {share: 0.5}", more=""):
    sample = f"{{points: {points}, sobol: {sobol}, ranges: {{{ranges}}}}}"
    return f"studies: {{map: {{models: sis.yaml, sample: {sample}, {more}}}}}"


def test_more_points_keep_the_chunks(tmp_path):
    (tmp_path / "sis.yaml").write_text(SIS)

    @cache
    def chunks(*arguments, **keys):
        document = parse_document(study(*arguments, **keys), str(tmp_path / "study.yaml"))
        return set(make_plan(merged([document]), None).studies["map"]["sis"].chunks)

    assert chunks(64, "none") == chunks(64, "derived") < chunks(64) < chunks(100)
    assert len(chunks(100) - chunks(1024)) == 2  # the last of the sample, and of the Sobol design
    assert chunks(64) == chunks(64, ranges="gamma: {share: 0.5}, R0: {from: 0.5, to: 3}")
    assert not chunks(64) & chunks(64, more="seed: 1")
    for more in ("chunk_size: 8", "control: {horizon: 2}"):
        assert chunks(32, more=more) < chunks(64, more=more)


def test_the_cost_is_said_before_a_run(tmp_path):
    (tmp_path / "sis.yaml").write_text(SIS)
    estimates = {}
    for sobol in ("all", "derived", "none"):
        (tmp_path / "study.yaml").write_text(study(512, sobol))
        estimates[sobol] = check_study(tmp_path / "study.yaml")
    assert "1,536 more cells (512 × 3)" in estimates["all"].notes[0]
    assert "not simulated: about" in estimates["derived"].notes[0] and not estimates["none"].notes
    said = float(re.search(r"about (\d+) s", estimates["all"].notes[0])[1])
    assert estimates["all"].seconds - estimates["none"].seconds == pytest.approx(said, abs=0.5)


def test_a_sample_meets_its_closed_forms(in_process, tmp_path):
    """λ = β - γ - σ²/2 is a sum, so each index is a term's share of the variance."""
    (tmp_path / "sis.yaml").write_text(SIS)
    ranges = "sigma: {from: 0, to: 1}, beta: {from: 1, to: 2}, gamma: {from: 1, to: 1.5}"
    run, folder = "paths: 32, horizon: 10", tmp_path / "results" / "map" / "sis"
    in_process(study(64, "all", ranges, run), plots=True)
    table = pd.read_csv(folder / "sensitivity.csv").set_index(["quantity", "parameter"])
    variances = np.array([1 / 45, 1 / 12, 1 / 48])
    exact = variances / variances.sum()
    for quantity in ("growth_rate_theory", "growth_rate"):
        rows = table.loc[quantity]
        assert list(rows.index) == ["sigma", "beta", "gamma"]
        assert list(np.sign(rows.prcc)) == [-1, 1, -1]
        for kind in ("first_order", "total"):
            np.testing.assert_allclose(rows[kind], exact, atol=0.1)
            assert ((rows[f"{kind}_low"] < exact) & (exact < rows[f"{kind}_high"])).all()
    assert table.total["r0", "sigma"] == pytest.approx(0, abs=1e-20)
    cells, further = (pd.read_parquet(folder / f"{name}.parquet") for name in ("cells", "sobol"))
    assert (len(cells), len(further)) == (64, 256)
    np.testing.assert_allclose(further.r0, further.beta / further.gamma)
    shares = pd.read_csv(folder / "outcomes.csv").set_index("outcome")
    assert shares.cells[shares.cells > 0].to_dict() == cells.outcome.value_counts().to_dict()
    assert (folder / "sensitivity.pdf").is_file() and (folder / "sensitivity.tex").is_file()

    # The further cells change nothing but the Sobol indices.
    in_process(study(64, "derived", ranges, run + ", chunk_size: 50"))
    second = pd.read_csv(folder / "sensitivity.csv").set_index(["quantity", "parameter"])
    pd.testing.assert_frame_equal(second.filter(like="prcc"), table.filter(like="prcc"))
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "cells.parquet"), cells)
    assert second.total["growth_rate"].isna().all() and second.total["r0"].equals(table.total["r0"])

    in_process(f"studies: {{map: {{models: sis.yaml, grid: {{beta: 2}}, {run}}}}}")
    assert (
        not (folder / "sensitivity.csv").exists() and "sensitivity" not in results(tmp_path).attrs
    )
