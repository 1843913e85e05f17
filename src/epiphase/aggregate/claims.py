"""Claims set against both theory and simulation.

A claim is contradicted only by evidence that applies to it, and only if no other
evidence disagrees.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.aggregate.margins import claim_margin
from epiphase.measure.statistics import sure_sign, z_score
from epiphase.model.core import Array, Claim, Columns, Mask, Model, Values, evaluate
from epiphase.model.relaxation import at_state
from epiphase.model.structure import depends_on_time
from epiphase.study.experiment import Experiment
from epiphase.theory.claims import Verdict, judge


def claim_columns(
    experiment: Experiment, values: Values, columns: Mapping[str, NDArray[Any]]
) -> Columns:
    """`true_*` is 1, 0 or NaN. Where any two pieces of evidence disagree, it is NaN."""
    found: Columns = {}
    for name, verdict in judge(experiment.model, values, columns).items():
        claim = experiment.model.claims[name]
        simulated = _by_simulation(claim, verdict, columns, experiment.study.confidence)
        if claim.average is not None and claim.bound is not None:
            bound = evaluate([claim.bound], verdict.inputs)[0]
            average, se, settled = _time_average(experiment, claim.average, verdict.inputs, columns)
            found |= {f"average_{name}": average, f"average_{name}_se": se, f"bound_{name}": bound}
            exceeds = average - z_score(experiment.study.confidence) * se > bound
            simulated = _Testimony(average <= bound, settled & exceeds, np.zeros(len(bound), bool))
        true, false = simulated.true | (verdict.true == 1), simulated.false | (verdict.true == 0)
        trusted = ~columns["rates_disagree"] & (columns["outcome_reason"] != "evidence_conflicts")
        refuted = trusted & false & ~true & ~simulated.speaks_for
        refuted &= ~(verdict.holds & verdict.r0_is_doubted)
        found[f"holds_{name}"] = verdict.holds
        found[f"margin_{name}"] = claim_margin(claim.when, verdict.inputs, verdict.holds)
        found[f"true_{name}"] = np.select([refuted, trusted & true & ~false], [0.0, 1.0], np.nan)
        found[f"contradicted_{name}"] = verdict.holds & refuted
    return found


@dataclass(frozen=True)
class _Testimony:
    """What simulation says of a prediction, as masks over the cells."""

    true: Mask
    false: Mask
    speaks_for: Mask
    """It falls short of a proof, but is reason enough to accuse nobody."""


def _by_simulation(
    claim: Claim, verdict: Verdict, columns: Mapping[str, NDArray[Any]], confidence: float
) -> _Testimony:
    outcome, never = columns["outcome"], np.zeros(len(verdict.holds), bool)
    extinct, persistent = outcome == "extinct", outcome == "persistent"
    # A theorem is about endless time. Holding a level for long refutes extinction only where no
    # rare event can end it: zero does not absorb, and the host cannot be lost.
    safe = columns["_host_recovers"] | verdict.invasion_decides | ~columns["_is_noisy"]
    for_ever = persistent & columns["growth_rate_applies"] & safe
    match claim.predicts:
        case "extinction" | "exponential_extinction":
            return _Testimony(true=extinct, false=for_ever, speaks_for=never)
        case "moment_decay":
            name = f"moment_exponent_{claim.p:g}"
            decays = never
            if name in columns:
                sign = sure_sign(columns[name], columns[f"{name}_se"], confidence)
                decays = columns[f"{name}_trusted"] & (sign < 0)
            return _Testimony(true=never, false=for_ever, speaks_for=decays)
        case "persistence":
            # Such a theorem is about starts at which every strain is present.
            applies = verdict.every_strain_counts & (columns["outcome_reason"] != "never_present")
            holding = ~extinct & (
                persistent | (outcome == "metastable") | (columns["p_holding"] > 0.5)
            )
            return _Testimony(true=for_ever, false=extinct & applies, speaks_for=holding)
    return _Testimony(never, never, never)


@np.errstate(all="ignore")
def _time_average(
    experiment: Experiment, quantity: sp.Expr, inputs: Values, columns: Mapping[str, NDArray[Any]]
) -> tuple[Array, Array, Mask]:
    """A quadratic's mean over the second half, a bound on its error, and whether it has settled.

    The claims are about an endless run, so a transient must not count against them. Nor can ten
    looks at the paths be trusted to average over a season.
    """
    quarters = [
        _quadratic(experiment.model, quantity, inputs, columns, quarter) for quarter in range(2)
    ]
    (early, _, _), (late, spread, size) = quarters
    sampling = spread * (1 / np.sqrt(columns["paths"]) + columns["_coherence"] / np.sqrt(10))
    step = (2 * np.nan_to_num(columns["step_error"]) + 1e-6) * size
    se = sampling + step + np.abs(late - early) / 2  # ten looks average a trend only roughly
    horizon = experiment.study.horizon
    invading = (columns["growth_rate"] > 0) & (columns["growth_rate"] * horizon < 5)
    drifting = (np.abs(np.log(columns["holding_ratio"])) > 0.2) | (late < early - 0.1 * abs(early))
    seen_by_horizon = columns["outcome_confirmed"] & (columns["outcome_time"] <= 1.001 * horizon)
    mixed = (horizon >= columns["_mixed_time"]) & (not depends_on_time(experiment.model))
    return (early + late) / 2, se, seen_by_horizon & mixed & ~invading & ~drifting


def _quadratic(
    model: Model,
    quantity: sp.Expr,
    inputs: Values,
    columns: Mapping[str, NDArray[Any]],
    quarter: int,
) -> tuple[Array, Array, Array]:
    """Its mean, a bound on its deviation, and its change when the state errs by its own size.

    With d = x - E[x], a quadratic is q(x) = q(E[x]) + ∇q . d + d' H d/2. So its mean is
    q(E[x]) + tr(H Cov)/2. The linear part has the variance ∇q' Cov ∇q, and by the Cauchy-Schwarz
    inequality the fourth moments bound the deviation of the rest.
    """
    mean, covariance, fourth_norm = (
        columns[n][:, quarter] for n in ("_mean", "_covariance", "_fourth_norm")
    )
    here, count = at_state(model, inputs, mean.T), len(model.state)
    gradient = evaluate([quantity.diff(x) for x in model.state], here).T
    second = evaluate([quantity.diff(x, y) for x in model.state for y in model.state], here)
    half = second.T.reshape(-1, count, count) / 2
    value = evaluate([quantity], here)[0] + np.einsum("cij,cij->c", half, covariance)
    spread = np.sqrt(np.abs(np.einsum("ci,cij,cj->c", gradient, covariance, gradient)))
    spread += np.einsum("ci,cij,cj->c", fourth_norm, np.abs(half), fourth_norm)
    floor = 1e-6 * np.einsum("ci,cij,cj->c", np.abs(mean), np.abs(half), np.abs(mean))
    return value, spread, np.abs(gradient * mean).sum(axis=1) + floor
