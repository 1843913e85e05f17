"""The names that a model file with `groups` declares, and what each stands for when written out."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from epiphase import limits
from epiphase.errors import InputError, quoted
from epiphase.files.document import Document, Place
from epiphase.model import group_values
from epiphase.model.group_equations import passages
from epiphase.model.indices import Binding, Indexed, Indices, spellings
from epiphase.model.written_out import EquationLine, Origin

T = TypeVar("T")

SYSTEMS = ("equations", "environment")
_SUFFIXES = ("star", "free")  # S_star and S_free are equilibria


@dataclass(frozen=True)
class Entry:
    """What one key of a section gives to one written-out name."""

    key: Indexed
    value: Any
    place: Place
    binding: Binding = field(default_factory=dict)
    generality: int = 0
    """The number of free indices. `gamma[old]` takes precedence over `gamma[i]`."""


class Declarations:
    """Whatever has the wrong type is passed on as it is, for the schema to refuse."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.data: dict[str, Any] = dict(document.data)
        self.groups = self.group_names()
        self.ranks: dict[str, int] = {}
        self.indices = Indices(
            self.groups, self.ranks, tuple(map(_bare, as_mapping(self.data.get("jumps"))))
        )
        self.origins: dict[Place, Origin] = {}
        self.owners: dict[str, str] = {}
        self.tables: list[Path] = []
        self.notes = list(document.notes)
        self.members: dict[str, list[str]] = {}
        self.systems = {
            key: x if isinstance(x := self.data.get(key), str) else "" for key in SYSTEMS
        }
        self.equation_lines: dict[tuple[str | int, int | None], EquationLine] = {}

    def at(self, place: Place, work: Callable[[], T]) -> T:
        """The result of `work`, whose errors are put at `place`."""
        try:
            return work()
        except InputError as error:
            raise self.document.error(error.cause, *place) from None

    def bindings(self, subscripts: tuple[str, ...], place: Place, outer: Binding) -> list[Binding]:
        return self.at(place, lambda: list(self.indices.bindings(subscripts, outer)))

    def group_names(self) -> tuple[str, ...]:
        groups = self.data["groups"]
        if not isinstance(groups, list) or not groups:
            raise self.document.error("must be a list of names, such as [young, old].", "groups")
        if len(groups) > limits.GROUPS:
            cause = f"is longer than the limit of {limits.GROUPS}. Merge some groups."
            raise self.document.error(cause, "groups")
        names = [str(name) for name in groups]
        for index, name in enumerate(names):
            if groups[index] is None or not re.fullmatch(r"[^\W_]\w*", name) or name in _SUFFIXES:
                raise self.document.error(
                    f"{quoted(name)} cannot name a group. Use letters, digits and _, as in 0_4 or "
                    f"75plus, and avoid: {', '.join(_SUFFIXES)}.",
                    "groups",
                    index,
                )
            if name in names[:index]:
                raise self.document.error(f"lists {name} twice. Keep one.", "groups", index)
        return tuple(names)

    def read_tables(self, section: str) -> None:
        """Put each table's numbers in place of its path, so that results keep them."""
        for key, value in as_mapping(self.data.get(section)).items():
            if group_values.is_table(value):
                path = group_values.table_path(self.document, (section, key), value)
                if not path.is_file():
                    cause = f"there is no table {quoted(path, 300)}. Correct the path."
                    raise self.document.error(cause, section, key)
                self.tables.append(path)
                numbers = group_values.table_values(path, self.groups, self.notes)
                self.data[section] = self.data[section] | {key: numbers}

    def declare_member(self, key: Indexed, binding: Binding, place: Place) -> str:
        name = key.written_out(binding)
        groups = tuple(binding.get(item, item) for item in key.subscripts)
        if self.ranks.setdefault(key.name, len(groups)) != len(groups):
            cause = f"{key.name} has {self.ranks[key.name]} index(es) elsewhere."
            raise self.document.error(f"{cause} Make them agree, or rename one.", *place)
        owner = str(Indexed(key.name, groups))
        if (other := self.owners.setdefault(name, owner)) != owner:
            cause = f"{other} and {owner} would both be named {name}. Rename one, or a group."
            raise self.document.error(cause, *place)
        return name

    def changed_compartments(self) -> Iterator[tuple[Indexed, Place]]:
        """The subjects of the equations, and the ends of the flows."""
        for passage in passages(self.systems["equations"]):
            if passage.subject:
                yield self.as_in_initial(passage.subject), self.line_of("equations", passage.line)
        for index, flow in enumerate(as_list(self.data.get("flows"))):
            for end in ("from", "to"):
                if key := Indexed.read(as_mapping(flow).get(end)):
                    yield key, ("flows", index, end)

    def declare_compartments(self) -> None:
        """A compartment is split into groups if what changes it gives it an index."""
        changed = list(self.changed_compartments())
        split = {key.name for key, _ in changed if key.subscripts}
        for index, text in enumerate(as_list(self.data.get("compartments"))):
            if key := Indexed.read(text):
                whole = key.name in split and not key.subscripts
                self.declare_compartment(
                    Indexed(key.name, ("i",)) if whole else key, ("compartments", index), whole
                )

        if not self.data.get("compartments"):
            for key, place in changed:
                self.declare_compartment(key, place)
            for text in as_mapping(self.data.get("initial")):
                key = Indexed.read(text)
                if key and key.name not in self.members and key.name not in self.owners:
                    self.declare_compartment(key, ("initial", text))

    def declare_environment(self) -> None:
        """Its variables are declared as compartments are. Only the reader tells them apart."""
        for passage in passages(self.systems["environment"]):
            if passage.subject:
                place = self.line_of("environment", passage.line)
                self.declare_compartment(self.as_in_initial(passage.subject), place)

    def as_in_initial(self, subject: Indexed) -> Indexed:
        """The subject in the spelling that `initial` has for it: β[i] may be beta there."""
        names = {_bare(key) for key in as_mapping(self.data.get("initial"))}
        fits = [] if subject.name in names else spellings(subject.name, names)
        return Indexed(fits[0], subject.subscripts) if len(fits) == 1 else subject

    def declare_compartment(self, key: Indexed, place: Place, in_all_groups: bool = False) -> None:
        if len(key.subscripts) > 1:
            raise self.document.error(f"{key} has two indices. A compartment takes one.", *place)
        everywhere: list[Binding] = [{"i": group} for group in self.groups]
        for binding in everywhere if in_all_groups else self.bindings(key.subscripts, place, {}):
            name = self.declare_member(key, binding, place)
            if name not in (members := self.members.setdefault(key.name, [])):
                members.append(name)
        if (count := sum(map(len, self.members.values()))) > limits.COMPARTMENTS:
            cause = f"give {count} compartments or more, past the limit of {limits.COMPARTMENTS}."
            raise self.document.error(f"{cause} Merge some groups.", "groups")

    def declare(self, section: Any, place: Place, arrays: bool = True) -> dict[str, Entry]:
        for text in as_mapping(section):
            if (key := Indexed.read(text)) and key.name in self.ranks:
                cause = f"the name {quoted(key.name)} is already in use. Rename one."
                raise self.document.error(cause, *place, text)
        return self.entries(section, place, arrays)

    def entries(self, section: Any, place: Place, arrays: bool = True) -> dict[str, Entry]:
        """Each written-out name of a section, with the most specific entry that gives it."""
        keys = {text: Indexed.read(text) or Indexed(text) for text in as_mapping(section)}
        ranks = {key.name: len(key.subscripts) for key in keys.values() if key.subscripts}
        if place == ("initial",):
            ranks |= {name: self.ranks[name] for name in self.members}
        found: dict[str, Entry] = {}
        for text, key in keys.items():
            rank = ranks.get(key.name, 0)
            for entry in self.entries_of_key(key, rank, section[text], (*place, text), arrays):
                name = entry.key.written_out(entry.binding)
                other = found.setdefault(name, entry)
                if place != ("initial",):
                    self.declare_member(entry.key, entry.binding, entry.place)
                if other is not entry and other.generality == entry.generality:
                    cause = f"gives {name} a second value. Keep one of the two."
                    raise self.document.error(cause, *entry.place)
                if entry.generality < other.generality:
                    found[name] = entry
            if len(found) > limits.GROUP_VALUES:
                cause = f"is written out to more than the limit of {limits.GROUP_VALUES:,} values."
                raise self.document.error(f"{cause} Merge some groups.", *place)
        return found

    def entries_of_key(
        self, key: Indexed, rank: int, value: Any, place: Place, arrays: bool
    ) -> Iterator[Entry]:
        given: dict[tuple[str, ...], tuple[Any, Place]] = {(): (value, place)}
        if arrays:
            given = group_values.entries(self.document, place, value, self.groups)
        depth = len(next(iter(given)))
        free = [item for item in dict.fromkeys(key.subscripts) if item not in self.groups]
        wanted = len(free) if key.subscripts else rank
        if depth and (key.subscripts or rank or place[0] == "initial") and depth != wanted:
            kinds = ("one value", "a vector", "a matrix")
            cause = f"is {kinds[depth]}, but {key.name} takes {kinds[min(wanted, 2)]} here."
            raise self.document.error(f"{cause} Correct it.", *place)
        if not key.subscripts:
            # A bare name gives all its members, and binds no index that a formula could use.
            for groups in itertools.product(self.groups, repeat=depth or rank):
                item, where = given[groups if depth else ()]
                yield Entry(Indexed(key.name, groups), item, where, {}, len(groups))
            return
        for binding in self.bindings(key.subscripts, place, {}):
            item, where = given[tuple(binding.values()) if depth else ()]
            yield Entry(key, item, where, binding, len(free))

    def declare_regimes(self) -> dict[str, dict[str, Entry]]:
        """Each regime's values. All regimes declare the same names."""
        found: dict[str, dict[str, Entry]] = {}
        for name, regime in as_mapping(self.data.get("regimes")).items():
            read = self.entries if found else self.declare
            found[name] = read(as_mapping(regime).get("values"), ("regimes", name, "values"))
        return found

    def declare_jumps(self) -> dict[str, tuple[Entry, dict[str, Entry]]]:
        """Each process and its marks. J[i] is one process in each group, with marks of its own."""
        found: dict[str, tuple[Entry, dict[str, Entry]]] = {}
        for text, section in as_mapping(self.data.get("jumps")).items():
            key, place = Indexed.read(text) or Indexed(text), ("jumps", text)
            for binding in self.bindings(key.subscripts, place, {}):
                marks = {}
                for word, law in as_mapping(as_mapping(section).get("marks")).items():
                    mark, here = Indexed.read(word) or Indexed(word), (*place, "marks", word)
                    mark = Indexed(mark.name, mark.subscripts or tuple(binding))
                    for inner in self.bindings(mark.subscripts, here, binding):
                        marks[self.declare_member(mark, inner, here)] = Entry(
                            mark, law, here, inner
                        )
                if (name := key.written_out(binding)) in found:
                    raise self.document.error(f"gives {name} a second time. Keep one.", *place)
                found[name] = (Entry(key, section, place, binding), marks)
        return found

    def check_transmission(self) -> None:
        name = self.data.get("transmission")
        if isinstance(name, str) and self.ranks.get(name):
            cause = f"{name} has a value for each group, but an R0 axis solves for one number."
            fix = "Put a common factor before it, and name that."
            raise self.document.error(f"{cause} {fix}", "transmission")

    def listed(self, names: Any, place: Place) -> list[Any]:
        """A list of compartments, in which a bare name stands for all its members."""
        result: list[Any] = []
        for index, text in enumerate(as_list(names)):
            here, members = (*place, index), [text]
            if (key := Indexed.read(text)) and key.subscripts:
                members = [key.written_out(x) for x in self.bindings(key.subscripts, here, {})]
            elif key:
                members = self.members.get(key.name, members)
            for member in members:
                self.origins[*place, len(result)] = Origin(here)
                result.append(member)
        return result

    def initial(self) -> dict[str, Entry]:
        """A general entry passes over the groups that lack the compartment."""
        existing = {name for members in self.members.values() for name in members}
        return {
            name: entry
            for name, entry in self.entries(self.data.get("initial"), ("initial",)).items()
            if name in existing or not entry.generality or entry.key.name not in self.members
        }

    def line_of(self, key: str, number: int) -> Place:
        """A place for errors on this line of a system. A block starts below its key."""
        file, first = self.document.source(key)
        is_block = "\n" in self.systems[key]
        self.document.sources[key, number] = (file, first and first + number + is_block)
        return (key, number)


def _bare(key: Any) -> str:
    return str(key).partition("[")[0].strip()


def as_mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []
