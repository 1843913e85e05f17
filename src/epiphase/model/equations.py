"""The `equations` or the `environment` of a model file, read into each one's drift and noise."""

import contextlib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from epiphase.errors import quoted, suggest
from epiphase.files.document import Document, Place
from epiphase.model.expression import check_length
from epiphase.model.grammar import parse
from epiphase.model.layout import Printed, cut_into_equations
from epiphase.model.meaning import Meaning
from epiphase.model.schema import ModelFile
from epiphase.model.scope import Scope
from epiphase.model.spelling import Vocabulary
from epiphase.model.symbols import symbol
from epiphase.model.tokens import FormulaError, Lexer, integral_error

_DT = symbol("_dt")
_MAYBE_DIFFERENTIAL = re.compile(r"d( ?)([^\W\d_d](?:[\w\u0303]|(?<=_)\{\w{1,64}\}){0,80})")


@dataclass(frozen=True)
class RightSide:
    drift: sp.Expr
    noise: dict[str, sp.Expr]
    """Wiener or jump process -> what multiplies its differential."""

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        return (self.drift, *self.noise.values())


class Equations:
    """Those under one key. Their left-hand sides are read at once, since they declare names."""

    def __init__(self, file: ModelFile, document: Document, key: str) -> None:
        self.file = file
        self.document = document
        self.key = key
        self.text: str = getattr(file, key) or ""
        self.source = document.source(key)
        self.listed = file.compartments if key == "equations" else []
        self.by_name: dict[str, Printed] = {}
        declared = [*file.initial, *file.parameters, *file.definitions, *file.regime_coefficients]
        with self.reporting():
            # Any name will do that ends in "star": it lets S* be read as S_star.
            printed = cut_into_equations(self.text, {*declared, "_star"}) if self.text else []
        for equation in printed:
            with self.reporting(equation):
                self.by_name[self.subject_of(equation)] = equation
        for name, equation in self.by_name.items():
            self.place(name, equation.line)
        for index, name in enumerate(self.listed):
            if name not in self.by_name:
                cause = f"{name} has no equation. Add one, or remove {name}."
                raise document.error(cause, "compartments", index)

    def subject_of(self, equation: Printed) -> str:
        subject, is_listed = equation.subject, self.listed and not equation.is_logarithm
        spellings = Vocabulary(self.listed if is_listed else self.file.initial)
        fits = spellings.fits(subject) or spellings.fits(subject.removesuffix("_t"))
        if len(fits) != 1:
            section = "compartments" if is_listed else "initial"
            cause = f"an equation for {quoted(subject)}, which is not in `{section}`,"
            raise FormulaError(cause, f"Add it there. {suggest(subject, spellings.names)}")
        if fits[0] in self.by_name:
            raise FormulaError(f"a second equation for {fits[0]}", "Keep one of the two.")
        return fits[0]

    def right_sides(self, scope: Scope) -> dict[str, RightSide]:
        sides: dict[str, RightSide] = {}
        is_latex = "\\" in self.text
        for name, equation in self.by_name.items():
            meaning = Meaning(scope.names, scope.variables, is_latex, True, scope.history)
            lexer = Lexer(scope.names, True, meaning.dependence, self.file.jumps or ())
            with self.reporting(equation, name):
                sides[name] = self.right_side(equation, lexer, meaning)
        return sides

    def right_side(self, equation: Printed, lexer: Lexer, meaning: Meaning) -> RightSide:
        text = equation.right_side
        check_length(text)
        if "∘" in text and self.file.interpretation != "stratonovich":
            fix = "Add `interpretation: stratonovich`."
            raise FormulaError("Stratonovich's ∘", fix, text.count("\n", 0, text.index("∘")))
        text = re.sub(r"∘(?= ?d)", " ", text)
        text = self.with_plain_jumps(text, lexer)
        whole = meaning.number(parse(lexer.tokens(text), text))
        processes = {item: name for name, item in meaning.differentials.items() if name != "t"}
        parts = _by_differential(whole, {_DT, *processes})
        # Some papers print dS/dt = [...] dt + ... dW. That can only mean dS.
        if equation.is_rate and not (_DT in parts and parts.keys() <= {_DT, *processes}):
            parts = {key * _DT: part for key, part in parts.items()}
        if stray := [key for key in parts if key != _DT and key not in processes]:
            raise _misplaced_differential(parts[stray[0]], stray[0], equation)
        noise = {name: parts[item] for item, name in processes.items() if item in parts}
        return RightSide(parts.get(_DT, sp.S.Zero), noise)

    def with_plain_jumps(self, text: str, lexer: Lexer) -> str:
        """The text with dÑ and d N as dN. The tilde must agree with `compensated`."""
        if measure := re.search(r"[\w}] ?\( ?d ?t ?,", text):
            raise integral_error(text, text.count("\n", 0, measure.start()))
        jumps = self.file.jumps or {}

        def plain(found: re.Match[str]) -> str:
            word = unicodedata.normalize("NFD", re.sub("[{}]", "", found[2]))
            bare = re.sub("_tilde|\u0303", "", word)
            if lexer.jumps.fits(found[2]):
                return found[0] if found[1] and "d" in lexer.declared else f"d{found[2]}"
            fits = lexer.jumps.fits(bare) or lexer.jumps.fits(bare.removesuffix("_t"))
            if len(fits) != 1 or (bare == word and "d" in lexer.declared):
                return found[0]
            if bare != word and not jumps[fits[0]].compensated:
                cause = f"a tilde on {fits[0]}, which is declared as not compensated,"
                fix = "Write `compensated: true`, or remove the tilde."
                raise FormulaError(cause, fix, text.count("\n", 0, found.start()))
            return f"d{fits[0]}"

        return _MAYBE_DIFFERENTIAL.sub(plain, text) if jumps else text

    def place(self, name: str, line: int) -> Place:
        """Note in the document that this place is so many lines into the system."""
        origin, first = self.source
        # A block of lines starts below its key. Text on the key's own line has no line end.
        in_file = first and first + line + ("\n" in self.text)
        place = (self.key, name) if name else (self.key,)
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
