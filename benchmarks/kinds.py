"""What an environment, regimes, jumps or a delay add to the cost of a step, in CPU time."""

import time
from typing import Any

import numpy as np

from benchmarks.common import table
from epiphase.engine.ensemble import Ensemble
from epiphase.engine.kernel import build_kernel
from epiphase.engine.stepping import Stepping
from epiphase.files.document import Document
from epiphase.model.build import build_model
from epiphase.model.core import NOISE, Model

# Cells, paths and the step. In the last, a quarter of the paths switch or jump in each step.
SETTINGS = {"32 cells": (32, 512, 0.01), "one cell": (1, 8192, 0.01), "long steps": (32, 512, 0.25)}
STEPS = 300


BASES = {
    "SIR": """
        dS = (1 - beta*S*{infected} - 0.2*S) dt + 0.1*S dW1
        dI = (beta*S*{infected} - 0.8*I) dt + 0.3*I dW2 {jumps}
        dR = (0.6*I - 0.2*R) dt + 0.1*R dW3
    """,
    "SIS": """
        dS = (0.8*I - beta*S*{infected}) dt - 0.05*S*I dW
        dI = (beta*S*{infected} - 0.8*I) dt + 0.05*S*I dW {jumps}
    """,
}


def variant(
    base: str, infected: str = "I", term: str = "", start: Any = None, **more: Any
) -> Model:
    """The transmission rate is a parameter, unless `more` makes it random."""
    initial = {"S": 4, "I": 0.5} | ({"R": 0.5} if "dR" in base else {})
    keys = {
        "name": "variant",
        "equations": base.format(infected=infected, jumps=term),
        "infected": ["I"],
        "parameters": {} if more.keys() & {"environment", "regimes"} else {"beta": 0.25},
        "initial": initial | ({"beta": start} if start else {}),
    }
    return build_model(Document(keys | more, "variant.yaml"))


def chain(size: int) -> dict[str, Any]:
    values = np.linspace(0.2, 0.3, size).tolist()
    return {
        f"r{k}": {"values": {"beta": beta}, "switch": {f"r{(k + 1) % size}": 1}}
        for k, beta in enumerate(values)
    }


def models(base: str) -> dict[str, Model]:
    jumps = {"J": {"rate": 1, "marks": {"z": {"uniform": [-0.3, 0.4]}}, "compensated": True}}
    return {
        "none": variant(base),
        "log-OU rate": variant(
            base, environment="d ln(beta) = (ln(0.25) - ln(beta)) dt + 0.3 dV", start=0.25
        ),
        "CIR rate": variant(
            base, environment="dbeta = (0.25 - beta) dt + 0.2*sqrt(beta) dV", start=0.25
        ),
        "2 regimes": variant(base, regimes=chain(2)),
        "12 regimes": variant(base, regimes=chain(12)),
        "jumps": variant(base, term="+ z*I dJ", jumps=jumps),
        "delay": variant(base, infected="I(t - 2)"),
    }


def nanoseconds(model: Model, cells: int, paths: int, dt: float) -> float:
    values = model.values({NOISE.name: np.linspace(1, 0.5, cells)})
    kernel, start = build_kernel(model), time.process_time()
    ensemble = Ensemble(kernel, values, range(paths), 0, Stepping(dt))
    ensemble.advance(STEPS)
    assert not ensemble.failed().any()
    return 1e9 * (time.process_time() - start) / (cells * paths * STEPS)


def compare(title: str, kinds: dict[str, Model]) -> None:
    rounds = [
        [
            [nanoseconds(model, *setting) for setting in SETTINGS.values()]
            for model in kinds.values()
        ]
        for _ in range(9)
    ]
    times = np.min(rounds, axis=0)
    rows = (
        [name, *(f"{t:.1f} ns ({t / plain:.2f}×)" for t, plain in zip(row, times[0], strict=True))]
        for name, row in zip(kinds, times, strict=True)
    )
    table([f"{title} with", *SETTINGS], rows)


def main() -> None:
    for title, base in BASES.items():
        compare(title, models(base))


if __name__ == "__main__":
    main()
