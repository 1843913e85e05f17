"""Spending cells and paths only near the boundary, guided by the measured growth rate alone.

Cells lie on a lattice that is 2^levels times finer than the grid. Each round looks at the boxes
between the cells so far. If the rate is surely positive at every corner of a box, or surely
negative at every corner, the boundary is taken not to pass through it. Any other box is halved
along every axis, and the new corners are the round's cells.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from epiphase.errors import InputError
from epiphase.measure.statistics import sure_sign
from epiphase.model.core import Array, Columns, Index, Values
from epiphase.study import grid
from epiphase.study.experiment import Experiment

PLACE = "_lattice"


def fine_axes(experiment: Experiment) -> dict[str, Array]:
    """The lattice, in the order of `experiment.shape`."""
    axes = {}
    for name, count in experiment.shape.items():
        axis, places = (
            experiment.axes[name],
            np.linspace(0, count - 1, (count - 1) * _stride(experiment) + 1),
        )
        log = experiment.is_log(name)
        between = np.interp(places, np.arange(count), np.log(axis) if log else axis)
        axes[name] = np.exp(between) if log else between
        axes[name][:: _stride(experiment)] = axis
    return axes


def on_lattice(
    experiment: Experiment, coarse: Mapping[str, Any], refined: Mapping[str, Any], name: str
) -> Array:
    """A column over the whole lattice; NaN where no cell was run."""
    dense = np.full([len(axis) for axis in fine_axes(experiment).values()], np.nan)
    dense[(slice(None, None, _stride(experiment)),) * dense.ndim] = coarse[name].reshape(
        *experiment.shape.values()
    )
    if refined:
        dense[tuple(refined[PLACE].T)] = refined[name]
    return dense


def next_cells(
    experiment: Experiment, coarse: Mapping[str, Any], refined: Mapping[str, Any], level: int
) -> Index:
    """[cell, axis]: the places on the lattice that this round adds."""
    rate, se = (
        on_lattice(experiment, coarse, refined, name) for name in ("growth_rate", "growth_rate_se")
    )
    half = _stride(experiment) >> level
    sign = sure_sign(rate, se, experiment.study.confidence)[
        (slice(None, None, 2 * half),) * rate.ndim
    ]
    sides = itertools.product([slice(None, -1), slice(1, None)], repeat=rate.ndim)
    total = sum(sign[corner] for corner in sides)
    # The signs of a box's corners add up to ±2^axes only if they are all sure and alike. A box with
    # a corner that was never run, or has no rate, has the total NaN and is left alone.
    boxes = np.argwhere(np.abs(total) < 2**rate.ndim)
    # A halved box has three points along each axis. Those with a middle coordinate are new.
    offsets = np.array(list(itertools.product(range(3), repeat=rate.ndim)))
    places = (2 * boxes[:, None] + offsets[(offsets == 1).any(axis=1)]).reshape(-1, rate.ndim)
    return half * np.unique(places, axis=0)


def lattice_cells(experiment: Experiment, places: Index) -> tuple[Columns, Values]:
    """The axes and the values of an adaptive study's further cells."""
    axes = {
        name: axis[at]
        for (name, axis), at in zip(fine_axes(experiment).items(), places.T, strict=True)
    }

    def blame(cause: str, axis: str, _cell: int) -> InputError:
        return InputError(cause, f"studies.{experiment.name}.grid.{axis}")

    return axes, experiment.model.values(
        grid.cell_changes(experiment.model, axes, experiment.study.noise, blame)
    )


def _stride(experiment: Experiment) -> int:
    assert experiment.study.adaptive
    return 2**experiment.study.adaptive.levels
