"""A parser for formulas and conditions. It knows a fixed list of operators and runs no code.

condition  = conjunct {"or" conjunct}        sum    = product {("+" | "-") product}
conjunct   = negation {"and" negation}       product = signed {("*" | "/") signed}
negation   = "not" negation | comparison     signed = ("+" | "-") signed | atom ["^" signed]
comparison = sum {("<" | "<=" | ...) sum}    atom   = number ["%"] | name | call | "(" condition ")"
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

import sympy as sp
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from epiphase import limits
from epiphase.errors import InputError, quoted, suggest
from epiphase.files.numbers import POINT, has_two_readings, is_date, numerals, refuse_two_readings
from epiphase.model.functions import FUNCTIONS

KEYWORDS = ("and", "or", "not")
NAME = re.compile(r"[^\W\d_]\w*")

_CONSTANTS = {"pi": sp.pi, "π": sp.pi}
_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|<=|>=|\S")
_PASTED = str.maketrans(
    {**dict.fromkeys("−–‐‑", "-"), **dict.fromkeys("×·⋅∗", "*"), **dict.fromkeys("÷∕⁄", "/")}
    | {"≤": "<=", "≥": ">=", "\u200b": ""}
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_FRACTION = re.compile(r"(?:(?<![\w.])([0-9]+) ?)?([¼-¾⅐-⅞]|[⁰¹²³⁴-⁹]+[⁄/][₀-₉]+)")
_TERM = rf"{_NUMBER.pattern}(?: ?/ ?{_NUMBER.pattern})?"
_RANGE = re.compile(rf"(-?{_TERM}) ?%? ?- ?({_TERM}) ?%?")
_DIGITS_LIMIT = 400


def parse_expression(text: str, names: Mapping[str, sp.Expr]) -> sp.Expr:
    """A formula in the given names."""
    parser = _Parser(text, names)
    _refuse_lookalikes(text)
    return parser.value(parser.whole())


def parse_condition(text: str, names: Mapping[str, sp.Expr]) -> sp.Basic:
    """Inequalities in the given names, joined by `and`, `or` and `not`."""
    parser = _Parser(text, names)
    return parser.truth(parser.whole())


def parse_number(value: object) -> float:
    """A finite number, given as one or as text such as `1e-4`, `1/365` or `5%`."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"must be a number, not {quoted(value)}. Write one such as 0.5 or 1/365.")
    text = _clean(str(value)).strip()
    if re.fullmatch(r"[+-]?\.?(nan|inf|infinity)", text, re.IGNORECASE):
        raise InputError(f"{quoted(value)} is not a finite number (NaN or infinite). Give one.")
    if "," in text:
        refuse_two_readings(text)
    if _NUMBER.fullmatch(text.removeprefix("-")):
        number = float(text)
    else:
        number = float(parse_expression(str(value), {}))
    if not math.isfinite(number):
        raise InputError(f"{quoted(value)} is too large for a float. Rescale the model's units.")
    return number


def names_in(text: str) -> list[str]:
    """The names that a formula mentions."""
    return [token for token in _TOKEN.findall(_clean(text)) if NAME.fullmatch(token)]


def _clean(text: str) -> str:
    """The text with pasted signs, such as ×, − and ², replaced by those that the parser knows.

    Fractions and superscripts come first, since Unicode's normalisation would turn 1½ into 11/2.
    """
    text = _FRACTION.sub(lambda mixed: f"({mixed[1] or 0}+{_simplified(mixed[2])})", text)
    text = _SUPERSCRIPT.sub(lambda power: f"^({power.group()})", text)
    # It would also turn 5₁ into 51. The ? that is put between them makes the parser refuse it.
    text = re.sub(r"(?<![\w.])([0-9.]+)(?=[₀-₉①-⒛])", r"\1 ?", text)
    text = _simplified(text)
    # Separators of thousands are removed only where they cannot be a decimal comma: in 1 000 000,
    # 1,000,000 and 1,000.5, but not in 1,000.
    if numerals(whole := text.strip()) == [whole] and not has_two_readings(whole):
        return POINT.rewrite(whole)
    return text


def _simplified(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_PASTED)


def _refuse_lookalikes(text: str) -> None:
    """Refuse text that would parse as arithmetic, but was probably meant as something else.

    Examples are a date, the range 0.1-0.3, and 5+-1. But 1-0.3 and 1/365 pass.
    """
    plain = " ".join(_clean(text).split())
    brackets = "or put the formula in brackets."
    if is_date(plain):
        raise InputError(f"{quoted(text)} may be a date or a formula. Give a number, {brackets}")
    if ends := _RANGE.fullmatch(plain):
        low, high = (float(_Parser(end, {}).whole()) for end in ends.groups())
        if low < high or "%" in plain or re.search(r"\d–\d", text):
            raise InputError(
                f"{quoted(text)} may be the range from {low:g} to {high:g}, or the difference "
                f"{low - high:g}. Give one number, {brackets}"
            )
    if re.fullmatch(rf"-?{_TERM} ?\+ ?- ?{_TERM}", plain):
        raise InputError(
            f"{quoted(text)} may be a value with its error, or a difference. "
            f"Give one number, {brackets}"
        )
    if lost := re.fullmatch(rf"(-?{_NUMBER.pattern}) ?\* ?10 ?- ?(\d\d?)", plain):
        raise InputError(
            f"{quoted(text)} may be a power of ten that lost its superscript, or a difference. "
            f"Write {lost[1]}e-{lost[2]}, {brackets}"
        )


@lru_cache(maxsize=10_000)
def _size(expression: sp.Basic) -> tuple[int, int]:
    """The number of terms and the depth, without walking a shared definition twice."""
    parts = [_size(part) for part in expression.args]
    return 1 + sum(terms for terms, _ in parts), 1 + max((depth for _, depth in parts), default=0)


def _is_condition(item: sp.Basic) -> bool:
    return isinstance(item, sp.Rel | BooleanFunction | BooleanAtom)


class _Parser:
    def __init__(self, text: str, names: Mapping[str, sp.Expr]) -> None:
        self.text = text
        self.names = _CONSTANTS | dict(names)
        if len(text) > limits.EXPRESSION_LENGTH:
            limit = f"the limit of {limits.EXPRESSION_LENGTH:,} characters"
            raise self.error(f"an expression longer than {limit}", "Split it into definitions.")
        self.tokens = _TOKEN.findall(_clean(text))[::-1]
        self.depth = 0

    def error(self, cause: str, fix: str) -> InputError:
        return InputError(f"{cause} in {quoted(self.text)}. {fix}")

    def take(self, *options: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in options else None

    def value(self, item: sp.Basic) -> sp.Expr:
        if _is_condition(item):
            raise self.error("a condition where a number is needed", "Write a formula.")
        return item

    def truth(self, item: sp.Basic) -> sp.Basic:
        if not _is_condition(item):
            raise self.error("a number where a condition is needed", "Compare with < or >.")
        return item

    def whole(self) -> sp.Basic:
        result = self.condition()
        if self.tokens:
            raise self.unexpected()
        return result

    def unexpected(self) -> InputError:
        if not self.tokens:
            return self.error("an unexpected end", "Complete the formula and close its brackets.")
        token = self.tokens[-1]
        if token == "," and re.search(r"\d,\d", self.text):
            return self.error("a decimal comma", "Write a decimal point, and no separators.")
        if token == "(" or NAME.match(token) or _NUMBER.match(token):
            return self.error(f"no operator before {quoted(token)}", "Write products with *.")
        return self.error(
            f"unexpected {quoted(token)}", "Use numbers, names, + - * / ^ and round brackets."
        )

    def checked(self, item: sp.Expr) -> sp.Expr:
        """Refuse what is not a real number, or would make later algebra run away."""
        terms, depth = _size(item)
        if terms > limits.EXPRESSION_TERMS or depth > 2 * limits.NESTING:
            limit = f"{limits.EXPRESSION_TERMS:,} terms or {2 * limits.NESTING} levels"
            raise self.error(f"definitions that expand past the limit of {limit}", "Simplify them.")
        for factor in sp.Mul.make_args(item):
            if factor.is_Pow and factor.exp.is_number:
                self.check_exponent(factor.exp)
            if factor.is_Rational and max(abs(factor.p), factor.q).bit_length() > 10_000:
                raise self.error("a number with too many digits", "Rescale the model's units.")
        if item.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise self.error("a division by zero or the logarithm of zero", "Correct the formula.")
        if item.is_Add and item.is_number and item.is_real and not item.is_comparable:
            return sp.S.Zero  # SymPy found it zero to a hundred digits: log(4) - 2*log(2)
        if item.has(sp.I) or (item.is_number and not item.evalf().is_real):
            raise self.error("the root or logarithm of a negative number", "Correct the sign.")
        if item.is_number and not math.isfinite(float(item)):
            raise self.error("a number too large for a float", "Rescale the model's units.")
        return item

    def check_exponent(self, exponent: sp.Expr) -> None:
        if abs(float(exponent)) > limits.EXPONENT:
            limit = f"the limit of {limits.EXPONENT}"
            raise self.error(f"an exponent beyond {limit}", "Use a smaller one, or write 1e-200.")

    def condition(self) -> sp.Basic:
        parts = [self.conjunct()]
        while self.take("or"):
            parts.append(self.conjunct())
        return parts[0] if len(parts) == 1 else sp.Or(*map(self.truth, parts))

    def conjunct(self) -> sp.Basic:
        parts = [self.negation()]
        while self.take("and"):
            parts.append(self.negation())
        return parts[0] if len(parts) == 1 else sp.And(*map(self.truth, parts))

    def negation(self) -> sp.Basic:
        count = 0
        while self.take("not"):
            count += 1
        item = self.comparison()
        for _ in range(count):
            item = sp.Not(self.truth(item))
        return item

    def comparison(self) -> sp.Basic:
        left = self.sum()
        links = []
        while operator := self.take(*_COMPARISONS):
            right = self.value(self.sum())
            links.append(_COMPARISONS[operator](self.value(left), right, evaluate=False))
            left = right
        return sp.And(*links) if links else left

    def sum(self) -> sp.Basic:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            term = self.value(self.product())
            terms.append(term if operator == "+" else -term)
        return terms[0] if len(terms) == 1 else self.checked(sp.Add(*map(self.value, terms)))

    def product(self) -> sp.Basic:
        result = self.signed()
        while operator := self.take("*", "/"):
            left, right = self.value(result), self.value(self.signed())
            result = self.checked(left * right if operator == "*" else left / right)
        return result

    def signed(self) -> sp.Basic:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise self.error(f"nesting past the limit of {limits.NESTING}", "Simplify it.")
        if operator := self.take("+", "-"):
            result = self.value(self.signed()) * (1 if operator == "+" else -1)
        else:
            result = self.atom()
            if self.take("^", "**"):
                result = self.power(self.value(result), self.value(self.signed()))
        self.depth -= 1
        return result

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        # sympy multiplies out the constant part of an exponent, as in 2^(x + 1e9).
        self.check_exponent(exponent if exponent.is_number else exponent.as_coeff_Add()[0])
        if exponent.is_Rational and exponent.q > limits.EXPONENT:
            exponent = sp.Float(exponent, 17)  # an exact root of high order never finishes
        return self.checked(base**exponent)

    def atom(self) -> sp.Basic:
        if self.take("("):
            inner = self.condition()
            if not self.take(")"):
                raise self.unexpected()
            return inner
        token = self.tokens[-1] if self.tokens else ""
        if _NUMBER.fullmatch(token):
            number = self.number(self.tokens.pop())
            return number / 100 if self.take("%") else number
        if not NAME.fullmatch(token) or token in KEYWORDS:
            raise self.unexpected()
        self.tokens.pop()
        if token in FUNCTIONS and self.take("("):
            return self.call(token)
        if token not in self.names:
            known = FUNCTIONS if self.take("(") else self.names
            fix = "Write a number." if known == _CONSTANTS else suggest(token, known)
            raise self.error(f"unknown name {quoted(token)}", fix)
        return self.names[token]

    def number(self, token: str) -> sp.Expr:
        power = token.lower().partition("e")[2]
        if len(token) > _DIGITS_LIMIT or abs(int(power or 0)) > _DIGITS_LIMIT:
            raise self.error("a number beyond the range of a float", "Rescale the model's units.")
        return self.checked(sp.Rational(token))

    def call(self, name: str) -> sp.Expr:
        arguments = [self.value(self.condition())]
        while self.take(","):
            arguments.append(self.value(self.condition()))
        if not self.take(")"):
            raise self.unexpected()
        several = name in ("min", "max")
        if several != (len(arguments) > 1):
            need = "two or more" if several else "one"
            raise self.error(f"{len(arguments)} argument(s) to {name}", f"Give it {need}.")
        if name == "exp":
            # sympy rewrites exp(c*log(x)) as x^c, and would work the power out.
            for term in sp.Add.make_args(arguments[0]):
                if term.has(sp.log):
                    self.check_exponent(term.as_coeff_Mul()[0])
        return self.checked(FUNCTIONS[name](*arguments))
