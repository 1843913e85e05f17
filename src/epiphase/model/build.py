"""From a model file's sections to the symbolic Model, checking each name and formula."""

import contextlib
import graphlib
import math
from collections.abc import Callable, Iterable, Mapping

import sympy as sp

from epiphase.errors import InputError, quoted, suggest
from epiphase.files.document import Document, Place
from epiphase.files.schema import validate
from epiphase.model.constants import in_order, initial_in_parameters, parameter_numbers
from epiphase.model.core import Claim, Control, Model
from epiphase.model.equations import System
from epiphase.model.equilibria import around_equilibria, equilibrium_names, needed_equilibria
from epiphase.model.expression import names_in, parse_condition, parse_expression
from epiphase.model.functions import substitute
from epiphase.model.groups import write_out_groups
from epiphase.model.intensities import scaled_intensities
from epiphase.model.schema import ClaimSection, FlowSection, ModelFile
from epiphase.model.stratonovich import as_ito
from epiphase.model.symbols import NOISE, TIME, derived_names, disease_free_symbol, symbol
from epiphase.model.terms import Drift, Term, Wiener
from epiphase.model.written_out import as_written, totals_of

Names = dict[str, sp.Expr]


def build_model(document: Document) -> Model:
    return _Builder(write_out_groups(document)).model()


def _system(file: ModelFile, document: Document) -> System | None:
    """The file's equations, or None if it has flows."""
    if file.equations is not None and file.flows:
        raise document.error("cannot be given beside `equations`. Keep one of the two.", "flows")
    if file.equations is not None:
        return System(file, document)
    if not file.flows:
        raise document.error("is missing. Add it, or `flows`.", "equations")
    if not file.compartments:
        raise document.error("is missing. Add it.", "compartments")
    return None


class _Builder:
    def __init__(self, document: Document) -> None:
        self.document = document
        file = validate(ModelFile, document)
        left_out = {key for key in ("compartments", "flows") if not getattr(file, key)}
        self.resolved = file.model_dump(
            mode="json", by_alias=True, exclude_none=True, exclude=left_out
        )
        self.system = _system(file, document)
        if self.system:
            file = file.model_copy(update={"compartments": self.system.compartments})
        self.file = file
        levers = list(file.control.levers) if file.control else []
        self.check_distinct(levers)
        self.constants = {symbol(name) for name in file.parameters}
        self.state = {symbol(name) for name in file.compartments}
        self.no_levers = {symbol(name): sp.S.Zero for name in levers}
        self.variables = {*self.state, *self.no_levers}
        plain = {name: symbol(name) for name in (*file.compartments, *file.parameters, *levers)}
        self.equilibria = {
            name: meaning
            for name, meaning in equilibrium_names(file.compartments).items()
            if name not in plain and name not in file.definitions
        }
        outer = plain | self.equilibria | {"t": TIME}
        self.names = self.define(file.definitions, outer, ("definitions",))
        self.parameter_formulas = self.formula_parameters()
        self.numbers = parameter_numbers(file.parameters, self.parameter_formulas, document)

    def model(self) -> Model:
        file = self.file
        for index, name in enumerate(file.infected):
            self.check_known(name, file.compartments, "compartment", "infected", index)
            if name in file.infected[:index]:
                raise self.document.error(f"lists {name} twice. Keep one.", "infected", index)
        if file.transmission:
            self.check_known(file.transmission, file.parameters, "parameter", "transmission")
        controlled = self.terms()
        controlled = around_equilibria(controlled, file.compartments, file.infected, self.document)
        if file.interpretation == "stratonovich":
            controlled = as_ito(controlled, self.document)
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
            parameters=self.numbers | self.unsolved,
            parameter_formulas=self.parameter_formulas,
            transmission=file.transmission,
            r0=self.r0(),
            definitions={name: self.names[name] for name in file.definitions},
            initial=self.initial(),
            terms=terms,
            control=control,
            claims={name: self.claim(name, claim, terms) for name, claim in file.claims.items()},
            resolved=as_written(self.document, self.resolved),
            document=self.document,
            totals=totals_of(self.document),
        )

    def check_distinct(self, levers: list[str]) -> None:
        places: list[tuple[str, Place]] = [
            *((name, ("compartments", i)) for i, name in enumerate(self.file.compartments)),
            *((name, ("parameters", name)) for name in self.file.parameters),
            *((name, ("control", "levers", name)) for name in levers),
        ]
        seen = {"t": "time"}
        for name, place in places:
            if name in seen:
                cause = f"the name {quoted(name)} is already used for {seen[name]}. Rename one."
                raise self.document.error(cause, *place)
            seen[name] = f"one of the {place[-2]}"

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
            result = parser(text, self.names if names is None else names, self.variables)
        except InputError as error:
            raise self.document.error(error.cause, *place) from None
        if only is not None and (stray := result.free_symbols - only):
            name = min(map(str, stray)).lstrip("_")
            cause = f"{quoted(text)} depends on {name}, which cannot be used here."
            raise self.document.error(f"{cause} Write it in the parameters.", *place)
        return result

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
                cause = f"depends on {min(map(str, stray)).lstrip('_')}, which is no parameter."
                fix = "Write it in other parameters, or move it to `definitions`."
                raise self.document.error(f"{cause} {fix}", "parameters", name)
        return in_order(formulas, self.document, "parameters")

    def r0(self) -> sp.Expr | None:
        if self.file.r0 is None:
            return None
        free = {f"{name}_free": disease_free_symbol(name) for name in self.file.compartments}
        formula = self.parse(self.file.r0, ("r0",))
        if stray := formula.free_symbols - self.constants - set(free.values()):
            cause = f"depends on {min(map(str, stray)).lstrip('_')}, which cannot be used here."
            fix = f"Write it in the parameters, and in disease-free values such as {min(free)}."
            raise self.document.error(f"{cause} {fix}", "r0")
        return formula

    def initial(self) -> Names:
        for name in self.file.initial:
            self.check_known(name, self.file.compartments, "compartment", "initial", name)
        for name in self.file.compartments:
            if name not in self.file.initial:
                raise self.document.error(f"gives no value for {name}. Add one.", "initial")
        allowed = self.constants | self.state
        written = {
            name: self.parse(self.file.initial[name], ("initial", name), only=allowed)
            for name in self.file.compartments
        }
        return initial_in_parameters(written, self.document)

    def terms(self) -> tuple[Term, ...]:
        if self.system:
            return self.system.terms(self.names, self.variables, self.numbers)
        flows = enumerate(self.file.flows)
        return tuple(term for index, flow in flows for term in self.flow(flow, index))

    def flow(self, flow: FlowSection, index: int) -> list[Term]:
        """A drift term, even if the rate is 0, and a Wiener term for each entry of `noise`."""
        place = ("flows", index)
        for key, name in (("from", flow.source), ("to", flow.to)):
            if name:
                self.check_known(name, self.file.compartments, "compartment", *place, key)
        if flow.source == flow.to:
            cause = "moves nothing. Give `from`, `to`, or two different compartments."
            raise self.document.error(cause, *place)
        if "rate" not in flow.model_fields_set and not flow.noise:
            raise self.document.error("has neither `rate` nor `noise`. Add one.", *place)
        noise = {
            wiener: NOISE * self.parse(text, (*place, "noise", wiener))
            for wiener, text in flow.noise.items()
        }
        rate = self.parse(flow.rate, (*place, "rate"))
        source, target = flow.source, flow.to
        if self.sign(rate) < 0:
            # {to: I, rate: -gamma*I} is turned round into {from: I, rate: gamma*I}. The equation
            # is the same, but R0 would count any rate into I as new infections.
            source, target, rate = target, source, -rate
            noise = {process: -coefficient for process, coefficient in noise.items()}
        terms: list[Term] = [Drift(source=source, target=target, place=(*place, "rate"), rate=rate)]
        for process, coefficient in noise.items():
            terms.append(
                Wiener(
                    source=source,
                    target=target,
                    place=(*place, "noise", process),
                    process=process,
                    coefficient=coefficient,
                )
            )
        return terms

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

    def without_levers(self, term: Term) -> Term:
        def at_zero(formula: sp.Expr) -> sp.Expr:
            with contextlib.suppress(ValueError):  # from min or max of what is undefined
                result = substitute(formula, self.no_levers)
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
                self.parse(low, place, only=self.constants),
                self.parse(high, place, only=self.constants),
            )
        ending = self.constants | self.state | {TIME, *self.equilibria.values()}
        return Control(
            levers=levers,
            cost=self.parse(section.cost, ("control", "cost")),
            terminal_cost=self.parse(
                section.terminal_cost, ("control", "terminal_cost"), only=ending
            ),
            terms=terms,
        )

    def claim(self, name: str, claim: ClaimSection, terms: tuple[Term, ...]) -> Claim:
        place: Place = ("claims", name)
        for index, assumed in enumerate(claim.assumes):
            self.check_known(assumed, self.file.definitions, "definition", *place, "assumes", index)
        derived = derived_names(self.file.compartments)
        hidden = self.equilibria.keys() & claim.where.keys()  # a claim may have its own S_eq
        outer = derived | {key: meaning for key, meaning in self.names.items() if key not in hidden}
        if claim.predicts == "moment_decay":
            outer = {"p": sp.Rational(str(claim.p))} | outer
        names = self.define(claim.where, outer, (*place, "where"))
        allowed = self.constants | set(derived.values()) | set(map(symbol, self.unsolved))
        when = self.parse(claim.when, (*place, "when"), names, allowed, parse_condition)
        average = bound = None
        averaged = claim.predicts == "time_average"
        if averaged != (claim.average is not None) or averaged != (claim.bound is not None):
            cause = "`average` and `bound` go with `predicts: time_average`. Give all or neither."
            raise self.document.error(cause, *place)
        if claim.average is not None and claim.bound is not None:
            average = self.parse(claim.average, (*place, "average"), names, allowed | self.state)
            bound = self.parse(claim.bound, (*place, "bound"), names, allowed)
            if _degree(average, self.state) > 2:
                cause = "must be a polynomial of degree 2 or less in the compartments. Rewrite it."
                raise self.document.error(cause, *place, "average")
        scaled = scaled_intensities(terms, self.constants, self.parameter_formulas)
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
