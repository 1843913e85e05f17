"""The growth of a block of compartments that feed each other, by the simplest method that fits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epiphase.model.core import Array, Index
from epiphase.theory import stationary
from epiphase.theory.blurred_cycle import mean_on_cycle, suits_a_grid
from epiphase.theory.changes import Changes, Places
from epiphase.theory.convergence import WORST, by_least_squares
from epiphase.theory.equation import Equation, Growth
from epiphase.theory.exponents import METHODS, exponents
from epiphase.theory.linear import Linearised
from epiphase.theory.mix import log_growth
from epiphase.theory.moments import chain_moment, stays_positive
from epiphase.theory.setting import Needs, Setting
from epiphase.theory.stationarity import hosts_count_by_their_mean, why_no_law
from epiphase.theory.surroundings import Surroundings

RANDOM = "none: the disease-free state is random, and "
_METHOD = "least squares: Poisson's equation for the infection's mix"
_FOR_ONE = "least squares: Poisson's equation for the surroundings"
_FOR_A_SUM = "formula: mean over regimes and jumps"
UNCONVERGED = "none: least squares did not converge for these compartments in these surroundings"

# Errors, relative to the slowest rate at which a compartment turns over.
_AIM, _AIM_FOR_ONE = 4e-5, 1e-8
_MOST_COMPARTMENTS = 9


def block_growth(
    setting: Setting, equation: Equation, needs: Needs, orders: Sequence[float]
) -> Growth:
    """For an equation without delays, whose coefficients depend on what `needs` says."""
    found = Growth.unknown(equation.count, len(orders), UNCONVERGED)
    by_mean = equation.size == 1 and hosts_count_by_their_mean(
        setting, needs, lambda places: log_growth(equation.everywhere(places))
    )
    if by_mean:
        needs = _without_hosts(setting, needs)
    if reason := why_no_law(setting, needs):
        found.method[:] = RANDOM + reason
        return found
    surroundings = setting.surroundings(needs)
    jumps = equation.everywhere(setting.samples).acting_jumps.any()
    coordinates = len(surroundings.chart.coordinates)
    if coordinates and setting.centre.cycle is not None:
        found.method[:] = RANDOM + "no method is known around its limit cycle"
        is_plain = not (jumps or surroundings.has_regimes) and equation.size == 1
        if is_plain and suits_a_grid(surroundings.chart):
            _on_a_blurred_cycle(found, surroundings, equation)
        return found
    if not (coordinates or surroundings.has_regimes or jumps):
        _on_the_centre(found, surroundings, equation, orders)
    elif not (coordinates or surroundings.has_season):
        found.moments[:] = _chain_moments(surroundings, equation, orders)
    elif equation.size == 1 and not jumps and _is_one_diffusion(surroundings):
        _by_quadrature(found, surroundings, equation)
        return found
    left = np.flatnonzero(np.isnan(found.rate))
    if len(left) and equation.size <= _MOST_COMPARTMENTS:
        part = equation.part(left, np.arange(equation.size))
        aim = _AIM_FOR_ONE if equation.size == 1 else _AIM
        rate, error = by_least_squares(surroundings, lambda _: part, aim)
        is_sum = equation.size == 1 and not (coordinates or surroundings.has_season)
        method = _METHOD if equation.size > 1 else _FOR_A_SUM if is_sum else _FOR_ONE
        found.settle(left, rate, error, np.where(np.isnan(rate), UNCONVERGED, method))
    if by_mean:
        found.moments[:] = np.nan
        found.method[found.method == "formula"] = "formula: linear in the exact mean"
    return found


def _without_hosts(setting: Setting, needs: Needs) -> Needs:
    """With the hosts held on their centre, which may follow the season."""
    closed, environment = setting.closure(needs), setting.centre.environment
    outer = (k for k in closed.directions if setting.directions[k].pivot in environment)
    return Needs(frozenset(outer), needs.regimes, closed.season)


def _on_the_centre(
    found: Growth, surroundings: Surroundings, equation: Equation, orders: Sequence[float]
) -> None:
    """Coefficients that are constant or periodic."""
    centre = surroundings.chart.centre
    nodes = slice(None) if surroundings.has_season else slice(1)
    times, pace = centre.regime.times[0, nodes], centre.regime.pace[:, nodes]
    places = centre.places(times, np.zeros(len(times), np.intp))
    for cells in equation.batches(places):
        a, b, _ = equation.at(cells, places, 2).parts
        system = Linearised(a, np.zeros_like(a), b)
        system = system.at_pace(pace) if surroundings.has_season else system
        own = exponents(system, np.full(len(cells), times[-1]), orders)
        found.settle(cells, own.rate, own.error, METHODS[own.method])
        found.moments[:, cells] = own.moments


def moment_exponents(
    surroundings: Surroundings, equation: Equation, orders: Sequence[float]
) -> Array:
    """[order, cell]: bounds from above on them, or NaN. They are exact unless there is a season."""
    if surroundings.chart.coordinates or (surroundings.has_season and surroundings.has_regimes):
        return np.full((len(orders), equation.count), np.nan)
    if not surroundings.has_season:
        return _chain_moments(surroundings, equation, orders)

    def averaged(cells: Index, places: Places, nodes: int) -> Changes:
        system = equation.at(cells, places, 24)
        drift = np.where(stays_positive(system)[..., None, None], system.mean_drift, np.nan)
        return replace(system.map(np.zeros_like), drift=drift)

    mean = Growth.unknown(equation.count, 0)
    _on_the_centre(mean, surroundings, replace(equation, at=averaged), ())
    return np.array([mean.upper if order == 1 else np.nan * mean.upper for order in orders])


def _chain_moments(
    surroundings: Surroundings, equation: Equation, orders: Sequence[float]
) -> Array:
    """[order, cell]. One is given only if the marks' nodes settle it, as it may be infinite."""
    centre, count = surroundings.chart.centre, len(surroundings.law.shares)
    places = centre.places(np.zeros(count), np.arange(count))
    switching = centre.switching if surroundings.has_regimes else np.zeros((1, 1))
    systems = [equation.everywhere(places, nodes) for nodes in (24, 48)]
    coarse, fine = ([chain_moment(system, switching, p) for p in orders] for system in systems)
    settled = np.isclose(coarse, fine, rtol=1e-6, atol=0)
    return np.where(settled, fine, np.nan).reshape(len(orders), equation.count)


def _is_one_diffusion(surroundings: Surroundings) -> bool:
    chart = surroundings.chart
    if len(chart.coordinates) != 1 or surroundings.has_regimes or surroundings.has_season:
        return False
    jumps = chart.changes(chart.centre.samples).jumps
    return not (surroundings.law.axes[0].is_cut_off or jumps.any())


def _by_quadrature(found: Growth, surroundings: Surroundings, equation: Equation) -> None:
    """One compartment beside one diffusion, whose density is known. It allows kinks."""
    (axis,), chart = surroundings.law.axes, surroundings.chart
    nothing = np.zeros(len(axis.z), np.intp)
    u = axis.z[:, None] * surroundings.law.factor
    places = chart.places(u, np.zeros(len(u)), nothing)
    whose = "environment" if chart.names[0] in chart.centre.environment else "uninfected"
    for cells in equation.batches(places):
        growth = log_growth(equation.at(cells, places, 2))
        rate, error = stationary.average(
            axis.z[None], axis.drift[None], axis.diffusivity[None], growth
        )
        method = np.where(
            np.isnan(rate),
            RANDOM + "the growth rate has no mean under its law",
            f"quadrature: stationary law of the {whose}",
        )
        rounding = 1e-13 * np.abs(growth[:, axis.density > 1e-3]).max(axis=1)
        found.settle(cells, rate, error + rounding, method)


def _on_a_blurred_cycle(found: Growth, surroundings: Surroundings, equation: Equation) -> None:
    rate, error = mean_on_cycle(surroundings.chart, lambda x: log_growth(equation.everywhere(x)))
    scale = np.abs(log_growth(equation.everywhere(surroundings.chart.centre.samples)))[:, 0]
    good = np.flatnonzero(
        error <= WORST * (scale + np.abs(rate) + 1 / surroundings.chart.centre.cycle_time)
    )
    method = "quadrature: stationary law of the uninfected around their limit cycle"
    found.settle(good, rate[good], error[good], method)
