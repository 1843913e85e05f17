"""The Gaussian law near the quasi-endemic equilibrium, against what is worked out by hand."""

import json

import numpy as np
import pytest
from scipy import integrate, stats
from support import case, example, make_model

import epiphase
from epiphase.aggregate.distribution import _densities
from epiphase.aggregate.gaussian_fit import gaussian_fit
from epiphase.theory.quasi_endemic import NoQuasiEndemicError, quasi_endemic

SIR = {"L": 1.0, "beta": 0.1, "mu": 0.1, "g": 0.3, "s1": 0.1, "s2": 0.2}


def sir(noise="s2*I dV", parameters=None, **more):
    return make_model(
        equations=f"dS = (L - beta*S*I - mu*S) dt + s1*S dW\ndI = (beta*S - mu - g)*I dt + {noise}",
        infected=["I"],
        parameters=SIR | (parameters or {}),
        initial={"S": 9, "I": 1},
        **more,
    )


def sis(rate, initial=None, **more):
    return make_model(
        compartments=["S", "I"],
        infected=["I"],
        parameters={"b": 3, "gamma": 1, "theta": 0.7, "xi": 0.2, "tau": 0.1},
        initial={"S": 0.9, "I": 0.1} | (initial or {}),
        flows=[{"from": "S", "to": "I", **rate}, {"from": "I", "to": "S", "rate": "gamma*I"}],
        **more,
    )


def law(model):
    return quasi_endemic(model, model.values())


def sir_by_hand(loss, variance):
    """ln I loses `loss` to the noise, and gains `variance`, in unit time."""
    supply, beta, mu, g, s1, _ = SIR.values()
    s = (mu + g + loss) / beta
    i = (supply / s - mu - s1**2 / 2) / beta
    si = -variance / (2 * beta * s)
    ss = (s1**2 - 2 * beta * i * si) * s / (2 * supply)
    return [s, i], [[ss, si], [si, (beta * s * ss - supply / s * si) / (beta * i)]]


def test_the_analysis_of_sir_with_noise_on_each_compartment():
    analysis = epiphase.analyze_model(sir())
    found = json.loads(analysis.to_json())["quasi_endemic"]
    state, covariance = sir_by_hand(0.2**2 / 2, 0.2**2)
    assert found["state"] == pytest.approx(dict(zip("SI", state, strict=True)), rel=1e-10)
    matrix = [[found["covariance"][a][b] for b in "SI"] for a in "SI"]
    np.testing.assert_allclose(matrix, covariance, rtol=1e-9)
    assert found["logarithms"] == ["S", "I"]
    assert "may fluctuate around it" in analysis.to_text() and "ln I" in analysis.to_text()


def test_jumps_enter_by_their_logarithm():
    jumps = {"J": {"rate": 2, "marks": {"z": {"uniform": [-0.3, 0.5]}}, "compensated": True}}
    found = law(sir("z*I dJ", jumps=jumps))
    loss, variance = (
        2 * integrate.quad(f, -0.3, 0.5)[0] / 0.8
        for f in (lambda z: z - np.log1p(z), lambda z: np.log1p(z) ** 2)
    )
    state, covariance = sir_by_hand(loss, variance)
    np.testing.assert_allclose(found.state, state, rtol=1e-9)
    np.testing.assert_allclose(found.covariance, covariance, rtol=1e-8)
    assert "jumps" in found.caveats[0]


def test_stratonovich_noise_leaves_the_equilibrium_where_it_was():
    found = law(sir(interpretation="stratonovich"))
    np.testing.assert_allclose(found.state, [4, 1.5], rtol=1e-10)


def test_a_closed_population_keeps_its_total():
    """The level of Gray, Greenhalgh, Hu, Mao and Pan, about which SIS persists."""
    beta, gamma, sigma = 3, 1, 1.2
    found = law(example("sis"))
    s = (beta - np.sqrt(beta**2 - 2 * sigma**2 * gamma)) / sigma**2
    variance = (sigma * s) ** 2 / (2 * (1 - s) * (beta - sigma**2 * s))
    along = np.array([-(1 - s) / s, 1])
    np.testing.assert_allclose(found.state, [s, 1 - s], rtol=1e-10)
    np.testing.assert_allclose(found.covariance, variance * np.outer(along, along), rtol=1e-9)


def test_hosts_and_vectors_each_keep_their_total():
    found = law(example("host_vector"))
    totals = np.array([[1, 1, 0, 0], [0, 0, 1, 1]]) * found.state
    np.testing.assert_allclose(totals.sum(axis=1), [1000, 3000])
    np.testing.assert_allclose(totals @ found.covariance, 0, atol=1e-9)
    assert np.linalg.matrix_rank(found.covariance, 1e-10) == 2


@pytest.mark.parametrize(
    ("equation", "rate", "start", "rest", "pull"),
    [
        ("d ln(x) = theta*(ln(b) - ln(x)) dt + xi dW", "x*S*I", 1, 3, 1),
        ("dx = theta*(b - x) dt + xi dW", "x*S*I", 1, 3, 1 / 3),
        ("dx = -theta*x dt + xi dW", "b*exp(x)*S*I", 0.5, 0, 1),
    ],
)
def test_a_rate_that_reverts_to_its_mean(equation, rate, start, rest, pull):
    """d ln I = (-2 (ln I - ln I*) + pull * (x - x*)) dt, with ln x in place of a log-normal x."""
    found = law(sis({"rate": rate}, {"x": start}, environment=equation))
    xx = 0.2**2 / (2 * 0.7)
    xi = pull * xx / (2 + 0.7)
    assert found.names == ["S", "I", "x"]
    assert ("x" in found.logarithms) == ("ln" in equation) and "I" in found.logarithms
    np.testing.assert_allclose(found.state, [1 / 3, 2 / 3, rest], atol=1e-12)
    np.testing.assert_allclose(found.covariance[1:, 1:], [[pull * xi / 2, xi], [xi, xx]], 1e-9)


def test_what_may_go_negative_has_no_logarithm():
    """With additive noise, I has the Ornstein-Uhlenbeck variance ξ² / (2 (b - γ))."""
    found = law(sis({"rate": "b*S*I", "noise": {"W": "xi"}}))
    assert found.logarithms == []
    np.testing.assert_allclose(found.covariance, 0.01 * np.array([[1, -1], [-1, 1]]))


def test_it_exists_exactly_while_the_noise_leaves_room():
    edge = np.sqrt(2 * (0.1 / (0.1 + 0.1**2 / 2) - 0.4))  # where I* = 0
    state, _ = sir_by_hand((0.99 * edge) ** 2 / 2, 1)
    np.testing.assert_allclose(law(sir(parameters={"s2": 0.99 * edge})).state, state, rtol=1e-8)
    with pytest.raises(NoQuasiEndemicError, match="too strong"):
        law(sir(parameters={"s2": 1.01 * edge}))


REGIMES = {
    "a": {"values": {"c": 2}, "switch": {"b": 1}},
    "b": {"values": {"c": 4}, "switch": {"a": 1}},
}
NOISE = {"noise": {"W": "xi*S*I"}}


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda: sis({"rate": "c*S*I"}, regimes=REGIMES), "regimes"),
        (lambda: sis({"rate": "b*S*I(t - tau)", **NOISE}), "delay"),
        (lambda: sis({"rate": "(b + sin(t))*S*I", **NOISE}), "change in time"),
        (lambda: sis({"rate": "b*S*I"}), "no noise"),
        (lambda: sis({"rate": "b*S*I/4", **NOISE}), "no endemic equilibrium"),
        (lambda: epiphase.load_model("sir_variable_diffusion"), "noise vanishes"),
    ],
)
def test_it_declines_with_a_reason(model, reason):
    with pytest.raises(NoQuasiEndemicError, match=reason):
        law(model())


def test_it_declines_a_total_that_drifts_off_and_an_unstable_equilibrium():
    def model(equations):
        return make_model(equations=equations, infected=["I"], initial={"S": 0.9, "I": 0.1})

    with pytest.raises(NoQuasiEndemicError, match="moves a total"):
        law(model("dS = (I - 3*S*I) dt\ndI = (3*S*I - I) dt + I/10 dW"))
    cycling = "dS = (S*(1 - S/9) - 2*S*I/(1 + S)) dt\ndI = (2*S*I/(1 + S) - I) dt + I/10 dW"
    with pytest.raises(NoQuasiEndemicError, match="no stable endemic"):
        law(model(cycling))


def test_the_fit_is_kolmogorovs_distance():
    model, (state, covariance) = sir(), sir_by_hand(0.2**2 / 2, 0.2**2)
    logs = np.random.default_rng(1).multivariate_normal(np.log(state), covariance, 4000)

    def fit(final):
        histograms = _densities(final, ["S", "I"], "compartment", ("S", "I"), 0.0)
        found = gaussian_fit(model, model.values(), {"final": ((), final)}, histograms)
        return {name.removeprefix("quasi_endemic_"): x[1] for name, x in found.items()}

    own = fit(np.exp(logs))
    marginal = stats.norm(np.log(state[1]), np.sqrt(covariance[1][1]))
    assert own["distance"][1] == pytest.approx(stats.kstest(logs[:, 1], marginal.cdf).statistic)
    assert own["inside"] == pytest.approx(0.95, abs=4 * np.sqrt(0.05 * 0.95 / 4000))
    gaps = np.log(own["ellipse"] / state)
    radii = np.einsum("ai,ij,aj->a", gaps, np.linalg.inv(covariance), gaps)
    np.testing.assert_allclose(radii, stats.chi2.ppf(0.95, 2))
    a_third_extinct = np.exp(logs) * np.where(np.arange(4000)[:, None] % 3, 1, [1, 0])
    assert fit(a_third_extinct)["distance"][1] >= 1 / 3


def test_paths_meet_the_law_at_small_noise_and_leave_it_at_large():
    def run(sigma):
        return epiphase.simulate_model(example("sis", sigma=sigma), paths=2000, horizon=10)

    small, large = run(0.05), run(1.5)
    assert small.quasi_endemic_distance.max() < 1.5 * small.quasi_endemic_distance_by_chance
    assert large.quasi_endemic_distance.min() > 1.5 * large.quasi_endemic_distance_by_chance
    mass = small.quasi_endemic_density * small.density_edges.diff("edge").values
    np.testing.assert_allclose(mass.sum("bin"), 1, atol=0.01)
    assert "quasi_endemic_ellipse" not in small  # S + I = 1


def test_a_random_environment_leaves_no_equilibrium_at_rest():
    """The drift alone is stable there, and no Wiener term of the population says otherwise."""

    def under_noise(model):
        return epiphase.analyze_model(model).endemic_stability[0]["stable_under_noise"]

    reverting = "dx = theta*(b - x) dt + xi dW"
    assert under_noise(sis({"rate": "x*S*I"}, {"x": 1}, environment=reverting)) is False
    assert under_noise(sis({"rate": "c*S*I"}, regimes=REGIMES)) is False


def test_square_root_noise_on_an_absent_strain_adds_nothing():
    """Rounding can leave the strain just below zero, where its noise is undefined."""
    both = case("excluded_strain")
    found = law(both)
    assert found.state[found.names.index("I")] == pytest.approx(0, abs=1e-12)
    variances = dict(zip(found.names, np.diag(found.covariance), strict=True))
    assert variances["I"] == pytest.approx(0, abs=1e-12) and variances["J"] > 0
