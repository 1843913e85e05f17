"""Hashes that change when a result would, and not for a comment or a reordered key."""

import ast
import hashlib
import json
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parent.parent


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
    return bytes_digest(ast.dump(syntax_tree(file)).encode())


@lru_cache(maxsize=1)  # a file is hashed, and then searched for its imports
def syntax_tree(file: Path) -> ast.Module:
    """A module as Python parses it, without its docstrings."""
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [
                item
                for item in node.body
                if not (isinstance(item, ast.Expr) and isinstance(item.value, ast.Constant))
            ]
    return tree
