"""The time loop's part in a delay: reading the past before a step, and recording it afterwards.

The history holds the mean of each delayed variable over each drift step, in a ring. With a lag of
m + f steps, X(t - lag) is (1 - f) times the mean m steps ago plus f times the one before it. That
is the mean of the recorded past over the step moved back by the lag, so a burst that was taken in
halved steps keeps its whole weight. If m = 0, the generated step uses the present for the first.

Without noise this has order 2. A positive past gives a positive value.
"""

from epiphase.engine import header, rows
from epiphase.engine.arguments import NEVER_SCALED, SCALED, Ring
from epiphase.engine.calling import internal
from epiphase.engine.vectormath import inlined, power_of_two
from epiphase.model.core import Array


@internal
def recall(work: Array, means: Array, ring: Ring, number: int, lanes: int, start: int) -> None:
    """Set the delayed values for the step of this `number`. `means` are those of its block."""
    slots, newest = len(means), ring.before_start + number
    scale = work[start + rows.SCALE * rows.STRIDE :]
    for reading in range(len(ring.readings)):
        past, variable = work[ring.readings[reading, 0] :], ring.readings[reading, 1]
        steps = min(work[ring.readings[reading, 2]] / work[header.WHOLE_STEP], float(newest))
        whole, scaling = int(steps), ring.readings[reading, 3]
        share, own_scale = steps - whole, 1.0 if scaling == SCALED else 0.0
        for lane in range(lanes):
            past[lane] = 0.0
        for back, weight in ((whole, 1 - share), (whole + 1, share)):
            if back and weight:
                slot = (newest - back) % slots
                _add(past, weight, means[slot, variable], means[slot, -1], scale, own_scale,
                     scaling != NEVER_SCALED, lanes)  # fmt: skip


@inlined
def _add(
    past: Array,
    weight: float,
    mean: Array,
    scale_then: Array,
    scale_now: Array,
    own_scale: float,
    is_infected: bool,
    lanes: int,
) -> None:
    if is_infected:
        for lane in range(lanes):
            change = power_of_two(scale_then[lane] - own_scale * scale_now[lane])
            past[lane] += weight * mean[lane] * change
    else:
        for lane in range(lanes):
            past[lane] += weight * mean[lane]


@internal
def record(work: Array, means: Array, ring: Ring, number: int, lanes: int, start: int) -> None:
    slot, per_time = (ring.before_start + number) % len(means), 1 / work[header.WHOLE_STEP]
    for variable in range(len(ring.integrals)):
        mean, integral = means[slot, variable], work[ring.integrals[variable] :]
        for lane in range(lanes):
            mean[lane] = integral[lane] * per_time
            integral[lane] = 0.0
    scale_then, scale = means[slot, -1], work[start + rows.SCALE * rows.STRIDE :]
    for lane in range(lanes):
        scale_then[lane] = scale[lane]
