"""Interval arithmetic: each function encloses all the values that its namesake takes on intervals.

An enclosure cannot miss a pulse, however short, as samples of a function can (Moore, Kearfott and
Cloud, "Introduction to Interval Analysis"). The functions run both in Python and in a kernel.
"""

import math

import numpy as np
from numba.extending import register_jitable

Interval = tuple[float, float]
"""The lower and the upper end."""

_compilable = register_jitable(error_model="numpy")


@_compilable
def add(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


@_compilable
def multiply(a: Interval, b: Interval) -> Interval:
    corners = (a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1])
    return min(corners), max(corners)


@_compilable
def minimum(a: Interval, b: Interval) -> Interval:
    return min(a[0], b[0]), min(a[1], b[1])


@_compilable
def maximum(a: Interval, b: Interval) -> Interval:
    return max(a[0], b[0]), max(a[1], b[1])


@_compilable
def absolute(a: Interval) -> Interval:
    low, high = a
    return max(low, -high, 0.0), max(-low, high)


@_compilable
def power(base: Interval, constant: Interval) -> Interval:
    exponent = constant[0]
    low, high = base if exponent % 2 == 1 else absolute(base)
    if exponent < 0 and low < 0 < high:
        return -math.inf, math.inf
    ends = (np.power(low, exponent), np.power(high, exponent))
    return min(ends), max(ends)


@_compilable
def exp(a: Interval) -> Interval:
    return np.exp(a[0]), np.exp(a[1])


@_compilable
def log(a: Interval) -> Interval:
    return np.log(max(a[0], 0.0)), np.log(max(a[1], 0.0))


@_compilable
def tanh(a: Interval) -> Interval:
    return np.tanh(a[0]), np.tanh(a[1])


@_compilable
def cos(a: Interval) -> Interval:
    ends = (np.cos(a[0]), np.cos(a[1]))
    first, last = a[0] / (2 * math.pi), a[1] / (2 * math.pi)  # in turns
    has_crest = np.floor(last) > np.floor(first)
    has_trough = np.floor(last + 0.5) > np.floor(first + 0.5)
    return (-1.0 if has_trough else min(ends)), (1.0 if has_crest else max(ends))


@_compilable
def sin(a: Interval) -> Interval:
    return cos((a[0] - math.pi / 2, a[1] - math.pi / 2))


# Each function below says how far a step is from resolving one kind of function of time. The
# result has no unit, is about 1 where the step is as long as the function's feature, and is 0
# where the function is flat.


@_compilable
def across_switch(argument: Interval) -> float:
    """exp(a) and tanh(a), of which pulses and switches are made, act where a is near zero."""
    distance = absolute(argument)[0]
    return min(argument[1] - argument[0], 1e300) * np.exp(-distance / 4)


@_compilable
def across_wave(phase: Interval, sharpness: Interval) -> float:
    """sin(a) and cos(a). The crests of their p-th power are narrower by the sharpness √p."""
    return (phase[1] - phase[0]) * sharpness[0] / 4


@_compilable
def across_quotient(denominator: Interval, constant: Interval) -> float:
    """1/(c + f(t)) changes by its relative change, and is flat where f(t) is far above c."""
    low, high = absolute(denominator)
    if low == 0:
        return math.inf
    weight = 1.0 if constant[0] == 0 else min(abs(constant[0]) / low, 1.0) ** 0.25
    return weight * min(np.log(high / low), 700.0)


@_compilable
def across_kink(difference: Interval, time: Interval) -> float:
    """abs, min and max have a corner where a difference changes sign. Steps close in on it."""
    if difference[0] < 0 < difference[1]:
        return 1e6 * (time[1] - time[0]) / time[1]
    return 0.0
