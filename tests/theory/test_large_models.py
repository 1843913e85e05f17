"""The methods for many compartments agree with the dense ones, which are too slow for them."""

import numpy as np
import pytest

from epiphase import analyze_model
from epiphase.theory.second_moments import is_stable_in_mean_square, second_moment_exponent


@pytest.mark.parametrize("seed", range(4))
def test_second_moments_agree_with_the_kronecker_matrix(seed):
    random, eye = np.random.default_rng(seed), np.eye(9)
    a = random.normal(size=(9, 9)) - np.diag(10 ** random.uniform(-1, 2, 9))
    b = 0.3 * random.normal(size=(3, 9, 9))
    dense = np.kron(a, eye) + np.kron(eye, a) + sum(np.kron(x, x) for x in b)
    exponent = np.linalg.eigvals(dense).real.max()
    assert second_moment_exponent(a, b) == pytest.approx(exponent, abs=1e-9)
    at_the_edge = a - exponent / 2 * eye
    assert is_stable_in_mean_square(at_the_edge - 0.02 * eye, b)
    assert not is_stable_in_mean_square(at_the_edge + 1e-4 * eye, b)


def test_many_like_groups_have_their_exact_r0_and_second_moment(tmp_path):
    """Even mixing gives R0 = beta/gamma, and second moments that are alike in all groups."""
    (tmp_path / "many.yaml").write_text(f"""\
name: many
groups: {list(range(21))}
compartments: [I]
infected: [I]
parameters: {{beta: 0.5, gamma: 1, sigma: 0.4}}
initial: {{I: 0.01}}
flows:
  - {{to: "I[i]", rate: "beta*sum(j, I[j])/21", noise: {{"W[i]": "sigma*I[i]"}}}}
  - {{from: "I[i]", rate: "gamma*I[i]"}}
""")
    found = analyze_model(tmp_path / "many.yaml")
    # By symmetry, E[I_i^2] and the mean of all E[I_i I_j] obey two linear equations.
    pair = [[-2 + 0.4**2, 2 * 0.5], [0.4**2 / 21, -2 + 2 * 0.5]]
    assert found.r0 == pytest.approx(0.5)
    assert found.moment_exponents["2"] == pytest.approx(np.linalg.eigvals(pair).max())
