"""Hashes that change when a result would, and not for a comment or a reordered key."""

import ast
import hashlib
import json
from functools import cache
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
    return digest([_without_prose(file) for file in sorted(files)])


@cache
def _without_prose(file: Path) -> str:
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [
                item
                for item in node.body
                if not (isinstance(item, ast.Expr) and isinstance(item.value, ast.Constant))
            ]
    return bytes_digest(ast.dump(tree).encode())
