"""What epiphase says about a model, through its public interface alone."""

import math
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import epiphase
from benchmarks.audit.models import CLAIMS, RandomModel
from benchmarks.audit.reference import Rate

PATHS = 256


@dataclass(frozen=True)
class Answer:
    outcome: str
    reason: str = ""
    rates: dict[str, Rate] = field(default_factory=dict)
    """`measured` and `derived`, where there are any."""
    contradicted: dict[str, list[str]] = field(default_factory=dict)
    """`simulate` or `analyze` -> the predictions that it calls false."""
    seconds: float = 0.0
    bounds: tuple[float, float] = (math.nan, math.nan)
    """The derived lower and upper bound on λ; NaN where there is none."""


def ask_epiphase(model: RandomModel, paths: int = PATHS, precision: float | None = None) -> Answer:
    """With a `precision`, epiphase chooses the paths."""
    start = time.process_time()
    effort: dict[str, Any] = {"precision": precision} if precision else {"paths": paths}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.yaml"
        path.write_text(model.to_yaml())
        try:
            run = epiphase.simulate_model(path, horizon=model.problem.horizon, **effort)
            analysis = epiphase.analyze_model(path)
        except Exception as error:  # a refusal or a crash is a finding; the other models go on
            return Answer("failed", f"{type(error).__name__}: {error}")
    measured = Rate(run["growth_rate"].item(), run["growth_rate_se"].item())
    derived = Rate(run["growth_rate_theory"].item(), run["growth_rate_theory_error"].item())
    rates = {"measured": measured, "derived": derived}
    reasons = (str(run[name].item()) for name in ("outcome_reason", "failure") if name in run)
    return Answer(
        outcome=str(run["outcome"].item()),
        reason="; ".join(filter(None, reasons)),
        rates={kind: rate for kind, rate in rates.items() if math.isfinite(rate.value)},
        contradicted={
            "simulate": [CLAIMS[name] for name in CLAIMS if run[f"contradicted_{name}"].item()],
            "analyze": [CLAIMS[name] for name in CLAIMS if analysis.claims[name]["contradicted"]],
        },
        seconds=time.process_time() - start,
        bounds=(run["growth_rate_lower"].item(), run["growth_rate_upper"].item()),
    )
