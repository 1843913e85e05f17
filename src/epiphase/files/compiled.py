"""A cache of numba's machine code that shared and unreliable file systems cannot corrupt.

An entry is one zip file, written atomically and named after the source, the compiler and the CPU.
Each process unpacks it into a folder of its own, so numba never reads a shared file. The zip's
checksums reveal damage. An entry that cannot be read or written costs a compilation, no more.
"""

import importlib.util
import io
import os
import shutil
import sys
import tempfile
import threading
import zipfile
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

from llvmlite import binding

from epiphase.errors import InputError
from epiphase.files.atomic import write_bytes
from epiphase.files.digest import digest
from epiphase.files.signals import stoppable
from epiphase.files.versions import library_version

LOCK = threading.RLock()


def cache_folder() -> Path:
    if chosen := os.environ.get("EPIPHASE_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "epiphase"


def load_compiled(source: str, depends: str = "") -> ModuleType:
    """Import `source`, whose functions have explicit signatures and `cache=True`.

    `depends` must change whenever the code that those functions call does.
    """
    name = f"epiphase_compiled_{digest(source, depends, toolchain())}"
    with LOCK:
        if name not in sys.modules:
            with tempfile.TemporaryDirectory(prefix="epiphase-") as scratch:
                _load(name, source, Path(scratch))
        return sys.modules[name]


@cache
def toolchain() -> list[object]:
    """All that decides the machine code, found without importing numba."""
    settings = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK", "OPT")
    return [
        sys.version,
        library_version("numba"),
        binding.llvm_version_info,
        binding.get_process_triple(),
        binding.get_host_cpu_name(),
        binding.get_host_cpu_features().flatten(),
        [os.environ.get(f"NUMBA_{name}") for name in settings],
    ]


def _load(name: str, source: str, folder: Path) -> None:
    entry = cache_folder() / f"{name}.zip"
    file, compiled = folder / f"{name}.py", folder / "__pycache__"
    file.write_text(source, encoding="utf-8")
    os.utime(file, (1e9, 1e9))  # numba may stamp its cache with the source's time
    compiled.mkdir()
    stored = read_entry(entry)
    for member, data in stored.items():
        (compiled / member).write_bytes(data)
    _import(name, file)
    current = {path.name: path.read_bytes() for path in compiled.glob("*.nb[ic]")}
    if current != stored:
        write_entry(entry, current)


def write_entry(entry: Path, members: dict[str, bytes]) -> None:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for member, data in members.items():
            archive.writestr(member, data)
    with suppress(InputError):
        write_bytes(entry, buffer.getvalue())


def read_entry(entry: Path) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(entry) as archive:
            return {Path(member).name: archive.read(member) for member in archive.namelist()}
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return {}


def _import(name: str, file: Path) -> None:
    import numba

    spec = importlib.util.spec_from_file_location(name, file)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    shared, numba.config.CACHE_DIR = numba.config.CACHE_DIR, ""
    try:
        # LLVM calls back into Python, where an interrupt would be printed and then forgotten.
        with stoppable(tidy_up=lambda: shutil.rmtree(file.parent)):
            spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    finally:
        numba.config.CACHE_DIR = shared
