"""Dividing a sample into chunks that a longer sample has too.

Each chunk is a small table of cells, and is hashed with its own numbers. So it knows nothing of how
many points there are, nor of whether the Sobol design is run. The chunks end at 16, 32, 64, ...
points, until they are as long as a job should be, and keep that length from there on. More points
thus keep every chunk but an unfinished last one.
"""

from collections.abc import Callable, Iterator

from epiphase.model.core import Array, take
from epiphase.plan import cost
from epiphase.plan.records import Resources
from epiphase.study.experiment import Experiment

_FIRST_POINTS = 16
_JOB_SECONDS = 10.0
_MOST_CHUNKS = 512  # beyond which the chunks double again


def parts(kind: str, cells: Experiment, per_point: int) -> Iterator[tuple[Experiment, Resources]]:
    """The chunks of `cells` for the jobs of this kind, "simulate" or "control"."""
    if kind == "control":
        load = cost.control_load(cells)
        for run in _divide(cells, per_point, lambda head: cost.control_load(head).cell_seconds):
            yield cells.table_of(take(cells.changes, run)), cost.control_resources(load, run)
        return
    seconds = cost.cell_seconds(cells)
    for run in _divide(cells, per_point, cost.cell_seconds):
        part = cells.table_of(take(cells.changes, run))
        yield part, cost.simulation_resources(part, seconds[run].sum(), part.count)


def with_sensitivity(aggregate: Resources, experiment: Experiment) -> Resources:
    """The job that joins the chunks also derives the further cells, and resamples the indices."""
    resampling = 1 + 2e-4 * min(experiment.count, 4096) * len(experiment.drawn)
    further = Resources(0, 0)
    if experiment.sobol_changes:
        further = cost.aggregate_resources(experiment.table_of(experiment.sobol_changes))
    seconds = aggregate.seconds + further.seconds + resampling
    return Resources(seconds, aggregate.megabytes + further.megabytes)


def cost_note(experiment: Experiment, further: Experiment, own: float, simulated: float) -> str:
    """What the Sobol design costs. `own` and `simulated` are seconds, of the two sets of jobs."""
    derived = cost.aggregate_resources(further).seconds
    size = f"{further.count:,} more cells ({experiment.count:,} × {len(experiment.drawn) + 1})"
    start = f"{experiment.name}/{experiment.model.name}: Sobol indices take {size}"
    if not simulated:
        return f"{start}, which are derived and not simulated: about {derived:,.0f} s on one core."
    return (
        f"{start}: about {simulated + derived:,.0f} s on one core, beside {own:,.0f} s for the "
        "sample itself. With `sobol: derived` they are not simulated."
    )


def _divide(
    cells: Experiment, per_point: int, seconds_of: Callable[[Experiment], Array]
) -> Iterator[slice]:
    """Runs of `cells`, which has `per_point` of them for each point of the sample."""
    points = cells.count // per_point
    if cells.study.chunk_size:
        first = longest = max(1, cells.study.chunk_size // per_point)
    else:
        # From the first points alone, so that more points cannot move the ends.
        head = cells.table_of(take(cells.changes, slice(_FIRST_POINTS * per_point)))
        longest = _points_in_a_job(float(seconds_of(head).mean()) * per_point)
        first = min(_FIRST_POINTS, longest)
    start = 0
    while start < points:
        if not cells.study.chunk_size and start >= _MOST_CHUNKS * longest:
            longest *= 2
        stop = min(start + min(max(start, first), longest), points)
        yield slice(start * per_point, stop * per_point)
        start = stop


def _points_in_a_job(seconds_a_point: float) -> int:
    """A power of two, whose cost is within a factor √2 of that which is aimed at."""
    return 1 << max(0, int(2**0.5 * _JOB_SECONDS / seconds_a_point).bit_length() - 1)
