"""The one grammar of formulas, conditions and the right-hand sides of equations.

It is LALR(1), so parsing takes time in proportion to the text. Its tokens come from `tokens.py`,
since only the declared names can tell where one name ends and the next begins.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import lark

from epiphase.model.tokens import Token, unexpected

_GRAMMAR = r"""
?either: both (OR both)*
?both: negation (AND negation)*
?negation: NOT* comparison
?comparison: sum (COMPARE sum)*
?sum: product (SIGN product)*
?product: signed (TIMES signed | OVER signed | power)*
?signed: SIGN signed | power
?power: atom (POWER signed)?
?atom: NAME | EULER | DIFFERENTIAL | NUMBER | percentage | group | call | fraction | applied
applied: NAME OF group
percentage: NUMBER PERCENT
group: LPAR list RPAR | LSQB list RSQB | LBRACE list RBRACE
list: either (COMMA either)*
call: FUNCTION (group | NAME | NUMBER)
fraction: FRAC group group

%declare OR AND NOT COMPARE SIGN TIMES OVER POWER PERCENT COMMA FRAC FUNCTION OF
%declare NAME EULER DIFFERENTIAL NUMBER LPAR RPAR LSQB RSQB LBRACE RBRACE
"""


@dataclass(frozen=True, eq=False)
class Branch:
    kind: str
    """A rule of the grammar."""
    parts: list["Node"]


Node = Branch | Token


def parse(tokens: Iterable[Token], text: str) -> Node:
    """The syntax tree. `text` is where the tokens came from, for errors."""
    parser = _parser().parse_interactive("")
    token = None
    try:
        for token in tokens:
            parser.feed_token(lark.Token(token.kind, token))
        token = None
        return _node(parser.feed_eof())
    except lark.UnexpectedToken:
        raise unexpected(token, text) from None


def leaves(node: Node) -> Iterator[Token]:
    """The tokens under a node, from left to right."""
    waiting = [node]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Token):
            yield node
        else:
            waiting += node.parts[::-1]


def written(*nodes: Node) -> str:
    """Part of a formula as text, with a space where a product is implicit."""
    text = ""
    for token in (token for node in nodes for token in leaves(node)):
        word = f"d{token.text}" if token.kind == "DIFFERENTIAL" else token.text
        text += f" {word}" if text[-1:].isalnum() and word[:1].isalnum() else word
    return text


def _node(item: Any) -> Node:
    return item.value if isinstance(item, lark.Token) else item


class _Branches(lark.Transformer[Any, Any]):
    """Builds the tree while parsing, so that no depth of brackets can overflow the stack."""

    def __default__(self, rule: str, children: list[Any], meta: Any) -> Any:
        if rule.startswith("_"):  # Lark's own rule for a repetition, which it will splice in
            return lark.Tree(rule, children)
        return Branch(str(rule), [_node(child) for child in children])


@cache
def _parser() -> lark.Lark:
    return lark.Lark(
        _GRAMMAR, start="either", parser="lalr", lexer="basic", transformer=_Branches()
    )
