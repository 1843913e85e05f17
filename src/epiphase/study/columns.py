"""The names that results use, which a parameter must not take from them."""

import re
from collections.abc import Collection

_RESERVED = re.compile(
    r"r0|outcome|failure|paths|dt|cell|cost|least_effort|p_extinct|p_holding|p_negative|tail_rate"
    r"|growth_rate|mean_infected|holding_ratio|extinction_level|step_error|step_ok|along"
    r"|(growth_rate|p_extinct|p_negative|tail_rate|mean_infected|extinction_time|moment_exponent"
    r"|least_effort|holds|margin|true|contradicted|average|bound|boundary|gain)_.+"
    r"|cost_(error|uncontrolled|deterministic|cross_check|open_loop|simulated)(_.+)?"
    r"|(control|feedback|ensemble)_status"
    r"|outcome_(reason|confirmed|time)|horizon_needed|extinct_slope(_se|_agrees)?|rates_disagree"
    r"|precision_reached|r0_(next_generation|disagrees)"
)


def is_reserved(name: str) -> bool:
    return bool(_RESERVED.fullmatch(name))


def text_column_name(header: str, taken: Collection[str]) -> str:
    """A name for a table's column of text, which netCDF accepts and nothing else has."""
    name = "_".join(re.findall(r"[^\W_]+", header[:60])) or "text"
    while name in taken or is_reserved(name):
        name = f"text_{name}"
    return name
