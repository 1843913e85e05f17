"""Statistics that are gathered a span of paths at a time."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from epiphase.model.core import Array


@dataclass(frozen=True)
class Sample:
    """Means and squared deviations over paths. Samples add by Chan's formula."""

    count: int
    mean: Array
    squares: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, data: Array) -> "Sample":
        """Paths lie along the last axis."""
        data = np.ascontiguousarray(data, float)
        mean = data.mean(axis=-1)
        return cls(data.shape[-1], mean, np.square(data - mean[..., None]).sum(axis=-1))

    @np.errstate(all="ignore")
    def __add__(self, other: "Sample") -> "Sample":
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap**2 * (self.count * other.count / count)
        mean = self.mean + gap * (other.count / count)
        return Sample(count, mean, self.squares + other.squares + between)

    @property
    def deviation(self) -> Array:
        return np.sqrt(self.squares / (self.count - 1 or np.nan))

    @property
    def se(self) -> Array:
        return self.deviation / np.sqrt(self.count)


@dataclass(frozen=True)
class StateMoments:
    """The moments of the states that give the mean of any quadratic, and a bound on its error."""

    count: int
    mean: Array
    """[..., compartment]"""
    covariance: Array
    """[..., compartment, compartment]"""
    fourth_norm: Array
    """E[(x - mean)^4]^(1/4). For joined samples it is an upper bound, by Minkowski's inequality."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, states: Array) -> "StateMoments":
        mean = states.mean(axis=-1)
        centred, count = states - mean[..., None], states.shape[-1]
        covariance = centred @ centred.swapaxes(-1, -2) / count
        np.square(centred, out=centred)
        return cls(count, mean, covariance, np.square(centred, out=centred).mean(axis=-1) ** 0.25)

    @np.errstate(all="ignore")
    def __add__(self, other: "StateMoments") -> "StateMoments":
        count, gap = self.count + other.count, other.mean - self.mean
        a, b = self.count / count, other.count / count
        between = a * b * gap[..., :, None] * gap[..., None, :]
        fourth = (
            a * (self.fourth_norm + b * abs(gap)) ** 4 + b * (other.fourth_norm + a * abs(gap)) ** 4
        )
        covariance = a * self.covariance + b * other.covariance + between
        return StateMoments(count, self.mean + b * gap, covariance, fourth**0.25)


def z_score(confidence: float) -> float:
    """The half-width of a two-sided normal interval, in standard errors."""
    return NormalDist().inv_cdf(0.5 + confidence / 2)


def sure_sign(rate: Array, se: Array, confidence: float) -> Array:
    """1 or -1; 0 if the interval contains zero; NaN if there is no rate."""
    return np.sign(rate) * (np.abs(rate) > z_score(confidence) * se)


@np.errstate(all="ignore")
def sure_trend(series: Array, among: Array | None = None) -> Array:
    """How far the paths' mean of series[..., time, path] has moved; 0 unless it surely has.

    The first four times are set against the last four. The change must exceed three standard
    errors, and the two sets of means must not overlap, which they do when the paths only
    oscillate. `among` is 1 for the paths that count and 0 for the others.
    """
    weights = np.ones(series.shape[-1]) if among is None else among
    count = weights.sum(axis=-1)
    means = (series * weights[..., None, :]).sum(axis=-1) / count[..., None]
    early, late = means[..., :4], means[..., -4:]
    apart = (late.min(axis=-1) > early.max(axis=-1)) | (late.max(axis=-1) < early.min(axis=-1))
    change = late.mean(axis=-1) - early.mean(axis=-1)
    each = series[..., -4:, :].mean(axis=-2) - series[..., :4, :].mean(axis=-2)
    se = np.sqrt((weights * (each - change[..., None]) ** 2).sum(axis=-1)) / count
    return np.where(apart & (np.abs(change) > 3 * se), change, 0.0)


def wilson(share: Array, count: float | Array, confidence: float) -> tuple[Array, Array]:
    """Wilson's interval for a probability. Unlike share ± z se, it does not collapse at 0 and 1."""
    z2 = z_score(confidence) ** 2 / count
    half = np.sqrt(z2 * share * (1 - share) + z2**2 / 4)
    low, high = (share + z2 / 2 - half) / (1 + z2), (share + z2 / 2 + half) / (1 + z2)
    return np.where(share == 0, 0.0, low), np.where(share == 1, 1.0, high)
