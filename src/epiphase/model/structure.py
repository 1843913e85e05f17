"""What can be read off a model's terms: how it meets zero, who is susceptible, and its period.

Everything here holds for any kind of term. Limits are taken numerically, at fixed pseudo-random
states, because a symbolic limit can take SymPy for ever.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epiphase.model.core import (
    NOISE,
    TIME,
    Array,
    Index,
    Model,
    Values,
    count_cells,
    evaluate,
    symbol,
    take,
    total_size,
)
from epiphase.model.cycles import Speeds, cycles_in
from epiphase.model.discontinuous import Modulo
from epiphase.model.functions import substitute
from epiphase.model.jumps import Jump
from epiphase.model.surroundings import mark_at, sample_surroundings, with_past
from epiphase.model.switching import held, jumps_in, switches, switching_times, thresholds
from epiphase.model.symbols import resting_symbol
from epiphase.model.terms import Drift, Term

_SAMPLES = 200
_LATE = 1e9  # switches are sought up to this time
_SUDDEN = 1e-6  # the vanishing order of a term that keeps its size until zero is reached


def sample_states(model: Model, values: Values) -> dict[str, Array]:
    """Points at which to try a formula: positive states, times and levers of many sizes.

    The parameters are those of the one cell in `values`. The points are the same in every run.
    """
    random = np.random.default_rng(0)
    size = float(sum(values[name][0] for name in model.compartments)) or 1.0
    states = {name: size * 10 ** random.uniform(-4, 0, _SAMPLES) for name in model.compartments}
    # The total is kept below the initial population, so that a factor such as 1 - I stays positive.
    shrink = np.maximum(1, 1.01 * sum(states.values()) / size)
    levers = {
        name: np.interp(random.random(_SAMPLES), [0, 1], evaluate(bounds, values)[:, 0])
        for name, bounds in (model.control.levers if model.control else {}).items()
    }
    times = 10 ** random.uniform(-2, 3, _SAMPLES)
    between = _between_switches(model, values)
    if len(between):
        times[::2] = np.resize(between, _SAMPLES // 2)
    states = {name: x / shrink for name, x in states.items()}
    surroundings = sample_surroundings(model, values, states)
    return {**values, **levers, TIME.name: times, **states, **surroundings}


def _between_switches(model: Model, values: Values) -> Array:
    """A time in each of the first stretches between jumps, however short or late they are."""
    each = [switching_times((part,), values, _LATE, 8) for part in switches(model)]
    edges = np.unique(np.concatenate([[0.0], *each]))
    return np.append((edges[:-1] + edges[1:]) / 2, 2 * edges[-1] + 1) if each else np.empty(0)


def switched_on(formula: sp.Expr, samples: Values, small: Iterable[str] = ()) -> sp.Expr:
    """The formula with its conditions held partly on, so that samples cannot miss a term.

    A condition stays if it is decided by the compartments `small` being near zero, as (I > 0.1)
    is: it then has one value however large or small t and all other compartments are.
    """
    jumps = [part for part in jumps_in(formula) if not isinstance(part, Modulo)]
    small = list(small)
    undecided = [part for part in jumps if not is_decided(part, samples, small)]
    return held(formula, sorted(undecided, key=sp.default_sort_key))


def is_decided(part: sp.Expr, samples: Values, small: list[str]) -> bool:
    """Whether a condition names some of these compartments, and has one value as they vanish."""
    if not part.has(*map(symbol, small)):
        return False
    random = np.random.default_rng(0)
    sampled = sorted(name for name, column in samples.items() if len(column) == _SAMPLES)
    wide = {name: samples[name] * 10 ** random.uniform(-6, 10, _SAMPLES) for name in sampled}
    found = evaluate([part], {**samples, **wide, **{n: samples[n] * 1e-40 for n in small}})
    return bool(np.ptp(found) == 0)


def generic_values(model: Model) -> dict[str, Array]:
    """One cell with typical parameters, for conclusions that must hold over a whole grid.

    The file's own values may be special: sigma = 0 hides a noise, and p = 1 hides a factor 1 - p.
    So each is moved a little. Exponents stay, since the conclusions do depend on them.
    """
    exponents = _exponents(model)
    random = np.random.default_rng(1)
    changes = {
        name: value if name in exponents else (value or 0.3) * random.uniform(0.8, 0.9)
        for name, value in sorted(model.parameters.items())
    }
    starts = model.values()
    # An equilibrium differs from cell to cell, so it is taken to be some share of the population.
    size = float(sum(starts[name][0] for name in model.compartments)) or 1.0
    share = size / len(model.compartments)
    changes |= {name: share * random.uniform(0.3, 0.9) for name in model.equilibria}
    return model.values(changes | {name: starts[name] for name in model.compartments})


def cases(model: Model, values: Values) -> list[tuple[Model, Index]]:
    """The cells, grouped by the values of the parameters that appear as exponents.

    A loss I^p empties I in finite time if p = 1/2, and never if p = 1, so the two need different
    methods. Each group is a case: the model with those exponents, and the indices of its cells.

    Noise around `I_eq` is another such difference, since it vanishes with I only where I_eq is 0.
    """
    resting = [x for x in map(resting_symbol, model.infected) if x.name in model.equilibria]
    if not resting:
        return _by_exponents(model, values)
    is_free = np.all([values[x.name] == 0 for x in resting], axis=0)
    parts = [
        (_with_zeros(model, tuple(resting)), np.flatnonzero(is_free)),
        (model, np.flatnonzero(~is_free)),
    ]
    return [
        (case, cells[some])
        for part, cells in parts
        if len(cells)
        for case, some in _by_exponents(part, take(values, cells))
    ]


@lru_cache(maxsize=64)
def _with_zeros(model: Model, symbols: tuple[sp.Symbol, ...]) -> Model:
    zeros = dict.fromkeys(symbols, sp.S.Zero)

    def cleared(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(term.map_formulas(lambda x: substitute(x, zeros)) for term in terms)

    control = model.control and replace(model.control, terms=cleared(model.control.terms))
    return replace(model, terms=cleared(model.terms), control=control)


def _by_exponents(model: Model, values: Values) -> list[tuple[Model, Index]]:
    names = _exponents(model)
    if not names:
        return [(model, np.arange(count_cells(values)))]
    distinct, inverse = np.unique([values[name] for name in names], axis=1, return_inverse=True)
    return [
        (
            replace(model, parameters=model.parameters | dict(zip(names, column, strict=True))),
            np.flatnonzero(inverse.ravel() == index),
        )
        for index, column in enumerate(distinct.T)
    ]


def by_case(
    work: Callable[[Model, Values], Mapping[str, NDArray[Any]]], model: Model, values: Values
) -> dict[str, NDArray[Any]]:
    """Call `work` on each of the `cases`, and join its columns in the order of the cells."""
    groups = cases(model, values)
    parts = [work(case, take(values, cells)) for case, cells in groups]
    order = np.argsort(np.concatenate([cells for _, cells in groups]))
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


def infection_orders(model: Model) -> list[float]:
    """For each term that changes the infected, its `vanishing_order` as they all go to zero."""
    samples = sample_states(model, generic_values(model))
    return [
        vanishing_order(amount, with_past(model, model.infected), samples)
        for term in model.terms
        if not term.ends.isdisjoint(model.infected)
        for amount in term.amounts
    ]


@lru_cache(maxsize=64)
def has_linear_limit(model: Model) -> bool:
    """Whether a small infection obeys a linear equation, so that it has a growth rate.

    Terms of order 1 make up that equation, and those of higher order drop out. An order between 1
    and 1.1 is refused: I^1.001 is still half of I at I = 1e-300, so no float shows the limit.
    """
    return bool(model.infected) and all(k == 1 or k >= 1.1 for k in infection_orders(model))


def vanishing_order(expression: sp.Expr, names: Iterable[str], samples: Values) -> float:
    """The power k with which the expression goes to zero as the named compartments do.

    0 if it does not vanish, 1/2 for a square root, 1 for a per-capita term; inf if it is zero.
    It is the slope of log |expression| as they are scaled from 1e-40 to 1e-60 of the samples.
    """
    if expression == 0:
        return math.inf
    names = list(names)
    expression = switched_on(sp.S(expression), samples, names)
    near, nearer = (
        np.abs(evaluate([expression], {**samples, **{n: samples[n] * small for n in names}})[0])
        for small in (1e-40, 1e-60)
    )
    seen = (near > 0) & (nearer > 0) & np.isfinite(near)
    if not seen.any():
        return math.inf
    order = round(float(np.min(np.log10(near[seen]) - np.log10(nearer[seen])) / 20), 6)
    if order == 0 and jumps_in(expression):  # perhaps a constant times (I > 0)
        at_zero = evaluate([expression], {**samples, **dict.fromkeys(names, np.zeros(1))})
        return 0.0 if at_zero.any() else _SUDDEN
    return order


def may_go_negative(model: Model, values: Values) -> list[str]:
    """The compartments that the equation itself takes below zero, for the one cell in `values`.

    A compartment is among them if its noise does not vanish at zero, if its drift is negative
    there, or if a term of another kind can empty it. So is one that is fed by such a compartment
    and has no supply of its own.
    """
    samples = sample_states(model, values)
    found: set[str] = set()
    for name, drift, noise in zip(model.compartments, model.drift, model.diffusion, strict=True):
        rates = [term.rate for term in model.terms_of_kind(Drift) if term.sign(name)]
        undecided = [x for x in thresholds(model, [drift]) if not is_decided(x, samples, [name])]
        tried = [drift, held(drift, undecided)] if undecided else [drift]
        numbers = evaluate([*tried, *rates], samples | {name: np.zeros(1)})
        at_zero, size = np.fmin.reduce(numbers[: len(tried)]), total_size(numbers[len(tried) :])
        noisy_at_zero = any(vanishing_order(g, [name], samples) <= 0 for g in noise)
        emptied = any(x.can_empty(name, samples) for x in model.other_terms if type(x) is not Jump)
        emptied |= _can_jump_to_zero(model, name, samples)
        if noisy_at_zero or emptied or (at_zero < -1e-12 * size).any():
            found.add(name)
    # Put those just below zero and the rest almost at zero, and see whose drift turns negative.
    for _ in model.compartments:
        dipped = {name: samples[name] * 1e-40 for name in with_past(model, model.compartments)}
        dipped |= {name: -1e-12 * samples[name] for name in with_past(model, found)}
        fed = {
            name
            for name, drift in zip(model.compartments, model.drift, strict=True)
            if (evaluate([drift], samples | dipped | {name: np.zeros(1)}) < 0).any()
        }
        fed |= {
            term.target
            for term in model.other_terms
            if term.target in model.compartments
            and type(term) is not Jump
            and any(amount.has(*map(symbol, found)) for amount in term.amounts)
        }
        fed |= {
            x for x in model.compartments if found and _can_jump_to_zero(model, x, samples | dipped)
        }
        if fed <= found:
            break
        found |= fed
    return [name for name in model.compartments if name in found]


def _can_jump_to_zero(model: Model, name: str, samples: Values) -> bool:
    """Whether the terms of some jump process together can take all that is there, or more.

    Far out in a mark's tail, rounding makes (exp(z) - 1) I take all of I. So only a typical mark
    counts for landing on zero, and any mark for passing it.
    """
    for process in model.jump_processes:
        terms = [x for x in model.terms_of_kind(Jump) if x.process == process and x.sign(name)]
        size = switched_on(sp.Add(*(x.sign(name) * x.size for x in terms)), samples, [name])
        typical = {
            x.name: mark_at(x, np.linspace(0, 1, _SAMPLES), samples, 2) for x in process.marks
        }
        for before in (np.abs(samples[name]), 1e-40 * np.abs(samples[name])) if terms else ():
            for marks, margin in (({}, -1e-12), (typical, 1e-14)):
                change, rate = evaluate([size, process.rate], {**samples, **marks, name: before})
                if ((before + change <= margin * before) & (rate > 0)).any():
                    return True
    return False


def changes_of(model: Model, name: str) -> list[sp.Expr]:
    """A compartment's drift, its noises, and the amounts that other terms move to or from it."""
    row = model.compartments.index(name)
    others = [amount for term in model.other_terms if term.sign(name) for amount in term.amounts]
    return [model.drift[row], *model.diffusion[row], *others]


def present_infected(model: Model, values: Values) -> NDArray[np.bool_]:
    """[infected compartment, cell]: whether the paths from `initial` can ever fill it.

    A strain that starts at zero, and that nothing present feeds, is never there. So it has no
    part in the growth rate.
    """
    present = np.array([values[name] > 0 for name in model.infected], bool)
    present = present.reshape(len(model.infected), count_cells(values))
    if present.all():
        return present
    # Each cell is tried at a few states and times, in which only what is present is filled.
    samples = sample_states(model, generic_values(model))
    tried = {name: column[:, None] for name, column in values.items()}
    tried |= {name: x[:16] for name, x in samples.items() if len(x) == _SAMPLES}
    feeds = [
        [switched_on(change, samples) for change in changes_of(model, name) if change != 0]
        for name in model.infected
    ]
    for _ in model.infected:
        filled = {n: tried[n] * on[:, None] for n, on in zip(model.infected, present, strict=True)}
        filled |= {delay.name: filled[delay.of] for delay in model.delays if delay.of in filled}
        fed = np.array([(evaluate(x, tried | filled) != 0).any(axis=(0, 2)) for x in feeds])
        if not (fed & ~present).any():
            break
        present |= fed
    return present


def seeded_infected(model: Model, values: Values) -> NDArray[np.bool_]:
    """[infected compartment, cell]: those that the growth rate is about.

    They are the ones that are present. If `initial` holds no infection at all, they are all.
    """
    present = present_infected(model, values)
    return present | ~present.any(axis=0)


def susceptible_of(model: Model) -> dict[str, str]:
    """Infected compartment -> the uninfected one that its members came from, if there is one.

    Terms are followed backwards, from target to source. In an SEIR model both E and I give S.
    """
    sources = {}
    for name in model.infected:
        chain = [name]
        for current in chain:
            chain += [
                term.source
                for term in model.terms
                if term.target == current and term.source and term.source not in chain
            ]
        if healthy := [item for item in chain if item not in model.infected]:
            sources[name] = healthy[0]
    return sources


def populations(model: Model) -> list[list[int]]:
    """The compartments' indices, in groups that exchange no members: hosts and vectors, say."""
    groups = [{name} for name in model.compartments]
    for ends in (term.ends for term in model.terms if term.ends & set(model.compartments)):
        joined = [group for group in groups if group & ends]
        groups = [group for group in groups if group not in joined] + [set().union(*joined)]
    return sorted(sorted(map(model.compartments.index, group)) for group in groups)


def cleared_start(model: Model) -> list[sp.Expr]:
    """The initial state with every infected individual made susceptible again.

    This keeps the total of a closed population. The disease-free state is where it settles.
    """
    state = dict(zip(model.compartments, model.state, strict=True))
    for name, source in susceptible_of(model).items():
        state[source] += state[name]
    return [sp.S.Zero if name in model.infected else state[name] for name in model.compartments]


def depends_on_time(model: Model) -> bool:
    return any(formula.has(TIME) for formula in model.formulas)


def waves(model: Model) -> dict[sp.Expr, Speeds]:
    """The seasonal parts of the model -> their angular frequencies.

    They are each sin(a t + b) and cos(a t + b) with a constant a, and patterns of mod and floor.
    """
    found: dict[sp.Expr, Speeds] = {}
    for formula in model.formulas:
        found |= cycles_in(formula, (*model.state, *model.surroundings))
    return {wave: found[wave] for wave in sorted(found, key=sp.default_sort_key)}


def wave_speeds(model: Model, values: Values) -> Array:
    """[speed, cell]: the angular frequencies of all the `waves`."""
    return np.abs(evaluate([speed for own in waves(model).values() for speed in own], values))


def wave_period(model: Model, values: Values) -> Array:
    """Each cell's common period of the `waves`; NaN if they have none."""
    speeds = wave_speeds(model, values)
    if not len(speeds):
        return np.full(count_cells(values), np.nan)
    distinct, inverse = np.unique(speeds, axis=1, return_inverse=True)
    return np.array([_common_period(column) for column in distinct.T])[inverse.ravel()]


def period(model: Model, values: Values) -> Array:
    """Each cell's period; NaN if t enters in another way than through the `waves`."""
    hidden = {wave: sp.Dummy() for wave in waves(model)}
    if any(formula.xreplace(hidden).has(TIME) for formula in model.formulas):
        return np.full(count_cells(values), np.nan)
    return wave_period(model, values)


def constants(model: Model) -> list[sp.Symbol]:
    """The symbols that are fixed within a cell."""
    return [*map(symbol, model.parameters), NOISE]


def _exponents(model: Model) -> list[str]:
    """The parameters that appear in the exponent of a power."""
    powers = {power for formula in model.with_levers.formulas for power in formula.atoms(sp.Pow)}
    exponents = [power.exp for power in powers]
    if regimes := model.regimes:
        exponents = [regimes.in_regime(x, k) for x in exponents for k in range(len(regimes.names))]
    names = {str(item) for exponent in exponents for item in exponent.free_symbols}
    return sorted(names & set(model.own_parameters).union(model.equilibria))


def _common_period(speeds: Array) -> float:
    """Waves share a period if their frequencies are in rational ratios; NaN if not simple ones."""
    speeds = speeds[speeds > 0]
    if not len(speeds) or not np.isfinite(speeds).all():
        return math.nan
    ratios = speeds / speeds.min()
    fractions = [Fraction(ratio).limit_denominator(64) for ratio in ratios]
    if not np.allclose(np.array(fractions, float), ratios, rtol=1e-12, atol=0):
        return math.nan
    return 2 * math.pi / speeds.min() * math.lcm(*(item.denominator for item in fractions))
