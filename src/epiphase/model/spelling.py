"""Which declared names a run of letters, such as βSI or k_1S, stands for."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from epiphase.model.notation import LETTERS

_GREEK_WORD = re.compile(rf"(?<![A-Za-z])(?:{'|'.join(LETTERS)})(?![a-z])")
_SPELLED_OUT = str.maketrans({letter: word for word, letter in LETTERS.items()})


@dataclass(frozen=True)
class Factor:
    name: str
    """As it was declared."""
    at_time: bool = False
    """It was written with the subscript t, as in S_t."""


Reading = tuple[Factor, ...]


@lru_cache(maxsize=10_000)
def standard_spelling(name: str) -> str:
    """The one form of sigma1, sigma_1 and σ1. But mu_I keeps its underscore, since μI is μ × I."""
    greek = _GREEK_WORD.sub(lambda word: LETTERS[word[0]], name)
    return re.sub(r"(?<=[^\W\d_])_(?=\d)", "", greek)


def _without_underscores(name: str) -> str:
    return name.translate(_SPELLED_OUT).replace("_", "")


class Vocabulary:
    """The declared names, found by any of their spellings."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = dict.fromkeys(names)

    @cached_property
    def _by_spelling(self) -> dict[tuple[str, str], list[str]]:
        index = defaultdict(list)
        for name in self.names:
            index["standard", standard_spelling(name)].append(name)
            index["joined", _without_underscores(name)].append(name)
        return dict(index)

    @cached_property
    def _longest(self) -> int:
        """No spelling of a name is longer: it can only gain a few underscores, and _t."""
        return 6 + max((len(name.translate(_SPELLED_OUT)) for name in self.names), default=0)

    def fits(self, word: str) -> list[str]:
        """The name that is spelt exactly so; failing that, all that can be spelt so."""
        if word in self.names:
            return [word]
        found = self._by_spelling.get(("standard", standard_spelling(word)), [])
        if not found and "_" in word:  # S_h for a declared Sh
            return self._by_spelling.get(("joined", _without_underscores(word)), [])
        return found

    def readings(self, run: str, last_cut: int) -> list[Reading]:
        """Up to two ways to read the run as a product of names, with no cut after `last_cut`.

        Two are kept for each beginning of the run, so the work is not exponential in its length.
        """
        if run in self.names:
            return [(Factor(run),)]
        if run in LETTERS:  # mu is never m × u
            last_cut = 0
        found: dict[int, list[Reading]] = {0: [()]}
        for start in range(min(len(run), last_cut + 1)):
            if start not in found or not run[start].isalpha():
                continue
            for end in range(start + 1, min(len(run), start + self._longest) + 1):
                if run[end - 1] != "_" and (factors := self._factors(run[start:end])):
                    longer = [(*before, factor) for before in found[start] for factor in factors]
                    found[end] = [*found.get(end, []), *longer][:2]
            del found[start]
        return found.get(len(run), [])

    def _factors(self, word: str) -> list[Factor]:
        if names := self.fits(word):
            return [Factor(name) for name in names]
        if word.endswith("_t"):
            return [Factor(name, at_time=True) for name in self.fits(word[:-2])]
        return []
