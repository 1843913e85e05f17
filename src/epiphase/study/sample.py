"""From a study's `sample` to the values of its cells.

The design is Saltelli's ("Variance based sensitivity analysis of model output", 2010). A scrambled
Sobol' sequence in twice as many dimensions as there are ranges gives each point two independent
draws, A and B. The sample is the A's. The Sobol indices need further cells for each point: B, and
for each parameter A with that one parameter taken from B.

A point depends on the seed and on its own place in the sequence, not on how many follow it. So a
longer sample starts with the shorter one.
"""

from collections.abc import Mapping

import numpy as np

from epiphase import limits
from epiphase.errors import InputError
from epiphase.files.document import Document, Place
from epiphase.model.core import Array, Model
from epiphase.study.grid import check_axis
from epiphase.study.schema import SampleRange, StudySection
from epiphase.theory.growth import derive

_BITS = 30  # of each coordinate of the sequence


def draw(study: StudySection, model: Model, document: Document, place: Place) -> dict[str, Array]:
    """The name of each range -> [point, A or B]. `place` is that of the `sample` in `document`."""
    section = study.sample
    assert section
    ranges = section.ranges
    if not isinstance(ranges, dict):
        ranges = dict.fromkeys(_varied_by_a_share(model), SampleRange(share=ranges))
    if not 1 <= len(ranges) <= limits.RANGES:
        cause = f"would vary {len(ranges):,} parameters of {model.name}."
        raise document.error(f"{cause} Give 1 to {limits.RANGES} ranges.", *place, "ranges")
    count = section.points * (1 if section.sobol == "none" else len(ranges) + 2)
    if count > limits.CELLS:
        cause = f"make {count:,} cells with the Sobol design, past the limit of {limits.CELLS:,}."
        raise document.error(f"{cause} Use fewer, or `sobol: none`.", *place, "points")
    unit, draws = unit_design(list(ranges), section.points, study.seed), {}
    for name, spec in ranges.items():
        check_axis(model, name, document.where(*place, "ranges", name))
        try:
            ends = spec if spec.share is None else _around(spec, _default(name, study, model))
            _check(ends)
            draws[name] = _quantiles(ends, unit[name])
        except InputError as error:
            raise document.error(error.cause, *place, "ranges", name) from None
    return draws


def describe_share(model: Model) -> str:
    """What `ranges: 20%` does to this model, for the user to check."""
    varied = _varied_by_a_share(model)
    kept = [name for name in model.own_parameters if name not in varied]
    others = f" Not {', '.join(kept)}: a formula follows the others, and 0 stays 0." * bool(kept)
    return f"the sample varies {', '.join(varied)}.{others}"


def _default(name: str, study: StudySection, model: Model) -> float:
    if name in model.parameters:
        return model.parameters[name]
    return study.noise if name == "noise" else float(derive(model, model.values())["r0"][0])


def _varied_by_a_share(model: Model) -> list[str]:
    numbers = [name for name in model.own_parameters if name not in model.parameter_formulas]
    return [name for name in numbers if model.parameters[name] != 0]


def _check(spec: SampleRange) -> None:
    low, high = spec.start, spec.to
    if spec.mean is not None or spec.sd is not None:
        if spec.mean is None or spec.sd is None:
            raise InputError("a normal range needs both `mean` and `sd`. Add the other.")
        if spec.peak is not None or spec.scale == "log":
            raise InputError("a normal range has no `peak` and no log scale. Remove it.")
    elif low is None or high is None:
        raise InputError("needs `from` and `to`, or `mean` and `sd`, or `share`. Add them.")
    if low is not None and high is not None:
        if not 0 < high - low < np.inf:
            raise InputError(
                "`from` must lie below `to`. Correct them, or give one value under `parameters`."
            )
        if spec.scale == "log" and low <= 0:
            raise InputError("a log scale needs positive ends. Correct the range.")
        if spec.peak is not None and not low <= spec.peak <= high:
            raise InputError(f"`peak` lies outside the range, {low:g} to {high:g}. Correct it.")


def _around(spec: SampleRange, default: float) -> SampleRange:
    """The range, with its ends in place of its `share`."""
    assert spec.share
    if any(given is not None for given in (spec.start, spec.to, spec.mean, spec.sd)):
        raise InputError("`share` sets the ends. Remove it, or `from`, `to`, `mean` and `sd`.")
    if not abs(default) > 0:
        raise InputError("has no default other than 0 to take a share of. Give `from` and `to`.")
    low, high = sorted([default * (1 - spec.share), default * (1 + spec.share)])
    return spec.model_copy(update={"start": low, "to": high, "share": None})


def unit_design(names: list[str], points: int, seed: int) -> dict[str, Array]:
    """Name -> [point, A or B], uniform on (0, 1). The order of the names does not matter."""
    from scipy.stats import qmc  # slow to import

    sequence = qmc.Sobol(2 * len(names), bits=_BITS, rng=np.random.default_rng(seed))
    # Half a last bit keeps a coordinate off 0, where a normal quantile is infinite.
    unit = sequence.random_base2((points - 1).bit_length())[:points] + 0.5 ** (_BITS + 1)
    # The first dimensions are the most even, and go to the sample itself.
    return {name: unit[:, [i, i + len(names)]] for i, name in enumerate(sorted(names))}


def _quantiles(spec: SampleRange, unit: Array) -> Array:
    """The values of a checked range below which these shares of it lie."""
    from scipy import stats

    if spec.mean is not None and spec.sd is not None:
        return _normal_quantiles(spec, spec.mean, spec.sd, unit)
    assert spec.start is not None
    assert spec.to is not None
    scaled = np.log if spec.scale == "log" else np.asarray
    low, width = scaled(spec.start), scaled(spec.to) - scaled(spec.start)
    if spec.peak is not None:
        unit = stats.triang.ppf(unit, (scaled(spec.peak) - low) / width)
    return np.exp(low + width * unit) if spec.scale == "log" else low + width * unit


def _normal_quantiles(spec: SampleRange, mean: float, sd: float, unit: Array) -> Array:
    from scipy import stats

    low = -np.inf if spec.start is None else (spec.start - mean) / sd
    high = np.inf if spec.to is None else (spec.to - mean) / sd
    values = stats.truncnorm.ppf(unit, low, high, mean, sd)
    if spec.start is None and mean > 0 and values.min() < 0:
        raise InputError(
            f"this normal range reaches {values.min():.3g}. Cut it off with `from: 0`, "
            "or allow negative values with a negative `from`."
        )
    return values


def sobol_columns(draws: Mapping[str, Array]) -> dict[str, Array]:
    """The further cells, point by point: B, and then A with each name in sorted order from B."""
    names, columns = sorted(draws), {}
    for name in names:
        a, b = draws[name].T
        columns[name] = np.column_stack([b, *(b if x == name else a for x in names)]).ravel()
    return columns
