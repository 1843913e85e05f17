"""Writing out the indices in a formula's text, for given groups.

With the groups young and old, and with i standing for young,

    S[i]*sum(j, C[i,j]*I[j])   becomes   S_young*((C_young_young*I_young) + (C_young_old*I_old)).

Nothing is parsed here but the indices and the sums. All other text is left for the parser.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from epiphase import limits
from epiphase.errors import InputError, quoted, spelled_out, suggest

Binding = Mapping[str, str]
"""An index -> the group that it stands for."""

INDEX = re.compile("[a-z]")
_NAME = r"[^\W\d_]\w*"
_SUBSCRIPTS = r"\[\s*(?P<subscripts>\w+(?:\s*,\s*\w+)*)\s*\]"
_INDEXED = re.compile(rf"(?P<name>{_NAME})(?:{_SUBSCRIPTS})?")
_SUM_OR_NAME = re.compile(
    r"(?<!\\)sum\s*\(\s*(?P<summed>\w+)\s*,"
    # A name may be in LaTeX, as \sigma_{1} is. It may also be a run of several, as βS is.
    rf"|(?P<name>\\?[^\W\d_](?:(?!sum\s*\(\s*\w+\s*,)\w|(?<=_)\{{\w+\}})*)(?:{_SUBSCRIPTS})?"
)
_WIENER = re.compile(r"d\}? ?[WBVZw][\w{}]*$")  # text that ends in dW, or in \mathrm{d}B_1
_AT_EQUILIBRIUM = re.compile(r"(.+)(_star|_free)")


@dataclass(frozen=True)
class Indexed:
    """A name with its subscripts, each of which is an index or a group."""

    name: str
    subscripts: tuple[str, ...] = ()

    @classmethod
    def of(cls, match: re.Match[str]) -> "Indexed":
        return cls(match["name"], tuple(re.findall(r"\w+", match["subscripts"] or "")))

    @classmethod
    def read(cls, text: object) -> "Indexed | None":
        """A key such as `gamma`, `gamma[i]` or `C[i, old]`; None for anything else."""
        match = _INDEXED.fullmatch(text.strip()) if isinstance(text, str) else None
        return cls.of(match) if match else None

    def __str__(self) -> str:
        return f"{self.name}[{','.join(self.subscripts)}]" if self.subscripts else self.name

    def written_out(self, binding: Binding) -> str:
        return "_".join([self.name, *(binding.get(item, item) for item in self.subscripts)])


@dataclass(frozen=True)
class Indices:
    groups: tuple[str, ...]
    ranks: Mapping[str, int]
    """Each declared name -> its number of subscripts: 0, 1 for a vector, or 2 for a matrix."""
    jumps: tuple[str, ...] = ()
    """The names of the jump processes, whose differentials take an index as dW does."""

    def bindings(self, subscripts: Iterable[str], outer: Binding) -> Iterator[Binding]:
        """Every way to give groups to those of the subscripts that are still free indices."""
        free = [x for x in dict.fromkeys(subscripts) if x not in self.groups and x not in outer]
        for subscript in free:
            if not INDEX.fullmatch(subscript):
                raise InputError(
                    f"{quoted(subscript)} is neither a group nor an index, which is one small "
                    f"letter. {suggest(subscript, self.groups)}"
                )
        if len(free) > 2:
            raise InputError(f"has the indices {', '.join(free)}. Use at most two.")
        for chosen in itertools.product(self.groups, repeat=len(free)):
            yield {**outer, **dict(zip(free, chosen, strict=True))}

    def expand(self, text: str, binding: Binding) -> str:
        """The text without indices and sums."""
        try:
            return self._expand(text, binding)
        except _Mistake as mistake:
            raise InputError(f"{mistake.cause} in {quoted(text)}. {mistake.fix}") from None

    def _expand(self, text: str, binding: Binding) -> str:
        result, position = "", 0
        while match := _SUM_OR_NAME.search(text, position):
            result += text[position : match.start()]
            position = match.end()
            is_wiener = bool(_WIENER.search(result[-3:] + (match["name"] or "")))
            is_wiener |= (result[-6:] + (match["name"] or "")).endswith(self._jump_differentials)
            if match["summed"]:
                end = _closing_bracket(text, position)
                result += self._sum(match["summed"], text[position:end], binding)
                position = end + 1
            elif (written := self._name(Indexed.of(match), binding, is_wiener)) is None:
                result += match["name"]
                position = match.end("name")
            else:
                # In S[i]I[i], a space must keep the two names apart.
                result += written + " " * bool(re.match(r"\w", text[position:]))
        return result + text[position:]

    @cached_property
    def _jump_differentials(self) -> tuple[str, ...]:
        return tuple(d + name for d in ("d", "d ", "d}", "tilde ") for name in self.jumps)

    def _sum(self, index: str, body: str, binding: Binding) -> str:
        if not INDEX.fullmatch(index) or index in self.groups or index in binding:
            fix = "Use one small letter that is neither a group nor an index already."
            raise _Mistake(f"a sum over {quoted(index)}", fix)
        if not body.strip():
            raise _Mistake("an empty sum", "Write one such as sum(j, I[j]).")
        body, terms, length = " ".join(body.split()), [], 0
        for group in self.groups:
            terms.append(f"({self._expand(body, {**binding, index: group})})")
            length += len(terms[-1]) + len(" + ")
            if length > limits.EXPRESSION_LENGTH:
                limit = f"the limit of {limits.EXPRESSION_LENGTH:,} characters"
                fix = "Make a part of it a definition, such as force[i]."
                raise _Mistake(f"a sum that is written out to more than {limit}", fix)
        return f"({' + '.join(terms)})"

    def _name(self, used: Indexed, binding: Binding, is_wiener: bool) -> str | None:
        """The name written out; None if no subscripts follow it, though a bracket may."""
        before, name, after = self._declared(used.name)
        rank = self.ranks.get(name)
        known = [item in binding or item in self.groups for item in used.subscripts]
        if not rank and not is_wiener and not (known and all(known)):
            return None  # as in beta[S], where the bracket is a factor
        if not used.subscripts and (not rank or used.name not in self.ranks):
            return None  # it only ends like a declared name
        if rank == 0 and not is_wiener:
            fix = f"Remove the index, or give {name} a value for each group."
            raise _Mistake(f"{name} is the same in all groups, but has an index", fix)
        if rank is None and not is_wiener:
            raise _Mistake(f"unknown name {quoted(used.name)}", suggest(used.name, self.ranks))
        if rank and len(used.subscripts) != rank:
            right = Indexed(name, ("i", "j")[:rank])
            cause = f"{name} needs {('one index', 'two indices')[rank - 1]}"
            raise _Mistake(cause, f"Write {right}, inside sum(i, ...) for a total.")
        for item, is_known in zip(used.subscripts, known, strict=True):
            if not is_known and INDEX.fullmatch(item):
                fix = f"Put it inside sum({item}, ...), or name a group: {', '.join(self.groups)}."
                raise _Mistake(f"the index {item} stands for no group", fix)
            if not is_known:
                raise _Mistake(f"unknown group {quoted(item)}", suggest(item, self.groups))
        return before + Indexed(name, used.subscripts).written_out(binding) + after

    def _declared(self, typed: str) -> tuple[str, str, str]:
        """`typed` as what comes before a declared name, that name, and `_star` or `_free`.

        The name is the longest that ends the run of letters, in any spelling: βS ends in S, and
        \\gamma is gamma. How the rest of the run is split is for the parser to say.
        """
        if typed in self.ranks:
            return "", typed, ""
        if (parts := _AT_EQUILIBRIUM.fullmatch(typed)) and parts[1] in self.ranks:
            return "", parts[1], parts[2]
        for start in range(max(len(typed) - limits.NAME_LENGTH, 0), len(typed)):
            before, end = typed[:start], typed[start:]
            fitting = [end] if end in self.ranks else spellings(end, self.ranks)
            if len(fitting) == 1:
                # Only a name that was respelled is set apart, so dS[i] stays one word.
                apart = fitting != [end] and before not in ("", "d")
                return before + " " * apart, fitting[0], ""
        return "", typed, ""


class _Mistake(Exception):
    def __init__(self, cause: str, fix: str) -> None:
        self.cause, self.fix = cause, fix


def spellings(typed: str, names: Iterable[str]) -> Sequence[str]:
    def plain(name: str) -> str:
        return re.sub(r"[\\_{}]", "", spelled_out(unicodedata.normalize("NFKC", name)))

    return [name for name in names if plain(name) == plain(typed)]


def first_indexed(text: str) -> Indexed | None:
    return next((Indexed.of(x) for x in _INDEXED.finditer(text) if x["subscripts"]), None)


def _closing_bracket(text: str, start: int) -> int:
    depth = 1
    for position in range(start, len(text)):
        depth += (text[position] == "(") - (text[position] == ")")
        if depth == 0:
            return position
    raise _Mistake("a sum that is not closed", "Add its bracket.")
