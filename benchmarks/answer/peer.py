"""A map in diffrax, with the noise drawn once for all cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from benchmarks.answer.maps import HORIZON, MULTIPLIER, TRANSMISSION, Coordinates, Map
from benchmarks.peers import diffrax_solver
from epiphase.model.core import Array, Mask

# Paths and cells in one call. Of the shapes that were tried, this is the quickest for each step.
PATHS_A_CALL, CELLS_A_CALL = 256, 41


@dataclass(frozen=True)
class Peer:
    map: Map
    coordinates: Coordinates
    solver: str
    """A class of diffrax. All but Euler solve Stratonovich's form."""

    @property
    def name(self) -> str:
        return f"diffrax, {self.solver} in {self.coordinates.name}"

    @cached_property
    def _solve(self) -> Any:
        form = self.coordinates
        clipped = {y: sp.Min(sp.Max(y, 0), 1) for y in form.shares}
        drift, diffusion = (
            sp.lambdify(
                [form.state, (TRANSMISSION, MULTIPLIER)], terms.xreplace(clipped), "jax", cse=True
            )
            for terms in (
                form.drift if self.solver == "Euler" else form.stratonovich_drift(),
                form.diffusion,
            )
        )
        return diffrax_solver(
            lambda _t, x, cell: drift(x, cell)[:, 0],
            lambda _t, x, cell: diffusion(x, cell),
            form.diffusion.cols,
            True,
            self.solver,
        )

    def extinct(self, cells: Array, paths: int, dt: float) -> Mask:
        """[cell, path]. A path that overflowed counts as not extinct."""
        import jax

        solve, start = self._solve, np.array(self.coordinates.start)
        keys = jax.random.split(jax.random.key(0), (paths // PATHS_A_CALL, PATHS_A_CALL))
        padded = np.resize(cells, (-(-len(cells) // CELLS_A_CALL), CELLS_A_CALL, 2))
        log_infected = np.errstate(invalid="ignore")(self.coordinates.log_infected)
        ends = np.block(
            [
                [log_infected(np.asarray(solve(start, some, key, HORIZON, dt))) for key in keys]
                for some in padded
            ]
        )
        return np.asarray(ends[: len(cells)] < np.log(self.map.level))
