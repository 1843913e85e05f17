"""The reference's results, kept under a hash of the problem and of the reference's code."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path

from benchmarks.audit.reference import Fate, Problem, Rate, Reference, solve


def cached_reference(problem: Problem, folder: Path | None) -> Reference:
    if folder is None:
        return solve(problem)
    digest = hashlib.sha256(json.dumps(asdict(problem)).encode())
    for source in sorted((Path(__file__).parent / "reference").glob("*.py")):
        digest.update(source.read_bytes())
    path = folder / f"{digest.hexdigest()[:24]}.json"
    if path.exists():
        kept = json.loads(path.read_text())
        return Reference(Fate(**kept["fate"]), kept["growth"] and Rate(**kept["growth"]))
    reference = solve(problem)
    folder.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}")
    partial.write_text(json.dumps(asdict(reference)))
    partial.replace(path)
    return reference
