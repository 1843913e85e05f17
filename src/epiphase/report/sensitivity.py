"""The figure of a sample: which parameters matter, and where the growth rate lies against zero."""

import json
import textwrap

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epiphase.report.axes import legend, note
from epiphase.report.style import BLUE, GREEN, ORANGE, PAGE, VERMILION, Style, plain

_MOST_BARS = 12
_TITLES = {
    "r0": "$R_0$",
    "growth_rate_theory": r"derived $\lambda$",
    "growth_rate": r"measured $\lambda$",
    "p_extinct": "share of paths extinct",
    "mean_infected": "mean infected",
}
_BARS = {
    "prcc": ("partial rank correlation", BLUE),
    "first_order": ("first-order Sobol index", ORANGE),
    "total": ("total Sobol index", "0.85"),
}


def sensitivity_figure(dataset: xr.Dataset, style: Style) -> Figure:
    table = pd.DataFrame(json.loads(dataset.attrs["sensitivity"]))
    count = table["parameter"].nunique()
    height = max(1.9, 0.75 + 0.24 * min(count, _MOST_BARS))
    figure = style.figure(PAGE, 2 * height + 0.85)
    *panels, rates = figure.subplots(2, 3).flat
    for ax, (quantity, title) in zip(panels, _TITLES.items(), strict=True):
        ranked_bars(ax, table[table["quantity"] == quantity], title, style)
    _growth_rates(rates, dataset)
    names = " / ".join(style.title(dataset.attrs[f"{kind}_name"]) for kind in ("study", "model"))
    shown = f", the {_MOST_BARS} strongest of {count} parameters" if count > _MOST_BARS else ""
    heading = f"{names}: {dataset['outcome'].size:,} points{shown}, 95% intervals"
    figure.suptitle(f"{heading}\n{_shares(dataset)}")
    legend(figure, figure.axes, 5)
    figure.caption = _caption(dataset, count)
    return figure


def _caption(dataset: xr.Dataset, parameters: int) -> str:
    study = json.loads(dataset.attrs["study"])
    return (
        f"Sensitivity over {dataset['outcome'].size:,} quasi-random points in the ranges of "
        f"{parameters} parameter{'s' * (parameters > 1)}, strongest first. A partial rank "
        "correlation gives the direction of an effect. A first-order Sobol index is the share of "
        "the variance that a parameter explains alone, and a total index adds its interactions. "
        "Lines are 95% intervals, which include the error of simulation. The last panel sets the "
        f"growth rates against zero. Paths were followed to t = {study['horizon']:g}."
    )


def _shares(dataset: xr.Dataset) -> str:
    parts = [
        "{outcome} {share:.1%} ({share_low:.1%}–{share_high:.1%})".format(**row)
        for row in json.loads(dataset.attrs["outcome_shares"])
        if row["cells"]
    ]
    return "\n".join(";  ".join(parts[first : first + 3]) for first in range(0, len(parts), 3))


def ranked_bars(ax: Axes, rows: pd.DataFrame, title: str, style: Style) -> None:
    """By the total index, which also sees an effect that is not monotone; else by correlation."""
    first = rows.iloc[0]
    kinds = [kind for kind in _BARS if rows[kind].notna().any()]
    if not kinds:
        ax.set_title(title)
        return note(ax, textwrap.fill(plain(first["note"]), 28))
    missing = first["missing"] + first["sobol_missing"]
    ax.set_title(f"{title}\n({missing:,} cells without a value)" if missing else title)
    strength = rows["total" if "total" in kinds else "prcc"].astype(float).abs()
    rows = rows.loc[strength.sort_values(ascending=False, kind="stable").index[:_MOST_BARS]]
    places, thickness = np.arange(len(rows)), 0.78 / len(kinds)
    for index, kind in enumerate(kinds):
        value, low, high = (rows[kind + end].to_numpy(float) for end in ("", "_low", "_high"))
        at, (label, colour) = places + thickness * (index - (len(kinds) - 1) / 2), _BARS[kind]
        ax.barh(at, value, thickness, color=colour, edgecolor="0.3", linewidth=0.3, label=label)
        ax.hlines(at, low, high, color="black", linewidth=0.7)
    ax.axvline(0, color="0.3", linewidth=0.5)
    ax.set_yticks(places, [style.label(name) for name in rows["parameter"]])
    ax.set(xlim=(-1.08, 1.08), ylim=(len(rows) - 0.45, -0.55), xticks=[-1, -0.5, 0, 0.5, 1])


def _growth_rates(ax: Axes, dataset: xr.Dataset) -> None:
    every = {name: dataset[name].values for name in ("growth_rate", "growth_rate_theory")}
    rates = {name: x[np.isfinite(x)] for name, x in every.items() if np.isfinite(x).any()}
    ax.set(xlabel=r"growth rate $\lambda$")
    if not rates:
        return note(ax, "no growth rate")
    together = np.concatenate([*rates.values(), [0.0]])
    width = np.ptp(together) / np.clip(np.sqrt(dataset["outcome"].size), 8, 40) or 1.0
    # Zero is an edge, so that no bar mixes growth with decay.
    edges = width * np.arange(np.floor(together.min() / width), together.max() // width + 2)
    for name, values in rates.items():
        counts = np.histogram(values, edges)[0]
        if name == "growth_rate":
            ax.stairs(counts, edges, label=_TITLES[name], fill=True, color=GREEN, alpha=0.45)
        else:
            ax.stairs(counts, edges, label=_TITLES[name], color=VERMILION)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.axvline(0, color="black", linewidth=0.8, linestyle="--")
    name = max(reversed(rates), key=lambda name: len(rates[name]))
    below = f"{(rates[name] < 0).sum():,} of {len(rates[name]):,}"
    ax.set(ylabel="points", title=f"{_TITLES[name]} < 0 at {below}")
