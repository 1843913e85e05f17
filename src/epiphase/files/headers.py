"""Which parameter a table's header names, in any letter case and with or without a unit."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from epiphase.errors import spelled_out
from epiphase.files.numbers import looks_numeric

LABEL = "label"  # a column of text, whatever it holds

_WITH_UNIT = re.compile(r"([^(\[]+?) ?(?:\(([^()]*(?:\([^()]*\)[^()]*)?)\)|\[([^\[\]]*)\])")
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|%|(?:1 ?/ ?|/|per )?(?:hour|day|week|month|year|yr|[hdy])s?(?:\^?\(?[-−]1\)?)?"
    r"|people|persons|individuals|dimensionless|units?",
    re.IGNORECASE,
)
_SCALE = re.compile(
    r"%|‰|\d\d|\de[-+]?\d|per ?cent|\bpct\b|hundred|thousand|[mb]illion|^[km]$|\blog|\bln\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Names:
    """What the reader of a table knows of the models that it is for."""

    parameters: Mapping[str, float] = field(default_factory=dict)
    """What a column may set, and the size of its value in the models."""
    others: Collection[str] = ()
    """The models' other names. A header `S` is the compartment, and never the parameter `s`."""

    def matches(self, header: str) -> list[str]:
        """The parameters that a header may mean: one if it is spelled exactly."""
        name, _ = split_unit(header)
        if name in self.parameters:
            return [name]
        if name in self.others:
            return []
        return [known for known in self.parameters if _folded(known) == _folded(name)]

    def is_label(self, header: str) -> bool:
        return header.casefold() == LABEL and header not in self.parameters

    def score(self, cells: Sequence[str]) -> float:
        """How much a row looks like the header: by the names in it, if it has no numbers."""
        if any(map(looks_numeric, cells)):
            return 0
        found = sum(bool(self.matches(cell)) or self.is_label(cell) for cell in cells if cell)
        # NumPy writes the header as a comment, but a row that is none comes first.
        return found - 0.5 * (found > 0 and cells[0].startswith("#"))


def split_unit(header: str) -> tuple[str, str]:
    """`beta (1/day)` as its name and its unit."""
    header = " ".join(unicodedata.normalize("NFKC", header[:200]).lstrip("#").split())
    parts = _WITH_UNIT.fullmatch(header)
    return (parts[1], parts[2] or parts[3] or "") if parts else (header, "")


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", cell)))


def is_scale(unit: str) -> bool:
    """Whether a unit such as % or `per 1000` says that the numbers under it are not the values."""
    return bool(_SCALE.search(unit.strip("()[] ")))


def _folded(name: str) -> str:
    return re.sub(r"[\s_]", "", spelled_out(name)).casefold()
