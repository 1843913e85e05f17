"""Claims set against both theory and simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.model.core import Array, Columns, Model, Values, evaluate
from epiphase.model.relaxation import at_state
from epiphase.simulate.statistics import z_score
from epiphase.study.outcomes import sure_sign
from epiphase.study.unit import Unit
from epiphase.theory.claims import judge


def claim_columns(unit: Unit, values: Values, columns: Mapping[str, NDArray[Any]]) -> Columns:
    """`true_*` is 1, 0 or NaN. A prediction is false if theory or simulation surely says so."""
    sign = sure_sign(columns["growth_rate"], columns["growth_rate_se"], unit.study.confidence)
    found: Columns = {}
    for name, verdict in judge(unit.model, values, columns).items():
        claim, never = unit.model.claims[name], np.zeros(len(sign), bool)
        true, false = {
            "extinction": (sign < 0, sign > 0),
            "exponential_extinction": (sign < 0, sign > 0),
            "moment_decay": (never, sign > 0),
            "persistence": (sign > 0, sign < 0),
        }.get(claim.predicts, (never, never))
        if claim.average is not None and claim.bound is not None:
            bound = evaluate([claim.bound], verdict.inputs)[0]
            average, se, settled = _time_average(unit, claim.average, verdict.inputs, columns)
            found |= {f"average_{name}": average, f"average_{name}_se": se, f"bound_{name}": bound}
            true = average <= bound
            false = settled & (average - z_score(unit.study.confidence) * se > bound)
        false = false | (verdict.true == 0)
        found[f"holds_{name}"] = verdict.holds
        found[f"true_{name}"] = np.where(
            false, 0.0, np.where(true | (verdict.true == 1), 1.0, np.nan)
        )
        found[f"contradicted_{name}"] = verdict.holds & false
    return found


@np.errstate(all="ignore")
def _time_average(
    unit: Unit, quantity: sp.Expr, inputs: Values, columns: Mapping[str, NDArray[Any]]
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """A quadratic's mean over the second half, a bound on its error, and whether it has settled.

    The claims are about an endless run, so a transient must not count against them.
    """
    quarters = [_quadratic(unit.model, quantity, inputs, columns, quarter) for quarter in range(2)]
    (early, _, _), (late, spread, size) = quarters
    se = spread / np.sqrt(columns["paths"]) + (np.nan_to_num(columns["step_error"]) + 1e-6) * size
    invading = (columns["growth_rate"] > 0) & (columns["growth_rate"] * unit.study.horizon < 5)
    drifting = np.abs(np.log(columns["holding_ratio"])) > 0.2
    return (early + late) / 2, se, (late >= early - 0.1 * np.abs(early)) & ~invading & ~drifting


def _quadratic(
    model: Model,
    quantity: sp.Expr,
    inputs: Values,
    columns: Mapping[str, NDArray[Any]],
    quarter: int,
) -> tuple[Array, Array, Array]:
    """Its mean, a bound on its deviation, and its change when the state errs by its own size."""
    mean, covariance, reach = (columns[n][:, quarter] for n in ("_mean", "_covariance", "_reach"))
    here, count = at_state(model, inputs, mean.T), len(model.state)
    gradient = evaluate([quantity.diff(x) for x in model.state], here).T
    second = evaluate([quantity.diff(x, y) for x in model.state for y in model.state], here)
    half = second.T.reshape(-1, count, count) / 2
    value = evaluate([quantity], here)[0] + np.einsum("cij,cij->c", half, covariance)
    spread = np.sqrt(np.abs(np.einsum("ci,cij,cj->c", gradient, covariance, gradient)))
    spread += np.einsum("ci,cij,cj->c", reach, np.abs(half), reach)
    floor = 1e-6 * np.einsum("ci,cij,cj->c", np.abs(mean), np.abs(half), np.abs(mean))
    return value, spread, np.abs(gradient * mean).sum(axis=1) + floor
