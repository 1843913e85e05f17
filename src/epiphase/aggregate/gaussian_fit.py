"""The Gaussian law near the quasi-endemic equilibrium, set against the paths at the horizon.

It holds only for small noise, so it comes with Kolmogorov's distance: the largest gap between its
distribution function and that of the paths. Every path counts, the extinct ones too.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epiphase.model.core import Array, Mask, Model, Values
from epiphase.study.chunks import Arrays
from epiphase.theory.quasi_endemic import NoQuasiEndemicError, QuasiEndemic, quasi_endemic

Variables = dict[str, tuple[Any, ...]]

_KOLMOGOROV = 1.358  # √n times the distance that n draws from the law itself pass once in 20
_RADIUS = np.sqrt(-2 * np.log(0.05))  # of the circle that holds 95% of a plane's standard Gaussian
_FLAT = 1e-6  # a spread this much smaller than another is none


@dataclass(frozen=True)
class _Law:
    """Of some sums of compartments. A sum's logarithm is Gaussian if those of its parts are."""

    state: Array
    is_log: Mask
    covariance: Array

    @classmethod
    def of(cls, found: QuasiEndemic, sums: list[tuple[str, ...]]) -> "_Law":
        parts = np.array([np.isin(found.names, names) for names in sums])
        logs = np.isin(found.names, found.logarithms)
        state, is_log = parts @ found.state, np.asarray((logs | ~parts).all(axis=1))
        slopes = parts * np.where(logs, found.state, 1) / np.where(is_log, state, 1)[:, None]
        return cls(state, is_log, slopes @ found.covariance @ slopes.T)

    @property
    def spread(self) -> Array:
        """NaN for what the noise does not reach."""
        spread = np.sqrt(np.abs(np.diag(self.covariance)))
        relative = spread / np.where(self.is_log, 1, np.abs(self.state).sum())
        return np.where(relative > _FLAT * relative.max(), spread, np.nan)

    @np.errstate(all="ignore")
    def scores(self, x: Array) -> Array:
        """x[..., sum] in standard deviations from the state."""
        gap = np.where(self.is_log, np.log(np.maximum(x, 0) / self.state), x - self.state)
        return gap / self.spread


def gaussian_fit(model: Model, values: Values, arrays: Arrays, histograms: Variables) -> Variables:
    """Variables for a scenario's dataset, which go with the `histograms` of `distribution.py`."""
    try:
        found = quasi_endemic(model, values)
    except NoQuasiEndemicError as error:
        return {"quasi_endemic_note": ((), f"none: {error}")}
    paths = len(arrays["final"][1])
    variables: Variables = {
        "quasi_endemic_note": ((), "; ".join(found.caveats)),
        "quasi_endemic_distance_by_chance": ((), _KOLMOGOROV / np.sqrt(paths)),
    }
    compartments = {name: (name,) for name in model.compartments}
    for prefix, sums in (("", compartments), ("total_", model.totals)):
        if sums:
            law, final = _Law.of(found, list(sums.values())), arrays[f"{prefix}final"][1]
            (dimension, _), edges = histograms[f"{prefix}density_edges"]
            pair = [list(sums).index(x) for x in histograms[f"{prefix}joint_density"][2].values()]
            fit = _marginals(law, final, edges, dimension)
            if prefix or not model.totals:  # the pair that the figure shows
                fit |= _joint(law, final, pair)
            variables |= {f"{prefix}quasi_endemic_{name}": x for name, x in fit.items()}
    return variables


def _marginals(law: _Law, final: Array, edges: Array, dimension: str) -> Variables:
    from scipy.special import ndtr

    below = ndtr(law.scores(np.sort(final, axis=0)))
    steps = np.arange(len(final) + 1)[:, None] / len(final)
    distance = np.maximum(steps[1:] - below, below - steps[:-1]).max(axis=0)
    density = np.diff(ndtr(law.scores(edges.T)).T) / np.diff(edges)
    return {
        "state": ((dimension,), law.state),
        "density": ((dimension, "bin"), density),
        "distance": ((dimension,), distance),
    }


@np.errstate(all="ignore")
def _joint(law: _Law, final: Array, pair: list[int]) -> Variables:
    """The ellipse that should hold 95% of the pair, and the share of the paths that it does."""
    spread = law.spread[pair]
    correlation = law.covariance[pair[0], pair[1]] / spread.prod()
    if not 1 - correlation**2 > _FLAT**2:  # the pair lies on a line, as in a closed SIS model
        return {}
    root = np.array([[1, 0], [correlation, np.sqrt(1 - correlation**2)]])
    angles = np.linspace(0, 2 * np.pi, 201)
    gaps = _RADIUS * (root @ [np.cos(angles), np.sin(angles)]).T * spread
    ellipse = np.where(law.is_log[pair], law.state[pair] * np.exp(gaps), law.state[pair] + gaps)
    radii = np.hypot(*np.linalg.inv(root) @ law.scores(final)[:, pair].T)
    return {
        "ellipse": (("angle", "pair"), ellipse),
        "inside": ((), (radii <= _RADIUS).mean() + 0 * final.sum()),
    }
