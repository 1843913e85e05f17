"""The time to a map of extinction probability, with every cell within 0.02 of a fine reference.

A setting's error is that of its worst cell, in the median run. A tool's time is that of its
cheapest setting that meets the goal, in CPU seconds on one core, without compiling.

The search is generous to diffrax: its error is taken on only some of the cells, and it is told
the best of its coordinates, solvers, steps and paths, which a user would have to find.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.answer.maps import Map, seir_map, sir_map
from benchmarks.answer.peer import CELLS_A_CALL, PATHS_A_CALL, Peer
from benchmarks.common import least_cpu_seconds, table
from epiphase.compute.simulation import BATCH
from epiphase.measure.cells import measure
from epiphase.model.core import Array, take

GOAL = 0.02
FIGURE = Path("build/answer.png")
WHOLE, ALONE = "epiphase, every result", "epiphase, p_extinct alone"
_PRECISIONS = (0.05, 0.03, 0.0225, 0.02, 0.0175)
_PEER_PATHS = (256, 512, 1024, 1536, 2048, 2560, 3072, 4096, 6144)
_POOL, _SMALL_POOL, _DRAWS = 8192, 1024, 101
_ROUNDS = 4  # the first may compile
_HOPELESS = 0.085  # an error on the small pool that no number of paths would bring to the goal


@dataclass(frozen=True)
class Candidate:
    tool: str
    setting: str
    error: float
    work: Callable[[], object]
    calls: float = 1.0
    """Of `work`, for a whole map."""


@dataclass(frozen=True)
class Attempt:
    tool: str
    setting: str
    seconds: float
    error: float


def epiphase_candidates(problem: Map) -> Iterator[Candidate]:
    """Falling precisions, down to the first that meets the goal."""

    def in_batches(work: Callable[[slice], object]) -> Callable[[], object]:
        batches = [slice(first, first + BATCH) for first in range(0, len(problem.cells), BATCH)]
        return lambda: list(map(work, batches))

    def worst(precision: float, seed: int) -> float:
        cells = problem.uncertain  # a cell's numbers do not depend on the others
        found = problem.p_extinct_alone(precision, seed, cells)
        return float(np.abs(found - problem.reference[cells]).max())

    def whole(precision: float, cells: slice) -> object:
        return measure(problem.model, take(problem.values, cells), problem.settings(precision, 0))

    for precision in _PRECISIONS:
        errors = [worst(precision, seed) for seed in range(3)]
        if min(errors) <= GOAL < max(errors):
            errors += [worst(precision, seed) for seed in (3, 4)]
        error, setting = float(np.median(errors)), f"precision {precision}"
        yield Candidate(WHOLE, setting, error, in_batches(partial(whole, precision)))
        if error <= GOAL:
            alone = partial(problem.p_extinct_alone, precision, 0)
            yield Candidate(ALONE, setting, error, in_batches(alone))
            return


def peer_errors(peer: Peer, dt: float) -> Iterator[tuple[int, float]]:
    """For each number of paths, from runs that are drawn out of one large pool of paths."""
    problem, random = peer.map, np.random.default_rng(0)
    cells = np.flatnonzero((problem.reference > 0.01) & (problem.reference < 0.99))
    cells = cells[np.linspace(0, len(cells) - 1, problem.searched_cells).astype(int)]

    def pool_of(paths: int) -> Array:
        what = peer.name, peer.coordinates.drift, dt, paths, cells.tolist()
        return problem.cached(what, partial(peer.extinct, problem.cells[cells], paths, dt))

    def worst(extinct: Array) -> float:
        return float(np.abs(extinct.mean(axis=1) - problem.reference[cells]).max())

    pool = pool_of(_SMALL_POOL)
    pool = pool if worst(pool) > _HOPELESS else pool_of(_POOL)
    for paths in (paths for paths in _PEER_PATHS if paths <= pool.shape[1]):
        draws = (random.choice(pool.shape[1], paths, replace=False) for _ in range(_DRAWS))
        yield paths, float(np.median([worst(pool[:, draw]) for draw in draws]))


def peer_candidates(peer: Peer) -> Iterator[Candidate]:
    """A map is many calls of one size, so one call is timed."""
    some = peer.map.cells[peer.map.uncertain[:CELLS_A_CALL]]
    for dt in peer.coordinates.steps[peer.solver]:
        call = partial(peer.extinct, some, PATHS_A_CALL, dt)
        calls_a_path = len(peer.map.cells) / CELLS_A_CALL / PATHS_A_CALL
        for paths, error in peer_errors(peer, dt):
            yield Candidate(
                peer.name, f"dt {dt:.3g}, {paths} paths", error, call, calls_a_path * paths
            )


def by_tool(problem: Map) -> dict[str, list[Attempt]]:
    """Each tool's attempts by rising time, without those that a quicker one betters."""
    candidates = list(epiphase_candidates(problem))
    for form in problem.coordinates:
        for solver in form.steps:
            candidates += peer_candidates(Peer(problem, form, solver))
    works = list(dict.fromkeys(x.work for x in candidates))
    seconds = dict(zip(works, least_cpu_seconds(works, _ROUNDS), strict=True))
    attempts = [Attempt(x.tool, x.setting, x.calls * seconds[x.work], x.error) for x in candidates]
    fronts: dict[str, list[Attempt]] = {attempt.tool: [] for attempt in attempts}
    for attempt in sorted(attempts, key=lambda attempt: attempt.seconds):
        front = fronts[attempt.tool]
        if not front or attempt.error < front[-1].error:
            front.append(attempt)
    return fronts


def rows(name: str, fronts: dict[str, list[Attempt]]) -> Iterator[list[object]]:
    """Each tool's first attempt that meets the goal, or else its best."""
    chosen = [next((a for a in front if a.error <= GOAL), front[-1]) for front in fronts.values()]
    ours = next(attempt.seconds for attempt in chosen if attempt.tool == WHOLE)
    for a in chosen:
        ratio = f"{a.seconds / ours:.1f}" if a.error <= GOAL else "misses the goal"
        yield [name, a.tool, a.setting, a.error, a.seconds, ratio]


def draw(results: dict[str, dict[str, list[Attempt]]]) -> None:
    figure = Figure((5.5 * len(results), 5), layout="constrained")
    colours = ("#0072B2", "#56B4E9", "#D55E00", "#E69F00", "#009E73", "#CC79A7")
    panels = figure.subplots(1, len(results), squeeze=False)[0]
    for axes, (name, fronts) in zip(panels, results.items(), strict=True):
        for (tool, front), colour, marker in zip(fronts.items(), colours, "osv^DP", strict=False):
            points = np.transpose([(attempt.seconds, attempt.error) for attempt in front])
            axes.loglog(*points, marker=marker, markersize=4, color=colour, label=tool)
        axes.axhline(GOAL, color="grey", linestyle=":", label="the goal")
        axes.set(title=name, xlabel="CPU seconds", ylabel="error in the worst cell")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False, fontsize=9)
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=150)


def main(names: list[str]) -> None:
    """Both maps, or those that are named."""
    problems = [
        problem for problem in (sir_map(), seir_map()) if problem.name in names or not names
    ]
    results = {problem.name: by_tool(problem) for problem in problems}
    table(
        ["Map", "Tool", "Setting", "Error", "Seconds", "Against epiphase"],
        (row for name, fronts in results.items() for row in rows(name, fronts)),
    )
    draw(results)
    print(f"\nError against time: {FIGURE}")


if __name__ == "__main__":
    main(sys.argv[1:])
