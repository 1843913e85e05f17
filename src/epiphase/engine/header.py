"""The scalars at the head of a workspace, by their index.

A workspace is the one array that the time loop and a generated step share. It holds a block of
paths of one cell: first this header, then the rows that `rows.py` lays out.
"""

NOISE_STEP = 0
DRIFT_STEP = 1
CLOCK = 2  # the time at which the drift step starts
VARIANCE_LIMIT = 3  # the largest (noise per head)^2 * step that is accurate enough
EXTINCTION_LEVEL = 4
NEGLIGIBLE = 5  # an infection below this is too small to change its own noise
FAILURE_TIME = 6  # NaN while all is well
FAILURE_SIZE = 7  # the largest compartment of the paths that failed
SUBSTEPS = 8  # how many halved steps have been taken
START_TIME = 9
TIME_RESOLUTION = 10  # the most that a function of t may change over a step
MOST_SUBSTEPS = 11
RATE_LIMIT = 12  # the largest (rate per head) * step that is accurate enough
NOISE_CLOCK = 13  # the time at which the noise step starts
SPLIT = 14  # the share of a rejected step that its first part is to take
SEARCH_START, SEARCH_END = 15, 16  # an interval of time that is searched for a switch
CROSSING_STEP = 17  # the longest step that may cross a threshold
WHOLE_STEP = 18  # the length of a step that is not halved
PARAMETERS = 19  # the model's parameters follow from here, and then its tables
