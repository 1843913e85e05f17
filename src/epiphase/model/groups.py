"""A model file with `groups`, written out as one without: S[i] becomes S_young and S_old.

This works on the file's text and data, before any formula is parsed. So nothing else needs to know
of groups, and an error in the result is traced back to what the user wrote.
"""

from functools import partial
from typing import Any

from epiphase import limits
from epiphase.errors import quoted, suggest
from epiphase.files.document import Document, Place
from epiphase.model.group_equations import passages
from epiphase.model.group_names import SYSTEMS, Declarations, Entry, as_list, as_mapping
from epiphase.model.indices import Binding, Indexed
from epiphase.model.written_out import EquationLine, Origin, WrittenOut

_CLAIM_FORMULAS = ("when", "average", "bound")


def write_out_groups(document: Document) -> Document:
    """The document itself if it has no groups, and else a `WrittenOut`."""
    if not isinstance(document.data, dict) or document.data.get("groups") is None:
        return document
    return _Writer(document).written_out()


class _Writer(Declarations):
    def written_out(self) -> WrittenOut:
        data = self.data
        for section in ("parameters", "initial"):
            self.read_tables(section)
        # All names are declared first, since a formula may use one that comes later.
        self.declare_environment()
        self.declare_compartments()
        control = as_mapping(data.get("control"))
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
            **{key: self.equations(key) for key in SYSTEMS},
            "regimes": {name: self.regime(name, values) for name, values in regimes.items()},
            "jumps": {name: self.jump(name, *parts) for name, parts in jumps.items()},
            "r0": self.formula(data.get("r0"), ("r0",)),
            "control": self.control(control, levers),
            "claims": {
                name: self.claim(name, x) for name, x in as_mapping(data.get("claims")).items()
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

    def section(self, entries: dict[str, Entry], place: Place) -> dict[str, Any]:
        result = {}
        for name, entry in entries.items():
            self.origins[*place, name] = Origin(entry.place, entry.binding)
            result[name] = self.formula(entry.value, (*place, name), entry.place, entry.binding)
        return result

    def all_flows(self) -> list[Any]:
        """A flow stands for one flow for each value of the indices in its ends."""
        result: list[Any] = []
        for index, flow in enumerate(as_list(self.data.get("flows"))):
            written = ("flows", index)
            ends = {
                end: x for end in ("from", "to") if (x := Indexed.read(as_mapping(flow).get(end)))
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
        for text, coefficient in as_mapping(flow.get("noise")).items():
            key, here = Indexed.read(text) or Indexed(text), (*written, "noise", text)
            for inner in self.bindings(key.subscripts, here, binding):
                if (name := key.written_out(inner)) in noise:
                    cause = f"gives the noise {name} a second time. Keep one of the two."
                    raise self.document.error(cause, *here)
                noise[name] = self.formula(coefficient, (*place, "noise", name), here, inner)
        return flow | {"noise": noise} if noise else flow

    def regime(self, name: str, values: dict[str, Entry]) -> Any:
        regime, place = self.data["regimes"][name], ("regimes", name)
        if not values:
            return regime
        switch = self.formula(regime.get("switch"), (*place, "switch"))
        return regime | {"values": self.section(values, (*place, "values")), "switch": switch}

    def jump(self, name: str, process: Entry, marks: dict[str, Entry]) -> Any:
        place, new = ("jumps", name), dict(as_mapping(process.value))
        self.origins[place] = Origin(process.place, process.binding)
        if "rate" in new:
            written = (*process.place, "rate")
            new["rate"] = self.formula(new["rate"], (*place, "rate"), written, process.binding)
        if marks:
            new["marks"] = self.section(marks, (*place, "marks"))
        return new or process.value

    def control(self, control: dict[str, Any], levers: dict[str, Entry]) -> dict[str, Any]:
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
        if assumed := as_list(claim.get("assumes")):
            new["assumes"] = [member for item in assumed for member in self.members_of(item)]
        # The names in `where` belong to this claim alone.
        self.ranks.clear()
        self.ranks.update(shared_ranks)
        self.owners = shared_owners
        return new

    def members_of(self, name: Any) -> list[Any]:
        return [x for x, owner in self.owners.items() if owner.startswith(f"{name}[")] or [name]
