"""Interval arithmetic: each function encloses all the values that its namesake takes on intervals.

An enclosure cannot miss a pulse, however short, as samples of a function can (Moore, Kearfott and
Cloud, "Introduction to Interval Analysis"). The ends of an interval may be numbers or arrays.
The simulation also compiles every function here, so each branches only through `choose`.
"""

import math
from typing import Any

import numpy as np

Real = Any
"""A number, or an array with a number for each of many intervals."""
Interval = tuple[Real, Real]
"""The lower and the upper end."""


def choose(condition: Any, if_true: Real, if_false: Real) -> Real:
    return np.where(condition, if_true, if_false)


def _min(a: Real, b: Real) -> Real:
    return choose(b < a, b, a)


def _max(a: Real, b: Real) -> Real:
    return choose(b > a, b, a)


def add(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


def multiply(a: Interval, b: Interval) -> Interval:
    p, q, r, s = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return _min(_min(_min(p, q), r), s), _max(_max(_max(p, q), r), s)


def minimum(a: Interval, b: Interval) -> Interval:
    return _min(a[0], b[0]), _min(a[1], b[1])


def maximum(a: Interval, b: Interval) -> Interval:
    return _max(a[0], b[0]), _max(a[1], b[1])


def absolute(a: Interval) -> Interval:
    low, high = a
    return _max(_max(low, -high), 0.0), _max(-low, high)


def power(base: Interval, constant: Interval) -> Interval:
    """An odd power is monotone on each side of zero. Any other is monotone in |base|."""
    exponent = constant[0]
    is_odd, size = exponent % 2 == 1, absolute(base)
    low, high = choose(is_odd, base[0], size[0]), choose(is_odd, base[1], size[1])
    has_pole = (exponent < 0) & (low < 0) & (high > 0)
    p, q = np.power(low, exponent), np.power(high, exponent)
    return choose(has_pole, -math.inf, _min(p, q)), choose(has_pole, math.inf, _max(p, q))


def exp(a: Interval) -> Interval:
    return np.exp(a[0]), np.exp(a[1])


def log(a: Interval) -> Interval:
    return np.log(_max(a[0], 0.0)), np.log(_max(a[1], 0.0))


def tanh(a: Interval) -> Interval:
    return np.tanh(a[0]), np.tanh(a[1])


def cos(a: Interval) -> Interval:
    """The values at the two ends, widened to 1 or -1 if a crest or a trough lies between."""
    p, q = np.cos(a[0]), np.cos(a[1])
    first, last = a[0] / (2 * math.pi), a[1] / (2 * math.pi)  # in turns
    has_crest = np.floor(last) > np.floor(first)
    has_trough = np.floor(last + 0.5) > np.floor(first + 0.5)
    return choose(has_trough, -1.0, _min(p, q)), choose(has_crest, 1.0, _max(p, q))


def sin(a: Interval) -> Interval:
    return cos((a[0] - math.pi / 2, a[1] - math.pi / 2))


def greater(a: Interval, b: Interval) -> Interval:
    """A condition is (1, 1) if it surely holds, (0, 0) if it surely fails, and else (0, 1)."""
    return choose(a[0] > b[1], 1.0, 0.0), choose(a[1] > b[0], 1.0, 0.0)


def at_least(a: Interval, b: Interval) -> Interval:
    return choose(a[0] >= b[1], 1.0, 0.0), choose(a[1] >= b[0], 1.0, 0.0)


def less(a: Interval, b: Interval) -> Interval:
    return greater(b, a)


def at_most(a: Interval, b: Interval) -> Interval:
    return at_least(b, a)


def floor(a: Interval) -> Interval:
    return np.floor(a[0]), np.floor(a[1])


def whole_times(a: Interval, b: Interval) -> Interval:
    """floor(a/b). It divides as `modulo` does, so that the two jump at the very same number."""
    p, q, r, s = a[0] / b[0], a[0] / b[1], a[1] / b[0], a[1] / b[1]
    has_pole = (b[0] < 0) & (b[1] > 0)
    low, high = _min(_min(_min(p, q), r), s), _max(_max(_max(p, q), r), s)
    return choose(has_pole, -math.inf, np.floor(low)), choose(has_pole, math.inf, np.floor(high))


def modulo(a: Interval, b: Interval) -> Interval:
    """a - b floor(a/b), or all from 0 to b if it may wrap round."""
    count = whole_times(a, b)
    wraps, taken = count[0] < count[1], multiply(b, count)
    return (
        choose(wraps, _min(b[0], 0.0), a[0] - taken[1]),
        choose(wraps, _max(b[1], 0.0), a[1] - taken[0]),
    )


# The functions below measure whether a step in time is short enough for a function of t. Each
# takes enclosures over the step, and returns a number without a unit: 0 where the function is
# flat, and about 1 where the step is as long as the switch, wave or pulse that it makes.


def across_switch(argument: Interval) -> Real:
    """For exp(a) and tanh(a): the change of a over the step, weighted by exp(-|a|/4).

    A pulse exp(-(t - 5)^2) or a switch tanh(t - 5) happens where its argument is near zero. Far
    from there it is flat however fast the argument changes, and the weight allows long steps.
    """
    distance = absolute(argument)[0]
    return _min(argument[1] - argument[0], 1e300) * np.exp(-distance / 4)


def across_wave(phase: Interval, sharpness: Interval) -> Real:
    """For sin(a) and cos(a): a quarter of the change of phase, times the sharpness.

    The sharpness is √p under a p-th power, since cos(a)^p ≈ exp(-p a^2/2) has crests of width 1/√p.
    """
    return (phase[1] - phase[0]) * sharpness[0] / 4


def across_quotient(denominator: Interval, constant: Interval) -> Real:
    """For 1/(c + f(t)): the change in the logarithm of the denominator.

    Where f(t) is far above c the quotient is a small share of its peak 1/c, so the change counts
    for less. A denominator that may be zero within the step gives infinity.
    """
    low, high = absolute(denominator)
    weight = choose(constant[0] == 0, 1.0, _min(np.abs(constant[0]) / low, 1.0) ** 0.25)
    return choose(low == 0, math.inf, weight * _min(np.log(high / low), 700.0))


def across_kink(difference: Interval, time: Interval) -> Real:
    """For abs(a - b), min(a, b) and max(a, b), which have a corner where a - b changes sign.

    A step that may hold the corner is too long until it is about a millionth of the time t.
    """
    changes_sign = (difference[0] < 0) & (difference[1] > 0)
    return choose(changes_sign, 1e6 * (time[1] - time[0]) / time[1], 0.0)
