"""The versions of the software that is running, for hashes and for provenance."""

import platform
from functools import cache
from importlib import metadata

from epiphase import __version__

_RECORDED = ("snakemake", "numpy", "scipy", "numba", "sympy", "casadi", "xarray", "matplotlib")
_INSTALLED_AS = {"PIL": "pillow"}  # searching for it reads every installed package's list of files


@cache
def library_version(name: str) -> str:
    """By the name under which the library is imported. It is not imported here."""
    try:
        return metadata.version(_INSTALLED_AS.get(name, name))
    except metadata.PackageNotFoundError:  # it is installed under another name, or not at all
        packages = metadata.packages_distributions().get(name, [])
        return ", ".join(sorted(map(metadata.version, packages))) or "not installed"


def running_versions() -> dict[str, str]:
    """What a job records beside its results."""
    own = {"epiphase": __version__, "python": platform.python_version()}
    return own | {name: library_version(name) for name in _RECORDED}
