"""Python names for generated code, as close to the user's own as is safe.

Each is plain ASCII letters, digits and underscores, is no keyword, and means only one thing. So no
name in a model file can change what the code does. None starts with an underscore, which leaves
those names to the interval arithmetic.
"""

import builtins
import keyword
import re
from collections.abc import Collection, Iterable

from epiphase.errors import spelled_out


def _plain(name: str) -> str:
    spelled = re.sub(r"[^A-Za-z0-9_]", lambda c: f"u{ord(c[0]):04x}", spelled_out(name))
    return spelled if spelled[:1].isalpha() else f"x{spelled}"


class Identifiers:
    """The names that have one meaning throughout a generated file."""

    def __init__(self, reserved: Iterable[str]) -> None:
        self._taken = {*reserved, *keyword.kwlist, *dir(builtins)}

    def claim(self, wanted: str) -> str:
        name = _plain(wanted)
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def temporary(self, wanted: str, in_use: Collection[str]) -> str:
        """A name that is neither claimed nor in use; numbered if need be."""
        stem = name = _plain(wanted)
        number = 1
        while name in self._taken or name in in_use:
            number += 1
            name = f"{stem}_{number}"
        return name
