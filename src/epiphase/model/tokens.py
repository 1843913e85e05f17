"""The lexer: plain text to the grammar's tokens, with each run of letters split into names."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from epiphase.errors import quoted, suggest
from epiphase.model.dependence import Dependence
from epiphase.model.functions import FUNCTIONS
from epiphase.model.spelling import Reading, Vocabulary

KEYWORDS = ("and", "or", "not")
NAME = re.compile(r"[^\W\d_]\w*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
PI = ("pi", "π")
# A subscript in braces ends a run of letters, unless another subscript follows.
WORD = re.compile(rf"{NAME.pattern}(?:(?<=_)\{{\w+\}}(?:_\{{\w+\}}|_[^\W_])*)?")

_TOKEN = re.compile(rf"{NUMBER.pattern}|{WORD.pattern}|\\[A-Za-z]+|\*\*|<=|>=|\S|\n")
_KINDS = {
    **{"+": "SIGN", "-": "SIGN", "*": "TIMES", "/": "OVER", "^": "POWER", "**": "POWER"},
    **{"(": "LPAR", ")": "RPAR", "[": "LSQB", "]": "RSQB", "{": "LBRACE", "}": "RBRACE"},
    **{",": "COMMA", "%": "PERCENT", "\\frac": "FRAC"},
    **dict.fromkeys(["<", "<=", ">", ">="], "COMPARE"),
    **{word: word.upper() for word in KEYWORDS},
}
_ARGUMENTS = re.compile(rf" ?\( *({WORD.pattern}(?: *, *{WORD.pattern})*) *\)")
_POWER_THEN_TIME = re.compile(r" ?\^(?:\w|\{[^{}]{1,40}\}|\(\d+\))( ?\( ?t ?\))")
_EARLIER = r" ?[(\[] ?t ?[-+]"
_POWER_THEN_EARLIER = re.compile(rf" ?\^(?:\w|\{{[^{{}}]{{1,40}}\}}|\(\d+\))(?={_EARLIER})")
_AT_A_TIME = re.compile(rf"({WORD.pattern})(?: ?\( ?t\b(?:[^()]|\([^()]*\))*\))?")
_AT_TIMES = re.compile(rf" ?\(( *{_AT_A_TIME.pattern}(?: *, *{_AT_A_TIME.pattern})*) *\)")
_OF_THE_CHAIN = re.compile(r" ?\( ?([^\W\d_]+)(?: ?\( ?t ?\)|_t|_\{t\}) ?\)")
_NEXT = re.compile(r"\s*(\S?)")
_DIFFERENTIAL = re.compile(r"d(?:t|[WBVZw](?:\d+|_\d+t?|_[^\W\d_][^\W_]*)?(?:_[^\W_]+)*)$")


class FormulaError(Exception):
    """A mistake in a formula. Whoever knows the user's own text makes an InputError of it."""

    def __init__(self, cause: str, fix: str, line: int = 0) -> None:
        super().__init__(cause)
        self.cause = cause
        self.fix = fix
        self.line = line
        """Counted from 0, within the formula."""

    def message(self, text: str) -> str:
        return f"{self.cause} in {quoted(text)}. {self.fix}"


@dataclass(frozen=True)
class Token:
    kind: str
    """A terminal of the grammar."""
    text: str
    """For a NAME, its declared spelling. For a DIFFERENTIAL, t or the Wiener process."""
    line: int
    after_space: bool = False
    arguments: tuple[str, ...] = ()
    """The names in brackets after a name, as in S(t) and f(S, I)."""


def unexpected(token: Token | None, text: str) -> FormulaError:
    """The error for a token, or for the end of the text, where the grammar allows none."""
    if token is None:
        fix = "Complete the formula and close its brackets."
        return FormulaError("an unexpected end", fix, text.rstrip().count("\n"))
    if token.text in ("\\int", "∫"):
        return integral_error(text, token.line)
    if token.text == "," and re.search(r"\d,\d", text):
        fix = "Write a decimal point, and no separators."
        return FormulaError("a decimal comma", fix, token.line)
    fix = "Use numbers, names, + - * / ^ and brackets that match."
    return FormulaError(f"unexpected {quoted(token.text)}", fix, token.line)


def integral_error(text: str, line: int) -> FormulaError:
    if not re.search(r"\( ?d ?t ?[,;]|[,;] ?d ?t ?\)|[νλπ] ?\( ?d", text):
        fix = "Use a fixed delay such as I(t - tau), or a chain of compartments for a spread one."
        return FormulaError("an integral", fix, line)
    return FormulaError(
        "an integral over the marks of jumps",
        "Write ∫ γ(u) S Ñ(dt, du) as z*S dN, with z for γ(u), and declare "
        "`jumps: {N: {rate: 1, marks: {z: {uniform: [-0.1, 0.2]}}, compensated: true}}`. "
        "The rate is the total mass of the Lévy measure.",
        line,
    )


class Lexer:
    """For the formulas of one scope. In an equation, dt, dW and the `jumps`' dJ are tokens too.

    Without a `dependence`, X(t - tau) is read as a product.
    """

    def __init__(
        self,
        names: Iterable[str],
        in_equation: bool = False,
        dependence: Dependence | None = None,
        jumps: Iterable[str] = (),
    ) -> None:
        self.dependence = dependence or Dependence()
        self.jumps = Vocabulary(jumps)
        self.declared = list(names)
        self.has_own_pi = any(name in self.declared for name in PI)
        self.vocabulary = Vocabulary(self.declared if self.has_own_pi else [*self.declared, "pi"])
        self.in_equation = in_equation

    def tokens(self, text: str) -> Iterator[Token]:
        line = position = 0
        while match := _TOKEN.search(text, position):
            word, after_space, position = match[0], match.start() > position, match.end()
            if word == "\n":
                line += 1
            elif word in _KINDS:
                yield Token(_KINDS[word], word, line, after_space)
            elif NUMBER.fullmatch(word):
                yield Token("NUMBER", word, line, after_space)
            elif NAME.match(word):
                following = next(_NEXT.finditer(text, position))[1]
                found = self._run(word, following, line)
                found[0] = replace(found[0], after_space=after_space)
                if found[-1].kind in ("NAME", "DIFFERENTIAL"):
                    arguments, text = self._arguments(text, position)
                    found[-1] = replace(found[-1], arguments=arguments or found[-1].arguments)
                if found[-1].kind == "NAME" and not found[-1].arguments:
                    applied, text = self._application(found[-1].text, text, position)
                    found += [Token("OF", "", line)] if applied else []
                yield from found
            else:
                raise unexpected(Token("", word, line), text)

    def _arguments(self, text: str, position: int) -> tuple[tuple[str, ...], str]:
        """The names in brackets that follow a name, as in S(t) or I^2(t); and the text without."""
        if power := _POWER_THEN_TIME.match(text, position):
            return ("t",), text[: power.start(1)] + text[power.end(1) :]
        if listed := _ARGUMENTS.match(text, position):
            words = [re.sub("[{} ]", "", word) for word in listed[1].split(",")]
            fits = [self.vocabulary.fits(word) for word in words]
            if all(len(names) == 1 for names in fits):
                return tuple(names[0] for names in fits), text[:position] + text[listed.end() :]
        return (), text

    def _application(self, name: str, text: str, position: int) -> tuple[bool, str]:
        """Whether the name is applied to what follows, as in I(t - tau) and f(S(t), I(t - tau)).

        In the text that is returned, I^2(t - tau) has become I(t - tau)^2, and β(r(t)) just β.
        """
        chain = _OF_THE_CHAIN.match(text, position)
        if chain and self.dependence.on_regime_alone(name) and not self.vocabulary.fits(chain[1]):
            return False, text[:position] + text[chain.end() :]
        power = _POWER_THEN_EARLIER.match(text, position)
        start = power.end() if power else position
        if re.compile(_EARLIER).match(text, start) and self.dependence.on_time(name):
            end = _end_of_brackets(text, start)
            if re.search("[<>]", text[start:end]):
                return False, text
            return True, text[:position] + text[start:end] + text[position:start] + text[end:]
        listed = _AT_TIMES.match(text, position)
        words = _AT_A_TIME.findall(listed[1]) if listed else []
        fits = [self.vocabulary.fits(re.sub("[{}]", "", word)) for word in words]
        are_names = bool(fits) and all(len(names) == 1 for names in fits)
        return are_names and self.dependence.on_these(name, [x for (x,) in fits]), text

    def _run(self, word: str, following: str, line: int) -> list[Token]:
        """The tokens of a run of letters. `following` is the next character that is no space."""
        run, last_cut = re.sub("[{}]", "", word), word.find("{") if "{" in word else len(word)
        is_declared = run in self.vocabulary.names
        if run in FUNCTIONS and (following == "(" or not is_declared):
            return [Token("FUNCTION", run, line)]
        if self.in_equation and run == "dt":
            return [Token("DIFFERENTIAL", "t", line)]
        if is_declared or (run in PI and not self.in_equation):
            return [Token("NAME", run, line)]

        options = [self._names(x, line) for x in self.vocabulary.readings(run, last_cut)]
        for cut, last in self._endings(run, following, line):
            befores = self.vocabulary.readings(run[:cut], cut) if cut <= last_cut else []
            ending_so = [[*self._names(before, line), last] for before in befores]
            if last.kind != "DIFFERENTIAL":
                options += ending_so
            elif last.text == "t":  # dt is never d × t
                options = ending_so or options
            elif last.text in self.jumps.names:
                options += ending_so
            else:  # but dB is d × B, if both are declared
                options = options or ending_so
        if len(options) > 1:
            first, second = (quoted("*".join(map(_typed, option))) for option in options[:2])
            cause = f"{quoted(run)} has two readings, {first} and {second},"
            raise FormulaError(cause, "Write the one that you mean.", line)
        if not options and (call := re.fullmatch(r"(ln|log)([^\x00-\x7f]\w*)", run)):  # lnβ
            return [Token("FUNCTION", call[1], line), *self._run(call[2], following, line)]
        if not options:
            raise self._unknown(run, following, line)
        return options[0]

    def _endings(self, run: str, following: str, line: int) -> Iterator[tuple[int, Token]]:
        """What a run can end with besides a name, and where that starts."""
        if following == "^" and run.endswith("e") and "e" not in self.vocabulary.names:
            yield len(run) - 1, Token("EULER", "e", line)
        if following in ("(", "[", "{"):
            for name in filter(run.endswith, FUNCTIONS):
                yield len(run) - len(name), Token("FUNCTION", name, line)
        if jump := self._jump(run):
            yield jump[0], Token("DIFFERENTIAL", jump[1], line)
        elif self.in_equation and (found := _DIFFERENTIAL.search(run, max(0, len(run) - 200))):
            process = re.sub(r"_t$|(?<=\d)t$", "", found[0][1:])
            process = re.sub(r"^(.)_(?=\d+$)", r"\1", process)  # B_1 and B₁ are one process
            yield found.start(), Token("DIFFERENTIAL", process, line)

    def _jump(self, run: str) -> tuple[int, str] | None:
        """Where the differential of a jump process starts, and its name, if the run ends in one."""
        for found in re.finditer("d", run[-200:]) if self.jumps.names else ():
            word = run[-200:][found.end() :]
            fits = self.jumps.fits(word) or self.jumps.fits(re.sub(r"_t$|(?<=\d)t$", "", word))
            if len(fits) == 1:
                return len(run) - len(word) - 1, fits[0]
        return None

    def _names(self, reading: Reading, line: int) -> list[Token]:
        return [Token("NAME", x.name, line, arguments=("t",) if x.at_time else ()) for x in reading]

    def _unknown(self, run: str, following: str, line: int) -> FormulaError:
        known = [*self.declared, *(FUNCTIONS if following == "(" else PI[:1])]
        fix = suggest(run, known) if self.declared or following == "(" else "Write a number."
        if self.in_equation and re.search(r"d[A-Z]", run):
            fix += " A Wiener process is named W, B, V or Z, with any subscript."
            fix += " A jump process is declared under `jumps`."
        return FormulaError(f"unknown name {quoted(run)}", fix, line)


def _typed(token: Token) -> str:
    return f"d{token.text}" if token.kind == "DIFFERENTIAL" else token.text


def _end_of_brackets(text: str, start: int) -> int:
    """The position after the bracket that closes the first one from `start`."""
    depth = 0
    for bracket in re.compile(r"[()\[\]{}]").finditer(text, start):
        depth += 1 if bracket[0] in "([{" else -1
        if depth == 0:
            return bracket.end()
    return len(text)
