"""Keeping the hashes of the jobs' code, which take longer to find than a small study to plan.

They lie beside the compiled code, under a hash of every byte of the package.
"""

import json
import sys
from contextlib import suppress
from functools import cache

from epiphase.files.compiled import cache_folder, read_entry, write_entry
from epiphase.files.digest import digest
from epiphase.files.versions import library_version
from epiphase.plan.records import KINDS
from epiphase.plan.sources import JobCode, job_code, package_digest


@cache
def code_of_jobs() -> dict[str, JobCode]:
    """The `job_code` of each kind."""
    package = package_digest()
    entry = cache_folder() / f"epiphase_hashes_{digest(package, sys.version)}.zip"
    with suppress(KeyError):  # missing or damaged
        stored = read_entry(entry)
        codes = {kind: _restore(stored[kind]) for kind in KINDS}
        libraries = {item for code in codes.values() for item in code.libraries.items()}
        if all(library_version(name) == version for name, version in libraries):
            return codes
    codes = {kind: job_code(kind) for kind in KINDS}
    if package_digest() == package:  # no file was edited meanwhile
        write_entry(entry, {kind: _stored(code) for kind, code in codes.items()})
    return codes


def _stored(code: JobCode) -> bytes:
    return json.dumps([sorted(code.files), code.libraries, code.digest]).encode()


def _restore(data: bytes) -> JobCode:
    files, libraries, code_digest = json.loads(data)
    return JobCode(frozenset(files), libraries, code_digest)
