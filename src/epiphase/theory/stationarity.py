"""Whether the surroundings have one stationary law, and whether its mean is known exactly.

Least squares cannot tell. Poisson's equation can have a polynomial solution where there is no law.
"""

from collections.abc import Callable

import numpy as np

from epiphase.model.core import Array, Mask
from epiphase.theory.changes import Changes, Places, changes, jacobians
from epiphase.theory.equilibrium import conserved_by_hosts
from epiphase.theory.hosts import has_affine_drift, relevant_hosts
from epiphase.theory.kinds import mean_model
from epiphase.theory.moments import chain_moment
from epiphase.theory.motion import scattered
from epiphase.theory.persistence import is_only_equilibrium
from epiphase.theory.setting import Needs, Setting

_UNRESTORED = "nothing restores it, so it has no stationary law"
_UNSURE = "the hosts can die out, or have several lasting levels"


def why_no_law(setting: Setting, needs: Needs) -> str | None:
    """A reason to doubt that these surroundings have one stationary law, on which paths mix."""
    centre, needs = setting.centre, setting.closure(needs)
    moving = sorted(needs.directions)
    hosts = [k for k in moving if setting.directions[k].pivot in centre.hosts]
    if hosts and (_moves_a_total(setting, hosts) or not centre.regime.attracts[0]):
        return _UNRESTORED
    if any(centre.remembering & setting.directions[k].steps.keys() for k in moving):
        return "its own equation has a delay"
    if hosts and centre.cycle is not None:
        is_plain = hosts == moving and all(setting.coordinates[k].low for k in hosts)
        is_known = is_plain and _rare_hosts_recover(setting, needs)
        return None if is_known else "no law is known for it around its limit cycle"
    for k in moving:
        if setting.drivers[k].directions <= {k}:  # one diffusion, whose density shows it
            (axis,) = setting.surroundings(Needs(frozenset([k]))).law.axes
            if not (axis.is_single_well or (axis.is_cut_off and k not in hosts)):
                return (
                    _UNSURE if k in hosts else "the environment does not mix over one lasting law"
                )
    coupled = [k for k in moving if setting.drivers[k].directions - {k}]
    if not coupled:
        return None
    surroundings = setting.surroundings(needs)
    if not surroundings.law.is_restored:
        return _UNRESTORED
    if set(coupled) & set(hosts) and not has_affine_drift(
        centre.model, relevant_hosts(centre.model)
    ):
        alone = is_only_equilibrium(mean_model(centre.model), centre.values, centre.regime)[0]
        if not (alone and _rare_hosts_recover(setting, needs)):
            return _UNSURE
    signed = [k for k in coupled if not setting.coordinates[k].low]
    if signed and not _variance_is_bounded(setting, signed):
        return "its noise may drive it away for ever"
    return None


def _moves_a_total(setting: Setting, hosts: list[int]) -> bool:
    """Whether they move a total that the drift conserves. Such a total wanders."""
    centre = setting.centre
    model, state = mean_model(centre.model), centre.regime.states[:, :, 0]
    conserved = conserved_by_hosts(model, centre.values, state, relevant_hosts(centre.model))
    steps = [[setting.directions[k].steps.get(x, 0.0) for x in centre.hosts] for k in hosts]
    weighted = conserved.weight[0] * np.array(steps)
    leak = np.abs(weighted @ conserved.projector[0]).max(axis=1)
    return bool((leak > 1e-7 * np.abs(weighted).max(axis=1)).any())


def _rare_hosts_recover(setting: Setting, needs: Needs) -> bool:
    """Whether the logarithm of some host rises when all are rare, and when it alone is."""
    surroundings = setting.surroundings(needs)
    hosts = np.array(
        [c.low in setting.centre.hosts and not c.high for c in surroundings.chart.coordinates]
    )
    if not hosts.any():
        return True
    together = surroundings.law.mean_drift(-40.0 * hosts[None])[0, hosts]
    # The hosts' total grows if the slowest of those that feed each other does; or the prey does.
    return bool(together.min() > 0 or (together.max() > 0 and _prey_stands(setting, needs, hosts)))


def _prey_stands(setting: Setting, needs: Needs, hosts: Mask) -> bool:
    """Whether some host grows when all are rare, even if one is far rarer or commoner."""
    offsets = np.vstack([np.eye(len(hosts)), -np.eye(len(hosts))]) * hosts
    drift = setting.surroundings(needs).law.mean_drift(-40.0 * hosts + 10 * offsets)
    return bool((drift[:, hosts].max(axis=1) > 0).all())


def _variance_is_bounded(setting: Setting, directions: list[int]) -> bool:
    """Whether the second moment of the linear part decays, among variables of either sign."""
    centre, chosen = setting.centre, [setting.directions[k] for k in directions]
    count = len(centre.shares)
    places = centre.places(np.zeros(count), np.arange(count))
    rows = [centre.variables.index(direction.pivot) for direction in chosen]
    steps = np.array([[x.steps.get(name, 0.0) for x in chosen] for name in centre.variables])
    slopes = jacobians(centre.model, centre.values, places, centre.variables)
    system = slopes.map(lambda x: x[..., rows, :] @ steps)
    return bool(chain_moment(system, centre.switching, 2)[0] < 0)


@np.errstate(all="ignore")
def hosts_count_by_their_mean(
    setting: Setting, needs: Needs, growth: Callable[[Places], Array]
) -> bool:
    """Whether growth[cell, place] has the same mean with the hosts held on their centre.

    It must be affine in them. Their own mean drift must be affine too, and free of the environment
    and the regime, with which they share no noise. Taking means in their equation then drops the
    noise, if its integral is a true martingale. That holds if it grows at most linearly; faster
    noise gives a strict local martingale, and a smaller mean. The mean must also exist. It does for
    hosts that stay positive, and else if their noise is affine and their variance is bounded.
    """
    centre, moving = setting.centre, sorted(setting.closure(needs).directions)
    hosts = [k for k in moving if setting.directions[k].steps.keys() <= set(centre.hosts)]
    if not hosts or _moves_a_total(setting, hosts) or not centre.regime.attracts[0]:
        return False
    names = list(dict.fromkeys(x for k in hosts for x in setting.directions[k].steps))
    first, other = setting.samples, scattered(centre, setting.directions, seed=1).variables
    second = first.moved({x: other[x] for x in names})
    middle = first.moved({x: (first.variables[x] + other[x]) / 2 for x in names})

    def own(places: Places) -> Changes:
        return changes(centre.model, centre.values, places, names)

    ends = [own(places) for places in (first, second, middle)]
    averaged = changes(mean_model(centre.model), centre.values, first, names).drift
    if not (
        _is_affine(*(x.mean_drift for x in ends))
        and _is_affine(averaged, averaged, ends[0].mean_drift)
        and _is_affine(*map(growth, (first, second, middle)))
    ):
        return False
    if outer := [setting.directions[k].pivot for k in moving if k not in hosts]:
        theirs = changes(centre.model, centre.values, first, outer)
        for a, b in zip(ends[0].parts[1:], theirs.parts[1:], strict=True):
            if (a.any(axis=(0, 1, 3)) & b.any(axis=(0, 1, 3))).any():
                return False
    far, farther = (
        own(first.moved({x: k * first.variables[x] for x in names})) for k in (1e20, 1e40)
    )
    for a, b in zip(far.parts[1:], farther.parts[1:], strict=True):
        if not (np.abs(b) <= (1 + 1e-9) * 1e20 * np.abs(a)).all():
            return False
    if all(setting.coordinates[k].low for k in hosts):
        return True
    flat = all(_is_affine(*(x.parts[k] for x in ends)) for k in (1, 2))
    return flat and _variance_is_bounded(setting, hosts)


def _is_affine(first: Array, second: Array, middle: Array) -> bool:
    """For samples [cell, place, ...]: is each midpoint's value the mean of those at its ends?"""
    size = np.abs(first) + np.abs(second)
    size = size + size.mean(axis=1, keepdims=True) / 100
    return bool((np.abs((first + second) / 2 - middle) <= 1e-11 * size).all())
