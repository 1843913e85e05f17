"""Notation that the grammar can read, but that a person could mean in two ways. It is refused."""

import itertools
from collections.abc import Collection, Mapping

import sympy as sp

from epiphase.errors import quoted
from epiphase.model.grammar import Branch, Node, leaves, written
from epiphase.model.symbols import TIME, symbol
from epiphase.model.tokens import PI, FormulaError, Token


def two_readings(text: str, first: str, second: str, line: int) -> FormulaError:
    cause = f"{quoted(text)} has two readings, {quoted(first)} and {quoted(second)},"
    return FormulaError(cause, "Write the one that you mean.", line)


class Ambiguities:
    """`variables` are the compartments and levers: the symbols that are functions of time."""

    def __init__(
        self, names: Mapping[str, sp.Expr], variables: Collection[sp.Symbol], is_latex: bool
    ) -> None:
        self.names = names
        self.variables = {*variables}
        self.is_latex = is_latex

    def check_arguments(self, token: Token) -> None:
        """S(t) is S, and f(S, I) is the definition f, provided that f is a formula in S and I."""
        value = self.names.get(token.text, sp.pi)
        listed = {self.names.get(name) for name in token.arguments}
        is_definition = token.text in self.names and value != symbol(token.text)
        if listed == {TIME}:
            is_plain = is_definition or value in self.variables
        else:
            needed = value.free_symbols & self.variables
            is_plain = is_definition and needed <= listed <= self.variables | {TIME}
            is_plain &= bool(needed) or len(listed) > 1
        if not is_plain:
            name, arguments = token.text, ", ".join(token.arguments)
            raise FormulaError(
                f"{quoted(f'{name}({arguments})')} may be a product or a function of {arguments}",
                f"Write {name}*({arguments}), or put {name} under `definitions` as a formula in "
                f"{arguments}.",
                token.line,
            )

    def check_pi(self, token: Token) -> None:
        """2*π is a number even beside a parameter `pi`. In πI or in LaTeX it may be either."""
        if token.text in PI and token.text not in self.names:
            for other in filter(self.names.__contains__, PI):
                raise two_readings(token.text, other, "3.14159...", token.line)

    def check_product(self, parts: list[Node], in_equation: bool) -> None:
        """Check each pair of factors that stand side by side, without an operator."""
        division = None  # the index of a / whose divisor may still be running on
        for index, (left, right) in enumerate(itertools.pairwise(parts)):
            if right.kind in ("TIMES", "OVER"):
                division = index + 1 if right.kind == "OVER" else None
                self._check_bare_call(left, right, parts[index + 2])
            elif left.kind not in ("TIMES", "OVER") and right.kind != "DIFFERENTIAL":
                first = next(leaves(right))
                if in_equation and first.line > _last(left).line:
                    cause = "a line that neither starts an equation nor continues one"
                    raise FormulaError(cause, "Start it with dX =, or with + - or *.", first.line)
                self._check_numbers(left, right)
                self.check_pi(_last(left))
                self.check_pi(first)
                if division is not None:
                    above, below, rest = written(*parts[:division]), written(left), written(right)
                    raise two_readings(
                        f"{above[-25:]}/{below} {rest}",
                        f"{above[-25:]}/({below}*{rest})",
                        f"({above[-25:]}/{below})*{rest}",
                        first.line,
                    )
                self._check_exponent(left, right)
                self._check_bare_call(left, None, right)
                self._check_time(left, right)

    def _check_numbers(self, left: Node, right: Node) -> None:
        """0.5 (0.3-0.7) may be a value and its range, S(0) a start, and 2E+3I a sum."""
        first, last = next(leaves(right)), _last(left)
        named = ("NAME", "FUNCTION", "EULER", "DIFFERENTIAL")
        is_numeral = not any(token.kind in named for token in leaves(right))
        is_lone = right.kind == "group" and len(list(leaves(right))) == 3
        after_numeral = not any(token.kind in named for token in leaves(left))
        if first.kind == "NUMBER" or (is_numeral and (is_lone or after_numeral)):
            cause = f"no operator before {quoted(written(right))}"
            raise FormulaError(cause, "Write this product with *.", first.line)
        for letter in "eE":
            if last.kind == "NUMBER" and letter in last.text and letter in self.names:
                number, rest = last.text, written(right)
                as_name = f"{number.replace(letter, f'*{letter}')}*{rest}"
                raise two_readings(f"{number} {rest}", f"{number}*{rest}", as_name, last.line)

    def _check_exponent(self, left: Node, right: Node) -> None:
        """S^2I and S^p I are products. In e^-μt and x^ab, the exponent may go on."""
        while isinstance(left, Branch) and left.kind == "signed":
            left = left.parts[1]
        if not (isinstance(left, Branch) and left.kind == "power"):
            return
        base, _, exponent = left.parts
        first = next(leaves(right))
        if exponent.kind in ("group", "fraction"):
            return
        is_set_off = first.after_space or self.is_latex or right.kind == "group"
        ends = exponent.kind == "NUMBER" or (exponent.kind == "NAME" and is_set_off)
        if base.kind == "EULER" or not ends:
            below, above, rest = written(base), written(exponent), written(right)
            raise two_readings(
                f"{below}^{above} {rest}",
                f"{below}^({above}*{rest})",
                f"{below}^({above})*{rest}",
                first.line,
            )

    def _check_bare_call(self, left: Node, operator: Node | None, right: Node) -> None:
        """Without brackets, cos ωt and ln S/N do not show where the argument ends."""
        while isinstance(left, Branch) and left.kind == "signed":
            left = left.parts[1]
        if isinstance(left, Branch) and left.kind == "call" and left.parts[1].kind != "group":
            name, argument = map(written, left.parts)
            rest = ("*" if operator is None else written(operator)) + written(right)
            raise two_readings(
                written(left, *filter(None, [operator]), right),
                f"{name}({argument}{rest})",
                f"{name}({argument}){rest}",
                _last(left).line,
            )

    def _check_time(self, left: Node, right: Node) -> None:
        """It may be I(t) that has lost its subscript."""
        last, ahead = _last(left), [token.text for token in leaves(right)]
        if last.kind != "NAME" or last.arguments:
            return
        value = self.names.get(last.text, sp.pi)
        if ahead[0] == "t" and value in self.variables and not next(leaves(right)).after_space:
            raise two_readings(f"{last.text}t", f"{last.text}(t)", f"{last.text}*t", last.line)


def _last(node: Node) -> Token:
    while isinstance(node, Branch):
        node = node.parts[-1]
    return node
