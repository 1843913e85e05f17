"""The symbolic model: its compartments, the terms that change them, its control and its claims.

The layers above also import from here the few names that they all need: the symbols, the arrays
over cells, and `evaluate`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from epiphase.files.document import Document
from epiphase.model.delays import Delay
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.evaluation import evaluate
from epiphase.model.flows import Flow, as_flows
from epiphase.model.functions import substitute
from epiphase.model.jumps import Jump, JumpProcess
from epiphase.model.regimes import Regimes
from epiphase.model.schema import Prediction
from epiphase.model.solved import Solved
from epiphase.model.symbols import NOISE, TIME, derived_names, symbol
from epiphase.model.terms import Drift, Term, Wiener, first_unknown
from epiphase.model.values import (
    Array,
    Columns,
    Index,
    Mask,
    Values,
    count_cells,
    distinct,
    take,
    total_size,
)

__all__ = [
    "NOISE",
    "TIME",
    "Array",
    "Claim",
    "Columns",
    "Control",
    "Index",
    "Mask",
    "Model",
    "Values",
    "count_cells",
    "distinct",
    "evaluate",
    "symbol",
    "take",
    "total_size",
]

Kind = TypeVar("Kind", bound=Term)


@dataclass(frozen=True)
class Control:
    """An optimal control problem. A lever is a control variable, such as a rate of vaccination."""

    levers: dict[str, tuple[sp.Expr, sp.Expr]]
    """Lever -> its lower and its upper bound."""
    cost: sp.Expr
    terminal_cost: sp.Expr
    terms: tuple[Term, ...]
    """The model's terms with the levers left in."""

    @property
    def flows(self) -> tuple[Flow, ...]:
        """For users' programs. The package itself reads `terms`."""
        return as_flows(self.terms)


@dataclass(frozen=True)
class Claim:
    """A published theorem: where the condition `when` holds, it `predicts` the epidemic's fate.

    Its formulas are in the parameters, NOISE, R0, GROWTH_RATE and the equilibrium symbols.
    """

    when: sp.Basic
    predicts: Prediction
    p: float
    average: sp.Expr | None
    bound: sp.Expr | None
    text: str
    """The condition as the user wrote it."""
    where: dict[str, sp.Expr]


@dataclass(frozen=True, eq=False)
class Model:
    """A validated model. The file's definitions are already written out in all its formulas."""

    name: str
    description: str
    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    parameters: dict[str, float]
    transmission: str | None
    definitions: dict[str, sp.Expr]
    initial: dict[str, sp.Expr]
    terms: tuple[Term, ...]
    """The equation is their sum. Every lever is 0 in them; see `with_levers`."""
    control: Control | None
    claims: dict[str, Claim]
    resolved: dict[str, Any]
    """The model file with all replacements made, as plain data."""
    document: Document
    """For errors that name the file and the line: `model.document.error(cause, *term.place)`."""
    parameter_formulas: dict[str, sp.Expr] = field(default_factory=dict)
    """The parameters that are formulas in others, each after those that it uses."""
    r0: sp.Expr | None = None
    """The paper's own formula for R0, in the parameters and the disease-free symbols."""
    totals: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Named sums, which figures show instead. If there are any, each compartment is in one."""
    solved: tuple[Solved, ...] = ()
    """Further parameters, which are worked out from the others in this order."""

    @cached_property
    def state(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(symbol, self.compartments))

    @cached_property
    def names(self) -> dict[str, sp.Expr]:
        """All the names that a formula about this model may use, and what each stands for."""
        own = {name: symbol(name) for name in (*self.compartments, *self.own_parameters)}
        own = {name[1:]: symbol(name) for name in self.equilibria} | own
        return derived_names(self.compartments) | own | self.definitions | {"t": TIME}

    @cached_property
    def equilibria(self) -> tuple[str, ...]:
        """The parameters that stand for S_star and the like; see `equilibria.py`."""
        solved = {name for constants in self.solved for name in constants.names}
        return tuple(x for x in self.parameters if x.startswith("_") and x not in solved)

    @cached_property
    def own_parameters(self) -> tuple[str, ...]:
        """Those that the file declares, and that a user may therefore set."""
        return tuple(name for name in self.parameters if not name.startswith("_"))

    @cached_property
    def surroundings(self) -> tuple[sp.Symbol, ...]:
        """What varies along a path besides the state: environment, regime, marks and delays."""
        names = [variable.coordinate for variable in self.environment]
        names += self.regimes.coefficients if self.regimes else ()
        names += [mark.name for process in self.jump_processes for mark in process.marks]
        return tuple(map(symbol, [*names, *(delay.name for delay in self.delays)]))

    @cached_property
    def healthy(self) -> list[int]:
        """The indices of the compartments that are not infected."""
        return [index for index, name in enumerate(self.compartments) if name not in self.infected]

    @cached_property
    def formulas(self) -> tuple[sp.Expr, ...]:
        """Every formula of every term, whatever its kind."""
        return tuple(formula for term in self.terms for formula in term.formulas)

    @cached_property
    def flows(self) -> tuple[Flow, ...]:
        """For users' programs. The package itself reads `terms`."""
        return as_flows(self.terms)

    def terms_of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [term for term in self.terms if type(term) is kind]

    @cached_property
    def environment(self) -> tuple[EnvironmentVariable, ...]:
        return tuple(self.terms_of_kind(EnvironmentVariable))

    @cached_property
    def regimes(self) -> Regimes | None:
        return next(iter(self.terms_of_kind(Regimes)), None)

    @cached_property
    def jump_processes(self) -> tuple[JumpProcess, ...]:
        return tuple(dict.fromkeys(term.process for term in self.terms_of_kind(Jump)))

    @cached_property
    def delays(self) -> tuple[Delay, ...]:
        return tuple(self.terms_of_kind(Delay))

    def require_kinds(self, kinds: Collection[type[Term]], task: str) -> None:
        """Refuse a term of any other kind. `task` is what cannot be done: "simulate", say."""
        if term := first_unknown(self.terms, kinds):
            cause = f"epiphase cannot {task} a model with this {term.label}."
            fix = "Remove it, or write it with rates and Wiener noise."
            raise self.document.error(f"{cause} {fix}", *term.place)

    # The Itô equation dx = drift dt + diffusion dW. It is the whole model only if there are no
    # `other_terms`, so code that reads it must either deal with those or have refused them.

    @cached_property
    def drift(self) -> tuple[sp.Expr, ...]:
        """For each compartment, the rates into it less the rates out of it.

        A Stratonovich model's corrections are among them. `without_noise.drift` has none.
        """
        terms = self.terms_of_kind(Drift)
        return tuple(
            sp.Add(*(term.sign(name) * term.rate for term in terms if term.sign(name)))
            for name in self.compartments
        )

    @cached_property
    def new_infections(self) -> list[sp.Expr]:
        """For each infected compartment, the rates into it that do not come from the infected."""
        rates = [term for term in self.terms_of_kind(Drift) if not term.is_correction]
        arriving = [x for x in rates if x.source not in self.infected or self._is_ripening(x)]
        return [sp.Add(*(x.rate for x in arriving if x.target == name)) for name in self.infected]

    @cached_property
    def wieners(self) -> tuple[str, ...]:
        """The independent Wiener processes in the order of first use, the environment's last."""
        own = [term.process for term in self.terms_of_kind(Wiener)]
        outer = [process for variable in self.environment for process, _ in variable.noises]
        return tuple(dict.fromkeys([*own, *outer]))

    @cached_property
    def diffusion(self) -> tuple[tuple[sp.Expr, ...], ...]:
        """Indexed [compartment][Wiener process]."""
        terms = self.terms_of_kind(Wiener)
        by_process = [[term for term in terms if term.process == name] for name in self.wieners]
        return tuple(
            tuple(sp.Add(*(x.sign(name) * x.coefficient for x in driven)) for driven in by_process)
            for name in self.compartments
        )

    @cached_property
    def other_terms(self) -> tuple[Term, ...]:
        """The terms that are in neither `drift` nor `diffusion`."""
        return tuple(term for term in self.terms if type(term) not in (Drift, Wiener))

    @cached_property
    def with_levers(self) -> "Model":
        """The same model with the levers left in its terms."""
        return replace(self, terms=self.control.terms) if self.control else self

    @cached_property
    def without_noise(self) -> "Model":
        """The environment at rest, rates averaged over the regimes, and jumps as their mean."""
        kept = [
            part.map_formulas(self.noise_free) if self._resting or self.regimes else part
            for term in self.terms
            for part in term.without_noise()
            if part.ends <= set(self.compartments)
            and not (isinstance(part, Delay) and symbol(part.name) in self._resting)
        ]
        return replace(self, terms=tuple(kept))

    def noise_free(self, formula: sp.Expr) -> sp.Expr:
        """The formula with the environment at rest, averaged over the regimes."""
        formula = substitute(formula, self._resting)
        return self.regimes.averaged(formula) if self.regimes else formula

    @cached_property
    def _resting(self) -> dict[sp.Expr, sp.Expr]:
        rests = {variable.coordinate: variable.rest for variable in self.environment}
        earlier = {
            delay.name: substitute(rests[delay.of], {TIME: TIME - delay.lag})
            for delay in self.delays
            if delay.of in rests
        }
        return {symbol(name): rest for name, rest in (rests | earlier).items()}

    @cached_property
    def without_delay(self) -> "Model":
        """Each X(t - lag) as X. That keeps the equilibria, but not their stability."""
        if not self.delays:
            return self
        present = {symbol(delay.name): symbol(delay.of) for delay in self.delays}
        kept: list[Term] = []
        for term in self.terms:
            if isinstance(term, Drift) and self._is_ripening(term):
                kept += [replace(term, target=None), replace(term, source=None)]
            elif type(term) is not Delay:
                kept.append(term)
        terms = (term.map_formulas(lambda formula: substitute(formula, present)) for term in kept)
        return replace(self, terms=tuple(terms))

    def _is_ripening(self, term: Drift) -> bool:
        """Whether it is like β S(t - τ) I(t - τ) from E to I: infections that end their latency.

        For R0 they are new infections of I. As a move out of E, they would make R0 zero.
        """
        delayed = {delay.of for delay in self.delays if term.rate.has(symbol(delay.name))}
        if not delayed or not (term.source in self.infected and term.target in self.infected):
            return False
        return term.source not in delayed and not term.rate.has(symbol(str(term.source)))

    def values(self, changes: Mapping[str, ArrayLike] | None = None) -> dict[str, Array]:
        """The Values of some cells. `changes` gives a number or a column for some of the names.

        All others keep the number from the model file, or follow their formula there. Without
        changes there is one cell. Changes move the `equilibria`, which are then NaN unless given.
        """
        stale = self.equilibria if set(changes or ()) - {NOISE.name} else ()
        given = {
            **self.parameters,
            **dict.fromkeys(stale, np.nan),
            NOISE.name: 1.0,
            **(changes or {}),
        }
        arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(v, float)) for v in given.values()))
        values = dict(zip(given, arrays, strict=True))
        for name in self.following(changes or ()):
            values[name] = evaluate([self.parameter_formulas[name]], values)[0]
        for constants in self.solved:
            values |= constants.numbers(values)
        starts = evaluate([self.initial[name] for name in self.compartments], values)
        values |= {
            variable.coordinate: evaluate([variable.start], values)[0]
            for variable in self.environment
            if variable.coordinate not in values
        }
        return dict(zip(self.compartments, starts, strict=True)) | values

    def following(self, changed: Collection[str]) -> list[str]:
        """The other parameters that change with these, in the order in which to work them out."""
        moved = list(changed)
        for name, formula in self.parameter_formulas.items():
            if name not in moved and any(item.name in moved for item in formula.free_symbols):
                moved.append(name)
        return moved[len(changed) :]

    def with_parameter(self, values: Values, name: str, column: Array) -> dict[str, Array]:
        """The cells with new values of one parameter, and of all that is a formula in it."""
        new, following = {**values, name: column}, self.following([name])
        for other in following:
            new[other] = evaluate([self.parameter_formulas[other]], new)[0]
        for constants in self.solved:
            if not {name, *following}.isdisjoint(constants.inputs):
                new |= constants.numbers(new)
                following += constants.names
        for compartment in self.compartments:
            if self.initial[compartment].has(*map(symbol, [name, *following])):
                new[compartment] = evaluate([self.initial[compartment]], new)[0]
        for variable in self.environment:
            if variable.start.has(*map(symbol, [name, *following])):
                new[variable.coordinate] = evaluate([variable.start], new)[0]
        return new
