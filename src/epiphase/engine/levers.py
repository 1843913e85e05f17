"""Setting each path's levers from a policy's table, by linear interpolation."""

from epiphase.engine import header, rows
from epiphase.engine.arguments import PolicyTable
from epiphase.engine.calling import internal
from epiphase.engine.rows import STRIDE, Layout
from epiphase.model.core import Array


@internal
def _neighbours(position: float, length: int) -> tuple[int, int, float]:
    """The two grid points around a position in [0, 1], and the weight of the second."""
    place = (min(position, 1.0) if position > 0 else 0.0) * (length - 1)
    return int(place), min(int(place) + 1, length - 1), place - int(place)


@internal
def set_levers(work: Array, lanes: int, layout: Layout, policy: PolicyTable) -> None:
    """At the middle of the drift step, and at the coordinates that are in the workspace."""
    table, start = policy.values, layout.header_length
    times, xs, ys, _ = table.shape
    middle = work[header.CLOCK] + work[header.DRIFT_STEP] / 2
    t0, t1, t_weight = _neighbours(middle / policy.horizon, times)
    first_lever_row = layout.state_rows - layout.levers
    for lane in range(lanes):
        x = work[start + rows.COORDINATES * STRIDE + lane]
        y = work[start + (rows.COORDINATES + 1) * STRIDE + lane]
        x0, x1, x_weight = _neighbours((x - policy.x_low) / (policy.x_high - policy.x_low), xs)
        y0, y1, y_weight = _neighbours((y - policy.y_low) / (policy.y_high - policy.y_low), ys)
        for lever in range(layout.levers):
            value = 0.0
            for t, weight in ((t0, 1 - t_weight), (t1, t_weight)):
                at_x0 = (1 - y_weight) * table[t, x0, y0, lever] + y_weight * table[
                    t, x0, y1, lever
                ]
                at_x1 = (1 - y_weight) * table[t, x1, y0, lever] + y_weight * table[
                    t, x1, y1, lever
                ]
                value += weight * ((1 - x_weight) * at_x0 + x_weight * at_x1)
            work[start + (first_lever_row + lever) * STRIDE + lane] = value
