"""The names that a model file declares, and the reading of a formula in them."""

import graphlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from epiphase.errors import InputError, quoted, suggest
from epiphase.files.document import Document, Place
from epiphase.model.constants import in_order, parameter_numbers
from epiphase.model.equilibria import equilibrium_names
from epiphase.model.evaluation import evaluate
from epiphase.model.expression import names_in, parse_expression
from epiphase.model.functions import substitute
from epiphase.model.history import History
from epiphase.model.schema import ModelFile
from epiphase.model.solved import Solved
from epiphase.model.symbols import TIME, logarithm_symbol, plain_name, symbol

Names = dict[str, sp.Expr]


class Declared(NamedTuple):
    name: str
    place: Place
    among: str
    """What messages call the names of its kind."""


class Scope:
    """`environment` maps each of its variables to whether its equation is for the logarithm."""

    def __init__(
        self, file: ModelFile, document: Document, environment: Mapping[str, bool]
    ) -> None:
        self.file = file
        self.document = document
        declared = _declared(file, list(environment))
        self.check_distinct(declared)
        self.constants = {symbol(name) for name in file.parameters}
        self.state = {symbol(name) for name in file.compartments}
        self.levers = {symbol(name) for name in (file.control.levers if file.control else ())}
        self.coefficients = {symbol(name) for name in file.regime_coefficients}
        logarithms = {name: logarithm_symbol(name) for name in environment if environment[name]}
        self.environment = {logarithms.get(name, symbol(name)) for name in environment}
        self.variables = self.state | self.levers | self.environment | self.coefficients
        """The symbols that are functions of time."""
        self.history = History(self.state | self.environment, self.constants, self.coefficients)
        self.solved: list[Solved] = []
        plain = {item.name: symbol(item.name) for item in declared}
        plain |= {name: sp.exp(item) for name, item in logarithms.items()}
        self.equilibria = {
            name: meaning
            for name, meaning in equilibrium_names(file.compartments).items()
            if name not in plain and name not in file.definitions
        }
        outer = plain | self.equilibria | {"t": TIME}
        self.names = self.define(file.definitions, outer, ("definitions",))
        self.parameter_formulas = self.formula_parameters()
        self.numbers = parameter_numbers(file.parameters, self.parameter_formulas, document)
        self.typical = dict(self.numbers)
        """The same, and the greatest value of each of the regimes' coefficients."""

    @property
    def population_symbols(self) -> set[sp.Symbol]:
        """Those that the environment's equations may not hold."""
        return {*self.state, *self.levers, *self.history.past, *self.equilibria.values()}

    def add_solved(self, constants: Solved) -> tuple[sp.Symbol, ...]:
        self.solved.append(constants)
        given = {name: np.array([x]) for name, x in self.numbers.items()}
        found = constants.numbers(given or {"_": np.zeros(1)})
        self.numbers |= {name: column.item() for name, column in found.items()}
        self.typical |= self.numbers
        return tuple(map(symbol, constants.names))

    def move_to_environment(self, name: str) -> None:
        kept = [other for other in self.file.compartments if other != name]
        self.file = self.file.model_copy(update={"compartments": kept})
        self.state.remove(symbol(name))
        self.environment.add(symbol(name))

    def follow_logarithm(self, name: str) -> None:
        """From here on, formulas hold exp(ln name) in place of the name."""
        change = {symbol(name): sp.exp(logarithm_symbol(name))}
        self.names = {key: substitute(formula, change) for key, formula in self.names.items()}
        self.environment = self.environment - {symbol(name)} | {logarithm_symbol(name)}
        self.variables.add(logarithm_symbol(name))

    def check_distinct(self, declared: Sequence[Declared]) -> None:
        seen = {"t": "time"}
        for name, place, among in declared:
            if name in seen:
                cause = f"the name {quoted(name)} is already used for {seen[name]}. Rename one."
                raise self.document.error(cause, *place)
            seen[name] = f"one of the {among}"

    def check_known(self, name: str, known: Iterable[str], kind: str, *place: str | int) -> None:
        if name not in known:
            cause = f"unknown {kind} {quoted(name)}. {suggest(name, known)}"
            raise self.document.error(cause, *place)

    def parse(
        self,
        text: str,
        place: Place,
        names: Mapping[str, sp.Expr] | None = None,
        only: set[sp.Symbol] | None = None,
        parser: Callable[..., sp.Basic] = parse_expression,
    ) -> sp.Expr:
        """The formula that is written at `place`. `only` limits the symbols that it may hold."""
        try:
            known = self.names if names is None else names
            result = parser(text, known, self.variables, self.history)
        except InputError as error:
            raise self.document.error(error.cause, *place) from None
        if only is not None and (stray := result.free_symbols - only):
            name = min(map(plain_name, stray))
            cause = f"{quoted(text)} depends on {name}, which cannot be used here."
            raise self.document.error(f"{cause} Write it in the parameters.", *place)
        return result

    def constant(self, text: str, *place: str | int) -> sp.Expr:
        """A formula in the parameters alone."""
        return self.parse(text, place, only=self.constants)

    def define(self, definitions: dict[str, str], outer: Names, place: Place) -> Names:
        """The names in `outer`, with the definitions added and written out in those names.

        A definition may use a later one, so they are parsed in the order of their dependence.
        """
        for name in definitions:
            if name in outer:
                cause = f"the name {quoted(name)} is already in use. Rename one."
                raise self.document.error(cause, *place, name)
        known = outer | definitions
        uses = {
            name: [used for used in names_in(text, known) if used in definitions]
            for name, text in definitions.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            cause = f"circular definition: {' -> '.join(cycle)}. Write one of them out."
            raise self.document.error(cause, *place, cycle[0]) from None
        names = outer | {name: symbol(name) for name in definitions}
        for name in order:
            names[name] = self.parse(definitions[name], (*place, name), names)
        return names

    def formula_parameters(self) -> Names:
        formulas = {
            name: self.parse(text, ("parameters", name))
            for name, text in self.file.parameters.items()
            if isinstance(text, str)
        }
        for name, formula in formulas.items():
            if stray := formula.free_symbols - self.constants:
                cause = f"depends on {min(map(plain_name, stray))}, which is no parameter."
                fix = "Write it in other parameters, or move it to `definitions`."
                raise self.document.error(f"{cause} {fix}", "parameters", name)
        return in_order(formulas, self.document, "parameters")

    def typical_value(self, formula: sp.Expr) -> float:
        """At the file's parameters, where all else is small and positive."""
        given = {item.name: 0.01 for item in formula.free_symbols} | self.typical
        return evaluate([formula], given).item()

    def sign(self, formula: sp.Expr) -> int:
        """1 or -1 if the formula plainly has that sign at every positive state; otherwise 0.

        Only its form is read: -gamma*I gives -1, and a difference such as 1 - I gives 0.
        """
        if formula.is_number:
            return int(sp.sign(float(formula)))
        if formula.is_Symbol:
            return int(self.numbers.get(formula.name, 1) >= 0)
        if isinstance(formula, sp.exp):
            return 1
        if formula.is_Pow:
            return int(self.sign(formula.base) > 0)
        signs = [self.sign(part) for part in formula.args]
        if formula.is_Mul:
            return math.prod(signs)
        return signs[0] if formula.is_Add and len(set(signs)) == 1 else 0


def _declared(file: ModelFile, environment: list[str]) -> list[Declared]:
    levers = file.control.levers if file.control else {}
    return [
        *(
            Declared(x, ("compartments", i), "compartments")
            for i, x in enumerate(file.compartments)
        ),
        *(Declared(x, ("parameters", x), "parameters") for x in file.parameters),
        *(Declared(x, ("control", "levers", x), "levers") for x in levers),
        *(Declared(x, ("environment", x), "environment's variables") for x in environment),
        *(
            Declared(x, ("regimes", regime, "values", x), "regimes' values")
            for x, regime in file.regime_coefficients.items()
        ),
        *(
            Declared(x, ("jumps", process, "marks", x), "marks")
            for process, section in (file.jumps or {}).items()
            for x in section.marks
        ),
    ]
