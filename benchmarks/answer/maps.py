"""The two maps, their fine references, and their equations in coordinates that suit diffrax."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import sympy as sp

from benchmarks.common import EXAMPLES
from epiphase import load_model
from epiphase.engine.kernel import build_kernel
from epiphase.measure.batches import silent
from epiphase.measure.cells import tally_paths
from epiphase.measure.first_steps import first_steps
from epiphase.measure.sequential import tally_to_precision
from epiphase.measure.settings import Settings
from epiphase.measure.setup import Setup
from epiphase.measure.time_scales import find_time_scales
from epiphase.model.core import NOISE, Array, Index, Model, Values, take

HORIZON = 100.0
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "epiphase-benchmarks"
TRANSMISSION, MULTIPLIER = sp.symbols("transmission multiplier")
# Each run is of the cells in which the one before found the rarer fate in more than this share; its
# paths; and its halvings of the usual step. The standard error is then at most 0.004.
_REFERENCE_RUNS = ((0, 512, 0), (0, 4096, 2), (0.06, 16384, 2))


@dataclass(frozen=True)
class Coordinates:
    """An Itô equation in TRANSMISSION and MULTIPLIER, without R, which does not affect the rest."""

    name: str
    state: tuple[sp.Symbol, ...]
    start: tuple[float, ...]
    drift: sp.Matrix
    diffusion: sp.Matrix
    log_infected: Callable[[Array], Array]
    """Of an array whose last index is the state's."""
    steps: dict[str, tuple[float, ...]]
    """A solver of diffrax -> the steps that it tries."""
    shares: tuple[sp.Symbol, ...] = ()
    """These are clipped to [0, 1] inside formulas, which lets a step be longer."""

    def stratonovich_drift(self) -> sp.Matrix:
        noises = (self.diffusion[:, k] for k in range(self.diffusion.cols))
        return sum((-g.jacobian(self.state) * g / 2 for g in noises), self.drift)


@dataclass(frozen=True)
class Map:
    """The probability that the infected are below `level` at the HORIZON."""

    name: str
    model: Model
    transmissions: Array
    multipliers: Array
    level: float
    coordinates: tuple[Coordinates, ...]
    searched_cells: int
    """The uncertain cells on which diffrax's error is taken, spread evenly."""

    @cached_property
    def cells(self) -> Array:
        """[cell, transmission or multiplier]"""
        return np.stack(np.meshgrid(self.transmissions, self.multipliers), -1).reshape(-1, 2)

    @cached_property
    def values(self) -> Values:
        assert self.model.transmission
        names = self.model.transmission, NOISE.name
        return self.model.values(dict(zip(names, self.cells.T.copy(), strict=True)))

    def settings(self, precision: float, seed: int) -> Settings:
        return Settings(10**6, HORIZON, seed=seed, extinction_level=self.level, precision=precision)

    def p_extinct_alone(self, precision: float, seed: int, cells: Index | slice) -> Array:
        """Without the growth rate and the outcome. The numbers are those of a study."""
        setup = Setup.of(self.model, take(self.values, cells), self.settings(precision, seed))
        return tally_to_precision(setup, silent)[1]["p_extinct"]

    @cached_property
    def reference(self) -> Array:
        """By epiphase with fixed paths. That diffrax comes close to it is an independent check."""
        return self.cached(_REFERENCE_RUNS, self._fine)

    def _fine(self) -> Array:
        kernel, found = build_kernel(self.model), np.full(len(self.cells), 0.5)
        for seed, (least_share, paths, halvings) in enumerate(_REFERENCE_RUNS, 1000):
            cells = np.flatnonzero(np.minimum(found, 1 - found) > least_share)
            values = take(self.values, cells)
            settings = Settings(paths, HORIZON, seed=seed, extinction_level=self.level)
            steps = [
                replace(step.halved(halvings), variance_limit=step.variance_limit)
                for step in first_steps(find_time_scales(self.model, values), settings)
            ]
            found[cells] = tally_paths(kernel, values, steps, settings)[0]["p_extinct"]
        return found

    @property
    def uncertain(self) -> Index:
        return np.flatnonzero((self.reference > 0) & (self.reference < 1))

    def cached(self, what: object, compute: Callable[[], Array]) -> Array:
        """What takes minutes and is no timing, under a hash of this map and of `what`."""
        problem = self.model.drift, self.model.diffusion, self.level, HORIZON, what
        numbers = np.array([self.values[name] for name in sorted(self.values)])
        digest = hashlib.sha256(repr(problem).encode() + numbers.tobytes()).hexdigest()
        path = CACHE / f"{self.name}-{digest[:16]}.npy"
        if not path.exists():
            found, partial = compute(), path.with_suffix(".partial.npy")
            CACHE.mkdir(parents=True, exist_ok=True)
            np.save(partial, found)
            partial.replace(path)
        return np.asarray(np.load(path))


def sir_map() -> Map:
    """`sir_two_diffusion`, for R0 from 0.5 to 3.5."""
    s, log_i = sp.symbols("S log_I")
    i = sp.exp(log_i)
    contact, care = s / (1 + i / 2), 1 / (2 + i)
    on_contact, on_care = 0.05 * MULTIPLIER * contact, 0.2 * MULTIPLIER * care
    growth = TRANSMISSION * contact - 0.45 - 0.4 * care - (on_contact**2 + on_care**2) / 2
    logarithm = Coordinates(
        "(S, ln I)",
        (s, log_i),
        (5.0, 0.0),
        sp.Matrix([1 - 0.1 * s - TRANSMISSION * contact * i, growth]),
        sp.Matrix([[-on_contact * i, 0], [on_contact, -on_care]]),
        lambda x: x[..., 1],
        {"Euler": (2, 1, 2 / 3, 1 / 2, 2 / 5, 1 / 3, 1 / 4), "Heun": (2, 1)},
    )
    transmissions, multipliers = 0.065 * np.linspace(0.5, 3.5, 41), np.linspace(0, 6, 41)
    return Map(
        "SIR", load_model("sir_two_diffusion"), transmissions, multipliers, 7e-8, (logarithm,), 123
    )


def seir_map() -> Map:
    """The example SEIR, for R0 from 0.5 to 4, with noise of up to 2.4 on E and on I."""
    s, log_e, log_i, log_total, y = sp.symbols("S log_E log_I log_total y")
    sigma, ratio = 0.8 * MULTIPLIER, sp.exp(log_i - log_e)
    decay = 0.6 + sigma**2 / 2
    logarithms = Coordinates(
        "(S, ln E, ln I)",
        (s, log_e, log_i),
        (0.9, np.log(0.05), np.log(0.05)),
        sp.Matrix(
            [
                0.1 - 0.1 * s - TRANSMISSION * s * sp.exp(log_i),
                TRANSMISSION * s * ratio - decay,
                0.5 / ratio - decay,
            ]
        ),
        sp.Matrix([[0, 0], [sigma, 0], [0, sigma]]),
        lambda x: np.logaddexp(x[..., 1], x[..., 2]),
        {"Euler": (1 / 8, 1 / 32), "Heun": (1 / 8,)},
    )
    # The ratio of I to E makes those stiff. The share y = E/(E + I) does not.
    e, i = y, 1 - y
    infections = TRANSMISSION * s * i
    share = Coordinates(
        "(S, ln(E + I), E/(E + I))",
        (s, log_total, y),
        (0.9, np.log(0.1), 0.5),
        sp.Matrix(
            [
                0.1 - 0.1 * s - infections * sp.exp(log_total),
                infections + 0.5 * e - 0.6 - sigma**2 * (e**2 + i**2) / 2,
                infections * i - 0.5 * e**2 + sigma**2 * e * i * (i - e),
            ]
        ),
        sp.Matrix([[0, 0], [sigma * e, sigma * i], [sigma * e * i, -sigma * e * i]]),
        lambda x: x[..., 1],
        {"Euler": (1 / 8, 1 / 16, 1 / 24, 1 / 32, 1 / 48, 1 / 80), "Heun": (1 / 4, 1 / 6)},
        shares=(y,),
    )
    model = load_model(EXAMPLES / "seir.yaml", initial={"E": 0.05, "I": 0.05})
    transmissions, multipliers = 0.72 * np.linspace(0.5, 4, 31), np.linspace(0, 3, 31)
    return Map("SEIR", model, transmissions, multipliers, 1e-8, (logarithms, share), 41)
