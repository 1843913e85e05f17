"""A system as a paper prints it, cut into its equations.

Environments, alignment marks, equation numbers and punctuation are dropped. An equation runs from
its left-hand side to the next one, so it may continue over lines, or share a line with others.
"""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from epiphase import limits
from epiphase.model.notation import plain_text
from epiphase.model.tokens import FormulaError

_NAME = r"([^\W\d_]\w{0,64}(?:(?<=_)\{\w{1,64}\})?)(?: ?\( ?t ?\))?"
_LOGARITHM = re.compile(
    rf"(?<!\w)d ?[(\[]? ?(?:ln|log) ?[(\[{{]? ?{_NAME}(?: ?[)\]}}]){{0,2}}(?= ?(?:=|/ ?dt ?=))"
    rf"|(?<=\{{) ?d ?(?:ln|log) ?(?:\( ?{_NAME} ?\)|{_NAME})(?= ?\}} ?\{{ ?dt ?\}} ?=)"
)
_OF_LOGARITHM = "ǁ"  # a letter that marks the subject of d ln(X) while the system is being cut
_LEFT_SIDE = re.compile(
    rf"(?:\\frac ?\{{ ?d ?{_NAME} ?\}} ?\{{ ?dt ?\}}(?: ?\( ?t ?\))?"
    rf"|(?:\\frac ?\{{ ?d ?\}} ?\{{ ?dt ?\}}|(?<!\w)d ?/ ?dt) ?{_NAME}"
    rf"|(?<!\w)d ?{_NAME} ?/ ?dt"
    rf"|(?<!\w){_NAME} ?'(?: ?\( ?t ?\))?"
    rf"|(?<!\w)d ?{_NAME}) ?="
)
_DIFFERENTIAL_FORM = 5  # the group of _LEFT_SIDE that holds the X of dX =
_LABEL = r"\(\d{1,3}(?:\.\d{1,3}){0,2}[a-z]?\)"
_DECORATIONS = [
    r"(?:#|(?<![\d\\])(?<!\d )%).*",  # comments
    r"(?:\\left ?)?\\(?:\{|lbrace)(?=\s{0,80}\\begin)",
    r"\\begin\{(?:array|alignat\*?|alignedat)\} ?\{[^\n]{0,40}?\}(?!\})(?:[lcr]+\})?",
    r"\\(?:begin|end|label|tag\*?|[hv]space\*?) ?\{[^{}\n]{0,80}\}",
    r"\\\\\[[\d.]{1,6} ?[a-z]{2}\]",
    r"[⎧⎨⎩⎪]",
    # An equation's number is set off from the formula, at the start or the end of a line.
    rf"(?m)^[ $]{{0,80}}{_LABEL}(?= {{0,80}}(?:\\q?quad|d|\\d?frac|$))",
    rf"(?m)(?:(?<=[,.;$])|\\q?quad|(?<=[\w)\]}}])  ) {{0,200}}{_LABEL}(?=[ $\\]{{0,80}}$)",
]


@dataclass(frozen=True)
class Printed:
    """One equation, not yet parsed."""

    subject: str
    """The X of its left-hand side, as it is spelt there."""
    is_rate: bool
    """The left-hand side is dX/dt, and not dX."""
    is_logarithm: bool
    """The left-hand side has ln(X) in place of X."""
    right_side: str
    """In plain text."""
    line: int
    """Counted from 0, within the system."""


def cut_into_equations(text: str, names: Collection[str]) -> list[Printed]:
    """`names` are those that the file declares."""
    plain = _plain_system(text, names)
    plain = _LOGARITHM.sub(lambda left: f"d{_OF_LOGARITHM}{left[left.lastindex or 0]}", plain)
    starts = list(_LEFT_SIDE.finditer(plain))
    if len(starts) > limits.COMPARTMENTS:
        cause = f"more equations than the limit of {limits.COMPARTMENTS}"
        raise FormulaError(cause, "Merge some compartments.")
    opening = plain[: starts[0].start()] if starts else plain
    stray = re.search(r"[^\s{]", opening)
    if stray or not starts:
        line = opening.count("\n", 0, stray.start()) if stray else 0
        raise FormulaError("no left-hand side", "Start each equation with dX = or dX/dt =.", line)
    ends = [start.start() for start in starts[1:]] + [len(plain)]
    return [
        Printed(
            subject=re.sub(rf"[{{}}{_OF_LOGARITHM}]", "", start[start.lastindex or 0]),
            is_logarithm=_OF_LOGARITHM in start[0],
            is_rate=start.lastindex != _DIFFERENTIAL_FORM,
            right_side=plain[start.end() : end].rstrip(" \n,.;"),
            line=plain.count("\n", 0, start.start()),
        )
        for start, end in zip(starts, ends, strict=True)
    ]


def _plain_system(text: str, names: Collection[str]) -> str:
    for decoration in _DECORATIONS:
        text = re.sub(decoration, " ", text)
    text = re.sub(r"[ &]+", " ", text)
    # Newton's dot is d/dt. Unicode has Ṡ both as one character and as two.
    text = re.sub(r"(\w)\u0307", r"\\dot{\1}", unicodedata.normalize("NFD", text))
    text = re.sub(
        r"\\dot ?(?:\{ ?([\w\\]{1,64}(?:\{\w{1,64}\})?) ?\}|(\w))(_\w|_\{\w{1,64}\}|[₀-₉ₐ-ₜᵢ-ᵥ]+)?"
        r"(?:\(t\))?",
        r"\\frac{d\1\2\3}{dt}",
        unicodedata.normalize("NFC", text),
    )
    text = re.sub(r" +", " ", plain_text(text, names))
    text = re.sub(r"\^\{ ?' ?\}|\^'", "'", text)
    return re.sub(r"(?<!\w)d (?=t\b|[WBVZw])", "d", text)
