"""Any nested value, taken apart into facts that can be left out one by one and hashed.

A fact is one plain value and the path that leads to it, such as ("study", "seed") -> "0". No
class is known here by name, so a field that is added to one becomes a fact with no further work.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum
from typing import Any

import numpy as np
import pydantic
import sympy as sp

from epiphase.files.digest import bytes_digest

FactPath = tuple[str, ...]
Facts = dict[FactPath, str]

ORDER = "(order)"  # under a mapping's path: the order of its keys


class Places:
    """Some paths and all that lies under them. They are written with dots; * is any one key."""

    def __init__(self, *patterns: str) -> None:
        self.patterns = patterns
        self._by_length: dict[int, list[list[str]]] = {}
        self._known: dict[FactPath, bool] = {(): False}
        for keys in (pattern.split(".") for pattern in patterns):
            self._by_length.setdefault(len(keys), []).append(keys)

    def __contains__(self, path: FactPath) -> bool:
        if path not in self._known:
            self._known[path] = path[:-1] in self or any(
                all(key in ("*", found) for key, found in zip(keys, path, strict=True))
                for keys in self._by_length.get(len(path), ())
            )
        return self._known[path]

    def __or__(self, other: "Places") -> "Places":
        return Places(*self.patterns, *other.patterns)


def facts_of(value: Any, skipped: Places) -> Facts:
    """What is under a `skipped` place is not even looked at."""

    def walk(item: Any, path: FactPath) -> Iterator[tuple[FactPath, str]]:
        if path in skipped:
            return
        parts = _parts(item)
        if parts is None:
            yield path, _text(item, path)
            return
        # Two kinds of term may have the same fields. An empty section differs from none.
        yield path, type(item).__name__
        if isinstance(item, Mapping):
            yield (*path, ORDER), repr(list(item))
        for key, part in parts:
            yield from walk(part, (*path, str(key)))

    return dict(walk(value, ()))


def _parts(item: Any) -> Iterable[tuple[Any, Any]] | None:
    """The keys and values of a container, or None for a plain value."""
    if isinstance(item, pydantic.BaseModel):
        fields = type(item).model_fields.items()
        return [(field.alias or name, getattr(item, name)) for name, field in fields]
    if dataclasses.is_dataclass(item):
        return [(field.name, getattr(item, field.name)) for field in dataclasses.fields(item)]
    if isinstance(item, Mapping):
        return item.items()
    if isinstance(item, set | frozenset):
        return enumerate(sorted(item, key=str))
    if isinstance(item, list | tuple) and not (item and all(type(x) is str for x in item)):
        return enumerate(item)
    return None  # a list of text is one fact, since a table's column can have a million rows


def _text(item: Any, path: FactPath) -> str:
    """Text that is the same in every process, and that differs if the value does."""
    if isinstance(item, sp.Basic):
        return sp.srepr(item)
    if isinstance(item, np.ndarray) and item.dtype != object:
        return f"{item.dtype}{item.shape}{bytes_digest(item.tobytes())}"
    if item is None or isinstance(item, str | int | float | np.generic | Enum | list | tuple):
        return repr(item)
    raise TypeError(f"{'.'.join(path)} is a {type(item).__name__}: teach facts.py to hash one.")
