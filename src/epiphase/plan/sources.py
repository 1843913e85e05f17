"""The code that a kind of job runs, found by following its imports.

The search starts at the job's function in `jobs.py`. It reads source and imports nothing, so it
also finds the imports inside functions, and those in the text that is handed to numba.
"""

import ast
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from epiphase.files.digest import (
    PACKAGE,
    Syntax,
    bytes_digest,
    digest,
    source_digest,
    syntax,
    syntax_of,
)
from epiphase.files.versions import library_version
from epiphase.plan.records import KINDS

# Libraries whose version cannot matter. They read and check the user's files, and it is what they
# have read that goes into the hash.
IGNORED_LIBRARIES = {"charset_normalizer", "openpyxl", "pydantic", "ruamel"}
# Libraries that do another's arithmetic, and that no module here need import by name.
_UNDERNEATH = {"sympy": "mpmath", "numba": "llvmlite"}
# Data files that cannot matter as files. A built-in model is hashed as a model, where it is used.
IGNORED_DATA = ("model/builtin",)

_OWN_MODULE = re.compile(r"\bepiphase(?:\.\w+)+")


@dataclass(frozen=True)
class JobCode:
    files: frozenset[str]
    """Within the package."""
    libraries: dict[str, str]
    """Name -> version."""
    digest: str


@cache
def job_code(kind: str, package: Path = PACKAGE) -> JobCode:
    entry = _entry_point(kind, package)
    digests = {"jobs.py": bytes_digest(repr(entry.outline).encode())}
    waiting, libraries = set(_imports(entry, "epiphase")), set()
    while waiting:
        module = waiting.pop()
        top = module.partition(".")[0]
        if top != "epiphase":
            libraries |= {top, _UNDERNEATH.get(top, top)}
            continue
        for name in _files_run_by_importing(module, package):
            if name not in digests:
                digests[name] = source_digest(package / name)
                waiting |= _file_imports(package / name, package)
    for file in _data_files({name.partition("/")[0] for name in digests}, package):
        digests[file.relative_to(package).as_posix()] = bytes_digest(file.read_bytes())
    libraries -= IGNORED_LIBRARIES | sys.stdlib_module_names
    versions = {name: library_version(name) for name in sorted(libraries)}
    return JobCode(frozenset(digests), versions, digest(digests, versions))


def _entry_point(kind: str, package: Path) -> Syntax:
    """`jobs.py` without the functions of the other kinds of job."""
    others = set(KINDS) - {kind}
    tree = ast.parse((package / "jobs.py").read_bytes())
    tree.body = [s for s in tree.body if not (isinstance(s, ast.FunctionDef) and s.name in others)]
    return syntax_of(tree)


@cache
def _file_imports(file: Path, package: Path) -> frozenset[str]:
    parent = ".".join(["epiphase", *file.relative_to(package).parent.parts])
    return frozenset(_imports(syntax(file), parent))


def _imports(code: Syntax, parent: str) -> Iterator[str]:
    """Dotted names. The last part may be a module, or something that a module defines."""
    for node in code.nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = parent.rsplit(".", node.level - 1)[0] if node.level else None
            for alias in node.names:
                yield ".".join(filter(None, [start, node.module, alias.name]))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield from _OWN_MODULE.findall(node.value)


@cache
def _files_run_by_importing(module: str, package: Path) -> list[str]:
    """The module, and the `__init__.py` of each package above it."""
    parts = module.split(".")[1:]
    places = [package.joinpath(*parts[:depth]) for depth in range(len(parts) + 1)]
    candidates = [place / "__init__.py" for place in places]
    candidates += [place.with_suffix(".py") for place in places[1:]]
    return [file.relative_to(package).as_posix() for file in candidates if file.is_file()]


def _data_files(subpackages: set[str], package: Path) -> Iterator[Path]:
    """All that is not Python in these subpackages, since any of their modules might read it."""
    ignored = [package / folder for folder in IGNORED_DATA]
    for subpackage in subpackages:
        for file in package_files(package / subpackage):
            if file.suffix != ".py" and not any(map(file.is_relative_to, ignored)):
                yield file


def package_digest() -> str:
    """A hash of every byte of the package, comments too."""
    files = package_files(PACKAGE)
    return digest({str(x.relative_to(PACKAGE)): bytes_digest(x.read_bytes()) for x in files})


def package_files(folder: Path) -> list[Path]:
    """Source and data, without Python's caches and editors' hidden files."""
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name != "__pycache__"]
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(filter(Path.is_file, found), key=str)
