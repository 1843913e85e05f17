"""An environment, regimes, jumps and delays. Only the models from `FIRST` on have any."""

import re
from math import sqrt

from benchmarks.audit.draft import Draft

FIRST = 240
KINDS = ("environment", "regimes", "jumps", "delay")


def kinds(draft: Draft) -> None:
    """In turn each kind alone, then two of them, then all four."""
    if draft.number >= FIRST:
        choices = [*([kind] for kind in KINDS), draft.random.sample(KINDS, 2), KINDS]
        draft.parts += choices[(draft.number - FIRST) % len(choices)]


def environment(draft: Draft) -> None:
    if not draft.has("environment"):
        return
    reversion = draft.parameter("revert", draft.recovery * draft.between(0.1, 2))
    draft.relaxes_at(reversion)
    draft.longest_step = min(draft.longest_step, 0.05 / reversion)
    weights = {"log-OU transmission": 4.0, "CIR transmission": 1.5}
    if not draft.has("closed"):
        weights["OU removal"] = 2
    if draft.has("open"):
        weights["log-OU births"] = 2
    kind = draft.pick_part(weights)
    spread = draft.between(0.2, 0.6 if kind == "CIR transmission" else 0.9)
    draft.parameter(
        "swing", spread * sqrt(2 * reversion) * (draft.removal if kind == "OU removal" else 1)
    )
    if kind == "OU removal":
        draft.add_environment("dweather = (-revert*weather) dt + (swing) dZ", "weather", 0)
        draft.flow("I", None, "weather*I")
        return
    if kind == "CIR transmission":
        equation = "dweather = (revert*(1 - weather)) dt + (swing*sqrt(weather)) dZ"
    else:
        equation = "d ln(weather) = (-revert*ln(weather)) dt + (swing) dZ"
    draft.add_environment(equation, "weather", 1)
    ends = (None, "S") if kind == "log-OU births" else ("S", draft.newly_infected)
    _scale(draft, *ends, "weather")


def regimes(draft: Draft) -> None:
    """A ring of regimes, with a few more switches across it."""
    if not draft.has("regimes"):
        return
    names = [f"r{k}" for k in range(draft.pick({2: 3, 3: 1, 5: 1}))]
    speed = draft.recovery * draft.between(0.05, 3)
    draft.relaxes_at(speed / len(names))
    ends = {"mixing": ("S", draft.newly_infected)}
    if draft.maybe_part("switching recovery", 0.5):
        ends["care"] = ("I", draft.recovered)
    if draft.has("open") and draft.maybe_part("switching births", 0.4):
        ends["fertility"] = (None, "S")
    for coefficient, (source, target) in ends.items():
        _scale(draft, source, target, coefficient)
    for name, following in zip(names, [*names[1:], names[0]], strict=True):
        others = [x for x in names if x == following or (x != name and draft.chance(0.3))]
        draft.regimes[name] = {
            "values": {x: _printed(draft.between(0.4, 2)) for x in ends},
            "switch": {x: _printed(speed * draft.between(0.5, 2)) for x in others},
        }


def delay(draft: Draft) -> None:
    if not draft.has("delay"):
        return
    lag = draft.parameter("lag", draft.between(0.3, 4) / draft.recovery)
    draft.relaxes_at(0.2 / lag)
    draft.longest_step = min(draft.longest_step, lag / 10, 0.05 / draft.removal)
    for flow in draft.flows_between("S", draft.newly_infected):
        flow["rate"] = re.sub(r"\b(I|Iv|B)\b", r"\1(t - lag)", flow["rate"])
    if draft.has("logistic") and draft.maybe_part("delayed births", 0.5):
        for flow in draft.flows_between(None, "S"):
            flow["rate"] = re.sub(r"\bN\b", "N(t - 2*lag)", flow["rate"])


def jumps(draft: Draft) -> None:
    if not draft.has("jumps"):
        return
    weights = {"treatment campaigns": 2.0}
    if not draft.has("closed"):
        weights["jumps in the infected"] = 3
    if draft.has("open"):
        weights["jumps in all hosts"] = 3
    kind = draft.pick_part(weights)
    rate = (draft.turnover if kind == "jumps in all hosts" else draft.removal) * draft.between(
        0.2, 2
    )
    size, reach = "z", _printed(draft.between(0.3, 0.8))
    laws: list[dict] = [{"uniform": [0, reach]}, {"discrete": {reach: 1, reach / 4: 3}}]
    if kind != "treatment campaigns":
        laws = [{"uniform": [-reach, reach + 0.2]}, {"exponential": reach}, {"normal": [0, reach]}]
    law = draft.random.choice(laws)
    if "normal" in law:
        size = "(exp(z) - 1)"
    compensated = kind != "treatment campaigns"
    draft.jumps["K1"] = {"rate": _printed(rate), "marks": {"z": law}, "compensated": compensated}
    if kind == "treatment campaigns":
        draft.flow("I", draft.recovered, None)["noise"] = {"K1": "z*I"}
        return
    for name in draft.hosts if kind == "jumps in all hosts" else ["I"]:
        draft.flow(None, name, None)["noise"] = {"K1": f"{size}*{name}"}


def _scale(draft: Draft, source: str | None, target: str, factor: str) -> None:
    for flow in draft.flows_between(source, target):
        flow["rate"] = f"{factor}*{flow['rate']}"


def _printed(value: float) -> float:
    return float(f"{value:.3g}")
