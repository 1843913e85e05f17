"""Summary tables: how simulation, theory and claims agree."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epiphase.files.atomic import write_text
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


def summarise(provenance: dict[str, Any], experiments: list[list[str]], folder: Path) -> None:
    """Each table of all the experiments, one under the other, and what the run was made with."""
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
    write_text(folder / "provenance.json", json.dumps(provenance, indent=1, ensure_ascii=False))
