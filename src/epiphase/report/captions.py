"""Captions fit for a paper, as plain text. Each explains what its figure drew, and no more."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from epiphase.report import keys, names
from epiphase.report.facets import Facet
from epiphase.report.outcomes import KINDS, kinds_of
from epiphase.report.style import Style

_MARKS = {
    "metastable": "In a metastable region a small infection dies out, yet an endemic level lasts.",
    "invades, then ends": "Where the infection invades and then ends, λ > 0 but the paths die out.",
    "undecided": "In an undecided cell the simulation did not settle the outcome.",
    "failed": "In a failed cell a path could not be followed to the horizon: {failures}.",
    keys.LAMBDA_ZERO: "On the solid line the growth rate λ, as derived from the equations, is 0.",
    keys.BAND: "In the hatched band the derived lower and upper bounds on λ leave its sign open.",
    keys.BAND_EDGE: "Between the dotted lines the derived bounds on λ leave its sign open.",
    keys.R0_ONE: "The dashed line is R₀ = 1, the threshold without noise.",
    keys.DERIVED_R0_ONE: "The given R₀ fails its check; the next-generation R₀ is 1 on the "
    "dash-dotted line.",
    keys.BOUNDARY: "Circles mark where the measured λ changes sign, with {confidence} intervals.",
    keys.DISAGREE: "In the magenta cells the measured and the derived λ differ by more than their "
    "errors.",
    keys.ROUGH: "In the cells marked in red, halving the time step still changed the results.",
}
_SOMETIMES = {
    "trajectories": {
        "environment_mean": "Below those is the random environment.",
        "regime_share": "The last panel shows the regime over time.",
    },
    "densities": {
        "quasi_endemic_density": "The curves are the Gaussian approximation near the quasi-endemic "
        "equilibrium, which holds for small noise."
    },
}
"""Figure -> variable -> what is drawn only from a dataset that has it."""


def cells(count: int) -> str:
    return f"{count:,} cell{'s' * (count != 1)}"


def prediction(predicts: str) -> str:
    special = {"time_average": "a bound on a time average", "moment_decay": "decay of a moment"}
    return special.get(predicts, predicts.replace("_", " "))


def phase(facets: Sequence[Facet], columns: Sequence[str], drawn: Collection[str]) -> str:
    first = facets[0]
    parts = [f"Phase diagram of {_subject(first)}.", _facets(facets)]
    for letter, column in zip("abcdefgh", columns, strict=False):
        parts += [f"({letter})" * (len(columns) > 1), _panel(column, first, drawn)]
        if column == columns[0]:
            parts += _marks(first, drawn)
    return _joined([*parts, _run(first.dataset), _agreement(first.dataset)])


def _panel(column: str, facet: Facet, drawn: Collection[str]) -> str:
    horizon, confidence = facet.study["horizon"], _confidence(facet.dataset)
    match column:
        case "growth_rate":
            rate = "The growth rate λ of a small infection, measured on simulated paths"
            if facet.is_map:
                return f"{rate}. Each sign has its own scale of colour."
            return f"{rate}, with {confidence} intervals."
        case "mean_infected":
            level = (
                f"The endemic level: the mean of the infected over {horizon / 2:g} ≤ t ≤ "
                f"{horizon:g}, where the outcome is persistent or metastable."
            )
            doubt = " Where the paths have not yet settled, the long-run level may differ."
            return level + doubt * (keys.UNSETTLED in drawn)
        case "p_extinct":
            return _share(facet)
        case "outcome_confirmed":
            return "The outcomes, dotted where they rest on the sign of λ, not on the paths alone."
    finer = " This panel also uses the cells added near the boundary." * (
        "refined" in facet.dataset.attrs
    )
    return f"The long-run outcome of most simulated paths from the initial state.{finer}"


def _share(facet: Facet) -> str:
    dataset = facet.dataset
    levels, share = dataset["extinction_level"].values, dataset["p_extinct"].values
    level = f"{levels.flat[0]:.3g}" if np.allclose(levels, levels.flat[0], 1e-6, 0) else ""
    text = (
        f"The share of paths whose infected are below {level or 'the extinction level'} at "
        f"t = {facet.study['horizon']:g}{'' if facet.is_map else ', with 95% intervals'}."
    )
    outcome = dataset["outcome"].values
    if slow := int(((outcome == "extinct") & (share < 0.5)).sum()):
        text += f" In {cells(slow)}, most paths die out only later."
    if troughs := int(((outcome == "persistent") & (share > 0.5)).sum()):
        text += f" In {cells(troughs)}, most are in a trough from which they return."
    return text


def claims(facets: Sequence[Facet], predictions: Mapping[str, str], drawn: Collection[str]) -> str:
    first = facets[0]
    shape = "ringed" if first.is_cloud else "hatched"
    parts = [f"Where each condition holds ({shape}), against the outcomes of {_subject(first)}."]
    for name, predicts in predictions.items():
        holds, wrong = (int(first.dataset[f"{k}_{name}"].sum()) for k in ("holds", "contradicted"))
        verdict = f", and is contradicted in {f'{wrong:,}' if wrong else 'none'}"
        parts.append(
            f"{names.title(name, first.style.labels)} predicts {prediction(predicts)}; its "
            f"condition holds in {cells(holds) + verdict if holds else 'no cell'}."
        )
    if keys.CONTRADICTED in drawn:
        parts.append("In a dark red cell a condition holds and its prediction fails.")
    if len(facets) > 1:
        parts.append("Each is drawn on the facet where it is most contradicted, or holds most.")
    return _joined([*parts, *_marks(first, drawn)])


def comparison(first: Facet, drawn: Collection[str]) -> str:
    opening = f"The long-run outcomes of each model {_over(first)}."
    last = "The last panel has all the derived curves (lines) and measured crossings (points)."
    if not first.is_map:
        last = f"The last panel has the share of paths extinct at t = {first.study['horizon']:g}."
    return _joined([opening, _facets([first]), *_marks(first, drawn), last])


def costs(first: Facet, columns: Collection[str], is_noisy: bool, unchanged: Sequence[str]) -> str:
    horizon = first.study["control"]["horizon"]
    parts = [f"Optimal control of {_subject(first)}, up to t = {horizon:g}.", _facets([first])]
    if is_noisy:
        parts.append(
            "The expected cost is that of the optimal feedback under noise, and the gain is what "
            "it saves over the schedule that is optimal without noise."
        )
    elif unchanged:
        axes = " or ".join(_symbol(name, first.style) for name in unchanged)
        parts.append(f"The optimal cost is that without noise, and does not change with {axes}.")
    else:
        parts.append("The optimal cost is that without noise.")
    if "least_effort" in columns:
        parts.append(
            "The least effort is the smallest constant share of each lever's range that makes the "
            "growth rate λ negative."
        )
    return _joined(parts)


def of_one_cell(name: str, dataset: xr.Dataset, style: Style) -> str:
    """For a figure of one cell. Empty for a figure that is not known here."""
    model = f"the model “{names.title(dataset.attrs['model_name'], style.labels)}”"
    if name == "control":
        return (
            f"Optimal control of {model} without noise: each compartment with and without "
            "control, its costate below it, and last the optimal schedule."
        )
    if name == "policy":
        return f"The optimal feedback for {model} under noise: each lever by state, at three times."
    if name not in ("phase", "trajectories", "densities"):
        return ""
    is_random = bool((dataset["variance"] > 1e-24 * dataset["mean"] ** 2).any())
    if name == "trajectories" and not is_random:
        return f"The solution of {model} without noise."
    texts = {
        "phase": _fate(model, dataset),
        "trajectories": f"Paths of {model}. Bands hold the middle 50% and 95% of the paths; the "
        "solid line is their mean, and the dashed line the solution without noise. Below each "
        f"compartment is its variance.{_surroundings(dataset)}",
        "densities": f"The distribution of {model} at t = {dataset['time'].values[-1]:g}: a "
        "histogram for each compartment, and the joint density of two.",
    }
    more = [text for variable, text in _SOMETIMES.get(name, {}).items() if variable in dataset]
    return _joined([texts[name], *more, _run(dataset)])


def _surroundings(dataset: xr.Dataset) -> str:
    parts = {"environment": "the environment", "regime": "the regimes"}
    shown = [text for dimension, text in parts.items() if dimension in dataset.dims]
    return f" The last panels show {' and '.join(shown)}." if shown else ""


def _fate(model: str, dataset: xr.Dataset) -> str:
    has_slope = math.isfinite(dataset["growth_rate_theory"].item())
    slope = (
        " The dashed line has the slope of the derived growth rate λ, and touches the median where "
        "the infection is smallest."
    )
    return (
        f"The fate of the infection in {model}: {dataset['outcome'].item()}. Left: the logarithm "
        f"of the infected, with the middle 50% and 95% of the paths.{slope * has_slope} Middle: "
        "the share of paths extinct by time t, with a 95% interval. Right: the growth rates of "
        "the moments of a small infection, measured (points) and derived (dashes)."
    )


def _subject(facet: Facet) -> str:
    model = names.title(facet.dataset.attrs["model_name"], facet.style.labels)
    return f"the model “{model}” {_over(facet)}"


def _over(facet: Facet) -> str:
    if facet.is_table:
        count = len(facet.axes[0])
        return f"for {count:,} set{'s' * (count > 1)} of parameters" + ", by R₀" * facet.is_cloud
    return "over " + " and ".join(_symbol(name, facet.style) for name in facet.shown)


def _symbol(name: str, style: Style) -> str:
    symbol = names.symbol(name, style.labels)
    return f"the {symbol}" if symbol == "noise multiplier" else symbol


def _facets(facets: Sequence[Facet]) -> str:
    first = facets[0]
    total = math.prod(first.dataset.sizes[name] for name in first.at)
    if len(facets) > 1:
        axes = " and ".join(_symbol(name, first.style) for name in first.at)
        part = f": {len(facets)} of {total:,} are shown" * (len(facets) < total)
        return f"The facets differ in {axes}{part}."
    held = [f"{names.symbol(n, first.style.labels)} = {x:.4g}" for n, x in first.fixed.items()]
    return f"Here {', '.join(held)}." if held else ""


def _marks(facet: Facet, drawn: Collection[str]) -> list[str]:
    """An outcome may be named in its region and not in the key, so the cells tell which occur."""
    seen = {*drawn, *(KINDS[index].label for index in np.unique(kinds_of(facet)))}
    failures = pd.unique(facet.dataset["failure"].values.ravel()) if "failed" in seen else []
    causes = sorted({text.partition(" near t")[0] for text in failures} - {""})
    blanks = {"confidence": _confidence(facet.dataset), "failures": "; ".join(causes[:3])}
    return [text.format(**blanks) for key, text in _MARKS.items() if key in seen]


def _confidence(dataset: xr.Dataset) -> str:
    return f"{200 * NormalDist().cdf(dataset.attrs['z_score']) - 100:.6g}%"


def _run(dataset: xr.Dataset) -> str:
    study, paths = json.loads(dataset.attrs["study"]), dataset["paths"].values
    fewest, most = int(np.nanmin(paths)), int(np.nanmax(paths))
    count = f"{most:,} path{'s' * (most > 1)}"
    count = count if fewest == most else f"{fewest:,} to {count}"
    if paths.ndim:
        count = f"{cells(paths.size)} of {count}"
    return f"{count}; seed {study['seed']}."


def _agreement(dataset: xr.Dataset) -> str:
    if "rates_disagree" not in dataset:
        return ""
    both = np.isfinite(dataset["growth_rate"].values + dataset["growth_rate_theory"].values)
    differ = int((both & (dataset["rates_disagree"].values == 1)).sum())
    rates = (
        f"Measured and derived λ differ by more than their errors in "
        f"{f'{differ:,}' if differ else 'none'} of {cells(int(both.sum()))}."
    )
    if not dataset["growth_rate_applies"].any():
        rates = "A small infection has no growth rate λ in this model."
    elif not both.any():
        rates = "No λ is derived for this model."
    confirmed = int(dataset["outcome_confirmed"].sum())
    where = cells(confirmed) if confirmed else "no cell"
    return f"{rates} The paths alone, without λ, confirm the outcome in {where}."


def _joined(sentences: Sequence[str]) -> str:
    return " ".join(filter(None, sentences))
