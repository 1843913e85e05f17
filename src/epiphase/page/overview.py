"""The findings of all studies, short enough for the first page and for the terminal."""

from collections.abc import Iterator
from dataclasses import dataclass

from epiphase.page.entries import Entry
from epiphase.page.findings import KINDS, Finding, findings_of, headline
from epiphase.page.wording import counted

_MOST_GRAVE = 6  # findings of one kind that are spelled out
_MOST_OTHERS = 2
_MOST_NAMED = 3  # places that a line in the terminal names


@dataclass(frozen=True)
class Group:
    """The findings of one kind."""

    kind: str
    spelled: list[Finding]
    counted: dict[Entry, int]
    """The others: how many cells or numbers there are in each place."""

    @property
    def title(self) -> str:
        return KINDS[self.kind].title

    @property
    def next_step(self) -> str:
        steps = dict.fromkeys(finding.next_step for finding in self.spelled)
        return " ".join(steps) if not self.counted else KINDS[self.kind].next_step

    def amount(self, count: int) -> str:
        return counted(count, "number" if self.kind == "printed" else "cell")


def groups_of(entries: list[Entry]) -> Iterator[Group]:
    findings = [finding for entry in entries for finding in findings_of(entry)]
    for name, kind in KINDS.items():
        alike = [finding for finding in findings if finding.kind == name]
        spelled = _MOST_GRAVE if kind.is_grave else _MOST_OTHERS * (len(alike) <= _MOST_OTHERS)
        rest: dict[Entry, int] = {}
        for finding in alike[spelled:]:
            # One cell can contradict several claims, and must not be counted twice.
            join = max if name in ("contradicted", "unsolved") else sum
            rest[finding.entry] = join([rest.get(finding.entry, 0), finding.count])
        if alike:
            yield Group(name, alike[:spelled], rest)


def not_found(entries: list[Entry], groups: list[Group]) -> str:
    """What a reader might fear, and is not so in any study."""
    if not groups:
        claims = "No claim is contradicted, no" if _have_claims(entries) else "No"
        return f"{claims} check failed, and no cell is failed or undecided."
    is_contradicted = any(group.kind == "contradicted" for group in groups)
    return "No claim is contradicted." * (_have_claims(entries) and not is_contradicted)


def _have_claims(entries: list[Entry]) -> bool:
    return any(entry.facts["tables"]["claims"] for entry in entries)


def as_text(main: Entry, groups: list[Group], all_clear: str) -> str:
    """One line for each thing to say. A user's control characters do not reach the terminal."""
    lines = [f"{main.full_title}: {headline(main)}", *filter(None, [all_clear])]
    for group in groups:
        lines += [f"- {found.entry.full_title}: {found.sentence}" for found in group.spelled]
        if group.counted:
            places = [f"{entry.full_title} ({count:,})" for entry, count in group.counted.items()]
            if len(places) > _MOST_NAMED + 1:
                places[_MOST_NAMED:] = [f"{len(places) - _MOST_NAMED} more"]
            more = ", further" * bool(group.spelled)
            lines.append(f"- {group.title}{more}: in {'; '.join(places)}.")
        lines.append(f"  Next: {group.next_step}")
    return "".join("".join(c if c.isprintable() else " " for c in line) + "\n" for line in lines)
