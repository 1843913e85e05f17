"""The rows of a workspace, which follow its header. A row has one lane for each path.

Rows lie at constant offsets in one array. That lets the compiler prove that they do not overlap,
and so take the same step in many lanes at once.
"""

from typing import NamedTuple

LANES = 128
STRIDE = LANES + 8  # rows a power of two apart would fight over the same cache lines

REJECTED = 0  # 1 in the lanes whose last step was too long
COORDINATES = 1  # two rows, at which a feedback policy is read
SCALE = 3  # the infected compartments are their stored values times 2^SCALE
INTEGRAL = 4  # over time: of the infected total, or of the running cost
LAST_SEEN = 5  # the last time at which the infected were above the extinction level
STATE = 6  # the compartments follow; then their lowest values, other state, levers, scratch rows

# Below 2^-200 an infection cannot feed back, so it may be stored at any scale down there. When it
# leaves this range it is multiplied by 2^SHIFT or 2^-SHIFT, and SCALE makes up for that.
SMALLEST, LARGEST, SHIFT = 2.0**-400, 2.0**-200, 150
HARD_VARIANCE_LIMIT = 100.0  # keeps one step's factor well inside that range


class Layout(NamedTuple):
    """The sizes that differ from model to model."""

    header_length: int
    compartments: int
    state_rows: int
    """All rows but the scratch rows: those that carry a path from one step to the next."""
    wieners: int
    levers: int
    """They are the last of the state rows."""
