"""A YAML file as plain data that remembers its line numbers.

Every scalar stays text, so `no`, `on` and `1e-4` mean whatever the schema says they mean.
"""

import re
import unicodedata
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from epiphase import limits
from epiphase.errors import InputError, quoted
from epiphase.files.numbers import has_two_readings, two_readings
from epiphase.files.text import decode, read_bytes

Place = tuple[str | int, ...]

_NULLS = ("", "~", "null")
_ODD_SPACES = re.compile("[\t\u00a0\u2007\u2009\u202f]")
_MERGE = "<<"


@dataclass(frozen=True)
class Document:
    """Data, and for each place in it the file and line that it came from."""

    data: Any
    origin: str
    sources: dict[Place, tuple[str, int | None]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What was decided in reading it, for the user to check."""

    def source(self, *place: str | int) -> tuple[str, int | None]:
        """The file and line of a place, or of the nearest place above it."""
        while place and place not in self.sources:
            place = place[:-1]
        return self.sources.get(place, (self.origin, None))

    def where(self, *place: str | int) -> str:
        """A place in words: `model.yaml, line 12, flows[0].rate`."""
        origin, line = self.source(*place)
        path = "".join(
            f"[{key}]" if isinstance(key, int) else f".{quoted(key)[1:-1]}" for key in place
        )
        return ", ".join(filter(None, [origin, f"line {line}" if line else "", path[1:]]))

    def error(self, cause: str, *place: str | int) -> InputError:
        return InputError(cause, self.where(*place))


def read_document(path: Path) -> Document:
    text = decode(read_bytes(path, limits.YAML_BYTES), str(path))
    document = parse_document(text.content, str(path))
    document.notes.extend(text.notes)
    return document


def parse_document(text: str, origin: str) -> Document:
    tabbed = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
    if tabbed:
        line = text.count("\n", 0, tabbed.start()) + 1
        raise InputError(
            "is indented with a tab, which YAML forbids. Indent with spaces.",
            f"{origin}, line {line}",
        )
    text = _ODD_SPACES.sub(" ", text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _check_nesting(text, origin)
            root = YAML(typ="safe", pure=True).compose(text)
    except (YAMLError, AssertionError, OverflowError, UnicodeError) as error:
        raise _syntax_error(error, text, origin) from None
    if root is None:
        raise InputError("is empty. `epiphase init` writes files to start from.", origin)
    reader = _Reader(origin)
    return Document(reader.read(root, ()), origin, reader.document.sources, reader.document.notes)


def _check_nesting(text: str, origin: str) -> None:
    """Count depth on the event stream, before any recursion can overflow."""
    depth = 0
    # The scanner looks ahead through a run of brackets in quadratic time.
    if re.search(rf"(?:[\[{{]\s*){{{limits.NESTING + 1}}}", text):
        raise InputError(
            f"is nested deeper than the limit of {limits.NESTING}. Flatten it.", origin
        )
    for event in YAML(typ="safe", pure=True).parse(text):
        depth += isinstance(event, events.CollectionStartEvent)
        depth -= isinstance(event, events.CollectionEndEvent)
        if depth > limits.NESTING:
            raise InputError(
                f"is nested deeper than the limit of {limits.NESTING}. Flatten it.",
                f"{origin}, line {event.start_mark.line + 1}",
            )


def _syntax_error(error: Exception, text: str, origin: str) -> InputError:
    mark = getattr(error, "problem_mark", None)
    line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
    problem = getattr(error, "problem", None) or getattr(error, "reason", None) or error
    lines = text.split("\n")
    return InputError(
        f"is not valid YAML ({problem}) at {quoted(lines[min(line, len(lines) - 1)].strip())}. "
        "Check the indentation and brackets, and quote text that holds any of : , { [ *",
        f"{origin}, line {line + 1}",
    )


class _Reader:
    def __init__(self, origin: str) -> None:
        self.document = Document(None, origin)
        self.nodes = 0

    def read(self, node: Node, place: Place) -> Any:
        self.nodes += 1
        if self.nodes > limits.YAML_NODES or len(place) > limits.NESTING:
            raise self.document.error(
                f"grows past the limit of {limits.YAML_NODES:,} values or {limits.NESTING} "
                "levels. Remove aliases that repeat or contain each other.",
                *place[:1],
            )
        self._mark(place, node, overwrite=False)
        if not str(node.tag).startswith("tag:yaml.org,2002:") or "python" in str(node.tag):
            raise self.document.error(f"has the tag {quoted(node.tag)}. Remove it.", *place)
        if isinstance(node, ScalarNode):
            if re.fullmatch(r"[1-9]\d{0,2}\.000", node.value):
                self.document.notes.append(
                    f"{self.document.where(*place)}: {quoted(node.value)} is read as "
                    f"{node.value[:-4]}, since a point in YAML never separates thousands."
                )
            return None if not node.style and node.value in _NULLS else node.value
        if isinstance(node, MappingNode):
            return self._mapping(node, place)
        self._check_list_commas(node.value, place)
        return [self.read(item, (*place, index)) for index, item in enumerate(node.value)]

    def _mark(self, place: Place, node: Node, overwrite: bool = True) -> None:
        if overwrite or place not in self.document.sources:
            self.document.sources[place] = (self.document.origin, node.start_mark.line + 1)

    def _mapping(self, node: MappingNode, place: Place) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, ScalarNode):
                raise self.document.error("has a list or mapping as a key. Use a name.", *place)
            key = unicodedata.normalize("NFKC", key_node.value).strip()
            if key == _MERGE:
                inherited = self._merged(value_node, place) | inherited
                continue
            self._mark((*place, key), key_node)
            if key in own:
                raise self.document.error(
                    f"duplicate key, first given on line {lines[key]}. Keep one of the two.",
                    *place,
                    key,
                )
            lines[key] = key_node.start_mark.line + 1
            value = self.read(value_node, (*place, key))
            if value is None and node.flow_style and own:
                self._check_split_value(key, next(reversed(own.items())), place)
            own[key] = value
        return inherited | own

    def _merged(self, node: Node, place: Place) -> dict[str, Any]:
        value = self.read(node, (*place, _MERGE))
        merged: dict[str, Any] = {}
        for part in value if isinstance(value, list) else [value]:
            if not isinstance(part, dict):
                raise self.document.error("can only merge a mapping. Remove it.", *place, _MERGE)
            merged = part | merged
        return merged

    def _check_split_value(self, key: str, previous: tuple[str, Any], place: Place) -> None:
        """Inside braces a comma ends a value, so `{a: 0,5}` and `{a: min(x, y)}` fall apart."""
        name, value = previous
        whole = quoted(f"{value},{key}")
        if isinstance(value, str) and value.count("(") > value.count(")"):
            cause = f"the comma in {whole} ends the value. Put the expression in quotes."
            raise self.document.error(cause, *place, name)
        if has_two_readings(f"{value},{key}"):
            raise self.document.error(two_readings(f"{value},{key}"), *place, name)
        if key[:1].isdigit():
            cause = f"{whole} has a decimal comma. Write a decimal point, and no separators."
            raise self.document.error(cause, *place, name)

    def _check_list_commas(self, items: list[Node], place: Place) -> None:
        """`[0,5, 1,5]` mixes tight and spaced commas: its tight ones are decimal commas.

        Nor is `[1,000]` or `[0,05]` two values, since no one writes 000 or 05.
        """
        pairs = [(items[i - 1], items[i]) for i in range(1, len(items))]
        tight = [
            f"{a.value},{b.value}"
            for a, b in pairs
            if b.start_mark.index == a.end_mark.index + 1
            and re.fullmatch(r"-?\d+,\d+", f"{a.value},{b.value}")
        ]
        spaced = any(b.start_mark.index > a.end_mark.index + 1 for a, b in pairs)
        if suspects := [pair for pair in tight if spaced or re.search(r",0\d", pair)]:
            raise self.document.error(
                f"{quoted(suspects[0])} may be two values, or one with a decimal comma or a "
                "thousands separator. Write a decimal point and no separators, or put a space "
                "after every comma.",
                *place,
            )
