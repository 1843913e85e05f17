"""The random numbers, and the polynomials that they and the step are made with."""

import numpy as np
import pytest
from numba import njit
from scipy import stats
from support import increments

from epiphase.engine import vectormath


@pytest.fixture(scope="module")
def draws():
    return increments(range(100_000), 50)


def test_normal_in_the_body_and_the_tails(draws):
    x = draws.ravel()
    assert stats.kstest(x[:1_000_000], "norm").pvalue > 1e-3
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.mean(x**power) - mean) < 4 * np.sqrt(variance / len(x))
    for level in (2, 3, 4, 4.5):
        expected = len(x) * stats.norm.sf(level)
        for count in ((x > level).sum(), (x < -level).sum()):
            assert abs(count - expected) < 4 * np.sqrt(expected)


def test_independent_across_steps_processes_paths_and_seeds(draws):
    other = increments(range(100_000), 5, seed=1)
    pairs = [
        (draws[:-1], draws[1:]),
        (draws[:, 0], draws[:, 1]),
        (draws[:5], other),
        (draws[1:6], other),
    ]
    pairs += [(draws[..., :-lag], draws[..., lag:]) for lag in (1, 2, 128)]
    for a, b in pairs:
        assert abs(np.mean(a * b)) < 4 / np.sqrt(a.size)
        assert abs(np.mean((a**2 - 1) * (b**2 - 1))) < 8 / np.sqrt(a.size)


def test_a_path_does_not_depend_on_its_company_or_on_the_step(draws):
    assert np.array_equal(increments(range(1024, 1030), 50), draws[..., 1024:1030])
    assert increments(range(200), 50, level=4) == pytest.approx(draws[..., :200], abs=1e-12)


@pytest.mark.parametrize(
    ("name", "exact", "x", "error"),
    [
        ("exp", np.exp, np.linspace(-600, 600, 20001), 7e-8),
        ("exprel", lambda x: np.expm1(x) / x, np.linspace(-1, 1, 2000), 3e-7),
        ("log", np.log, np.geomspace(1e-13, 0.5, 2001), 2e-9),
    ],
)
def test_polynomials_meet_their_stated_errors(name, exact, x, error):
    function = getattr(vectormath, name)
    assert njit(lambda x: np.array([function(v) for v in x]))(x) == pytest.approx(
        exact(x), rel=error, abs=0
    )
