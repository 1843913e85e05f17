"""Users' text as LaTeX that pdflatex sets with no package, and in ASCII alone."""

import re
import unicodedata

_TEXT = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',  # the default font has a closing quote in its place
    "`": r"{`}",  # or !` would be an inverted mark
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ı": r"\i{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "¡": "!`", "¿": "?`"},
    **{"–": "--", "—": "---", "‐": "-", "‘": "`", "’": "'", "“": "``", "”": "''", "⁄": "/"},
}
_MATHEMATICS = {
    **{"−": "-", "×": r"\times", "·": r"\cdot", "⋅": r"\cdot", "÷": r"\div", "±": r"\pm"},
    **{"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∼": r"\sim", "∝": r"\propto"},
    **{"∞": r"\infty", "→": r"\to", "←": r"\leftarrow", "∂": r"\partial", "√": r"\surd"},
    **{"°": r"{}^\circ", "′": "{}'", "∗": r"\ast", "∈": r"\in", "∑": r"\sum", "∫": r"\int"},
    **{"§": r"\S", "†": r"\dagger", "•": r"\bullet"},
}
_ACCENTS = {
    **{"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u"},
    **{"\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d"},
    **{"\u0326": "c", "\u0327": "c"},
}
GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
            "varsigma sigma tau upsilon phi chi psi omega "
            "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
        ),
        strict=True,
    )
)
"""The Greek letters that LaTeX has a command for, and the commands' names."""
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


def escape_latex(text: str) -> str:
    """For text mode. A character that the standard fonts lack is shown by its code, as [U+4E2D]."""
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if character.isascii() and character.isprintable():
        return character
    if character in GREEK:
        return rf"\ensuremath{{\{GREEK[character]}}}"
    if character in _LIKE_LATIN:
        return rf"\ensuremath{{\mathsf{{{_LIKE_LATIN[character]}}}}}"
    if character in _MATHEMATICS:
        return rf"\ensuremath{{{_MATHEMATICS[character]}}}"
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if accents and letter.isascii() and all(accent in _ACCENTS for accent in accents):
        for accent in accents:
            letter = f"\\{_ACCENTS[accent]}{{{letter}}}"
        return letter
    simpler = unicodedata.normalize("NFKC", character)
    if simpler == character:
        return f"{{[}}U+{ord(character):04X}]"
    script = {"<sub>": "_", "<super>": "^"}.get(unicodedata.decomposition(character).split()[0])
    inner = "".join(map(_character, simpler))
    if script:
        return rf"\ensuremath{{{{}}{script}{{\mbox{{\scriptsize {inner}}}}}}}"
    return f"~{inner}" if "⁄" in simpler else inner  # or 1½ would read as 11/2
