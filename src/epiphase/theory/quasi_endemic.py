"""The quasi-endemic equilibrium, and the Gaussian law near it.

It is the zero of the drift of the logarithms (`log_equation.py`) that continues a stable endemic
equilibrium of the noise-free model. Near it du = A (u - u*) dt + G dW, whose stationary law is
Gaussian with the covariance C that solves Lyapunov's equation A C + C Aᵀ + G Gᵀ = 0. That is the
first term of an expansion in the noise.

Each conserved total takes one compartment out of the equation, as S = N - I does. That compartment
follows the others, and C is then singular.
"""

from dataclasses import dataclass, replace

import numpy as np

from epiphase.model.core import Array, Index, Model, Values, evaluate
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.jumps import Jump
from epiphase.model.structure import cases, depends_on_time, may_go_negative
from epiphase.model.switching import thresholds
from epiphase.model.terms import Drift, Wiener, first_unknown
from epiphase.theory.endemic import every_endemic, leading_eigenvalue
from epiphase.theory.log_equation import LogEquation
from epiphase.theory.roots import find_conserved, rightmost

_ROUNDING = 1e-9
_SHORTEST_STEP = 1 / 256  # of the way from the noise-free equilibrium


@dataclass(frozen=True)
class QuasiEndemic:
    names: list[str]
    """The compartments, and then the environment."""
    state: Array
    covariance: Array
    """Of the logarithm of each variable in `logarithms`, and of the others themselves."""
    logarithms: list[str]
    caveats: list[str]


class NoQuasiEndemicError(Exception):
    """Its text says why the approximation does not apply."""


def quasi_endemic(model: Model, values: Values, endemic: Array | None = None) -> QuasiEndemic:
    """For the one cell in `values`. `endemic` is the result of `every_endemic`, if it is known."""
    _check_kind(model)
    model = cases(model, values)[0][0]
    plain = model.without_noise
    endemic = every_endemic(plain, values) if endemic is None else endemic
    stable = [x for x in endemic.T if leading_eigenvalue(plain, values, x[:, None])[0] < 0]
    if not stable:
        kind = "stable endemic" if endemic.size else "endemic"
        raise NoQuasiEndemicError(f"no {kind} equilibrium was found without noise")
    start = np.append(stable[-1], evaluate([x.rest for x in model.environment], values))
    equation = _equation(model, values, start)
    totals = _conserved_totals(equation, start)
    x = _with_exact_zeros(equation, _continued(equation, totals, start))
    caveats = []
    if len(stable) > 1:
        caveats.append(f"near the highest of {len(stable)} stable endemic equilibria")
    if model.jump_processes:
        caveats.append("with jumps, the law is nearly Gaussian only if they are small and frequent")
    return _in_users_terms(equation, x, _covariance(equation, totals, x), caveats)


def _in_users_terms(
    equation: LogEquation, x: Array, covariance: Array, caveats: list[str]
) -> QuasiEndemic:
    """Without the scales, and with a log-normal rate in place of its logarithm."""
    model, state, is_log = equation.model, x.copy(), equation.is_log.copy()
    for index, variable in enumerate(model.environment, len(model.compartments)):
        if variable.is_logarithm:
            state[index], is_log[index] = np.exp(x[index]), True
    names = [*model.compartments, *(variable.name for variable in model.environment)]
    logarithms = [name for name, log in zip(names, is_log, strict=True) if log]
    covariance = covariance * np.outer(equation.units, equation.units)
    return QuasiEndemic(names, state, covariance, logarithms, caveats)


def _check_kind(model: Model) -> None:
    unknown = first_unknown(model.terms, {Drift, Wiener, EnvironmentVariable, Jump})
    obstacles = {
        "the regimes move the equilibrium, so the law is no one Gaussian": model.regimes,
        "with a delay, the compartments are not the whole state": model.delays,
        f"no method is known for the {unknown and unknown.label} in this model": unknown,
        "the model lists no infected compartment": not model.infected,
        "the coefficients change in time, so there is no equilibrium": depends_on_time(model),
        "a condition on the state makes the drift jump": thresholds(model),
        "the model has no noise": not (model.wieners or model.jump_processes),
    }
    for reason, applies in obstacles.items():
        if applies:
            raise NoQuasiEndemicError(reason)


def _equation(model: Model, values: Values, start: Array) -> LogEquation:
    count = len(model.compartments)
    is_log = np.zeros(len(start), bool)
    is_log[:count] = (start[:count] > 0) & ~np.isin(
        model.compartments, may_go_negative(model, values)
    )
    # An empty compartment is measured against the population, and an environment at 0 against 1.
    fallback = np.where(np.arange(len(start)) < count, start[:count].sum(), 1.0)
    scale = np.where(np.abs(start) > 0, np.abs(start), fallback)
    scale[count:][np.array([x.is_logarithm for x in model.environment], bool)] = 1.0
    return LogEquation(model, values, is_log, scale)


@dataclass(frozen=True)
class _Totals:
    """The conserved totals `weights @ x`, scaled to about 1."""

    weights: Array
    following: Index
    """For each total, the compartment that it takes out of the equation."""
    free: Index
    """All other variables."""


def _conserved_totals(equation: LogEquation, start: Array) -> _Totals:
    """The compartments that follow are the largest uninfected ones."""
    model, count = equation.model, len(equation.model.compartments)
    size = start[:count].sum(keepdims=True)
    conserved = find_conserved(model.without_noise, equation.values, size, range(count))
    weights = np.zeros((conserved.count[0], len(start)))
    basis = np.linalg.svd(conserved.projector[0])[2][: len(weights)]
    weights[:, :count] = basis * conserved.weight[0]
    weights /= np.abs(weights * equation.scale).sum(axis=1, keepdims=True)
    following: list[int] = []
    for index in np.lexsort((-start[:count], np.isin(model.compartments, model.infected))):
        columns = (weights * equation.scale)[:, [*following, index]]
        if len(following) < len(weights) and np.linalg.svd(columns)[1][-1] > _ROUNDING:
            following.append(index)
    if following and _leaks(equation, weights, start):
        raise NoQuasiEndemicError(
            "the noise moves a total that the rates conserve, so that total has no stationary law"
        )
    free = np.setdiff1d(np.arange(len(start)), following)
    return _Totals(weights, np.array(following, np.intp), free)


def _leaks(equation: LogEquation, weights: Array, start: Array) -> bool:
    """Whether noise, jumps or the environment change a total near the state."""
    linear = replace(equation, is_log=np.zeros(len(start), bool))
    changes = np.hstack([linear.jacobian(start), linear.noises(start)])
    leaks = np.abs((weights * equation.scale) @ changes)
    return bool((leaks > 100 * _ROUNDING * np.abs(changes).max(axis=0)).any())


@np.errstate(all="ignore")
def _continued(equation: LogEquation, totals: _Totals, start: Array) -> Array:
    """The zero of drift(x) - (1 - s) drift(start), followed from s = 0 to 1."""
    x, gap, done, step = start, equation.drift(start), 0.0, 1.0
    while done < 1:
        step = min(step, 1 - done)
        found = _newton(equation, totals, x, (1 - done - step) * gap, totals.weights @ start)
        if found is not None:
            x, done, step = found, done + step, 2 * step
        elif (step := step / 2) < _SHORTEST_STEP:
            raise NoQuasiEndemicError(
                "the noise is too strong: the drift of the logarithms has no zero that continues "
                "the endemic equilibrium"
            )
    return x


def _with_exact_zeros(equation: LogEquation, x: Array) -> Array:
    """An absent strain is zero only to rounding, and its noise may hold its square root."""
    count = len(equation.model.compartments)
    is_rounding = (x < 0) & (x > -(_ROUNDING**1.5) * x[:count].sum())
    return np.where(is_rounding & (np.arange(len(x)) < count), 0.0, x)


def _newton(
    equation: LogEquation, totals: _Totals, x: Array, target: Array, held: Array
) -> Array | None:
    """Where the drift is `target` and the totals are `held`; None unless it lies close to x."""
    reach = 1.0  # each move must be shorter than the last, or it might lead to another branch
    for _ in range(30):
        gap, slopes = equation.drift(x) - target, equation.jacobian(x)
        gap[totals.following] = totals.weights @ x - held
        slopes[totals.following] = totals.weights * equation.stretch(x)
        try:
            move = np.linalg.solve(slopes, gap)
        except np.linalg.LinAlgError:
            return None
        x, length = equation.to_x(equation.to_u(x) - move), np.abs(move).max()
        if length <= _ROUNDING:
            return x
        if not length < reach:
            return None
        reach = length
    return None


def _covariance(equation: LogEquation, totals: _Totals, x: Array) -> Array:
    """Of u. To first order all of u is `spread` @ u[free], since the totals do not move."""
    from scipy.linalg import solve_continuous_lyapunov

    held, spread = totals.weights * equation.stretch(x), np.eye(len(x))[:, totals.free]
    spread[totals.following] = -np.linalg.solve(held[:, totals.following], held[:, totals.free])
    slopes, noises = equation.jacobian(x)[totals.free] @ spread, equation.noises(x)[totals.free]
    if not (np.isfinite(slopes).all() and np.isfinite(noises).all()):
        raise NoQuasiEndemicError("the equation has no linearisation at the endemic equilibrium")
    if not rightmost(slopes[None])[0] < 0:
        raise NoQuasiEndemicError("the zero of the drift of the logarithms is unstable")
    covariance = spread @ solve_continuous_lyapunov(slopes, -noises @ noises.T) @ spread.T
    if not np.diag(covariance).max() > _ROUNDING**2:
        raise NoQuasiEndemicError("the noise vanishes at the endemic equilibrium")
    return (covariance + covariance.T) / 2
