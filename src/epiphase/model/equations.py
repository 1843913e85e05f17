"""The `equations` of a model file, read into each compartment's drift and noise, and then terms."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from epiphase import limits
from epiphase.errors import quoted, suggest
from epiphase.files.document import Document, Place
from epiphase.model.expression import check_length
from epiphase.model.grammar import parse
from epiphase.model.identity import are_equal
from epiphase.model.layout import Printed, cut_into_equations
from epiphase.model.meaning import Meaning
from epiphase.model.pairing import Recovery, Transfer
from epiphase.model.schema import ModelFile
from epiphase.model.spelling import Vocabulary
from epiphase.model.summands import count_monomials
from epiphase.model.symbols import NOISE, symbol
from epiphase.model.terms import Drift, Term, Wiener
from epiphase.model.tokens import FormulaError, Lexer

_DT = symbol("_dt")


@dataclass(frozen=True)
class _RightSide:
    drift: sp.Expr
    noise: dict[str, sp.Expr]
    """Wiener process -> its coefficient."""


class System:
    """The equations of a file. Their left-hand sides are read at once, since they declare names."""

    def __init__(self, file: ModelFile, document: Document) -> None:
        self.file = file
        self.document = document
        self.text = file.equations or ""
        self.source = document.source("equations")
        self.equations: dict[str, Printed] = {}
        declared = [*file.initial, *file.parameters, *file.definitions]
        with self.reporting():
            # Any name will do that ends in "star": it lets S* be read as S_star.
            printed = cut_into_equations(self.text, {*declared, "_star"})
        spellings = Vocabulary(file.compartments or file.initial)
        for equation in printed:
            with self.reporting(equation):
                self.equations[self.compartment_of(equation, spellings)] = equation
        for name, equation in self.equations.items():
            self.place(name, equation.line)
        for index, name in enumerate(file.compartments):
            if name not in self.equations:
                cause = f"{name} has no equation. Add one, or remove {name}."
                raise document.error(cause, "compartments", index)
        self.compartments = file.compartments or list(self.equations)

    def compartment_of(self, equation: Printed, spellings: Vocabulary) -> str:
        subject = equation.subject
        fits = spellings.fits(subject) or spellings.fits(subject.removesuffix("_t"))
        if len(fits) != 1:
            section = "compartments" if self.file.compartments else "initial"
            cause = f"an equation for {quoted(subject)}, which is not in `{section}`,"
            raise FormulaError(cause, f"Add it there. {suggest(subject, spellings.names)}")
        if fits[0] in self.equations:
            raise FormulaError(f"a second equation for {fits[0]}", "Keep one of the two.")
        return fits[0]

    def terms(
        self,
        names: Mapping[str, sp.Expr],
        variables: Collection[sp.Symbol],
        numbers: Mapping[str, float],
    ) -> tuple[Term, ...]:
        """The flows that add up to the equations. `numbers` are the parameters' values."""
        lexer = Lexer(names, in_equation=True)
        sides = {}
        for name, equation in self.equations.items():
            with self.reporting(equation, name):
                meaning = Meaning(names, variables, is_latex="\\" in self.text, in_equation=True)
                sides[name] = self.right_side(equation, lexer, meaning)
        formulas = [x for side in sides.values() for x in (side.drift, *side.noise.values())]
        if sum(map(count_monomials, formulas)) > limits.EXPRESSION_TERMS:
            cause = f"multiply out to more than the limit of {limits.EXPRESSION_TERMS:,} terms."
            raise self.document.error(f"{cause} Write the model with `flows`.", "equations")
        recovery = Recovery(self.compartments, self.file.infected, numbers)
        drift = {name: side.drift for name, side in sides.items()}
        flows = self.checked(recovery.rates(drift), drift)
        terms: list[Term] = [
            Drift(source=x.source, target=x.target, place=_place(x), rate=x.amount) for x in flows
        ]
        for process in dict.fromkeys(name for side in sides.values() for name in side.noise):
            column = {name: x.noise[process] for name, x in sides.items() if process in x.noise}
            terms += [
                Wiener(
                    source=x.source,
                    target=x.target,
                    place=_place(x),
                    process=process,
                    coefficient=NOISE * x.amount,
                )
                for x in self.checked(recovery.noise(column, flows), column)
            ]
        if not terms:
            raise self.document.error("are all zero. Add a rate or a noise.", "equations")
        if len(terms) > limits.TERMS:
            cause = f"have more terms than the limit of {limits.TERMS:,}. Simplify them."
            raise self.document.error(cause, "equations")
        return tuple(terms)

    def right_side(self, equation: Printed, lexer: Lexer, meaning: Meaning) -> _RightSide:
        text = equation.right_side
        check_length(text)
        if "∘" in text and self.file.interpretation != "stratonovich":
            fix = "Add `interpretation: stratonovich`."
            raise FormulaError("Stratonovich's ∘", fix, text.count("\n", 0, text.index("∘")))
        text = re.sub(r"∘(?= ?d)", " ", text)
        whole = meaning.number(parse(lexer.tokens(text), text))
        processes = {item: name for name, item in meaning.differentials.items() if name != "t"}
        parts = _by_differential(whole, {_DT, *processes})
        # Some papers print dS/dt = [...] dt + ... dW. That can only mean dS.
        if equation.is_rate and not (_DT in parts and parts.keys() <= {_DT, *processes}):
            parts = {key * _DT: part for key, part in parts.items()}
        if stray := [key for key in parts if key != _DT and key not in processes]:
            raise _misplaced_differential(parts[stray[0]], stray[0], equation)
        noise = {name: parts[item] for item, name in processes.items() if item in parts}
        return _RightSide(parts.get(_DT, sp.S.Zero), noise)

    def checked(self, transfers: list[Transfer], typed: Mapping[str, sp.Expr]) -> list[Transfer]:
        """The transfers, once it is seen that they add up to what was typed."""
        summands: dict[str | None, list[sp.Expr]] = defaultdict(list)
        for transfer in transfers:
            summands[transfer.target].append(transfer.amount)
            summands[transfer.source].append(-transfer.amount)
        for name in self.compartments:
            if not are_equal(summands[name], typed.get(name, sp.S.Zero)):
                cause = "could not be split into flows that add up to it."
                fix = "Write the model with `flows`."
                raise self.document.error(f"{cause} {fix}", "equations", name)
        return transfers

    def place(self, name: str, line: int) -> Place:
        """Note in the document that this place is so many lines into the system."""
        origin, first = self.source
        # A block of lines starts below its key. Text on the key's own line has no line end.
        in_file = first and first + line + ("\n" in self.text)
        place = ("equations", name) if name else ("equations",)
        self.document.sources[place] = (origin, in_file)
        return place

    @contextlib.contextmanager
    def reporting(self, equation: Printed | None = None, name: str = "") -> Iterator[None]:
        """Give a FormulaError the file's own line, and the user's own text."""
        try:
            yield
        except FormulaError as error:
            line = error.line + (equation.line if equation else 0)
            place = self.place(name or (equation.subject if equation else ""), line)
            typed = self.text.split("\n")[line].strip()
            raise self.document.error(error.message(typed), *place) from None


def _place(transfer: Transfer) -> Place:
    return ("equations", transfer.target or transfer.source or "")


def _by_differential(formula: sp.Expr, differentials: set[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
    """A product of differentials, such as dt, dW or 1 -> what it multiplies."""
    if formula == 0:
        return {}
    if formula.free_symbols.isdisjoint(differentials):
        return {sp.S.One: formula}
    if formula.is_Add:
        summands = defaultdict(list)
        for term in formula.args:
            for key, part in _by_differential(term, differentials).items():
                summands[key].append(part)
        return {key: sp.Add(*parts) for key, parts in summands.items()}
    factors = sp.Mul.make_args(formula)
    holding = [x for x in factors if not x.free_symbols.isdisjoint(differentials)]
    bare = [x for x in holding if x.as_base_exp()[0] in differentials]
    brackets = [x for x in holding if x not in bare]
    if len(brackets) > 1 or not all(x.is_Add for x in brackets):
        cause = "dt or dW inside a function, a power or a divisor"
        raise FormulaError(cause, "Put it last in its term. For d times t, write d*t.")
    outer = sp.Mul(*(x for x in factors if x not in holding))
    inner = _by_differential(brackets[0], differentials) if brackets else {sp.S.One: sp.S.One}
    return {sp.Mul(key, *bare): outer * part for key, part in inner.items()}


def _misplaced_differential(part: sp.Expr, key: sp.Expr, equation: Printed) -> FormulaError:
    term = quoted(str(part).replace("**", "^"), 40)
    if key == 1:
        fix = f"Write d{equation.subject} = (...) dt + (...) dW, or d{equation.subject}/dt = ..."
        return FormulaError(f"the term {term} has neither dt nor dW", fix)
    if equation.is_rate:
        fix = f"Write d{equation.subject} = (...) dt + (...) dW."
        return FormulaError(f"the term {term} has a differential, though the left is a rate,", fix)
    return FormulaError(f"the term {term} has more than one differential", "Give it dt or one dW.")
