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
    p, q = np.cos(a[0]), np.cos(a[1])
    first, last = a[0] / (2 * math.pi), a[1] / (2 * math.pi)  # in turns
    has_crest = np.floor(last) > np.floor(first)
    has_trough = np.floor(last + 0.5) > np.floor(first + 0.5)
    return choose(has_trough, -1.0, _min(p, q)), choose(has_crest, 1.0, _max(p, q))


def sin(a: Interval) -> Interval:
    return cos((a[0] - math.pi / 2, a[1] - math.pi / 2))


# Each function below says how far a step is from resolving one kind of function of time. The
# result has no unit, is about 1 where the step is as long as the function's feature, and is 0
# where the function is flat.


def across_switch(argument: Interval) -> Real:
    """exp(a) and tanh(a), of which pulses and switches are made, act where a is near zero."""
    distance = absolute(argument)[0]
    return _min(argument[1] - argument[0], 1e300) * np.exp(-distance / 4)


def across_wave(phase: Interval, sharpness: Interval) -> Real:
    """sin(a) and cos(a). The crests of their p-th power are narrower by the sharpness √p."""
    return (phase[1] - phase[0]) * sharpness[0] / 4


def across_quotient(denominator: Interval, constant: Interval) -> Real:
    """1/(c + f(t)) changes by its relative change, and is flat where f(t) is far above c."""
    low, high = absolute(denominator)
    weight = choose(constant[0] == 0, 1.0, _min(np.abs(constant[0]) / low, 1.0) ** 0.25)
    return choose(low == 0, math.inf, weight * _min(np.log(high / low), 700.0))


def across_kink(difference: Interval, time: Interval) -> Real:
    """abs, min and max have a corner where a difference changes sign. Steps close in on it."""
    changes_sign = (difference[0] < 0) & (difference[1] > 0)
    return choose(changes_sign, 1e6 * (time[1] - time[0]) / time[1], 0.0)
