"""Replacing an entry of a model's `parameters`, `initial` or `definitions`."""

from typing import Any

from epiphase.model.core import Model
from epiphase.model.group_values import as_plain_data
from epiphase.model.indices import Indexed
from epiphase.model.written_out import WrittenOut


def replaceable(model: Model, section: str) -> list[str]:
    """The names that may be replaced. With groups these are `gamma`, and also `gamma_old`."""
    keys, document = list(model.resolved[section]), model.document
    if not isinstance(document, WrittenOut):
        return keys
    members = list(document.data.get(section) or ())
    wholes = [_bare(document.owners.get(name, name)) for name in members]
    return list(dict.fromkeys([*wholes, *members]))


def wholes_first(model: Model, names: list[str]) -> list[str]:
    """Whole vectors and matrices first, so that they do not undo a replaced member."""
    owners = model.document.owners if isinstance(model.document, WrittenOut) else {}
    return sorted(names, key=lambda name: "[" in owners.get(name, ""))


def replace_entry(model: Model, entries: dict[str, Any], name: str, value: Any) -> str:
    """Put the value into `entries`, a copy of the section, and return the key that it has there."""
    document = model.document
    if not isinstance(document, WrittenOut):
        entries[name] = value
        return name
    value, member = as_plain_data(value), document.owners.get(name, name)
    if "[" in member:
        key = next((x for x in entries if x == name or x.replace(" ", "") == member), member)
        entries[key] = value
        return key
    # A whole keeps its number of indices, and loses the entries for single groups.
    old = [key for key in entries if _bare(document.owners.get(key, key)) == name]
    owners = [Indexed.read(owner) for owner in document.owners.values() if _bare(owner) == name]
    rank = len(owners[0].subscripts) if owners and owners[0] else 0
    groups = set(map(str, document.data["groups"]))
    letters = [x for x in "ijklmnopqrstuvwxyzabcdefgh" if x not in groups]
    key = str(Indexed(name, tuple(letters[:rank])))
    for typed in old:
        indexed = Indexed.read(typed)
        if indexed and rank and len(set(indexed.subscripts) - groups) == rank:
            key = typed  # the new formula may use the model's own indices
    for typed in old:
        if typed != key:
            del entries[typed]
    entries[key] = value
    return key


def relies_on(model: Model, assumed: list[str], replaced: set[str]) -> bool:
    """Whether a claim assumes a definition that is replaced, as a whole or for one group."""
    owners = model.document.owners if isinstance(model.document, WrittenOut) else {}
    return not {_bare(owners.get(name, name)) for name in replaced}.isdisjoint(
        _bare(owners.get(name, name)) for name in assumed
    )


def _bare(key: str) -> str:
    return key.partition("[")[0].strip()
