"""From a model file's sections to the symbolic Model, checking each name and formula."""

import contextlib
import math

import sympy as sp

from epiphase.files.document import Document, Place
from epiphase.files.schema import validate
from epiphase.model.build_environment import read_environment
from epiphase.model.build_flows import terms_of_equations, terms_of_flows
from epiphase.model.build_jumps import Processes
from epiphase.model.build_regimes import read_regimes
from epiphase.model.constants import initial_in_parameters
from epiphase.model.core import Claim, Control, Model
from epiphase.model.equations import Equations
from epiphase.model.equilibria import around_equilibria, needed_equilibria
from epiphase.model.expression import parse_condition
from epiphase.model.functions import substitute
from epiphase.model.groups import write_out_groups
from epiphase.model.intensities import scaled_intensities
from epiphase.model.logarithms import with_logarithms
from epiphase.model.misplaced import with_rates_moved
from epiphase.model.rest import with_rests
from epiphase.model.schema import ClaimSection, ModelFile
from epiphase.model.scope import Names, Scope
from epiphase.model.stratonovich import as_ito
from epiphase.model.symbols import (
    NOISE,
    TIME,
    derived_names,
    disease_free_symbol,
    plain_name,
    symbol,
)
from epiphase.model.terms import Term
from epiphase.model.written_out import as_written, totals_of


def build_model(document: Document) -> Model:
    return _Builder(write_out_groups(document)).model()


def _check_one_form(file: ModelFile, document: Document) -> None:
    if file.equations is not None and file.flows:
        raise document.error("cannot be given beside `equations`. Keep one of the two.", "flows")
    if not file.equations and not file.flows:
        raise document.error("is missing. Add it, or `flows`.", "equations")
    if file.flows and not file.compartments:
        raise document.error("is missing. Add it.", "compartments")


class _Builder:
    def __init__(self, document: Document) -> None:
        self.document = document
        file = validate(ModelFile, document)
        left_out = {key for key in ("compartments", "flows") if not getattr(file, key)}
        self.resolved = file.model_dump(
            mode="json", by_alias=True, exclude_none=True, exclude=left_out
        )
        _check_one_form(file, document)
        self.system = Equations(file, document, "equations") if file.equations else None
        self.environment = Equations(file, document, "environment")
        self.listed = file.compartments
        self.outside = {name: x.is_logarithm for name, x in self.environment.by_name.items()}
        """Each variable of the environment -> whether its equation is for the logarithm."""
        if self.system:
            logarithms = [x for x, equation in self.system.by_name.items() if equation.is_logarithm]
            for name in filter(self.outside.__contains__, logarithms):
                raise document.error("has a second equation. Keep one.", "environment", name)
            self.outside |= dict.fromkeys(logarithms, True)
            names = [x for x in file.compartments or self.system.by_name if x not in logarithms]
            file = file.model_copy(update={"compartments": names})
        self.scope = Scope(file, document, self.outside)

    @property
    def file(self) -> ModelFile:
        return self.scope.file

    def model(self) -> Model:
        file = self.file
        for index, name in enumerate(file.infected):
            if name in self.outside:
                cause = f"{name} is part of the environment. Write d{name} = ... under `equations`."
                raise self.document.error(cause, "infected", index)
            self.scope.check_known(name, file.compartments, "compartment", "infected", index)
            if name in file.infected[:index]:
                raise self.document.error(f"lists {name} twice. Keep one.", "infected", index)
        if file.transmission:
            self.scope.check_known(file.transmission, file.parameters, "parameter", "transmission")
        initial = self.initial()
        controlled = self.terms(initial)
        file = self.file  # a random rate may have left its compartments
        terms = tuple(map(self.without_levers, controlled))
        control = self.control(controlled)
        formulas = [formula for term in controlled for formula in term.formulas]
        formulas += [control.cost, control.terminal_cost] if control else []
        self.unsolved = dict.fromkeys(needed_equilibria(formulas, file.compartments), math.nan)
        return Model(
            name=file.name,
            description=file.description,
            compartments=tuple(file.compartments),
            infected=tuple(file.infected),
            parameters=self.scope.numbers | self.unsolved,
            parameter_formulas=self.scope.parameter_formulas,
            transmission=file.transmission,
            r0=self.r0(),
            definitions={name: self.scope.names[name] for name in file.definitions},
            initial={name: initial[name] for name in file.compartments},
            terms=terms,
            control=control,
            claims={name: self.claim(name, claim, terms) for name, claim in file.claims.items()},
            resolved=as_written(self.document, self.resolved),
            document=self.document,
            totals=totals_of(self.document, file.compartments),
            solved=tuple(self.scope.solved),
        )

    def r0(self) -> sp.Expr | None:
        if self.file.r0 is None:
            return None
        free = {f"{name}_free": disease_free_symbol(name) for name in self.file.compartments}
        formula = self.scope.parse(self.file.r0, ("r0",))
        if stray := formula.free_symbols - self.scope.constants - set(free.values()):
            cause = f"depends on {min(map(plain_name, stray))}, which cannot be used here."
            fix = f"Write it in the parameters, and in disease-free values such as {min(free)}."
            raise self.document.error(f"{cause} {fix}", "r0")
        return formula

    def initial(self) -> Names:
        """Of the compartments and of the environment's variables."""
        scope, variables = self.scope, [*self.file.compartments, *self.outside]
        for name in self.file.initial:
            scope.check_known(name, variables, "compartment", "initial", name)
        for name in variables:
            if name not in self.file.initial:
                raise self.document.error(f"gives no value for {name}. Add one.", "initial")
        names = scope.names | {name: symbol(name) for name in variables}
        allowed = scope.constants | set(map(symbol, variables))
        written = {
            name: scope.parse(self.file.initial[name], ("initial", name), names, allowed)
            for name in variables
        }
        return initial_in_parameters(written, self.document)

    def terms(self, initial: Names) -> tuple[Term, ...]:
        """All the terms, in Itô's sense and with the levers in them."""
        scope, outer = self.scope, self.environment
        regimes, processes = read_regimes(scope), Processes(scope)
        if self.system:
            sides = self.system.right_sides(scope)
            logarithms = {name: sides.pop(name) for name in self.outside if name in sides}
            terms = terms_of_equations(sides, scope, processes)
            terms += read_environment(self.system, logarithms, processes, initial)
        else:
            terms = terms_of_flows(scope, processes)
        terms = with_rates_moved(terms, initial, self.listed, scope)
        terms += read_environment(outer, outer.right_sides(scope), processes, initial)
        terms += [regimes] if regimes else []
        terms += scope.history.delays_in(terms)
        processes.check_use(terms)
        file = self.file
        whole = around_equilibria(tuple(terms), file.compartments, file.infected, self.document)
        if file.interpretation == "stratonovich":
            whole = as_ito(whole, self.document)
        return tuple(with_rests(with_logarithms(list(whole), scope), scope))

    def without_levers(self, term: Term) -> Term:
        def at_zero(formula: sp.Expr) -> sp.Expr:
            with contextlib.suppress(ValueError):  # from min or max of what is undefined
                result = substitute(formula, dict.fromkeys(self.scope.levers, sp.S.Zero))
                if not result.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
                    return result
            cause = "is undefined when the levers are 0, as they are outside control jobs."
            fix = "Write the lever as a change from the usual value."
            raise self.document.error(f"{cause} {fix}", *term.place)

        return term.map_formulas(at_zero)

    def control(self, terms: tuple[Term, ...]) -> Control | None:
        section = self.file.control
        if not section:
            return None
        levers = {}
        for name, (low, high) in section.levers.items():
            place = ("control", "levers", name)
            levers[name] = (
                self.scope.parse(low, place, only=self.scope.constants),
                self.scope.parse(high, place, only=self.scope.constants),
            )
        ending = self.scope.constants | self.scope.state | {TIME, *self.scope.equilibria.values()}
        return Control(
            levers=levers,
            cost=self.cost(section.cost),
            terminal_cost=self.scope.parse(
                section.terminal_cost, ("control", "terminal_cost"), only=ending
            ),
            terms=terms,
        )

    def cost(self, text: str) -> sp.Expr:
        scope, place = self.scope, ("control", "cost")
        cost = scope.parse(text, place)
        allowed = {*scope.constants, *scope.variables, *scope.equilibria.values(), TIME}
        if stray := cost.free_symbols - allowed:
            cause = f"depends on {min(map(plain_name, stray))}, but a cost holds no delay or mark."
            raise self.document.error(f"{cause} Write it in the present state.", *place)
        return cost

    def claim(self, name: str, claim: ClaimSection, terms: tuple[Term, ...]) -> Claim:
        place: Place = ("claims", name)
        for index, assumed in enumerate(claim.assumes):
            self.scope.check_known(
                assumed, self.file.definitions, "definition", *place, "assumes", index
            )
        derived = derived_names(self.file.compartments)
        hidden = self.scope.equilibria.keys() & claim.where.keys()  # a claim may have its own S_eq
        outer = derived | {
            key: meaning for key, meaning in self.scope.names.items() if key not in hidden
        }
        if claim.predicts == "moment_decay":
            outer = {"p": sp.Rational(str(claim.p))} | outer
        names = self.scope.define(claim.where, outer, (*place, "where"))
        allowed = self.scope.constants | set(derived.values()) | set(map(symbol, self.unsolved))
        when = self.scope.parse(claim.when, (*place, "when"), names, allowed, parse_condition)
        average = bound = None
        averaged = claim.predicts == "time_average"
        if averaged != (claim.average is not None) or averaged != (claim.bound is not None):
            cause = "`average` and `bound` go with `predicts: time_average`. Give all or neither."
            raise self.document.error(cause, *place)
        if claim.average is not None and claim.bound is not None:
            average = self.scope.parse(
                claim.average, (*place, "average"), names, allowed | self.scope.state
            )
            bound = self.scope.parse(claim.bound, (*place, "bound"), names, allowed)
            if _degree(average, self.scope.state) > 2:
                cause = "must be a polynomial of degree 2 or less in the compartments. Rewrite it."
                raise self.document.error(cause, *place, "average")
        scaled = scaled_intensities(terms, self.scope.constants, self.scope.parameter_formulas)
        if any(part is not None and part.has(NOISE) for part in (when, average, bound)):
            scaled = {}  # the claim deals with the multiplier itself
        when, average, bound = (
            part if part is None else substitute(part, scaled) for part in (when, average, bound)
        )
        where = {name: substitute(names[name], scaled) for name in claim.where}
        return Claim(when, claim.predicts, claim.p, average, bound, claim.when, where)


def _degree(expression: sp.Expr, state: set[sp.Symbol]) -> float:
    """An upper bound on the polynomial degree in the state; infinite if it is no polynomial."""
    if not expression.free_symbols & state:
        return 0
    if expression.is_Symbol:
        return 1
    if expression.is_Add or expression.is_Mul:
        degrees = [_degree(part, state) for part in expression.args]
        return max(degrees) if expression.is_Add else sum(degrees)
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return _degree(expression.base, state) * int(expression.exp)
    return float("inf")
