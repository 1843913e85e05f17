"""Each claim's region over the outcomes, with the cells that contradict it."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from epiphase.report import captions, curves, keys, maps, regions
from epiphase.report.axes import keys_of, legend
from epiphase.report.facets import Facet, facets_of
from epiphase.report.style import COLUMN, DASHES, PAGE, Sheet, Style

_INKS = ("#00467A", "#7A2E00", "#00593F", "#7A2F66", "#333333")  # dark, to show on any region
_HATCHES = ("///", "\\\\\\", "...", "---", "|||")


def claims_figure(dataset: xr.Dataset, style: Style) -> Sheet:
    """Where several claims hold on a map, a last panel has them together, with their gap."""
    facets, claims = facets_of(dataset, style), claims_of(dataset)
    is_joined = facets[0].is_map and sum(bool(dataset[f"holds_{n}"].any()) for n in claims) > 1
    figure, axes = _arranged(style, len(claims) + is_joined, facets[0])
    for ax, name in zip(axes, claims, strict=False):
        figure.grids.append((ax, claim_panel(ax, facets, name), f"holds_{name}"))
    if is_joined:
        figure.grids.append((axes[-1], joint_panel(axes[-1], facets), "outcome"))
    if not facets[0].is_map:
        for ax in axes:
            ax.label_outer()
    figure.suptitle(style.title(dataset.attrs["model_name"]) + keys.r0_warning(dataset))
    legend(figure, axes, 6)
    figure.caption = captions.claims(facets, claims, keys_of(axes))
    return figure


def claims_of(dataset: xr.Dataset) -> dict[str, str]:
    """Name -> what it predicts."""
    return json.loads(dataset.attrs["claims"])


def _arranged(style: Style, count: int, facet: Facet) -> tuple[Sheet, list[Axes]]:
    if not facet.is_map:
        figure = style.figure(COLUMN, (1.5 if facet.is_cloud else 0.85) * count + 1.2)
        return figure, list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    across = min(count, 2 if count == 4 else 3)
    rows = math.ceil(count / across)
    height = (2.35 if across == 3 else 3.0) * rows + 0.7
    figure = style.figure(COLUMN if count == 1 else PAGE, height)
    return figure, [figure.add_subplot(rows, across, index + 1) for index in range(count)]


def claim_panel(ax: Axes, facets: list[Facet], name: str) -> Facet:
    """Draw one claim, on the facet in which it is most often contradicted, and return that."""
    facet = _most_telling(facets, [name])
    dataset, style = facet.dataset, facet.style
    _draw(ax, facet, {name: keys.HOLDS}, {name: {"edgecolor": "0.15", "hatch": "///"}})
    holds, wrong = (int(dataset[f"{kind}_{name}"].sum()) for kind in ("holds", "contradicted"))
    counts = (
        f"holds in {captions.cells(holds)}, contradicted in {f'{wrong:,}' if wrong else 'none'}"
    )
    title = f"{style.title(name, 34)}: {captions.prediction(claims_of(dataset)[name])}"
    lines = [title.replace(": ", ":\n") if len(title) > 42 else title]
    lines += [counts if holds else "holds nowhere in this range", facet.heading]
    ax.set_title("\n".join(filter(None, lines)), loc="left", fontsize="small")
    return facet


def joint_panel(ax: Axes, facets: list[Facet]) -> Facet:
    """Draw all claims on one facet, and return it."""
    dataset = facets[0].dataset
    names = [name for name in claims_of(dataset) if dataset[f"holds_{name}"].any()]
    facet = _most_telling(facets, names)
    looks = {
        name: {"edgecolor": _INKS[i % 5], "hatch": _HATCHES[i % 5], "linestyle": DASHES[i // 5 % 4]}
        for i, name in enumerate(names)
    }
    _draw(ax, facet, {name: facet.style.title(name, 30) for name in names}, looks)
    ax.set_title(f"All conditions\n{facet.heading}".strip(), loc="left", fontsize="small")
    return facet


def _most_telling(facets: list[Facet], names: list[str]) -> Facet:
    def counts(facet: Facet) -> list[int]:
        return [
            sum(facet[f"{kind}_{n}"].sum() for n in names) for kind in ("contradicted", "holds")
        ]

    return max(facets, key=counts)


def _draw(ax: Axes, facet: Facet, labels: dict[str, str], looks: dict[str, dict[str, Any]]) -> None:
    wrong = sum((facet[f"contradicted_{n}"] for n in labels), np.zeros(facet["r0"].shape)) > 0
    if facet.is_map:
        maps.outcome_regions(ax, facet, pale=True)
        maps.mark(ax, facet, wrong, keys.CONTRADICTED)
        maps.band_edges(ax, facet, keys.BAND_EDGE)
        maps.threshold_curves(ax, facet)
    else:
        curves.outcome_strip(ax, facet, named=False)
        curves.mark(ax, facet, wrong, keys.CONTRADICTED)
        curves.threshold_lines(ax, facet)
    for name, label in labels.items():
        holds, look = facet[f"holds_{name}"] == 1, {"facecolor": "none", "lw": 0.9} | looks[name]
        margin = regions.signed(holds, facet[f"margin_{name}"])
        if facet.is_map:
            is_known = f"margin_{name}" in facet.dataset  # an earlier release stored none
            grid = regions.subdivided(facet.axes, margin) if is_known else (*facet.axes, margin)
            regions.paint(ax, regions.area(*grid), label, **look)
        elif facet.is_cloud:
            curves.ring(ax, facet, holds, label, looks[name]["edgecolor"])
        else:
            borders = facet.borders[0] if facet.is_table else curves.moved_borders(facet, margin)
            curves.spans(ax, borders, holds, label, **look)
