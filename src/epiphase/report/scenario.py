"""Figures of one cell: its trajectories, its fate, and its distribution at the horizon."""

import json
import math
import re
import textwrap

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from epiphase.report import gaussian
from epiphase.report.axes import legend, note, panels
from epiphase.report.style import BLUE, VERMILION, Style, plain

_ROW = 4  # compartments
_STRIPS = 6  # the most paths whose regime is shown, and the most regimes that are named


def _heading(dataset: xr.Dataset, style: Style, more: str = "") -> str:
    names = " / ".join(style.title(dataset.attrs[f"{kind}_name"]) for kind in ("study", "model"))
    failure = dataset["failure"].item()
    warning = "" if dataset["step_ok"].item() else "the step is too long"
    return "\n".join(
        filter(
            None,
            [names, f"failed: {plain(failure)}" if failure else more, "" if failure else warning],
        )
    )


def _with_totals_shown(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with the model's totals, if it has any, in the place of its compartments."""
    if "total" not in dataset.dims:
        return dataset
    of_totals = [str(name) for name in dataset.data_vars if str(name).startswith("total_")]
    names = {name: name.removeprefix("total_") for name in of_totals}
    rest = dataset.drop_dims("compartment").drop_vars(list(names.values()), errors="ignore")
    return rest.rename(names | {"total": "compartment"})


def _ensemble(ax: Axes, time: np.ndarray, quantiles: np.ndarray, samples: np.ndarray) -> None:
    ax.fill_between(
        time, *quantiles.T[[0, 4]], color=BLUE, alpha=0.15, linewidth=0, label="95% of paths"
    )
    ax.fill_between(
        time, *quantiles.T[[1, 3]], color=BLUE, alpha=0.3, linewidth=0, label="50% of paths"
    )
    if samples.size:
        ax.plot(time, samples, color="0.35", linewidth=0.35, alpha=0.8)[0].set_label("sample paths")


def trajectories_figure(dataset: xr.Dataset, style: Style) -> Figure:
    dataset = _with_totals_shown(dataset)
    names, time = dataset["compartment"].values, dataset["time"].values
    noisy = bool((dataset["variance"] > 1e-24 * dataset["mean"] ** 2).any())
    outside = dataset.sizes.get("environment", 0) + ("regime" in dataset.dims)
    columns = min(max(len(names), min(outside, 2)), _ROW)
    upper_rows = math.ceil(len(names) / columns) * (1 + noisy)
    rows = upper_rows + math.ceil(outside / columns)
    figure = style.figure(min(2.35 * columns, 7.2) + 1.2 * (columns == 1), 1.6 * rows + 0.65)
    for index, name in enumerate(names):
        own, symbol = dataset.isel(compartment=index), style.label(name)
        place = index // columns * columns * (1 + noisy) + index % columns + 1
        ax = figure.add_subplot(rows, columns, place, xlabel=style.label("time"), ylabel=symbol)
        if noisy:
            _ensemble(ax, time, own["quantiles"].values, own["samples"].values)
            ax.plot(time, own["mean"], color=VERMILION, linewidth=1.3, label="mean")
            below = figure.add_subplot(rows, columns, place + columns, xlabel=style.label("time"))
            below.plot(time, own["variance"], color=VERMILION)
            below.set(ylabel=f"variance of {symbol}", xlim=(0, time[-1]))
        ax.plot(
            time, own["deterministic"], "k--" if noisy else "k-", linewidth=1, label="without noise"
        )
        ax.set_xlim(0, time[-1])
    places = range(upper_rows * columns + 1, upper_rows * columns + outside + 1)
    below_all = [figure.add_subplot(rows, columns, place) for place in places]
    for index, ax in enumerate(below_all):
        if index < dataset.sizes.get("environment", 0):
            _environment(ax, dataset.isel(environment=index), style)
        else:
            _regimes(ax, dataset, style)
        ax.set(xlabel=style.label("time"), xlim=(0, time[-1]))
    figure.suptitle(_heading(dataset, style))
    legend(figure, figure.axes, 5 if columns > 2 else 3)
    return figure


def _environment(ax: Axes, own: xr.Dataset, style: Style) -> None:
    time = own["time"].values
    _ensemble(ax, time, own["environment_quantiles"].values, own["environment_samples"].values)
    ax.plot(time, own["environment_mean"], color=VERMILION, linewidth=1.3, label="mean")
    ax.plot(time, own["environment_deterministic"], "k--", linewidth=1, label="without noise")
    ax.set_ylabel(style.label(own["environment"].item()))


def _regimes(ax: Axes, dataset: xr.Dataset, style: Style) -> None:
    """A strip for each sample path, shaded by its regime. Without any, the shares of all paths."""
    names, time = dataset["regime"].values.tolist(), dataset["time"].values
    colours = colormaps["Blues"](np.linspace(0.15, 0.95, len(names)))
    shades, norm = ListedColormap(colours), Normalize(-0.5, len(names) - 0.5)
    key = ScalarMappable(norm, shades)
    samples = dataset["regime_samples"].values.T[:_STRIPS]
    for number, regimes in enumerate(samples, 1):
        edges = np.concatenate([time[:1], (time[1:] + time[:-1]) / 2, time[-1:]])
        heights = [number - 0.4, number + 0.4]
        ax.pcolormesh(edges, heights, regimes[None], cmap=shades, norm=norm, rasterized=True)
    if len(samples):
        ax.set(ylabel="sample path", yticks=range(1, len(samples) + 1))
    else:
        ax.stackplot(time, dataset["regime_share"].values.T, colors=colours)
        ax.set(ylabel="share of paths", ylim=(0, 1))
    named = range(0, len(names), math.ceil(len(names) / _STRIPS))
    bar = ax.figure.colorbar(key, cax=ax.inset_axes((1.03, 0, 0.05, 1)))
    bar.set_ticks(named, labels=[plain(names[index]) for index in named])
    ax.set_title("regime", fontsize="medium")


def slope_segment(
    time: np.ndarray, quantiles: np.ndarray, slope: float
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of a line of this slope that touches the median path, and stays among the paths.

    λ is the slope of a small infection, so the line touches the median where that is smallest:
    before its peak if λ > 0, and after it otherwise. The line ends where it leaves the range of
    the paths, but not before it has covered a quarter of that range.
    """
    median = np.where(np.isfinite(quantiles[:, 2]), quantiles[:, 2], np.nan)
    peak = int(np.nanargmax(median))
    at = np.nanargmin(median[: peak + 1]) if slope > 0 else peak + np.nanargmin(median[peak:])
    ends = time[[0, -1]]
    if slope:
        seen = quantiles[np.isfinite(quantiles)]
        top = max(seen.max(), median[at] + (np.ptp(seen) or 1.0) / 4)
        crossed = time[at] + (np.array([seen.min(), top]) - median[at]) / slope
        ends = np.clip(np.sort(crossed), *ends)
    return ends, median[at] + slope * (ends - time[at])


def growth_panel(ax: Axes, dataset: xr.Dataset, style: Style) -> None:
    """The logarithm of the infected, beside a line whose slope is the derived growth rate."""
    time, derived = dataset["time"].values, dataset["growth_rate_theory"].item()
    quantiles, samples = (
        dataset[f"log_infected_{n}"].values / math.log(10) for n in ("quantiles", "samples")
    )
    _ensemble(ax, time, *(np.where(np.isfinite(x), x, np.nan) for x in (quantiles, samples)))
    if math.isfinite(derived) and np.isfinite(quantiles[:, 2]).any():
        ax.plot(time, quantiles[:, 2], color=BLUE, linewidth=0.9, label="median")
        segment = slope_segment(time, quantiles, derived / math.log(10))
        ax.plot(*segment, "--", color=VERMILION, linewidth=1.5, label="derived")
    ax.set(xlabel=style.label("time"), ylabel=r"$\log_{10}$ infected", xlim=(0, time[-1]))


def fate_figure(dataset: xr.Dataset, style: Style) -> Figure:
    """A scenario's phase figure: measured against derived growth, and the times of extinction."""
    figure, (paths, times, moments) = panels(style, 3, (2.35, 2.0), (0, 0.75))
    time, derived = dataset["time"].values, dataset["growth_rate_theory"].item()
    growth_panel(paths, dataset, style)
    low, high = (dataset[f"extinct_by_{end}"] for end in ("low", "high"))
    times.fill_between(time, low, high, color=BLUE, alpha=0.25, linewidth=0)
    times.plot(time, dataset["extinct_by"], color=BLUE)
    times.set(
        xlabel=style.label("time"),
        ylabel="share extinct by $t$",
        ylim=(-0.03, 1.03),
        xlim=(0, time[-1]),
    )
    _moments(moments, dataset)
    measured, se = dataset["growth_rate"].item(), dataset["growth_rate_se"].item()
    reason = f" ({dataset['outcome_reason'].item()})" if "outcome_reason" in dataset else ""
    parts = [
        dataset["outcome"].item() + reason.replace("_", " "),
        rf"measured $\lambda$ = {measured:.5g} ± {se:.1g}" if se > 0 else r"no measured $\lambda$",
    ]
    parts.append(
        rf"derived $\lambda$ = {derived:.5g}" if math.isfinite(derived) else r"no derived $\lambda$"
    )
    figure.suptitle(_heading(dataset, style, ";  ".join(parts).replace("= -", "= −")))
    legend(figure, figure.axes, 6)
    return figure


def _moments(ax: Axes, dataset: xr.Dataset) -> None:
    names = [str(name) for name in dataset if re.fullmatch(r"moment_exponent_[^_]+", str(name))]
    orders = np.array([float(name.rpartition("_")[2]) for name in names])
    measured, se, trusted, derived = (
        np.array([dataset[name + end].item() for name in names])
        for end in ("", "_se", "_trusted", "_theory")
    )
    ax.set(xlabel="order $p$", ylabel="moment exponent")
    if not np.isfinite([measured, derived]).any():
        return note(ax, "no moment exponents")
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.plot(orders, derived, "_", color=VERMILION, markersize=12, markeredgewidth=1.3)
    for chosen, face, label in (
        (trusted == 1, BLUE, "measured"),
        (trusted == 0, "white", "not trusted"),
    ):
        if np.isfinite(measured[chosen]).any():
            error = dataset.attrs["z_score"] * se[chosen]
            ax.errorbar(
                orders[chosen],
                measured[chosen],
                error,
                fmt="o",
                color=BLUE,
                markerfacecolor=face,
                markersize=3.5,
                label=label,
            )
    ax.set_xlim(0, 1.15 * orders.max())


def densities_figure(dataset: xr.Dataset, style: Style) -> Figure:
    dataset = _with_totals_shown(dataset)
    names = dataset["compartment"].values.tolist()
    extra = (0.2, 0.9 if "quasi_endemic_density" in dataset else 0.45)
    figure, (*marginals, joint) = panels(style, len(names) + 1, (1.8, 1.85), extra, most=_ROW)
    ends = dict(zip(names, dataset["density_edges"].values, strict=True))
    size = max(abs(edge).max() for edge in ends.values())
    spread = {name: np.ptp(edge) > 1e-6 * size for name, edge in ends.items()}
    for ax, name, density in zip(marginals, names, dataset["density"].values, strict=True):
        ax.set(xlabel=style.label(name), ylabel="density")
        if spread[name]:
            ax.stairs(density, ends[name], fill=True, color=BLUE, alpha=0.55, label="paths")
            gaussian.draw_marginal(ax, dataset.sel(compartment=name))
        else:
            note(ax, f"point mass\nat {ends[name].mean():.5g}" if np.isfinite(size) else "no data")
    x, y = (dataset["joint_density"].attrs[axis] for axis in "xy")
    joint.set(xlabel=style.label(x), ylabel=style.label(y))
    if spread[x] and spread[y]:
        mesh = joint.pcolormesh(
            ends[x], ends[y], dataset["joint_density"].T, cmap="Blues", rasterized=True
        )
        figure.colorbar(mesh, label="joint density")
        gaussian.draw_ellipse(joint, dataset)
    else:
        note(joint, "no joint density")
    means = (dataset[name].item() for name in ("mean_infected", "ensemble_mean_infected"))
    check = "infected: time average {:.4g}, ensemble average {:.4g}; ergodicity: ".format(*means)
    lines = textwrap.wrap(check + dataset["ergodicity"].item(), 25 * len(names) + 20)
    for claim, predicts in json.loads(dataset.attrs["claims"]).items():
        if predicts == "time_average" and dataset[f"holds_{claim}"]:
            average, bound = (dataset[f"{kind}_{claim}"].item() for kind in ("average", "bound"))
            lines.append(f"{style.title(claim)}: time average {average:.3g}, bound {bound:.3g}")
    figure.suptitle(_heading(dataset, style, "\n".join(lines)))
    if "quasi_endemic_density" in dataset:
        legend(figure, figure.axes, 2)
    return figure
