"""Euler-Maruyama for any tape, with increments ±sqrt(h). Its weak order is 1.

Each path has its own clock. Its step h is chosen before the signs are drawn, so that no
compartment changes by more than a small share of itself. With bounded increments, that keeps
positive what the equation keeps positive, and nothing is clamped.

A strain too rare to affect the population steps in logarithms,

    ln x += (drift/x - variance/(2 x²)) h + (shock/x) sqrt(h),

and is stored times a power of 1e20, so a trough has no floor. All else steps in x itself: in
logarithms a closed population's total would drift, which a long run cannot afford.

Under square-root noise every step is in x, the root of a negative number is 0, and a strain whose
total reaches zero has ended.

The environment takes the same plain step. `events` has regimes and jumps, and `history` delays.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from benchmarks.audit.reference import tape as operations
from benchmarks.audit.reference.events import Events, happen
from benchmarks.audit.reference.history import History, recall, remember, rescale
from benchmarks.audit.reference.tape import Floats, Integers, Tape

PATHS = 32
RARE = 1e-9  # of the population: a strain below this steps in logarithms
RESCALE = 1e20
_STORED_LOW, _STORED_HIGH = 1e-81, 1e-60  # where the total of a rescaled strain is kept


class Settings(NamedTuple):
    strain_of: Integers
    """For each compartment, the number of its strain, or -1 if it is not infected."""
    alone: NDArray[np.bool_]
    """For each compartment, whether it is the only one of its strain."""
    change: float
    """The largest relative change that the drift may make in one step."""
    longest_step: float
    individual: float
    dead_population: float
    """A path whose whole population falls below this has ended."""


class State(NamedTuple):
    """The last axis is the path."""

    registers: Floats
    rescalings: Floats
    """For each strain: its true size is the stored size over RESCALE to this power."""
    martingale: Floats
    """For each strain, the sum of shock sqrt(h) / total. Its mean is exactly zero."""
    events: Events
    history: History


class Tally(NamedTuple):
    """For each path, since the start of the current stretch of time."""

    infected_integral: Floats
    infected_peak: Floats
    population_integral: Floats


@njit(cache=True, error_model="numpy")
def advance(
    tape: Tape, settings: Settings, state: State, tally: Tally, until: float, budget: int, seed: int
) -> int:
    """Take every path to the time `until`, in at most `budget` steps. Returns the steps taken."""
    np.random.seed(seed)  # numba's own stream, not NumPy's global one
    registers = state.registers
    totals = np.empty(state.rescalings.shape)
    population, step, root = np.empty(PATHS), np.empty(PATHS), np.empty(PATHS)
    began, due, has_delays = np.empty(PATHS), state.events.due, len(tape.lags) > 0
    is_due = np.zeros(PATHS, np.bool_)
    for taken in range(budget):
        _add_up(tape, settings, state, totals, population)
        if has_delays:
            recall(state.history, tape, registers)
        for row in tape.signs:
            bits = np.int64(np.random.random() * 2.0**PATHS)
            for path in range(PATHS):
                registers[row, path] = 2.0 * ((bits >> path) & 1) - 1.0
        _run(tape.instructions, registers)
        _choose_steps(tape, settings, registers, totals, population, step)
        moving = 0
        for path in range(PATHS):
            left = until - registers[tape.time, path]
            alive = population[path] > settings.dead_population
            step[path] = min(step[path], left) if alive & (left > 1e-13 * until) else 0.0
            moving += step[path] > 0
            began[path] = registers[tape.time, path]
            wait = due[path] - began[path]
            is_due[path] = (step[path] > 0) & (wait <= 1e-13 * until)
            step[path] = 0.0 if is_due[path] else min(step[path], max(wait, 0.0))
            root[path] = math.sqrt(step[path])
        if moving == 0:
            return taken
        for path in range(PATHS):
            infected = 0.0
            for strain in range(len(totals)):
                infected += totals[strain, path]
            tally.infected_integral[path] += infected * step[path]
            tally.infected_peak[path] = max(tally.infected_peak[path], infected)
            tally.population_integral[path] += population[path] * step[path]
            registers[tape.time, path] += step[path]
        _move(tape, settings, state, totals, population, step, root)
        if has_delays:
            remember(state.history, tape, registers, began)
        for path in range(PATHS):
            if is_due[path]:
                happen(state.events, tape, registers, path)
    return budget


@njit(error_model="numpy", inline="always")
def _add_up(
    tape: Tape, settings: Settings, state: State, totals: Floats, population: Floats
) -> None:
    """Find the totals, and rescale or end the strains that need it."""
    x = state.registers
    for path in range(PATHS):
        population[path] = 0.0
    for strain in range(len(totals)):
        for path in range(PATHS):
            totals[strain, path] = 0.0
    for row, strain in enumerate(settings.strain_of):
        for path in range(PATHS):
            population[path] += x[row, path]
        if strain >= 0:
            for path in range(PATHS):
                totals[strain, path] += x[row, path]
    for strain in range(len(totals)):
        for path in range(PATHS):
            total = totals[strain, path]
            if total <= 0 and settings.individual > 0:
                factor = 0.0
            elif 0 < total < _STORED_LOW:
                factor = RESCALE
                state.rescalings[strain, path] += 1
            elif total > _STORED_HIGH and state.rescalings[strain, path] > 0:
                factor = 1 / RESCALE
                state.rescalings[strain, path] -= 1
            else:
                continue
            totals[strain, path] *= factor
            for row in range(len(settings.strain_of)):
                if settings.strain_of[row] == strain:
                    x[row, path] *= factor
                    if factor > 0:
                        rescale(state.history, tape, row, path, factor)


@njit(error_model="numpy", inline="always")
def _run(instructions: Integers, r: Floats) -> None:
    for line in range(len(instructions)):
        operation = instructions[line, 0]
        # Unsigned indices spare numba its test for negative ones.
        out = np.uint64(instructions[line, 1])
        a, b = np.uint64(instructions[line, 2]), np.uint64(instructions[line, 3])
        if operation == operations.MULTIPLY:
            for path in range(PATHS):
                r[out, path] = r[a, path] * r[b, path]
        elif operation == operations.ADD:
            for path in range(PATHS):
                r[out, path] = r[a, path] + r[b, path]
        elif operation == operations.SUBTRACT:
            for path in range(PATHS):
                r[out, path] = r[a, path] - r[b, path]
        elif operation == operations.DIVIDE:
            for path in range(PATHS):
                r[out, path] = r[a, path] / r[b, path]
        elif operation == operations.SQRT:
            for path in range(PATHS):
                r[out, path] = math.sqrt(max(r[a, path], 0.0))
        else:
            for path in range(PATHS):
                if operation == operations.COS:
                    r[out, path] = math.cos(r[a, path])
                elif operation == operations.SIN:
                    r[out, path] = math.sin(r[a, path])
                elif operation == operations.EXP:
                    r[out, path] = math.exp(r[a, path])
                elif operation == operations.LOG:
                    r[out, path] = math.log(r[a, path])
                else:
                    r[out, path] = r[a, path] ** r[b, path]


@njit(error_model="numpy", inline="always")
def _choose_steps(
    tape: Tape, settings: Settings, r: Floats, totals: Floats, population: Floats, step: Floats
) -> None:
    """h = change / pace. The pace is the largest, over the compartments, of the relative drift,
    twice the relative variance, and 0.15 of the relative turnover (gain plus loss).

    The step in logarithms is exact for constant rates, so there the first two count for a tenth,
    and the turnover only if the strain has a mix of compartments to keep stable.
    """
    for path in range(PATHS):
        step[path] = settings.change / settings.longest_step  # holds the pace until the end
    individual = settings.individual
    for row, strain in enumerate(settings.strain_of):
        gain, loss, variance = tape.gain[row], tape.loss[row], tape.variance[row]
        can_be_rare = strain >= 0 and individual == 0
        rare_turnover = 0.0 if settings.alone[row] else 0.15
        # An empty compartment that is being filled must not stop the clock.
        empty = 0.0 if strain >= 0 else RARE
        total = max(strain, 0)
        for path in range(PATHS):
            size = abs(r[row, path]) + 1e-300
            per_size = 1 / (size + individual + empty * population[path])
            drift = abs(r[gain, path] - r[loss, path]) * per_size
            noise = 2 * r[variance, path] / ((size + individual) ** 2 + 1e-300)
            turnover = abs(r[gain, path]) * per_size + abs(r[loss, path]) / size
            rare = can_be_rare & (totals[total, path] < RARE * population[path])
            pace = max(drift, noise) * (0.1 if rare else 1.0)
            pace = max(pace, turnover * (rare_turnover if rare else 0.15))
            step[path] = max(step[path], pace)
    for path in range(PATHS):
        step[path] = settings.change / step[path]


@njit(error_model="numpy", inline="always")
def _move(
    tape: Tape,
    settings: Settings,
    state: State,
    totals: Floats,
    population: Floats,
    step: Floats,
    root: Floats,
) -> None:
    r = state.registers
    for row in range(len(tape.gain)):
        strain = settings.strain_of[row] if row < len(settings.strain_of) else -1
        gain, loss = tape.gain[row], tape.loss[row]
        shock, variance = tape.shock[row], tape.variance[row]
        if strain < 0 or settings.individual > 0:
            for path in range(PATHS):
                drift = r[gain, path] - r[loss, path]
                r[row, path] += drift * step[path] + r[shock, path] * root[path]
            continue
        for path in range(PATHS):
            x, kick = r[row, path], r[shock, path] * root[path]
            change = (r[gain, path] - r[loss, path]) * step[path] + kick
            per_size = 1 / (x + 1e-300)
            log_change = (change - 0.5 * r[variance, path] * per_size * step[path]) * per_size
            rare = totals[strain, path] < RARE * population[path]
            r[row, path] = x * _exp(log_change) if rare else x + change
            state.martingale[strain, path] += kick / (totals[strain, path] + 1e-300)


@njit(inline="always")
def _exp(z: float) -> float:
    """Taylor's series, which vectorises. A step keeps |z| below 1, where it is good to 1e-7."""
    total = 1.0
    for order in range(10, 0, -1):
        total = 1.0 + total * z * (1.0 / order)
    return total
