"""Names from the user's files, as a reader should see them. All of it is plain text."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = dict(zip(_GREEK.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", strict=True))
_ACRONYM = re.compile(r"m?sv?e?i[aqhv]?(r[sdbv]?|s)?|hiv|tb|sde|ode|ou|r0")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_LABEL_HEADERS = ("label", "name", "scenario", "case")


def title(name: str, labels: Mapping[str, str]) -> str:
    """The label of a study, model or claim; or else its name in words, as in "Theorem 4.1"."""
    if name in labels:
        return labels[name]
    text = re.sub(r"(?i)^(theorem|thm|lemma|corollary|proposition)(?=\d)", r"\1_", name)
    words = re.sub(r"(?<![^\W_])(\d+)_(?=\d)", r"\1.", text).replace("_", " ").split()
    text = " ".join(word.upper() if _ACRONYM.fullmatch(word) else word for word in words) or name
    return text[0].upper() + text[1:] if text[:1].isascii() and text else text


def symbol_parts(name: str) -> tuple[str, str] | None:
    """The letter and the index of a name such as sigma1 or S_young. None if it is a word."""
    match = re.fullmatch(r"([^\W\d_]+)(\d*)(?:_([A-Za-z0-9]+(?:_[A-Za-z0-9]+)*))?", name)
    if not match:
        return None
    stem = match[1]
    is_letter = len(stem) == 1 and (stem.isascii() or "GREEK" in unicodedata.name(stem))
    return (
        (stem, ",".join(filter(None, match.groups()[1:]))) if is_letter or stem in GREEK else None
    )


def symbol(name: str, labels: Mapping[str, str]) -> str:
    """The label of an axis or a parameter; or else its name as a symbol, as in σ₁."""
    if name in labels:
        return labels[name]
    parts = symbol_parts(name)
    if not parts:
        return "noise multiplier" if name == "noise" else name
    letter, index = GREEK.get(parts[0], parts[0]), parts[1]
    if index and not index.isdigit():
        return f"{letter}_{index}"
    return letter + index.translate(_SUBSCRIPTS)


def row_labels(dataset: Any) -> list[str] | None:
    """What a table calls its rows: a column of text named like a label, or else the first one."""
    texts = [str(name) for name, x in dataset.coords.items() if "header" in x.attrs and x.ndim]
    if not texts:
        return None
    name = min(texts, key=lambda text: text.lower() not in _LABEL_HEADERS)
    return [str(text) for text in dataset[name].values]
