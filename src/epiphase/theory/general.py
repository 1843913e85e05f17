"""The growth of a small infection in any surroundings, and under any kind of term.

Cells that differ only in the infection's own parameters share one `Setting`. In it the infected are
split into blocks that feed each other, and each block gets a rate, or else bounds.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import sympy as sp

from epiphase.model.core import TIME, Index, Mask, Model, Values, distinct, evaluate, symbol, take
from epiphase.model.structure import depends_on_time
from epiphase.model.switching import jumps_in
from epiphase.theory.block_growth import RANDOM, block_growth
from epiphase.theory.bounds import bounds
from epiphase.theory.changes import Changes, Places, formulas_of, infection_slopes, jacobians
from epiphase.theory.delayed import delayed_growth, why_past_obstructs
from epiphase.theory.equation import Equation, Growth, Lagged, largest
from epiphase.theory.forcing import forcing_terms
from epiphase.theory.hosts import dependence, relevant_hosts
from epiphase.theory.linear import blocks_of
from epiphase.theory.moments import stays_positive
from epiphase.theory.motion import Centre
from epiphase.theory.nodes import switch_inputs
from epiphase.theory.past import remembering_hosts
from epiphase.theory.regime import Regime
from epiphase.theory.setting import Needs, Setting
from epiphase.theory.work import spend

DESTABILISED = "none: the disease-free state may be unstable under its own noise"
_BATCH = 500_000  # numbers in the sampled matrices of some cells


@np.errstate(all="ignore")
def general_growth(
    model: Model, values: Values, regime: Regime, seeded: Mask, orders: Sequence[float]
) -> Growth:
    """For the cells of `regime`, which is the mean model's. seeded[compartment, cell] count."""
    found, present = Growth.unknown(len(regime.cells), len(orders)), model.without_delay
    environment = [symbol(variable.coordinate) for variable in model.environment]
    if any(part.has(*environment) for x in present.formulas for part in jumps_in(x)):
        found.method[:] = "none: no method is known for a condition on the environment"
        return found
    past = [symbol(delay.name) for delay in model.delays]
    remembering = remembering_hosts(model) | {
        x.coordinate for x in model.environment if any(part.has(*past) for part in x.formulas)
    }
    _, place = distinct({**values, "_period": regime.period}, [*_inputs(present), "_period"])
    for group in (np.flatnonzero(place == k) for k in range(place.max() + 1)):
        setting = Setting(
            Centre(present, take(values, group[:1]), regime.take(group[:1]), remembering)
        )
        setting = _without_phase(setting)
        spend(2e-3 * len(model.compartments) * (1 + len(setting.directions)))
        if not _the_rest_stays(setting):
            moves = RANDOM + "hosts that rest without noise may leave that rest"
            found.method[group] = moves if setting.directions else DESTABILISED
            continue
        work = len(setting.samples.regime) * len(model.infected) ** 2 * (1 + len(model.wieners))
        for cells in np.array_split(group, min(len(group), 1 + len(group) * work // _BATCH)):
            some = take(values, cells)
            found.enter(cells, _of_infection(model, some, setting, seeded[:, cells], orders))
    return found


def _without_phase(setting: Setting) -> Setting:
    """A limit cycle is a season only if nothing moves the hosts. Else its middle is the centre."""
    centre = setting.centre
    is_cycle = centre.regime.periodic and not depends_on_time(centre.model)
    if not (is_cycle and any(x.pivot in centre.hosts for x in setting.directions)):
        return setting
    cycle, still = centre.regime.states[:, 0, :-1], np.zeros((1, 1))
    middle = np.exp(np.log(cycle).mean(axis=1))[:, None, None]
    regime = replace(centre.regime, states=middle, times=still, pace=still + 1)
    return Setting(replace(centre, regime=regime, cycle=cycle, cycle_time=centre.regime.period[0]))


@lru_cache(maxsize=64)
def _inputs(model: Model) -> list[str]:
    """The names of the values that the surroundings depend on."""
    hosts = [model.compartments[index] for index in relevant_hosts(model)]
    names = [*hosts, *(variable.coordinate for variable in model.environment)]
    own = [dependence(model, formula) for name in names for formula in formulas_of(model, name)]
    own += [*forcing_terms(model), *(variable.rest for variable in model.environment)]
    for k, process in enumerate(model.jump_processes, 1 + len(model.wieners)):
        if any(dependence(model, formulas_of(model, name)[k]) != 0 for name in names):
            own += [process.rate]
            own += [x for mark in process.marks for x in (*mark.arguments, *mark.probabilities)]
    if regimes := model.regimes:
        own = [regimes.in_regime(x, k) for x in own for k in range(len(regimes.names))]
        own += [*regimes.shares, *(rate for row in regimes.rates for rate in row)]
    used = {item.name for formula in own for item in sp.S(formula).free_symbols}
    constants = used & {*model.parameters, "_noise"} - {TIME.name}
    return [*model.compartments, *sorted(constants), *switch_inputs(model)]


def _of_infection(
    model: Model, values: Values, setting: Setting, seeded: Mask, orders: Sequence[float]
) -> Growth:
    def slopes(seeds: list[str | None] | None, cells: Index, places: Places, nodes: int) -> Changes:
        return infection_slopes(model, take(values, cells), places, nodes, seeds)

    lagged = []
    for lag in dict.fromkeys(delay.lag for delay in model.delays if delay.of in model.infected):
        past = {delay.of: delay.name for delay in model.delays if delay.lag == lag}
        seeds = [past.get(name) for name in model.infected]
        lagged.append(Lagged(lag, evaluate([lag], values)[0], partial(slopes, seeds)))
    equation = Equation(seeded.shape[1], len(model.infected), partial(slopes, None), lagged)
    timed = [setting.is_timed(formulas_of(setting.centre.model, x)) for x in model.infected]

    def of_block(block: Equation, felt: Mask) -> Growth:
        needs = Needs.of(felt)
        if reason := why_past_obstructs(model, setting, block):
            return Growth.unknown(block.count, len(orders), reason)
        if block.lagged:
            found = delayed_growth(model, setting, block, needs, orders)
        else:
            found = block_growth(setting, block, needs, orders)
        left = np.flatnonzero(np.isnan(found.rate))
        if len(left) and (block.size > 1 or block.lagged):
            part = block.part(left, np.arange(block.size))
            found.lower[left], found.upper[left] = bounds(setting, part, felt)
        return found

    return _by_blocks(setting, equation, np.array(timed), seeded, len(orders), of_block)


def _by_blocks(
    setting: Setting,
    equation: Equation,
    timed: Mask,
    seeded: Mask,
    orders: int,
    of_block: Callable[[Equation, Mask], Growth],
) -> Growth:
    """The largest over the seeded blocks. `of_block` is also told felt[source, row, column]."""
    everyone, found = np.arange(equation.count), Growth.unknown(equation.count, orders)
    terms = [equation.at, *(term.at for term in equation.lagged)]
    links = np.array([at(everyone, setting.samples, 6).links for at in terms])
    felt = np.any([setting.sensitivity(partial(_at, at, everyone), timed) for at in terms], axis=0)
    # Cells are taken together if their blocks, and what those depend on, are the same.
    keys = np.hstack(
        [np.moveaxis(x, 1, 0).reshape(equation.count, -1) for x in (links, felt, seeded)]
    )
    _, kind = np.unique(np.packbits(keys, axis=1), axis=0, return_inverse=True)
    for cells in (np.flatnonzero(kind.ravel() == k) for k in range(kind.max() + 1)):
        ((_, blocks),) = blocks_of(links[:, cells[:1]].sum(axis=0) > 0)
        parts = []
        for block in (x for x in blocks if seeded[x, cells[0]].any()):
            inside = (slice(None), cells[0], block[:, None], block)
            part = equation.part(cells, block).with_lags([x.any() for x in links[inside][1:]])
            parts.append(of_block(part, felt[inside]))
        found.enter(cells, largest(parts))
    return found


def _at(at: Callable[[Index, Places, int], Changes], cells: Index, places: Places) -> Changes:
    return at(cells, places, 6)


def _the_rest_stays(setting: Setting) -> bool:
    """Whether a small departure in any other than the directions of motion dies away.

    Noise that vanishes at a rest can still repel from it, and fluctuations can let in a predator
    that the equilibrium excludes. The departure obeys a linear equation, as an infection does. Its
    exponent may be 0, which is that of a conserved total.
    """
    centre, names = setting.centre, setting.centre.variables
    pivots = [direction.pivot for direction in setting.directions]
    resting = [k for k, name in enumerate(names) if name not in pivots]
    across = np.eye(len(names))[resting]
    for direction in setting.directions:
        across[:, names.index(direction.pivot)] = [
            -direction.steps.get(names[k], 0) for k in resting
        ]

    def at(cells: Index, places: Places, nodes: int) -> Changes:
        def departure(slopes: np.ndarray) -> np.ndarray:
            # Square-root noise on an empty compartment has no slope, and only holds it at zero.
            slopes = np.nan_to_num(slopes[..., resting], posinf=0, neginf=0)
            net = across @ slopes
            return np.where(np.abs(net) > 1e-9 * np.abs(across) @ np.abs(slopes), net, 0.0)

        return jacobians(centre.model, centre.values, places, names, nodes).map(departure)

    def of_block(block: Equation, felt: Mask) -> Growth:
        system = block.everywhere(setting.samples)
        found = Growth.unknown(1, 0)
        if not (system.noise.any() or system.jumps.any() or felt[:-1].any()):
            found.upper[:] = 0.0  # it is the equation of the mean model, whose regime is stable
        elif centre.remembering & {names[k] for k in resting}:
            pass  # its own equation has a delay
        elif _keeps_its_total(system):
            found.upper[:] = 0.0
        else:
            own = block_growth(setting, block, Needs.of(felt), [2])
            rounding = 1e-9 * np.abs(block.everywhere(centre.samples).drift).max()
            found.upper[:] = np.fmin(own.upper, own.moments[0]) - rounding
        return found

    if not resting:
        return True
    own = [[dependence(centre.model, x) for x in formulas_of(centre.model, n)] for n in names]
    timed = (across != 0) @ np.array(list(map(setting.is_timed, own)))
    everything = np.ones((len(resting), 1), bool)
    found = _by_blocks(setting, Equation(1, len(resting), at), timed, everything, 0, of_block)
    return bool(found.upper[0] <= 0)


def _keeps_its_total(system: Changes) -> bool:
    """Whether a positive departure stays so, and the mean of its total cannot grow."""
    gain, size = system.mean_drift.sum(axis=2), np.abs(system.mean_drift).sum(axis=2)
    return bool(stays_positive(system).all() and (gain <= 1e-12 * size).all())
