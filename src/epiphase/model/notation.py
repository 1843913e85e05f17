r"""Unicode and LaTeX rewritten as plain text, so that one grammar reads all three.

Only the typesetting is changed, and every line keeps its number. What is left of LaTeX afterwards
is `\frac`, braces as brackets, and subscripts in braces.
"""

import re
import unicodedata
from collections.abc import Collection

from epiphase.files.latex import GREEK
from epiphase.files.numbers import POINT, has_two_readings, numerals
from epiphase.model.functions import FUNCTIONS

VARIANTS = {"varepsilon": "ϵ", "varphi": "ϕ", "vartheta": "ϑ", "varrho": "ϱ", "varpi": "ϖ"}
"""Second forms of Greek letters. Some papers use both forms, for two parameters."""
LETTERS = {word: letter for letter, word in GREEK.items()} | VARIANTS

_PASTED = str.maketrans(
    {**dict.fromkeys("−–‐‑", "-"), **dict.fromkeys("×·⋅∗", "*"), **dict.fromkeys("÷∕⁄", "/")}
    | {"≤": "<=", "≥": ">=", "\u200b": ""}
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_FRACTION = re.compile(r"(?:(?<![\w.])([0-9]+) ?)?([¼-¾⅐-⅞]|[⁰¹²³⁴-⁹]{1,400}[⁄/][₀-₉]+)")
_LOWERED = "ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓᵦᵧᵨᵩᵪ"
_RAISED = "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻᵅᵝᵞᵟᶿᵠᵡ"

_SPACES = "quad qquad displaystyle textstyle nonumber notag , ; : ! \\ [ ] ( )"
_COMMANDS = {
    **{name: f" {name} " for name in FUNCTIONS},
    **dict.fromkeys([*_SPACES.split(), " "], " "),
    **dict.fromkeys(["frac", "dfrac", "tfrac", "cfrac"], r"\frac "),
    **dict.fromkeys(["cdot", "times", "ast", "star"], "*"),
    **{"le": "<=", "leq": "<=", "leqslant": "<=", "lt": "<", "div": "/", "circ": "∘"},
    **{"ge": ">=", "geq": ">=", "geqslant": ">=", "gt": ">", "prime": "'", "ell": "l"},
    **{"{": "{", "}": "}", "lbrace": "{", "rbrace": "}", "lbrack": "[", "rbrack": "]"},
    **{"lfloor": " floor(", "rfloor": ")", "lvert": " abs(", "rvert": ")", "%": "%", "_": "_"},
}
_COMMAND = re.compile(r"\\([A-Za-z]+|.)")
_FONT = r"(?:math(?:rm|it|bf|sf|cal|scr|bb)|text(?:rm|it|bf)?|operatorname|boldsymbol|mbox)"
_SCRIPT = r"(?:\{[^{}\n]{1,80}\}|\w)"
_REWRITINGS = [
    (r"\\sqrt ?\[", r"\\root["),  # refused later, or \sqrt[3]{x} would be sqrt(3) times x
    (rf"\\{_FONT} ?\{{ ?([^{{}}\n]{{0,80}}?) ?\}}", r"\1"),
    (r"\{\\(?:rm|it|bf) ([^{}\n]{1,80})\}", r"\1"),
    (r"\\wide(?=hat|tilde)", r"\\"),
    (r"\\(bar|hat|tilde) ?(?:\{ ?(\w+) ?\}|(\w))", r"\2\3_{\1}"),
    (r"\\left ?\|", " abs("),
    (r"\\right ?\|", ")"),
    (r"\\(?:left|right|[bB]igg?[lr]?)(?![A-Za-z]) ?\.?", ""),
    (r"\\([dt]?frac) ?(\d) ?(\d)", r"\\\1{\2}{\3}"),
]
_LEFT_LIMIT = r" ?t ?(?:[\^_] ?)?(?:-|\{ ?- ?\}) ?"
_TIMES = [
    # S(t-) is the state before a jump, which is the state that every formula is in.
    (rf"\({_LEFT_LIMIT}\)|(?<=[\w}}])_\{{{_LEFT_LIMIT}\}}", "(t)"),
    # I_{t-τ} and β_{r(t)}
    (r"(?<=[\w}])_\{( ?t ?-(?:[^{}\n]|\{\w{1,64}\}){1,80}| ?\w{1,9} ?\( ?t ?\) ?)\}", r"(\1)"),
]


def plain_signs(text: str) -> str:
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


def plain_text(text: str, names: Collection[str]) -> str:
    """The text as the lexer reads it. `names` are the declared ones."""
    if not text.isascii():
        text = re.sub(r"[\w⁺⁻]+", lambda word: _with_scripts(word[0], names), text)
    text = plain_signs(text).replace("√", " sqrt ").replace("′", "'").replace("’", "'")
    if "\\" in text:
        text = _without_commands(text, names)
    text = re.sub(r"\|([^|\n]+)\|", r" abs(\1)", text.replace("$", " "))
    text = re.sub(r"\^ ?(?:\*|\{ ?\* ?\})", "_{star}", text)
    if any(name.endswith("star") for name in names):
        # S* is a name only where no factor can follow: S* - 1 is the product of S and -1.
        text = re.sub(r"(?<=[\w}])\*(?=\s*(?:[)\]},<>^/]|\Z))", "_{star}", text)
    for pattern, replacement in _TIMES:
        text = re.sub(pattern, replacement, text)
    if "_" in text:
        text = re.sub(r"(?<![\w^}])\{(\w)\}(?=_)", r"\1", text)  # {S}_h
        text = re.sub(rf"(\^(?:\d|\{{\d\}}))(_{_SCRIPT})", r"\2 \1", text)  # σ^2_1
        text = re.sub(r" ?_ ?\{([\w, ]{1,80})\}", _subscript, text)
    return text


def _simplified(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_PASTED)


def _with_scripts(word: str, names: Collection[str]) -> str:
    """Sₕ as S_{h}, and Iᵖ as I^(p). Unicode's normalisation would make products of them."""
    if _simplified(re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+$", "", word)) in names:
        return word
    word = re.sub(f"[₀-₉]{{0,9}}[{_LOWERED}][₀-₉{_LOWERED}]*", r"_{\g<0>}", word)
    raised = f"[⁺⁻]?[⁰¹²³⁴-⁹]{{0,9}}[{_RAISED}][⁺⁻⁰¹²³⁴-⁹{_RAISED}]*"
    return re.sub(raised, lambda power: f"^({_simplified(power[0])})", word)


def _without_commands(text: str, names: Collection[str]) -> str:
    letters = dict(LETTERS)
    for variant, letter in VARIANTS.items():
        usual = variant.removeprefix("var")
        if f"\\{usual}" not in text and not any(variant in name for name in names):
            letters[variant] = _simplified(letter)
    text = _COMMAND.sub(lambda command: letters.get(command[1], command[0]), text)
    for pattern, replacement in _REWRITINGS:
        text = re.sub(pattern, replacement, text)
    text = _COMMAND.sub(lambda command: _COMMANDS.get(command[1], command[0]), text)
    return re.sub(r"(?<=\w) _", "_", text.replace("~", " "))


def _subscript(match: re.Match[str]) -> str:
    return "_{" + match[1].replace(" ", "").replace(",", "_") + "}"
