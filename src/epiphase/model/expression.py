"""Reading a formula, a condition or a number. No text is ever run as code.

The text passes through four steps: `notation` rewrites Unicode and LaTeX as plain text, `tokens`
finds the declared names in it, `grammar` builds the syntax tree, and `meaning` makes that a SymPy
expression.
"""

import contextlib
import math
import re
from collections.abc import Callable, Collection, Mapping

import sympy as sp

from epiphase import limits
from epiphase.errors import InputError, quoted
from epiphase.files.numbers import is_date, refuse_two_readings
from epiphase.model.grammar import Node, parse
from epiphase.model.history import History
from epiphase.model.meaning import Meaning
from epiphase.model.notation import plain_signs, plain_text
from epiphase.model.tokens import NAME, NUMBER, FormulaError, Lexer

_TERM = rf"{NUMBER.pattern}(?: ?/ ?{NUMBER.pattern})?"
_RANGE = re.compile(rf"(-?{_TERM}) ?%? ?- ?({_TERM}) ?%?")


def parse_expression(
    text: str,
    names: Mapping[str, sp.Expr],
    variables: Collection[sp.Symbol] = (),
    history: History | None = None,
) -> sp.Expr:
    """A formula in the given names. The `variables` among them may be written as S(t).

    With a `history` to note it in, they may also be written as S(t - tau).
    """
    if len(text) <= limits.EXPRESSION_LENGTH:
        _refuse_lookalikes(text)
    return _read(text, names, variables, Meaning.number, history)


def parse_condition(
    text: str,
    names: Mapping[str, sp.Expr],
    variables: Collection[sp.Symbol] = (),
    history: History | None = None,
) -> sp.Basic:
    """Inequalities in the given names, joined by `and`, `or` and `not`."""
    return _read(text, names, variables, Meaning.truth, history)


def parse_number(value: object) -> float:
    """A finite number, given as one or as text such as `1e-4`, `1/365` or `5%`."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"must be a number, not {quoted(value)}. Write one such as 0.5 or 1/365.")
    text = plain_signs(str(value)).strip()
    if re.fullmatch(r"[+-]?\.?(nan|inf|infinity)", text, re.IGNORECASE):
        raise InputError(f"{quoted(value)} is not a finite number (NaN or infinite). Give one.")
    if "," in text:
        refuse_two_readings(text)
    if NUMBER.fullmatch(text.removeprefix("-")):
        number = float(text)
    else:
        number = float(parse_expression(str(value), {}))
    if not math.isfinite(number):
        raise InputError(f"{quoted(value)} is too large for a float. Rescale the model's units.")
    return number


def names_in(text: str, known: Collection[str] = ()) -> list[str]:
    """The names that a formula mentions, in the spelling that they have among the `known`.

    If it cannot be read in those names, they are its words as they stand.
    """
    plain = plain_text(text[: limits.EXPRESSION_LENGTH], known)
    with contextlib.suppress(FormulaError):
        tokens = [token for token in Lexer(known).tokens(plain) if token.kind == "NAME"]
        return [name for token in tokens for name in (token.text, *token.arguments)]
    return [
        word for word in re.findall(f"{NUMBER.pattern}|{NAME.pattern}", plain) if NAME.match(word)
    ]


def check_length(text: str) -> None:
    if len(text) > limits.EXPRESSION_LENGTH:
        limit = f"the limit of {limits.EXPRESSION_LENGTH:,} characters"
        raise FormulaError(f"an expression longer than {limit}", "Split it into definitions.")


def _read(
    text: str,
    names: Mapping[str, sp.Expr],
    variables: Collection[sp.Symbol],
    read_as: Callable[[Meaning, Node], sp.Basic],
    history: History | None = None,
) -> sp.Basic:
    try:
        check_length(text)
        plain = plain_text(text, names)
        meaning = Meaning(names, variables, is_latex="\\" in text, history=history)
        return read_as(
            meaning, parse(Lexer(names, dependence=meaning.dependence).tokens(plain), plain)
        )
    except FormulaError as error:
        raise InputError(error.message(text)) from None


def _refuse_lookalikes(text: str) -> None:
    """Refuse text that would parse as arithmetic, but was probably meant as something else.

    Examples are a date, the range 0.1-0.3, and 5+-1. But 1-0.3 and 1/365 pass.
    """
    plain = " ".join(plain_signs(text).split())
    brackets = "or put the formula in brackets."
    if is_date(plain):
        raise InputError(f"{quoted(text)} may be a date or a formula. Give a number, {brackets}")
    if ends := _RANGE.fullmatch(plain):
        low, high = (float(_read(end, {}, (), Meaning.number)) for end in ends.groups())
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
    if lost := re.fullmatch(rf"(-?{NUMBER.pattern}) ?\* ?10 ?- ?(\d\d?)", plain):
        raise InputError(
            f"{quoted(text)} may be a power of ten that lost its superscript, or a difference. "
            f"Write {lost[1]}e-{lost[2]}, {brackets}"
        )
