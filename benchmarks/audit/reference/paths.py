"""An ensemble of paths, followed one stretch of time after another."""

import math
import random
from dataclasses import dataclass

import numpy as np

from benchmarks.audit.reference.events import start_events
from benchmarks.audit.reference.history import start_history
from benchmarks.audit.reference.problem import Problem
from benchmarks.audit.reference.stepper import (
    PATHS,
    RESCALE,
    Floats,
    Settings,
    State,
    Tally,
    advance,
)
from benchmarks.audit.reference.tape import active_compartments, environment_of, number, record_tape

CHANGE = 0.03  # the usual step: see Settings.change
_DEAD = 1e-30  # of the initial population
_FOREVER_RARE = 1e9  # rescalings that no run can undo


class OutOfSteps(Exception):
    """The ensemble has used up its budget."""


@dataclass(frozen=True)
class Stretch:
    """What each path did between two times."""

    start: float
    end: float
    mean_infected: Floats
    peak_infected: Floats
    mean_population: Floats
    log_strains: Floats
    """ln(total) of each strain at the end; -inf if it has ended, or if the population has."""
    growth: Floats
    """Each strain's change in ln(total) over the stretch, less a martingale, per unit of time."""

    @property
    def log_infected(self) -> Floats:
        return np.logaddexp.reduce(self.log_strains, axis=0)


class Paths:
    """From `initial`; or, if `invading`, from the disease-free population with an infection that
    stays too small to affect it. Either way, a strain that `initial` lacks stays absent."""

    def __init__(
        self, problem: Problem, budget: int, invading: bool = False, change: float = CHANGE
    ) -> None:
        names = active_compartments(problem.file)
        start = _start(problem, invading)
        self.tape = record_tape(problem.file, names)
        self.population = sum(start[name] for name in names)
        self.time, self.budget = 0.0, budget
        self.seeds = random.Random(f"{problem.file['name']} {invading} {change}")
        strain_of = {name: k for k, strain in enumerate(problem.strains) for name in strain}
        limits = [0.1 / problem.slowest_rate, problem.longest_step or math.inf]
        limits.append((problem.period or math.inf) / 100)
        self.settings = Settings(
            strain_of=np.array([strain_of.get(name, -1) for name in names]),
            alone=np.array(
                [[name] in problem.strains and not len(self.tape.lags) for name in names]
            ),
            change=change,
            longest_step=min(limits) * change / CHANGE,
            individual=float(problem.individual),
            dead_population=_DEAD * self.population,
        )
        registers = np.repeat(self.tape.constants[:, None], PATHS, axis=1)
        outer = [number(x, problem.file["parameters"]) for x in environment_of(problem.file)[2]]
        registers[: len(names) + len(outer)] = np.c_[[start[name] for name in names] + outer]
        registers[self.tape.time] = 0.0
        shape = (len(problem.strains), PATHS)
        rescalings = np.full(shape, _FOREVER_RARE if invading else 0.0)
        seed = random.Random(f"{problem.file['name']} {invading} {change} events").getrandbits(32)
        events = start_events(problem.file, self.tape, registers, seed)
        history = start_history(self.tape, registers, self.settings.longest_step / 2)
        self.state = State(registers, rescalings, np.zeros(shape), events, history)

    @np.errstate(divide="ignore", invalid="ignore")
    def follow(self, until: float) -> Stretch:
        before, rescalings = self._log_stored(), self.state.rescalings.copy()
        self.state.martingale[:] = 0.0
        tally = Tally(np.zeros(PATHS), np.zeros(PATHS), np.zeros(PATHS))
        seed = self.seeds.getrandbits(32)
        self.budget -= advance(
            self.tape, self.settings, self.state, tally, float(until), self.budget, seed
        )
        if self.budget == 0:
            raise OutOfSteps
        compartments = self.state.registers[: len(self.settings.strain_of)]
        if not np.isfinite(compartments).all():
            raise ArithmeticError("A path of the reference is not finite.")
        if self.settings.individual == 0 and (compartments < 0).any():
            raise ArithmeticError("A path of the reference went below zero.")
        dead = compartments.sum(axis=0) <= self.settings.dead_population
        after = np.where(dead, -np.inf, self._log_stored())
        change = after - before - (self.state.rescalings - rescalings) * math.log(RESCALE)
        start, self.time = self.time, until
        return Stretch(
            start=start,
            end=until,
            mean_infected=tally.infected_integral / (until - start),
            peak_infected=tally.infected_peak,
            mean_population=tally.population_integral / (until - start),
            log_strains=after - self.state.rescalings * math.log(RESCALE),
            growth=(change - self.state.martingale) / (until - start),
        )

    def _log_stored(self) -> Floats:
        strain_of = self.settings.strain_of
        compartments = self.state.registers[: len(strain_of)]
        strains = range(len(self.state.rescalings))
        return np.log([compartments[strain_of == k].sum(axis=0).clip(0) for k in strains])


def _start(problem: Problem, invading: bool) -> dict[str, float]:
    file = problem.file
    start = {name: number(value, file["parameters"]) for name, value in file["initial"].items()}
    for strain in problem.strains:
        total = sum(start[name] for name in strain)
        for name in strain if total > 0 else []:
            if invading:
                if name in problem.susceptible:
                    start[problem.susceptible[name]] += start[name]
                start[name] = 1e-70
            elif start[name] == 0 and problem.individual == 0:
                start[name] = 1e-7 * total  # a relative step cannot leave zero
    return start
