"""Summary tables: how simulation, theory and claims agree."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epiphase.errors import InputError
from epiphase.files.atomic import write_text
from epiphase.files.digest import digest
from epiphase.files.receipts import Versions, read_receipt, receipt_path
from epiphase.files.results import read_written_table, write_tables

TABLES = ("agreement", "claims", "printed")
_SHARES = [
    "claim",
    "predicts",
    "holds",
    "true",
    "holds_and_true",
    "share_of_true",
    "contradicted",
    "unknown",
]


def claim_shares(columns: Mapping[str, NDArray[Any]], claims: Mapping[str, str]) -> pd.DataFrame:
    """For each claim, how much of the region in which its prediction is true it covers."""
    rows = []
    for name, predicts in claims.items():
        holds, truth = columns[f"holds_{name}"], columns[f"true_{name}"]
        true, both = (truth == 1).sum(), (holds & (truth == 1)).sum()
        wrong, unknown = columns[f"contradicted_{name}"].sum(), (holds & np.isnan(truth)).sum()
        rows.append(
            [name, predicts, holds.sum(), true, both, both / (true or np.nan), wrong, unknown]
        )
    return pd.DataFrame(rows, columns=_SHARES)


def stack_tables(experiments: list[list[str]], folder: Path) -> None:
    """Each table of all the experiments, one under the other."""
    for table in TABLES:
        parts = {
            (study, model): read_written_table(
                folder.parent / study / model / f"{table}.csv",
                text_columns=["claim", "quantity", "printed", "note"],
            )
            for study, model in experiments
        }
        filled = {key: part for key, part in parts.items() if len(part)} or parts
        frame = pd.concat(filled, names=["study", "model"]).reset_index(["study", "model"])
        write_tables(folder / table, frame)


def summarise(config: dict[str, Any], experiments: list[list[str]], folder: Path) -> None:
    """The stacked tables, and what the run was made with."""
    stack_tables(experiments, folder)
    runs = _runs(experiments, folder.parent)
    provenance = {
        "format_version": config["format_version"],
        "versions": _all_versions([run["versions"] for run in runs]),
        "runs": runs,
        "config": config,
    }
    write_text(folder / "provenance.json", json.dumps(provenance, indent=1, ensure_ascii=False))


def remove_old_comparisons(config: dict[str, Any], compared: list[str], results: Path) -> None:
    """A comparison that a study no longer draws, in some format or at all, shows an earlier run."""
    for study in config["studies"]:
        drawn = [*config["figures"]["formats"], "json"] if study in compared else []
        for suffix in {"png", "pdf", "svg", "json"} - set(drawn):
            if (figure := results / study / f"comparison.{suffix}").is_file():
                figure.unlink()


def _runs(experiments: list[list[str]], results: Path) -> list[dict[str, Any]]:
    """Each set of versions that made some of the chunks or datasets, and what it made."""
    runs: dict[str, dict[str, Any]] = {}
    for study, model in experiments:
        receipt = read_receipt(results / study / model, "aggregate")
        if not receipt:
            path = receipt_path(results / study / model, "aggregate")
            raise InputError("is missing or damaged. Run again to remake it.", str(path))
        made = [("chunks", versions) for versions in receipt.chunk_versions]
        for name, versions in (*made, ("dataset.nc", receipt.versions)):
            run = runs.setdefault(digest(versions), {"versions": versions, "made": []})
            run["made"].append(f"{study}/{model}/{name}")
    return list(runs.values())


def _all_versions(runs: list[Versions]) -> Versions:
    """Each library's version. Where the runs differ, all of theirs, with commas between."""
    names = dict.fromkeys(name for run in runs for name in run)
    return {name: ", ".join(sorted({run[name] for run in runs if name in run})) for name in names}
