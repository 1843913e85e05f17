"""A model file with `groups`, written out as one without: S[i] becomes S_young and S_old.

This works on the file's text and data, before any formula is parsed. So nothing else needs to know
of groups, and an error in the result is traced back to what the user wrote.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from epiphase import limits
from epiphase.errors import InputError, quoted, suggest
from epiphase.files.document import Document, Place
from epiphase.model import group_values
from epiphase.model.group_equations import passages
from epiphase.model.indices import Binding, Indexed, Indices, spellings
from epiphase.model.written_out import EquationLine, Origin, WrittenOut

T = TypeVar("T")

_CLAIM_FORMULAS = ("when", "average", "bound")
_SYSTEMS = ("equations", "environment")
_SUFFIXES = ("star", "free")  # S_star and S_free are equilibria


def write_out_groups(document: Document) -> Document:
    """The document itself if it has no groups, and else a `WrittenOut`."""
    if not isinstance(document.data, dict) or document.data.get("groups") is None:
        return document
    return _Writer(document).written_out()


@dataclass(frozen=True)
class _Entry:
    """What one key of a section gives to one written-out name."""

    key: Indexed
    value: Any
    place: Place
    binding: Binding = field(default_factory=dict)
    generality: int = 0
    """The number of free indices. `gamma[old]` takes precedence over `gamma[i]`."""


class _Writer:
    """Whatever has the wrong type is passed on as it is, for the schema to refuse."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.data: dict[str, Any] = dict(document.data)
        self.groups = self.group_names()
        self.ranks: dict[str, int] = {}
        self.indices = Indices(
            self.groups, self.ranks, tuple(map(_bare, _mapping(self.data.get("jumps"))))
        )
        self.origins: dict[Place, Origin] = {}
        self.owners: dict[str, str] = {}
        self.tables: list[Path] = []
        self.notes = list(document.notes)
        self.members: dict[str, list[str]] = {}
        self.systems = {
            key: x if isinstance(x := self.data.get(key), str) else "" for key in _SYSTEMS
        }
        self.equation_lines: dict[tuple[str | int, int | None], EquationLine] = {}

    def written_out(self) -> WrittenOut:
        data = self.data
        for section in ("parameters", "initial"):
            self.read_tables(section)
        # All names are declared first, since a formula may use one that comes later.
        self.declare_environment()
        self.declare_compartments()
        control = _mapping(data.get("control"))
        parameters = self.declare(data.get("parameters"), ("parameters",))
        definitions = self.declare(data.get("definitions"), ("definitions",))
        levers = self.declare(control.get("levers"), ("control", "levers"), arrays=False)
        regimes, jumps = self.declare_regimes(), self.declare_jumps()
        self.check_transmission()
        new = {
            "compartments": self.listed(data.get("compartments"), ("compartments",)),
            "infected": self.listed(data.get("infected"), ("infected",)),
            "parameters": self.section(parameters, ("parameters",)),
            "definitions": self.section(definitions, ("definitions",)),
            "initial": self.section(self.initial(), ("initial",)),
            "flows": self.all_flows(),
            **{key: self.equations(key) for key in _SYSTEMS},
            "regimes": {name: self.regime(name, values) for name, values in regimes.items()},
            "jumps": {name: self.jump(name, *parts) for name, parts in jumps.items()},
            "r0": self.formula(data.get("r0"), ("r0",)),
            "control": self.control(control, levers),
            "claims": {
                name: self.claim(name, x) for name, x in _mapping(data.get("claims")).items()
            },
        }
        return WrittenOut(
            data=data | {key: value for key, value in new.items() if value},
            origin=self.document.origin,
            sources=self.document.sources,
            notes=self.notes,
            written=Document(data, self.document.origin, self.document.sources),
            origins=self.origins,
            members=self.members,
            owners=self.owners,
            tables=tuple(self.tables),
            equation_lines=self.equation_lines,
        )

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
        for key, value in _mapping(self.data.get(section)).items():
            if group_values.is_table(value):
                path = group_values.table_path(self.document, (section, key), value)
                if not path.is_file():
                    cause = f"there is no table {quoted(path, 300)}. Correct the path."
                    raise self.document.error(cause, section, key)
                self.tables.append(path)
                numbers = group_values.table_values(path, self.groups, self.notes)
                self.data[section] = self.data[section] | {key: numbers}

    # Names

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
        for index, flow in enumerate(_list(self.data.get("flows"))):
            for end in ("from", "to"):
                if key := Indexed.read(_mapping(flow).get(end)):
                    yield key, ("flows", index, end)

    def declare_compartments(self) -> None:
        """A compartment is split into groups if what changes it gives it an index."""
        changed = list(self.changed_compartments())
        split = {key.name for key, _ in changed if key.subscripts}
        for index, text in enumerate(_list(self.data.get("compartments"))):
            if key := Indexed.read(text):
                whole = key.name in split and not key.subscripts
                self.declare_compartment(
                    Indexed(key.name, ("i",)) if whole else key, ("compartments", index), whole
                )

        if not self.data.get("compartments"):
            for key, place in changed:
                self.declare_compartment(key, place)
            for text in _mapping(self.data.get("initial")):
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
        names = {_bare(key) for key in _mapping(self.data.get("initial"))}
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

    def declare(self, section: Any, place: Place, arrays: bool = True) -> dict[str, _Entry]:
        for text in _mapping(section):
            if (key := Indexed.read(text)) and key.name in self.ranks:
                cause = f"the name {quoted(key.name)} is already in use. Rename one."
                raise self.document.error(cause, *place, text)
        return self.entries(section, place, arrays)

    def entries(self, section: Any, place: Place, arrays: bool = True) -> dict[str, _Entry]:
        """Each written-out name of a section, with the most specific entry that gives it."""
        keys = {text: Indexed.read(text) or Indexed(text) for text in _mapping(section)}
        ranks = {key.name: len(key.subscripts) for key in keys.values() if key.subscripts}
        if place == ("initial",):
            ranks |= {name: self.ranks[name] for name in self.members}
        found: dict[str, _Entry] = {}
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
    ) -> Iterator[_Entry]:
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
                yield _Entry(Indexed(key.name, groups), item, where, {}, len(groups))
            return
        for binding in self.bindings(key.subscripts, place, {}):
            item, where = given[tuple(binding.values()) if depth else ()]
            yield _Entry(key, item, where, binding, len(free))

    def declare_regimes(self) -> dict[str, dict[str, _Entry]]:
        """Each regime's values. All regimes declare the same names."""
        found: dict[str, dict[str, _Entry]] = {}
        for name, regime in _mapping(self.data.get("regimes")).items():
            read = self.entries if found else self.declare
            found[name] = read(_mapping(regime).get("values"), ("regimes", name, "values"))
        return found

    def declare_jumps(self) -> dict[str, tuple[_Entry, dict[str, _Entry]]]:
        """Each process and its marks. J[i] is one process in each group, with marks of its own."""
        found: dict[str, tuple[_Entry, dict[str, _Entry]]] = {}
        for text, section in _mapping(self.data.get("jumps")).items():
            key, place = Indexed.read(text) or Indexed(text), ("jumps", text)
            for binding in self.bindings(key.subscripts, place, {}):
                marks = {}
                for word, law in _mapping(_mapping(section).get("marks")).items():
                    mark, here = Indexed.read(word) or Indexed(word), (*place, "marks", word)
                    mark = Indexed(mark.name, mark.subscripts or tuple(binding))
                    for inner in self.bindings(mark.subscripts, here, binding):
                        marks[self.declare_member(mark, inner, here)] = _Entry(
                            mark, law, here, inner
                        )
                if (name := key.written_out(binding)) in found:
                    raise self.document.error(f"gives {name} a second time. Keep one.", *place)
                found[name] = (_Entry(key, section, place, binding), marks)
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
        for index, text in enumerate(_list(names)):
            here, members = (*place, index), [text]
            if (key := Indexed.read(text)) and key.subscripts:
                members = [key.written_out(x) for x in self.bindings(key.subscripts, here, {})]
            elif key:
                members = self.members.get(key.name, members)
            for member in members:
                self.origins[*place, len(result)] = Origin(here)
                result.append(member)
        return result

    def initial(self) -> dict[str, _Entry]:
        """A general entry passes over the groups that lack the compartment."""
        existing = {name for members in self.members.values() for name in members}
        return {
            name: entry
            for name, entry in self.entries(self.data.get("initial"), ("initial",)).items()
            if name in existing or not entry.generality or entry.key.name not in self.members
        }

    # Formulas

    def formula(
        self, text: Any, place: Place, written: Place | None = None, binding: Binding | None = None
    ) -> Any:
        """The text written out. It goes to `place`, and the user wrote it at `written`."""
        written, binding = written or place, binding or {}
        if isinstance(text, list):  # a lever's bounds
            return [self.formula(item, place, written, binding) for item in text]
        if isinstance(text, dict):  # a mark's law, or the rates of switching
            pairs = (self.formula(list(pair), place, written, binding) for pair in text.items())
            return dict(pairs)
        if not isinstance(text, str):
            return text
        expanded = self.at(written, lambda: self.indices.expand(text, binding))
        origin = self.origins.setdefault(place, Origin(written, binding))
        origin.texts[expanded] = text
        return expanded

    def section(self, entries: dict[str, _Entry], place: Place) -> dict[str, Any]:
        result = {}
        for name, entry in entries.items():
            self.origins[*place, name] = Origin(entry.place, entry.binding)
            result[name] = self.formula(entry.value, (*place, name), entry.place, entry.binding)
        return result

    def all_flows(self) -> list[Any]:
        """A flow stands for one flow for each value of the indices in its ends."""
        result: list[Any] = []
        for index, flow in enumerate(_list(self.data.get("flows"))):
            written = ("flows", index)
            ends = {
                end: x for end in ("from", "to") if (x := Indexed.read(_mapping(flow).get(end)))
            }
            for end, key in ends.items():
                self.check_end(key, (*written, end))
            subscripts = tuple(item for key in ends.values() for item in key.subscripts)
            for binding in self.bindings(subscripts, written, {}):
                names = {end: key.written_out(binding) for end, key in ends.items()}
                if len(set(ends.values())) > len(set(names.values())):
                    continue  # from S[i] to S[j], where i is j
                place = ("flows", len(result))
                self.origins[place] = Origin(written, binding)
                if isinstance(flow, dict):
                    result.append(self.flow(flow | names, place, written, binding))
                else:
                    result.append(flow)
            if len(result) > limits.FLOWS:
                cause = f"are written out to more than the limit of {limits.FLOWS:,} flows."
                raise self.document.error(f"{cause} Join some with sum(j, ...).", "flows")
        return result

    def line_of(self, key: str, number: int) -> Place:
        """A place for errors on this line of a system. A block starts below its key."""
        file, first = self.document.source(key)
        is_block = "\n" in self.systems[key]
        self.document.sources[key, number] = (file, first and first + number + is_block)
        return (key, number)

    def equations(self, key: str) -> str:
        """Each equation once for each group that its left-hand side stands for."""
        lines: list[str] = []
        typed, first = self.systems[key].split("\n"), self.document.source(key)[1] or 0
        for passage in passages(self.systems[key]):
            place = self.line_of(key, passage.line)
            for binding in self.bindings(
                passage.subject.subscripts if passage.subject else (), place, {}
            ):
                text = self.at(place, partial(self.indices.expand, passage.text, binding))
                for number, line in enumerate(text.split("\n"), passage.line):
                    lines.append(line)
                    in_file = self.document.source(*self.line_of(key, number))[1]
                    self.equation_lines[key, first + len(lines)] = EquationLine(
                        line.strip(), typed[number].strip(), in_file
                    )
            if sum(map(len, lines)) > limits.YAML_BYTES:
                cause = f"are written out to more than the limit of {limits.YAML_BYTES:,} letters."
                raise self.document.error(f"{cause} Use definitions.", key)
        return "".join(f"{line}\n" for line in lines)

    def check_end(self, key: Indexed, place: Place) -> None:
        if key.subscripts and key.name not in self.members:
            cause = f"unknown compartment {quoted(key.name)}. {suggest(key.name, self.members)}"
            raise self.document.error(cause, *place)
        if key.name in self.members and len(key.subscripts) != self.ranks[key.name]:
            cause = f"{key.name} is split into groups, and needs one index. Write {key.name}[i]."
            raise self.document.error(cause, *place)

    def flow(self, flow: dict[str, Any], place: Place, written: Place, binding: Binding) -> Any:
        if "rate" in flow:
            flow["rate"] = self.formula(flow["rate"], (*place, "rate"), (*written, "rate"), binding)
        noise: dict[str, Any] = {}
        for text, coefficient in _mapping(flow.get("noise")).items():
            key, here = Indexed.read(text) or Indexed(text), (*written, "noise", text)
            for inner in self.bindings(key.subscripts, here, binding):
                if (name := key.written_out(inner)) in noise:
                    cause = f"gives the noise {name} a second time. Keep one of the two."
                    raise self.document.error(cause, *here)
                noise[name] = self.formula(coefficient, (*place, "noise", name), here, inner)
        return flow | {"noise": noise} if noise else flow

    def regime(self, name: str, values: dict[str, _Entry]) -> Any:
        regime, place = self.data["regimes"][name], ("regimes", name)
        if not values:
            return regime
        switch = self.formula(regime.get("switch"), (*place, "switch"))
        return regime | {"values": self.section(values, (*place, "values")), "switch": switch}

    def jump(self, name: str, process: _Entry, marks: dict[str, _Entry]) -> Any:
        place, new = ("jumps", name), dict(_mapping(process.value))
        self.origins[place] = Origin(process.place, process.binding)
        if "rate" in new:
            written = (*process.place, "rate")
            new["rate"] = self.formula(new["rate"], (*place, "rate"), written, process.binding)
        if marks:
            new["marks"] = self.section(marks, (*place, "marks"))
        return new or process.value

    def control(self, control: dict[str, Any], levers: dict[str, _Entry]) -> dict[str, Any]:
        costs = [key for key in ("cost", "terminal_cost") if key in control]
        new: dict[str, Any] = {key: self.formula(control[key], ("control", key)) for key in costs}
        if levers:
            new["levers"] = self.section(levers, ("control", "levers"))
        return control | new

    def claim(self, name: str, claim: Any) -> Any:
        if not isinstance(claim, dict):
            return claim
        place, new = ("claims", name), dict(claim)
        shared_ranks, shared_owners = dict(self.ranks), dict(self.owners)
        if where := self.declare(claim.get("where"), (*place, "where")):
            new["where"] = self.section(where, (*place, "where"))
        for key in _CLAIM_FORMULAS:
            if key in claim:
                new[key] = self.formula(claim[key], (*place, key))
        if assumed := _list(claim.get("assumes")):
            new["assumes"] = [member for item in assumed for member in self.members_of(item)]
        # The names in `where` belong to this claim alone.
        self.ranks.clear()
        self.ranks.update(shared_ranks)
        self.owners = shared_owners
        return new

    def members_of(self, name: Any) -> list[Any]:
        return [x for x, owner in self.owners.items() if owner.startswith(f"{name}[")] or [name]


def _bare(key: Any) -> str:
    return str(key).partition("[")[0].strip()


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []
