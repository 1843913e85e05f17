"""How often each 95% interval covers an exact value, over 100 seeds. It must, at least 88 times."""

import math
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import NormalDist

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from benchmarks.common import EXAMPLES, table
from epiphase import load_model
from epiphase.measure.cells import measure
from epiphase.measure.settings import Settings
from epiphase.model.core import Model

CASES = Path(__file__).parent.parent / "tests" / "cases" / "verdicts"
SEEDS, LEAST = 100, 88


@dataclass(frozen=True)
class Check:
    title: str
    model: Path
    column: str
    exact: float
    paths: int
    horizon: float
    parameters: dict[str, float] = field(default_factory=dict)
    initial: dict[str, float] = field(default_factory=dict)
    dt: float | None = None
    level: float | None = None
    precision: float | None = None


def sis_mean(sigma: float, beta: float = 3, gamma: float = 1) -> float:
    """Gray and others, "A stochastic differential equation SIS epidemic model"."""
    growth_rate = beta - gamma - sigma**2 / 2
    return 2 * beta * growth_rate / (2 * beta**2 - sigma**2 * (beta + gamma))


def feller(horizon: float) -> float:
    """Two cases, with births at the rate 2 and deaths at the rate 1."""
    return math.exp(-4 / 3 / (1 - math.exp(-horizon)))


def sis_below(
    level: float, sigma: float, horizon: float, beta: float = 3, gamma: float = 1
) -> float:
    """P(I < level) from I = 1/2, by Kolmogorov's backward equation in x = ln(I/S)."""
    edge, spacing = math.log(level / (1 - level)), 0.02
    x = edge + spacing * (np.arange(-4000, (4 - edge) / spacing) + 0.5)
    drift = beta - gamma * (1 + np.exp(x)) + sigma**2 / 2 * np.tanh(x / 2)
    up, down = (sigma**2 / 2 / spacing**2 + sign * drift / 2 / spacing for sign in (1, -1))
    up[-1] = down[0] = 0
    generator = sparse.diags([down[1:], -up - down, up[:-1]], [-1, 0, 1], format="csc")
    solved = solve_ivp(
        lambda _, u: generator @ u, (0, horizon), 1.0 * (x < edge), "BDF", jac=generator, rtol=1e-6
    )
    return float(np.interp(0, x, solved.y[:, -1]))


def precision_checks() -> list[Check]:
    sis, demographic, gbm = (
        CASES / f"{name}.yaml" for name in ("sis", "demographic_sis", "gbm_cost")
    )
    most, large = 10**6, {"S": 1e6}
    drifting = NormalDist(-0.4 * 10, math.sqrt(10))
    found = [
        Check("SIS, σ = 2.1", sis, "p_extinct", sis_below(1e-8, 2.1, 50), most, 50, {"sigma": 2.1}),
        Check("SIS, σ = 1.2", sis, "mean_infected", sis_mean(1.2), most, 200),
        Check("Feller", demographic, "p_extinct", feller(10), most, 10, initial=large),
        Check(
            "Feller, 6 cases",
            demographic,
            "p_extinct",
            feller(10) ** 3,
            most,
            10,
            {},
            large | {"I": 6},
        ),
        Check(
            "the same",
            demographic,
            "mean_infected",
            4 * (math.exp(3) - math.exp(1.5)),
            most,
            3,
            {},
            large | {"I": 6},
        ),
        Check(
            "geometric Brownian motion",
            gbm,
            "p_extinct",
            drifting.cdf(-10),
            most,
            10,
            level=math.exp(-10),
        ),
        Check("the same", gbm, "tail_rate", -0.4, most, 10, level=math.exp(-10)),
        Check(
            "the same, dying",
            gbm,
            "mean_infected",
            (math.exp(-5) - math.exp(-10)) / 5,
            most,
            20,
            {"a": -0.5},
        ),
        Check("SEIR", EXAMPLES / "seir.yaml", "growth_rate", -0.065946, most, 200),
        Check(
            "random S", EXAMPLES / "random_susceptibles.yaml", "growth_rate", -0.012582, most, 200
        ),
    ]
    return [replace(x, title=f"{x.title}, precision 0.02", precision=0.02) for x in found]


def checks() -> list[Check]:
    sis, demographic, gbm = (
        CASES / f"{name}.yaml" for name in ("sis", "demographic_sis", "gbm_cost")
    )
    below = NormalDist(-0.4 * 10, math.sqrt(10)).cdf(math.log(0.01))
    large = {"S": 1e6}
    return [
        Check("SIS, σ = 0.5", sis, "mean_infected", sis_mean(0.5), 1000, 200, {"sigma": 0.5}),
        Check("SIS, σ = 1.2", sis, "mean_infected", sis_mean(1.2), 1000, 200),
        Check("the same, dt = 0.5", sis, "mean_infected", sis_mean(1.2), 4000, 100, dt=0.5),
        Check("Feller, 1,000 paths", demographic, "p_extinct", feller(10), 1000, 10, initial=large),
        Check(
            "Feller, 20,000 paths", demographic, "p_extinct", feller(10), 20000, 10, initial=large
        ),
        Check(
            "the same, dt = 0.2", demographic, "p_extinct", feller(10), 20000, 10, {}, large, 0.2
        ),
        Check("geometric Brownian motion", gbm, "p_extinct", below, 1000, 10, level=0.01),
        Check("the same", gbm, "tail_rate", -0.4, 1000, 10),
        Check("SEIR", EXAMPLES / "seir.yaml", "growth_rate", -0.065946, 500, 200),
        Check(
            "random S", EXAMPLES / "random_susceptibles.yaml", "growth_rate", -0.012582, 500, 200
        ),
        Check(
            "slow random host", CASES / "slow_random_host.yaml", "growth_rate", -0.0368, 500, 200
        ),
        Check(
            "second-order noise", CASES / "second_order.yaml", "growth_rate", -0.090832, 500, 200
        ),
    ]


def checks_of_other_noise() -> list[Check]:
    """Environments, regimes, jumps and delays, also slow and rare ones.

    Values that have no formula are those of tests/cases/noise/expected.json, where the delay's is
    too rough. Here it is from 60 mirrored pairs of length 10⁴, in plain steps of 0.04 and 0.02,
    extrapolated to a step of zero. Its standard error is 4e-5.
    """

    def check(title: str, model: str, column: str, exact: float, **parameters: float) -> Check:
        path = CASES.parent / "noise" / f"{model}.yaml"
        return Check(title, path, column, exact, 200, 200, parameters)

    log_ou = 0.9 * math.exp(0.32) - 1
    slow_chain, rare_regime = {"q12": 6e-6, "q21": 9e-6}, {"q12": 1e-6, "q21": 1, "beta2": 0.05}
    return [
        check("two regimes", "regimes", "growth_rate", 0.52),
        check("the same", "regimes", "mean_infected", 47.4211),
        check("10⁵ times slower", "regimes", "growth_rate", 0.52, **slow_chain),
        check("a regime of share 10⁻⁶", "regimes", "growth_rate", 0.2 + 4.6e-6, **rare_regime),
        check("log-OU", "environment", "growth_rate", log_ou),
        check("the same", "environment", "mean_infected", 0.10722),
        check("10⁴ times slower", "environment", "growth_rate", log_ou, theta=5e-5, xi=0.008),
        check("jumps", "jumps", "growth_rate", -0.01308),
        check("a delay", "delay", "growth_rate", 0.12666),
        check("SEIR, log-OU", "seir_log_ou", "growth_rate", 0.00705),
        check("SEIR, regimes", "seir_regimes", "growth_rate", -0.026288),
    ]


def interval(check: Check, model: Model, seed: int) -> tuple[float, float]:
    settings = Settings(
        check.paths, check.horizon, check.dt, seed, check.level, precision=check.precision
    )
    found = measure(model, model.values(), settings)
    if check.column == "p_extinct":
        return found["p_extinct_low"].item(), found["p_extinct_high"].item()
    value, se = found[check.column].item(), found[f"{check.column}_se"].item()
    return value - 1.96 * se, value + 1.96 * se


def main(only_precision: bool) -> None:
    counts, everything = [], checks() + checks_of_other_noise() + precision_checks()

    def row(check: Check) -> list[object]:
        model = load_model(check.model, check.parameters, check.initial)
        low, high = np.transpose([interval(check, model, seed) for seed in range(SEEDS)])
        counts.append(int(((low <= check.exact) & (check.exact <= high)).sum()))
        half_width = float(np.median(high - low) / 2)
        return [check.title, f"`{check.column}`", f"{check.exact:.6g}", half_width, counts[-1]]

    table(
        ["Model", "Result", "Exact", "Median half-width", f"Covered, of {SEEDS}"],
        map(row, precision_checks() if only_precision else everything),
    )
    if min(counts) < LEAST:
        sys.exit(f"An interval covered its exact value fewer than {LEAST} times.")


if __name__ == "__main__":
    main(sys.argv[1:] == ["precision"])
