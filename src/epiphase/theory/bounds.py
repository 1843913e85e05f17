"""Bounds on the growth rate of a block, where it has no sharp value.

For dx = A x dt + Σ B_k x dW_k + jumps with x > 0, so that each B_k is diagonal:

From below. Each ln x_i grows at λ, so λ = E[g_i] + Σ_j E[A_ij x_j/x_i], where g_i is the growth of
ln x_i if nothing fed it. By Jensen's inequality that is at least E[g_i] + Σ_j G_ij m_j/m_i, with
G = exp E[ln A] and m = exp E[ln x]. So λ is at least the leading eigenvalue of the matrix with E[g]
on its diagonal and G off it. A term in x(t - τ) gains the factor exp(-λ τ).

From above. Let s and v be the leading eigenvalue and left eigenvector of E[A], and y_j the share of
x_j in v . x. Then ln(v . x) has the drift s + Σ_j y_j D_j - Σ_k (y . diag B_k)²/2, or less, where
D_j = (v (A - E[A]))_j / v_j has the mean 0. Each sum is bounded whatever y is.

Neither needs the noises to be independent. Also, λ is at most any pth moment exponent over p.
"""

from collections.abc import Callable

import numpy as np

from epiphase.model.core import Array, Mask
from epiphase.theory.block_growth import moment_exponents
from epiphase.theory.changes import Changes
from epiphase.theory.characteristic import rightmost_root
from epiphase.theory.delayed import is_cooperative
from epiphase.theory.equation import Equation
from epiphase.theory.mix import simplex_frame
from epiphase.theory.setting import Needs, Setting
from epiphase.theory.stationarity import why_no_law
from epiphase.theory.surroundings import Basis

_SAFETY = 3  # on the change of a mean with the degree


@np.errstate(all="ignore")
def bounds(setting: Setting, equation: Equation, felt: Mask) -> tuple[Array, Array]:
    """[cell]: the lower and the upper, or NaN. Each entry depends on felt[source, row, column]."""
    lower, upper = np.full((2, equation.count), np.nan)
    needs = Needs.of(felt)
    here, pasts = equation.everywhere(setting.samples), equation.pasts(setting.samples)
    if not pasts:
        moments = moment_exponents(setting.surroundings(needs), equation, [1, 2])
        upper = np.fmin(moments[0], moments[1] / 2)
    positive = is_cooperative([here, *pasts])
    if not positive.any():
        return lower, upper

    def summands(basis: Basis) -> Array:
        system = equation.everywhere(basis.places, basis.mark_nodes)
        earlier = [np.log(past.drift) for past in equation.pasts(basis.places)]
        return np.array([system.mean_drift, system.mean_drift**2, _logarithms(system), *earlier])

    means, errors = _means(setting, felt, summands)
    # A link whose logarithm has no known mean is left out, which only lowers the bound.
    logarithms = means[2:] - errors[2:]
    least, own = np.nan_to_num(np.exp(logarithms)), np.arange(equation.size)
    least[0][:, own, own] = logarithms[0][:, own, own]
    varies = felt.any()
    for cell in np.flatnonzero(positive):
        lags = [term.lag[cell] for term in equation.lagged]
        rate, error = rightmost_root(least[0, cell], list(least[1:, cell]), lags)
        lower[cell] = rate - error
        if not pasts:
            above = _from_above(means[:2, cell], errors[:2, cell], felt.sum(axis=0) > 0)
            upper[cell] = np.fmin(upper[cell], above - _least_ito(here.noise[cell]))
        elif not varies:  # the first moment obeys the equation without its noise
            upper[cell] = sum(
                rightmost_root(means[0, cell], [x.drift[cell, 0] for x in pasts], lags)
            )
    rounding = 1e-12 * np.abs(np.nan_to_num(means[0][:, own, own])).max(axis=1)
    return lower, upper + rounding


def _logarithms(system: Changes) -> Array:
    """g on the diagonal, and ln A off it."""
    a, b, c = system.parts
    jumps = np.where(system.rates[..., None, None] > 0, np.log1p(c), 0.0)
    own = a - (b**2).sum(axis=2) / 2 + np.einsum("cpo,cpoij->cpij", system.rates, jumps)
    return np.where(np.eye(a.shape[-1], dtype=bool), own, np.log(a))


def _means(setting: Setting, felt: Mask, summands: Callable[[Basis], Array]) -> tuple[Array, Array]:
    """The stationary means of summands[quantity, cell, place, row, column], and their errors.

    Each entry is averaged over only what it feels. So many groups may each have a noisy host.
    """
    trivial = setting.surroundings(Needs()).basis(2)
    assert trivial
    means, errors = np.full((2, *summands(trivial)[:, :, 0].shape), np.nan)
    kinds, kind = np.unique(felt.reshape(len(felt), -1), axis=1, return_inverse=True)
    for k, needs in enumerate(map(Needs.of, kinds.T)):
        surroundings, entries = setting.surroundings(needs), kind.reshape(felt.shape[1:]) == k
        count = len(surroundings.chart.coordinates)
        if count > 4 or (count and setting.centre.cycle is not None) or why_no_law(setting, needs):
            continue
        coarse, fine = map(surroundings.basis, (8, 16) if count < 3 else (4, 6))
        if coarse and fine:
            rough, good = (
                np.einsum("qcpe,p->qce", summands(basis)[..., entries], basis.stationary_weights)
                for basis in (coarse, fine)
            )
            means[..., entries] = good
            errors[..., entries] = _SAFETY * np.abs(good - rough)
            errors[..., entries] += surroundings.unresolved(fine) * np.abs(good)
    # A mean that has not settled may be infinite. The logarithms, from the third on, may be near 0.
    allowed = 0.05 * np.abs(means)
    allowed[2:] += 1e-3
    return np.where(errors <= allowed, means, np.nan), errors


def _from_above(moments: Array, errors: Array, varies: Mask) -> float:
    """s and a bound on E[max D_j], from the first two moments of each entry of A."""
    mean = moments[0] + errors[0]
    if not np.isfinite(mean).all():
        return np.nan
    v = simplex_frame(mean[None]).basis[0].diagonal()
    variance = moments[1] + errors[1] - np.maximum(np.abs(moments[0]) - errors[0], 0) ** 2
    deviation = v @ np.where(varies, np.sqrt(np.abs(variance)), 0.0) / v
    return (v @ mean / v).max() + min(np.linalg.norm(deviation), deviation.sum() / 2)


def _least_ito(noise: Array) -> float:
    """A lower bound on Σ_k (y . b_k)²/2 over all mixes y, for noise[place, k] = diag(b_k).

    For any w it is at least min_i Σ_k w_k b_ki - |w|²/2, and the best w is found by least squares.
    With one independent noise σ_i on each, that is 1/(2 Σ σ_i⁻²). A noise that varies is left out.
    """
    from scipy.optimize import nnls  # slow to import, and seldom needed

    b = np.einsum("pkii->pki", noise)
    b = b[0, np.isclose(b, b[0], rtol=1e-12, atol=0).all(axis=(0, 2))]
    if not b.any():
        return 0.0
    size = np.abs(b).max()
    y, _ = nnls(np.vstack([b / size, np.ones(b.shape[1])]), np.append(np.zeros(len(b)), 1))
    w = b @ y / y.sum()
    return max(0.0, (w @ b).min() - w @ w / 2)
