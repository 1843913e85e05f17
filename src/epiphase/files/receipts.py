"""A job's receipt: which task made the files in a folder, and with which versions.

A chunk has its task's hash in its name. Datasets, tables and figures have fixed names, so the job
that writes them leaves a receipt beside them. Unlike Snakemake's own records, it travels with
results/ when that folder alone is copied.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from epiphase.files.atomic import write_text

Versions = dict[str, str]


@dataclass(frozen=True)
class Receipt:
    task: str
    versions: Versions
    chunk_versions: list[Versions]
    """Of the runs that made the chunks which the job read. Each is listed once."""


def receipt_path(folder: Path, kind: str) -> Path:
    return folder / f".{kind}-receipt.json"


def write_receipt(folder: Path, kind: str, receipt: Receipt) -> None:
    write_text(receipt_path(folder, kind), json.dumps(asdict(receipt)))


def read_receipt(folder: Path, kind: str) -> Receipt | None:
    """None if it is missing or damaged. Nothing then vouches for the job's files."""
    try:
        return Receipt(**json.loads(receipt_path(folder, kind).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
