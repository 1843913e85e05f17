"""The seeded sequence of random models."""

import io
import math
import random
import re
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML

from benchmarks.audit.draft import Draft
from benchmarks.audit.parts import PARTS
from benchmarks.audit.reference import Problem

CLAIMS = {"dies_out": "extinction", "persists": "persistence"}  # name -> what it predicts


@dataclass(frozen=True)
class RandomModel:
    number: int
    parts: list[str]
    problem: Problem

    def to_yaml(self) -> str:
        yaml, text = YAML(typ="safe", pure=True), io.StringIO()
        yaml.width, yaml.sort_base_mapping_type_on_output = 1000, False
        yaml.dump(self.problem.file, text)
        return f"# {', '.join(self.parts)}; horizon {self.problem.horizon:g}\n{text.getvalue()}"


def random_model(number: int, seed: int = 0) -> RandomModel:
    draft = Draft(random.Random(), number)
    for part in PARTS:
        draft.random.seed(f"{seed} {number} {part.__name__}")
        part(draft)
    problem = Problem(
        file=_model_file(draft, f"audit_{seed}_{number}"),
        horizon=draft.horizon,
        strains=draft.strains,
        susceptible=draft.susceptible,
        slowest_rate=draft.slowest_rate,
        period=draft.period,
        longest_step=draft.longest_step if draft.longest_step < math.inf else None,
        individual=draft.individual,
    )
    return RandomModel(number, draft.parts, problem)


def _model_file(draft: Draft, name: str) -> dict[str, Any]:
    used = set(re.findall(r"\w+", str(draft.flows)))
    definitions = {key: formula for key, formula in draft.definitions.items() if key in used}
    starts = draft.initial | draft.environment_start
    noises = {
        "environment": "\n".join(draft.environment),
        "regimes": draft.regimes,
        "jumps": draft.jumps,
    }
    return {
        "name": name,
        "compartments": list(draft.initial),
        "infected": draft.infected,
        "parameters": draft.parameters,
        "transmission": "beta",
        **({"definitions": definitions} if definitions else {}),
        "initial": {key: float(f"{value:.4g}") for key, value in starts.items()},
        "flows": draft.flows,
        **{key: section for key, section in noises.items() if section},
        # Both always hold, so one of them is a true theorem that must not be contradicted.
        "claims": {key: {"when": "gamma > 0", "predicts": what} for key, what in CLAIMS.items()},
    }
