"""Sizes past which input is refused at once. Each is far above real use; see docs/limits.md."""

YAML_BYTES = 1_000_000
TABLE_BYTES = 50_000_000
WORKBOOK_CELLS = 2_000_000
YAML_NODES = 200_000  # after aliases are expanded
NESTING = 40
NAME_LENGTH = 64
EXPRESSION_LENGTH = 5_000
EXPRESSION_TERMS = 20_000  # after definitions are expanded
EXPONENT = 100
COMPARTMENTS = 100
FLOWS = 1_000
TERMS = 3_000  # rates and noise terms that equations are split into
GROUPS = 50
REGIMES = 200
MARK_VALUES = 200  # of one discrete law
GROUP_VALUES = 10_000  # in one section, after its groups are written out
AXES = 12
RANGES = 200  # of a sample
CELLS = 10_000_000
PATHS = 100_000_000
SCENARIO_PATHS = 20_000_000
STEPS = 1_000_000_000
PATH_STEPS = 1e15
SYMBOLIC_SECONDS = 5.0
