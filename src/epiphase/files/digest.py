"""Hashes that change when a result would, and not for a comment or a reordered key."""

import ast
import hashlib
import json
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

PACKAGE = Path(__file__).parent.parent
_WITH_DOCSTRINGS = (ast.Module, ast.ClassDef, ast.FunctionDef)


def digest(*parts: Any) -> str:
    """A hash of plain data, whatever the order of its keys."""
    return bytes_digest(json.dumps(parts, sort_keys=True, default=str).encode())


def bytes_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


@cache
def code_digest(*parts: str) -> str:
    """A hash of the package's folders or files, without their comments, docstrings and layout."""
    files = [
        file
        for part in parts
        for file in ([PACKAGE / part] if part.endswith(".py") else (PACKAGE / part).rglob("*.py"))
    ]
    return digest([source_digest(file) for file in sorted(files)])


@cache
def source_digest(file: Path) -> str:
    return bytes_digest(repr(syntax(file).outline).encode())


class Syntax(NamedTuple):
    """A module as Python parses it, without its docstrings."""

    outline: list[object]
    """Every node's type, every list's length and every plain value, which determine the tree."""
    nodes: list[ast.AST]


@lru_cache(maxsize=1)  # a file is hashed, and then searched for its imports
def syntax(file: Path) -> Syntax:
    return syntax_of(ast.parse(file.read_bytes()))


def syntax_of(tree: ast.AST) -> Syntax:
    """In one pass, since `ast.walk` and `ast.dump` would be most of a small study's planning."""
    found = Syntax([], [])
    waiting: list[Any] = [tree]
    while waiting:
        item = waiting.pop()
        if isinstance(item, ast.AST):
            if isinstance(item, _WITH_DOCSTRINGS):
                item.body = [part for part in item.body if not _is_text(part)]
            found.nodes.append(item)
            found.outline.append((type(item).__name__,))
            waiting += [getattr(item, name) for name in item._fields]
        elif type(item) is list:
            found.outline.append([len(item)])
            waiting += item
        else:
            found.outline.append(item)
    return found


def _is_text(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
