"""How often each 95% interval covers an exact value, over 100 seeds. It must, at least 88 times."""

import math
import sys
from dataclasses import dataclass, field
from pathlib import Path
from statistics import NormalDist

import numpy as np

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


def sis_mean(sigma: float, beta: float = 3, gamma: float = 1) -> float:
    """Gray and others, "A stochastic differential equation SIS epidemic model"."""
    growth_rate = beta - gamma - sigma**2 / 2
    return 2 * beta * growth_rate / (2 * beta**2 - sigma**2 * (beta + gamma))


def feller(horizon: float) -> float:
    """Two cases, with births at the rate 2 and deaths at the rate 1."""
    return math.exp(-4 / 3 / (1 - math.exp(-horizon)))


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


def interval(check: Check, model: Model, seed: int) -> tuple[float, float]:
    settings = Settings(check.paths, check.horizon, check.dt, seed, check.level)
    found = measure(model, model.values(), settings)
    if check.column == "p_extinct":
        return found["p_extinct_low"].item(), found["p_extinct_high"].item()
    value, se = found[check.column].item(), found[f"{check.column}_se"].item()
    return value - 1.96 * se, value + 1.96 * se


def main() -> None:
    counts = []

    def row(check: Check) -> list[object]:
        model = load_model(check.model, check.parameters, check.initial)
        low, high = np.transpose([interval(check, model, seed) for seed in range(SEEDS)])
        counts.append(int(((low <= check.exact) & (check.exact <= high)).sum()))
        half_width = float(np.median(high - low) / 2)
        return [check.title, f"`{check.column}`", f"{check.exact:.6g}", half_width, counts[-1]]

    table(
        ["Model", "Result", "Exact", "Median half-width", f"Covered, of {SEEDS}"],
        map(row, checks()),
    )
    if min(counts) < LEAST:
        sys.exit(f"An interval covered its exact value fewer than {LEAST} times.")


if __name__ == "__main__":
    main()
