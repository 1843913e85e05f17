"""Switches of regime and jumps, by Gillespie's direct method.

A path's step ends at its next event, and the event then takes a step of its own, of no length.
The mark of each process's next jump waits in a register, so the tape computes that jump's sizes.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from benchmarks.audit.reference.marks import DISCRETE, EXPONENTIAL, NORMAL, UNIFORM, law_of
from benchmarks.audit.reference.tape import Floats, Integers, Tape, number, regime_coefficients


class Events(NamedTuple):
    """The events are numbered: first a switch to each regime, then a jump of each process."""

    rates: Floats
    """[regime, event]"""
    values: Floats
    """[regime, coefficient]"""
    laws: Integers
    """For each jump process."""
    arguments: Floats
    """[process, 2, entry]: a law's numbers; and the probabilities, if it is discrete."""
    regime: Integers
    """For each path."""
    due: Floats
    """For each path, the time of its next event."""


def start_events(file: dict[str, Any], tape: Tape, registers: Floats, seed: int) -> Events:
    """Draws each path's regime, from the stationary law, its first event and its first marks."""
    regimes, jumps = file.get("regimes") or {"only": {"values": {}}}, file.get("jumps", {})
    rates, values = [], []
    for regime in regimes.values():
        known = file["parameters"] | regime["values"]
        switches = [regime.get("switch", {}).get(other, 0) for other in regimes]
        rates.append([number(x, known) for x in switches + [j["rate"] for j in jumps.values()]])
        values.append([number(name, known) for name in regime_coefficients(file)])
    laws = [law_of(process, lambda x: number(x, file["parameters"])) for process in jumps.values()]
    arguments = np.zeros((len(laws), 2, max([2, *(len(law.numbers) for law in laws)])))
    for row, law in zip(arguments, laws, strict=True):
        row[0, : len(law.numbers)], row[1, : len(law.weights)] = law.numbers, law.weights
    table, paths = np.array(rates), registers.shape[1]
    regime = np.random.default_rng(seed).choice(len(table), paths, p=_stationary(table))
    kinds = np.array([law.kind for law in laws], np.int64)
    events = Events(table, np.array(values), kinds, arguments, regime, np.full(paths, np.inf))
    _start(events, tape, registers, seed)
    return events


def _stationary(rates: Floats) -> Floats:
    switches = rates[:, : len(rates)]
    balance = np.vstack([(switches - np.diag(switches.sum(axis=1))).T, np.ones(len(rates))])
    return np.linalg.lstsq(balance, np.eye(len(balance))[-1], rcond=None)[0]


@njit(cache=True, error_model="numpy")
def _start(events: Events, tape: Tape, r: Floats, seed: int) -> None:
    np.random.seed(seed)
    for path in range(len(events.due)):
        _prepare(events, tape, r, path)


@njit(cache=True, error_model="numpy")
def happen(events: Events, tape: Tape, r: Floats, path: int) -> None:
    """The event that is due on this path. The tape has been run at the state before it."""
    event = _choose(events.rates[events.regime[path]])
    if event < len(events.rates):
        events.regime[path] = event
    else:
        sizes = tape.jump[event - len(events.rates)]
        after = [r[row, path] + r[sizes[row], path] for row in range(len(sizes))]
        for row, value in enumerate(after):
            r[row, path] = value
    _prepare(events, tape, r, path)


@njit(cache=True, error_model="numpy")
def _prepare(events: Events, tape: Tape, r: Floats, path: int) -> None:
    regime = events.regime[path]
    for index, row in enumerate(tape.coefficients):
        r[row, path] = events.values[regime, index]
    for process, row in enumerate(tape.marks):
        law, numbers = events.laws[process], events.arguments[process, 0]
        if law == UNIFORM:
            r[row, path] = np.random.uniform(numbers[0], numbers[1])
        elif law == NORMAL:
            r[row, path] = np.random.normal(numbers[0], numbers[1])
        elif law == EXPONENTIAL:
            r[row, path] = np.random.exponential(numbers[0])
        elif law == DISCRETE:
            r[row, path] = numbers[_choose(events.arguments[process, 1])]
    total = events.rates[regime].sum()
    if total > 0:
        events.due[path] = r[tape.time, path] + np.random.exponential(1 / total)


@njit(cache=True, error_model="numpy")
def _choose(weights: Floats) -> int:
    left = np.random.random() * weights.sum()
    for index in range(len(weights) - 1):
        left -= weights[index]
        if left < 0:
            return index
    return len(weights) - 1
