"""The SymPy expression that a syntax tree stands for, within the limits of size."""

import itertools
import math
from collections.abc import Collection, Mapping
from functools import lru_cache

import sympy as sp
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from epiphase import limits
from epiphase.errors import quoted
from epiphase.model.ambiguity import Ambiguities, two_readings
from epiphase.model.dependence import Dependence
from epiphase.model.functions import FUNCTIONS, indicator, substitute
from epiphase.model.grammar import Branch, Node, leaves, written
from epiphase.model.history import History
from epiphase.model.symbols import TIME, symbol
from epiphase.model.tokens import FormulaError, Token

_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_DIGITS_LIMIT = 400


@lru_cache(maxsize=10_000)
def _size(expression: sp.Basic) -> tuple[int, int]:
    """The number of terms and the depth, without walking a shared definition twice."""
    parts = [_size(part) for part in expression.args]
    return 1 + sum(terms for terms, _ in parts), 1 + max((depth for _, depth in parts), default=0)


def _is_condition(item: sp.Basic) -> bool:
    return isinstance(item, sp.Rel | BooleanFunction | BooleanAtom)


class Meaning:
    """Each rule of the grammar has a method `_rule`, which is given the parts of its branch."""

    def __init__(
        self,
        names: Mapping[str, sp.Expr],
        variables: Collection[sp.Symbol],
        is_latex: bool,
        in_equation: bool = False,
        history: History | None = None,
    ) -> None:
        self.names = names
        self.history = history
        past, coefficients = (history.past, history.coefficients) if history else ({}, set())
        self.dependence = Dependence(names, variables, past, coefficients)
        self.ambiguities = Ambiguities(names, variables, is_latex)
        self.in_equation = in_equation
        self.differentials: dict[str, sp.Symbol] = {}
        """t, or a Wiener process -> the symbol that stands for its differential."""
        self.depth = 1
        self.line = 0

    def number(self, node: Node) -> sp.Expr:
        item = self._visit(node)
        if not _is_condition(item):
            return item
        if node.kind != "group":
            fix = "Write a formula. In brackets, a condition is 1 or 0."
            raise self.error("a condition where a number is needed", fix)
        return self.checked(indicator(item))

    def truth(self, node: Node) -> sp.Basic:
        item = self._visit(node)
        if not _is_condition(item):
            raise self.error("a number where a condition is needed", "Compare with < or >.")
        return item

    def error(self, cause: str, fix: str) -> FormulaError:
        return FormulaError(cause, fix, self.line)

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

    def _visit(self, node: Node) -> sp.Basic:
        if isinstance(node, Token):
            return self._token(node)
        nests = node.kind in ("group", "signed")
        self._descend(nests)
        result = getattr(self, f"_{node.kind}")(node.parts)
        self.depth -= nests
        return result

    def _descend(self, levels: int) -> None:
        self.depth += levels
        if self.depth > limits.NESTING:
            raise self.error(f"nesting past the limit of {limits.NESTING}", "Simplify it.")

    def _token(self, token: Token) -> sp.Expr:
        self.line = token.line
        if token.kind == "NUMBER":
            power = token.text.lower().partition("e")[2]
            if len(token.text) > _DIGITS_LIMIT or abs(int(power or 0)) > _DIGITS_LIMIT:
                cause = "a number beyond the range of a float"
                raise self.error(cause, "Rescale the model's units.")
            return self.checked(sp.Rational(token.text))
        if token.kind == "DIFFERENTIAL":
            if token.arguments not in ((), ("t",)):
                raise self.error(f"a bracket after d{token.text}", "Put the differential last.")
            return self.differentials.setdefault(token.text, symbol(f"_d{token.text}"))
        if token.arguments:
            self.ambiguities.check_arguments(token)
        if self.ambiguities.is_latex:
            self.ambiguities.check_pi(token)
        return self.names.get(token.text, sp.pi)  # the lexer lets no other undeclared name pass

    def _either(self, parts: list[Node]) -> sp.Basic:
        return sp.Or(*map(self.truth, parts[::2]))

    def _both(self, parts: list[Node]) -> sp.Basic:
        return sp.And(*map(self.truth, parts[::2]))

    def _negation(self, parts: list[Node]) -> sp.Basic:
        item = self.truth(parts[-1])
        for _ in parts[:-1]:
            item = sp.Not(item)
        return item

    def _comparison(self, parts: list[Node]) -> sp.Basic:
        sides = [self.number(part) for part in parts[::2]]
        links = zip(parts[1::2], sides, sides[1:], strict=False)
        return sp.And(*(_COMPARISONS[written(op)](a, b, evaluate=False) for op, a, b in links))

    def _sum(self, parts: list[Node]) -> sp.Expr:
        terms = [self.number(parts[0])]
        for sign, part in zip(parts[1::2], parts[2::2], strict=True):
            terms.append(self.number(part) if written(sign) == "+" else -self.number(part))
        return self.checked(sp.Add(*terms))

    def _product(self, parts: list[Node]) -> sp.Expr:
        self.ambiguities.check_product(parts, self.in_equation)
        first = parts[0]
        if self.in_equation and isinstance(first, Branch) and first.kind == "signed":
            # SymPy would turn -(γ - q) I into (q - γ) I, and hide that it is a loss.
            sign, unsigned = first.parts
            return self._visit(Branch("signed", [sign, Branch("product", [unsigned, *parts[1:]])]))
        result = self.number(first)
        for before, part in itertools.pairwise(parts):
            if part.kind not in ("TIMES", "OVER"):
                factor = self.number(part)
                result = self.checked(result / factor if before.kind == "OVER" else result * factor)
        return result

    def _signed(self, parts: list[Node]) -> sp.Expr:
        return self.number(parts[1]) * (1 if written(parts[0]) == "+" else -1)

    def _power(self, parts: list[Node]) -> sp.Expr:
        below, _, above = parts
        base = None if below.kind == "EULER" else self.number(below)
        self._descend(1)
        exponent = self.number(above)
        self.depth -= 1
        if base is None:
            return self._apply("exp", [exponent])
        self._check_power(below, above, exponent)
        # sympy multiplies out the constant part of an exponent, as in 2^(x + 1e9).
        self.check_exponent(exponent if exponent.is_number else exponent.as_coeff_Add()[0])
        if exponent.is_Rational and exponent.q > limits.EXPONENT:
            exponent = sp.Float(exponent, 17)  # an exact root of high order never finishes
        return self.checked(base**exponent)

    def _check_power(self, below: Node, above: Node, exponent: sp.Expr) -> None:
        """Refuse the superscripts of papers that are no powers, or may not be."""
        as_printed = self.in_equation or next(leaves(above)).kind == "LBRACE"
        if below.kind == "DIFFERENTIAL" or (as_printed and exponent == 0):
            cause = f"a superscript on {quoted(written(below))} that is no power"
            raise self.error(cause, "Write it as a subscript.")
        if isinstance(below, Branch) and below.kind == "call" and below.parts[1].kind != "group":
            raise self.error(
                f"no brackets in {quoted(written(below))}", "Put the argument in them."
            )
        is_e = isinstance(below, Token) and below.text == "e"
        if is_e and as_printed and not exponent.is_number:
            power = written(above)
            raise two_readings(f"e^{power}", f"exp({power})", f"(e)^{power}", self.line)

    def _percentage(self, parts: list[Node]) -> sp.Expr:
        return self.number(parts[0]) / 100

    def _fraction(self, parts: list[Node]) -> sp.Expr:
        return self.checked(self.number(parts[1]) / self.number(parts[2]))

    def _group(self, parts: list[Node]) -> sp.Basic:
        first, *others = _listed(parts)
        if not others:
            return self._visit(first)
        if next(leaves(others[0])).kind == "NUMBER":
            raise self.error("a decimal comma", "Write a decimal point, and no separators.")
        raise self.error('unexpected ","', "Only a function takes a list of arguments.")

    def _applied(self, parts: list[Node]) -> sp.Expr:
        """X(t - tau); or f(S(t), I(t - tau)), where f is a definition in S and I."""
        name, group = written(parts[0]), parts[2]
        assert isinstance(group, Branch)
        nodes, value = _listed(group.parts), self.names[name]
        if len(nodes) == 1 and next(leaves(nodes[0])).text == "t":
            return self._earlier(value, TIME - self.number(group))
        given = {self.names[next(leaves(node)).text]: self.number(node) for node in nodes}
        return self.checked(substitute(value, given))

    def _earlier(self, value: sp.Expr, lag: sp.Expr) -> sp.Expr:
        if self.history is None:
            raise self.error("a delay, which cannot be used here,", "For a product, write *.")
        try:
            return self.checked(self.history.earlier(value, lag))
        except FormulaError as error:
            raise self.error(error.cause, error.fix) from None

    def _call(self, parts: list[Node]) -> sp.Expr:
        name, inside = written(parts[0]), parts[1]
        nodes = _listed(inside.parts) if isinstance(inside, Branch) else [inside]
        self._descend(1)
        arguments = [self.number(node) for node in nodes]
        self.depth -= 1
        if name in ("min", "max"):
            need, is_met = "two or more", len(arguments) > 1
        else:
            need, is_met = ("two", len(nodes) == 2) if name == "mod" else ("one", len(nodes) == 1)
        if not is_met:
            raise self.error(f"{len(arguments)} argument(s) to {name}", f"Give it {need}.")
        return self._apply(name, arguments)

    def _apply(self, name: str, arguments: list[sp.Expr]) -> sp.Expr:
        if name == "exp":
            # sympy rewrites exp(c*log(x)) as x^c, and would work the power out.
            for term in sp.Add.make_args(arguments[0]):
                if term.has(sp.log):
                    self.check_exponent(term.as_coeff_Mul()[0])
        return self.checked(FUNCTIONS[name](*arguments))


def _listed(group: list[Node]) -> list[Node]:
    """What stands between the commas, given the parts of a group."""
    inside = group[1]
    assert isinstance(inside, Branch)
    return inside.parts[::2]
