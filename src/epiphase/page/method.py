"""A paragraph on the method that a paper can quote. Each sentence is of the study as it was run."""

from collections.abc import Iterator
from typing import Any

from epiphase.page.entries import Entry
from epiphase.page.wording import counted, extent, joined, number

_METHODS = {"collocation": "direct collocation", "sweep": "the forward-backward sweep"}


def method_paragraph(entry: Entry, version: str) -> str:
    facts = entry.facts
    parts = (
        _runs(facts, version),
        _steps(entry),
        _outcomes(facts),
        _theory(entry),
        _sensitivity(facts),
        _control(facts),
    )
    return " ".join(sentence for part in parts for sentence in part)


def _runs(facts: dict[str, Any], version: str) -> Iterator[str]:
    study, count = facts["study"], facts["cells"]
    if sample := study.get("sample"):
        where = f"at {counted(sample['points'], 'quasi-random point')} of the parameters’ ranges"
    elif study.get("grid") and count > 1:
        sizes = [f"{axis['points']:,}" for axis in facts["axes"].values()]
        where = f"on a grid of {' × '.join(sizes)} parameter sets"
    else:
        where = f"at {counted(count, 'parameter set')}" if count > 1 else "at one parameter set"
    horizon = number(study["horizon"], 6)
    yield f"The model was simulated with epiphase {version} {where}, to the time {horizon}."
    if adaptive := study.get("adaptive"):
        times = "once" if adaptive["levels"] == 1 else f"up to {adaptive['levels']} times"
        yield (
            f"Near the measured boundary the grid’s spacing was halved {times}; "
            "the counts here are of the first grid."
        )
    if not facts["model"]["is_random"]:
        yield "There was no noise, so each run is deterministic."
        return
    paths = extent(facts["ranges"]["paths"], "between {} and {}")
    subject, shared = (
        ("Each set", ", and all sets share their random numbers") if count > 1 else ("It", "")
    )
    yield f"{subject} took {paths} path{'s' * (paths != '1')} (seed {study['seed']}){shared}."
    if precision := study.get("precision"):
        missed = sum(
            x["cells"] for x in facts["faults"] if x["kind"] == "imprecise" and "added" not in x
        )
        short = f"; {counted(missed, 'set')} fell short of that" * bool(missed)
        yield (
            f"Paths were added until the 95% interval of the extinction probability lay within "
            f"±{number(precision)} of its estimate, up to {study['paths']:,} of them{short}."
        )


def _steps(entry: Entry) -> Iterator[str]:
    facts, failed = entry.facts, entry.counts["step_too_long"]
    if facts["model"]["is_random"]:
        yield "Drift and noise were applied in turn, and no compartment was clamped."
    if not facts["ranges"]["dt"]:
        return
    step = extent(facts["ranges"]["dt"], "between {} and {}", 3)
    origin = "fixed in advance" if facts["study"].get("dt") else "chosen automatically"
    noise = " on the same noise" * facts["model"]["is_random"]
    verdict = f"; it failed that check in {counted(failed, 'set')}" * bool(failed)
    yield (
        f"The step ({step}) was {origin}, shortened along a path where needed, and checked by "
        f"comparing runs at two step sizes{noise}{verdict}."
    )


def _outcomes(facts: dict[str, Any]) -> Iterator[str]:
    study, ranges = facts["study"], facts["ranges"]
    if facts["model"]["is_random"] and ranges["extinction_level"]:
        level = extent(ranges["extinction_level"], "a level between {} and {}", 3)
        interval = "Wilson’s 95% interval, widened by the estimated bias of the step"
        if study.get("precision"):
            interval = "a 95% interval that allows for that stopping rule and the step’s bias"
        yield (
            f"The extinction probability is the share of paths whose infected end below {level}, "
            f"with {interval}."
        )
    evidence = "the paths"
    if facts["measured_rates"]:
        evidence = "the paths and that sign"
        yield (
            "The growth rate λ was measured as the slope of ln(infected) for an infection too "
            "small to affect its hosts, and its sign was decided at "
            f"{number(100 * study['confidence'], 6)}% confidence."
        )
    latest = ranges["outcome_time"].get("high", 0)
    later = f", following some paths as far as the time {number(latest, 3)}"
    went_on = latest > 1.001 * study["horizon"]
    yield f"The long-run outcome was read from {evidence}{later * went_on}."


def _theory(entry: Entry) -> Iterator[str]:
    facts, counts = entry.facts, entry.counts
    derived = counts["cells"] - counts["no_derived_rate"]
    if not derived:
        yield "No value of λ could be derived from the equations."
        return
    where = f" for {derived:,} of the sets" * (derived < counts["cells"])
    sentence = f"Independently, λ was derived from the equations{where}"
    if facts["measured_rates"] and counts["cells"] > 1:
        differ = "differed from the measured value by more than their errors"
        count = counts["disagree"]
        sentence += f"; it {differ} in {counted(count, 'set')}" if count else f"; it never {differ}"
    elif facts["measured_rates"]:
        verb = "did not meet" if counts["disagree"] else "met"
        sentence += f"; it {verb} the measured value within their errors"
    yield f"{sentence}."


def _sensitivity(facts: dict[str, Any]) -> Iterator[str]:
    if sample := facts["study"].get("sample"):
        sobol = {
            "all": " and Sobol indices",
            "derived": ", and for R₀ and the derived λ by Sobol indices",
        }
        more = sobol.get(sample["sobol"], "")
        yield f"The parameters’ influence was measured by partial rank correlations{more}."


def _control(facts: dict[str, Any]) -> Iterator[str]:
    if not (control := facts["study"].get("control")):
        return
    methods = list(_METHODS.values()) if control["cross_check"] else [_METHODS[control["method"]]]
    yield (
        f"The noise-free optimal control to the time {number(control['horizon'])} was sought by "
        f"{joined(methods)}, with a relative tolerance of {number(control['tolerance'])}."
    )
    if control["stochastic"]:
        yield (
            "A feedback policy was sought from the Hamilton-Jacobi-Bellman equation, and the "
            f"policies found were tried on {counted(control['paths'], 'path')}."
        )
