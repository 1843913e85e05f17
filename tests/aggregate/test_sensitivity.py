"""Partial rank correlations and Sobol indices, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from epiphase.aggregate import indices
from epiphase.aggregate.sensitivity import (
    outcome_shares,
    overall_extinction,
    sensitivity_table,
)
from epiphase.study.sample import sobol_columns, unit_design

NAMES = ["a", "b", "c"]


def design(points, seed=0):
    draws = unit_design(NAMES, points, seed)
    return {name: pairs[:, 0] for name, pairs in draws.items()}, sobol_columns(draws)


def outputs_of(function, points):
    own, further = design(points)
    return np.column_stack([function(**own), function(**further).reshape(points, -1)])


def ishigami(a, b, c):
    a, b, c = (np.pi * (2 * x - 1) for x in (a, b, c))
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def covers(estimate, exact):
    return bool(((estimate.low <= exact) & (exact <= estimate.high)).all())


def test_the_ishigami_function():
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
    exact = np.array([[parts[0], parts[1], 0], [parts[0] + parts[2], parts[1], parts[2]]])
    outputs = outputs_of(ishigami, 2048)
    found = indices.sobol(outputs, 0.0)
    np.testing.assert_allclose(found.value, exact / parts.sum(), atol=0.02)
    assert covers(found, exact / parts.sum())
    assert (found.high - found.low).max() < 0.15 * indices._unevenness(2048)
    given = {"f_A": outputs.T[:1], "f_B": outputs.T[1:2], "f_AB": outputs.T[2:, None]}
    peer = stats.sobol_indices(func={name: x.copy() for name, x in given.items()}, n=2048)
    np.testing.assert_allclose(found.value, [peer.first_order, peer.total_order], atol=1e-12)


def test_rank_correlations_of_a_gaussian_sum():
    """Two Gaussians with the correlation r have ranks with the correlation 6/π arcsin(r/2)."""
    own, _ = design(2048)
    inputs, weights = stats.norm.ppf(np.column_stack(list(own.values()))), np.array([2, -1, 0])
    output = np.exp(inputs @ weights)
    ranks = 6 / np.pi * np.arcsin(weights / np.sqrt(5) / 2)
    exact = ranks / np.sqrt(1 - (ranks**2).sum() + ranks**2)
    found = indices.prcc(inputs, output, np.array([output, output]))
    np.testing.assert_allclose(found.value, exact, atol=0.02)
    assert covers(found, exact) and (found.high - found.low).max() < 0.12


def test_a_partial_correlation_is_that_of_the_residuals():
    random = np.random.default_rng(0)
    inputs = random.random((40, 3))
    output = np.round(3 * inputs[:, 0] - inputs[:, 1] + random.random(40))  # with ties
    x, y = stats.rankdata(inputs, axis=0), stats.rankdata(output)
    for i, found in enumerate(indices.prcc(inputs, output, np.array([output, output])).value):
        others, both = np.column_stack([np.ones(40), np.delete(x, i, 1)]), np.c_[x[:, i], y]
        residuals = both - others @ np.linalg.lstsq(others, both)[0]
        assert found == pytest.approx(np.corrcoef(residuals.T)[0, 1])


@pytest.mark.parametrize("is_shared", [True, False])
def test_the_intervals_hold_the_error_of_simulation(is_shared):
    """Only a and b matter, but the error makes c seem to: by chance, or as cells share noise."""
    random = np.random.default_rng(0)

    def measured(a, b, c):
        return 2 * a + b + 0.2 * (12**0.5 * (c - 0.5) if is_shared else random.normal(size=len(a)))

    outputs, exact = outputs_of(measured, 2048), np.array([0.8, 0.2, 0])
    assert not covers(indices.sobol(outputs, 0.0), exact)
    assert covers(indices.sobol(outputs, 0.2), exact)


def columns_of(rate, se=0.0):
    ones = np.ones(len(rate))
    return {
        "r0": 2 * ones,
        "growth_rate_theory": np.nan * ones,
        "growth_rate_theory_error": np.nan * ones,
        "growth_rate": rate,
        "growth_rate_se": se * ones,
        "p_extinct": 0 * ones,
        "p_extinct_low": 0 * ones,
        "p_extinct_high": 0.01 * ones,
        "mean_infected": 1 + 1e-3 * np.nan_to_num(rate),
        "mean_infected_se": 0.1 * ones,
        "outcome": np.where(np.isnan(rate), "failed", "persistent"),
    }


def table_of(function, se=0.0, points=256):
    own, further = design(points)
    columns = (columns_of(function(**cells), se) for cells in (own, further))
    return sensitivity_table(own, *columns).set_index(["quantity", "parameter"])


def test_a_column_without_an_index_keeps_its_rows_and_says_why():
    table = table_of(lambda a, b, c: a + 0 * b * c)
    assert len(table) == 15
    assert table.note.groupby("quantity").first().to_dict() == {
        "r0": "constant, at 2",
        "growth_rate_theory": "no cell has a value",
        "growth_rate": "",
        "p_extinct": "constant, at 0",
        "mean_infected": "constant within its error, at 1 ± 0.1",
    }
    assert (
        table.drop("growth_rate", level=0)[["prcc", "first_order", "total"]].isna().all(axis=None)
    )
    assert table.loc["growth_rate"].prcc.tolist() == pytest.approx([1, 0, 0])


def test_a_shared_error_does_not_pass_for_a_rank_correlation():
    def row(se):
        return table_of(lambda a, b, c: 2 * a + b + 0.1 * (c - 0.5), se).loc["growth_rate", "c"]

    assert row(0).prcc_low > 0 > row(0.1 / 12**0.5).prcc_low


def test_failed_cells_are_counted_and_widen_the_intervals():
    whole = table_of(lambda a, b, c: 2 * a + b + 0 * c).loc["growth_rate"]
    found = table_of(lambda a, b, c: np.where(a > 7 / 8, np.nan, 2 * a + b + 0 * c))
    found = found.loc["growth_rate"]
    assert (found.missing == 32).all() and (found.sobol_missing == 4 * 32).all()
    assert found.note.str.contains("no value").all()
    assert (found.total_low <= [0.8, 0.2, 0]).all() and (found.total_high >= [0.8, 0.2, 0]).all()
    assert (found.prcc_high - found.prcc_low > whole.prcc_high - whole.prcc_low).all()


def test_a_rare_event_gets_no_narrow_interval():
    found = table_of(lambda a, b, c: 1.0 * (a + b + c > 2.6)).loc["growth_rate"]
    assert found.note.str.contains("a few points").all()
    assert (found.total_low <= 0).all() and (found.total_high >= 1).all()


def test_too_few_points_give_no_number():
    found = table_of(lambda a, b, c: a + b + c, points=4).loc["growth_rate"]
    assert found.prcc.isna().all() and found.note.str.contains("too few").all()


def test_shares_count_every_cell():
    columns = columns_of(np.array([1.0] * 30 + [np.nan] * 10))
    shares = outcome_shares(columns).set_index("outcome")
    assert shares.share.sum() == 1 and shares.cells["failed"] == 10
    interval = stats.binomtest(30, 40).proportion_ci(method="wilson")
    assert shares.loc["persistent", ["share_low", "share_high"]].tolist() == pytest.approx(interval)
    overall = overall_extinction(columns)
    assert overall["p_extinct_overall"] == 0 and 0.25 < overall["p_extinct_overall_high"] < 0.4
