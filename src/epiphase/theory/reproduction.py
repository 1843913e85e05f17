"""R0 of the noise-free equation, and the transmission that gives a chosen R0.

It is the spectral radius of F V^-1 (van den Driessche and Watmough). With periodic coefficients
it is the factor by which F must be divided for Floquet's exponent to be zero (Wang and Zhao).
"""

from collections.abc import Callable

import numpy as np

from epiphase.model.core import Array, Index, Model, Values, count_cells, distinct, symbol, take
from epiphase.model.structure import by_case, depends_on_time, has_linear_limit
from epiphase.theory.floquet import floquet
from epiphase.theory.hosts import infected_rows, terms_of
from epiphase.theory.kinds import noise_free, refusal
from epiphase.theory.linear import Linearised, linearise
from epiphase.theory.regime import regimes_of
from epiphase.theory.roots import rightmost


def reproduction_number(model: Model, values: Values) -> Array:
    if refusal(model):
        return np.full(count_cells(values), np.nan)

    def one_case(case: Model, cells: Values) -> dict[str, Array]:
        r0 = np.full(count_cells(cells), np.nan)
        plain = noise_free(case)
        # With a season, a delay changes R0, since it moves an infection to another time of year.
        is_known = has_linear_limit(plain) and not (depends_on_time(plain) and _is_delayed(case))
        for regime in regimes_of(case, plain, cells) if is_known else ():
            system = linearise(plain, take(cells, regime.cells), regime.states, regime.times)
            r0[regime.cells] = _r0(system.at_pace(regime.pace), regime.period)
        return {"r0": np.where(np.abs(r0 - 1) < 1e-13, 1.0, r0)}

    values, place = distinct(values, [*model.parameters, *model.compartments])
    return by_case(one_case, model.without_noise, values)["r0"][place]


def _is_delayed(model: Model) -> bool:
    """Whether the equations of the infected hold the past."""
    past = [symbol(delay.name) for delay in model.delays]
    return any(term.has(*past) for term in terms_of(model, infected_rows(model)))


@np.errstate(all="ignore")
def _r0(system: Linearised, period: Array) -> Array:
    moves = system.drift - system.infections
    nodes = slice(0, max(1, moves.shape[1] - 1))
    f, v = system.infections[:, nodes].mean(axis=1), -moves[:, nodes].mean(axis=1)
    periodic, size = moves.shape[1] > 1, moves.shape[-1]
    # The theorem needs F >= 0, transfers between compartments >= 0, and infections that end.
    # One compartment depends on the means of its coefficients alone.
    gains = system.infections if size > 1 else f[:, None]
    rounding = 1e-12 * np.abs(moves).max(axis=(1, 2, 3), keepdims=True)
    signed = ((gains >= -rounding) & (moves * (1 - np.eye(size)) >= -rounding)).all(axis=(1, 2, 3))
    valid = signed & (rightmost(-v) < 0)
    if periodic and size > 1:
        valid &= floquet(moves, period)[0] < 0
    r0 = np.full(len(f), np.nan)
    r0[valid] = rightmost(np.linalg.solve(v[valid], f[valid]))
    if not periodic or size == 1:
        return r0

    def exponent(log: Array, cells: Index) -> Array:
        scaled = system.infections[cells] * np.exp(-log)[:, None, None, None]
        return floquet(moves[cells] + scaled, period[cells])[0]

    cells = np.flatnonzero(r0 > 0)
    r0[cells] = np.exp(_root(exponent, np.log(r0[cells]), cells))
    return r0


def solve_transmission(model: Model, values: Values, target: Array) -> Array:
    """The transmission parameter at which R0 is `target`; NaN where no positive value gives it."""
    name = model.transmission
    assert name
    if reason := refusal(model):
        cause = f"an R0 axis needs the derived R0 of {model.name}, and there is {reason}."
        raise model.document.error(f"{cause} Use {name} as the axis.", "transmission")
    return solve_parameter(reproduction_number, model, name, values, target)


@np.errstate(all="ignore")
def solve_parameter(
    r0_of: Callable[[Model, Values], Array], model: Model, name: str, values: Values, target: Array
) -> Array:
    """The positive value of the parameter `name` at which `r0_of` gives `target`, or NaN."""
    keyed = {**values, "_target": target}
    values, place = distinct(keyed, [*model.parameters, *model.compartments, "_target"])
    target = values["_target"]

    def r0(transmission: Array, cells: Index | slice = slice(None)) -> Array:
        return r0_of(model, model.with_parameter(take(values, cells), name, transmission))

    # R0 is nearly always a power of the transmission.
    known = np.where(values[name] > 0, values[name], 1.0)
    once = r0(known)
    power = np.round(np.log2(r0(2 * known) / once), 9)
    found = known * (target / once) ** (1 / power)
    found = np.where(np.isfinite(found), found, known)
    missed = np.flatnonzero(~(np.abs(r0(found) - target) <= 1e-12 * target))

    def gap(log: Array, cells: Index) -> Array:
        return r0(np.exp(log), cells) - target[cells]

    found[missed] = np.exp(_root(gap, np.log(known[missed]), missed))
    return found[place]


def _root(function: Callable[[Array, Index], Array], guess: Array, cells: Index) -> Array:
    if not len(cells):
        return guess
    from scipy.optimize import elementwise  # slow to import, and seldom needed

    def each(x: Array, where: Array) -> Array:
        shape = np.broadcast_shapes(x.shape, where.shape)
        flat = (np.broadcast_to(part, shape).ravel() for part in (x, where))
        return function(next(flat), next(flat).astype(int)).reshape(shape) if x.size else x

    bracket = elementwise.bracket_root(each, guess - 0.2, guess + 0.2, args=(cells,), maxiter=7)
    root = elementwise.find_root(each, bracket.bracket, args=(cells,), tolerances={"xatol": 1e-14})
    return np.where(bracket.success & root.success, root.x, np.nan)
