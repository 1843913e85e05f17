"""The workspace that the driver and a generated step share: one block of paths of one cell.

It is a header of scalars, then rows with one lane for each path. Rows lie at constant offsets in
one array, which lets the compiler prove that they do not overlap, and so vectorise across lanes.
"""

LANES = 128
STRIDE = LANES + 8  # rows a power of two apart would fight over the same cache lines

# The header. The model's parameters follow it.
NOISE_STEP = 0
DRIFT_STEP = 1
CLOCK = 2
ROUGHNESS = 3  # the largest (per-capita noise)^2 * step that is accurate enough
EXTINCTION_LEVEL = 4
NEGLIGIBLE = 5  # an infection below this is too small to change its own noise
FAILURE_TIME = 6  # NaN while all is well
FAILURE_SIZE = 7
SUBSTEPS = 8
START_TIME = 9
TIME_RESOLUTION = 10  # the most that a function of t may change over a step; see forcing.py
MOST_SUBSTEPS = 11
RATE_LIMIT = 12  # the largest (per-capita rate) * step that is accurate enough
PARAMETERS = 13

# The rows. Compartments, lowest values, levers and scratch rows follow them.
REJECTED = 0
COORDINATES = 1  # two rows, for a feedback policy
SCALE = 3  # the infected compartments are their stored values times 2^SCALE
INTEGRAL = 4  # of the infected total, or of the running cost
LAST_SEEN = 5  # the last time above the extinction level
STATE = 6

# Below 2^-200 an infection cannot feed back, so it may be stored at any scale down there.
SMALLEST, LARGEST, SHIFT = 2.0**-400, 2.0**-200, 150
HARD_ROUGHNESS = 100.0  # keeps one step's factor well inside that range
